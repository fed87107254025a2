"""The fitted continuation values just after one date, and backward induction from them through the date's rules."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

from dslprice.plugin import Kept, Rule, Scenarios, Values, roll_back
from dslprice_engines.montecarlo.exercise.policy import other_regressors
from dslprice_engines.montecarlo.induction.continuation import Continuation
from dslprice_engines.montecarlo.paths import PathState
from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.scenarios import with_kept
from dslprice_engines.montecarlo.vm.tracer import Traced, Vector, as_traced, as_values, maximum

Choose = Callable[[Rule, Values, Values], Values]


def regressors_of(problem: Problem, state: PathState) -> list[Traced]:
    """The log of the spot; the statistics and kept prices as log ratios to it; other kept values; any volatility."""
    prices = [value for name, value in state.kept.items() if name in problem.kept_prices]
    numbers = [value for name, value in state.kept.items() if name not in problem.kept_prices]
    others = other_regressors(problem, state, prices)
    ratios = len(state.statistics) + len(prices)
    return [state.log_spot, *others[:ratios], *numbers, *others[ratios:]]


class FittedValues:
    """Each regime's fitted value on the paths, discounted to today. Each is traced once for each set of kept values.

    `spot` is today's when they were fitted. If `floored`, none is below the least that it was fitted to, so that a
    ripple in the fit cannot make worthless exercise look good.
    """

    def __init__(
        self,
        problem: Problem,
        state: PathState,
        continuations: Sequence[Continuation],
        spot: float,
        *,
        floored: bool = False,
    ) -> None:
        self._problem = problem
        self._state = state
        self._continuations = continuations
        self._shift = math.log(problem.model.S / spot)
        self._corrections: Sequence[Traced] = [0.0] * len(continuations)
        self._floored = floored
        self._traced: dict[tuple[int, tuple[Traced, ...]], Traced] = {}

    def corrected(self, corrections: Sequence[Traced]) -> FittedValues:
        """With one of these added to each regime's value, before it is discounted."""
        corrected = copy.copy(self)
        corrected._corrections = corrections
        return corrected

    def before(
        self,
        applications: Iterable[tuple[Rule, Scenarios]],
        regime: int,
        kept: Mapping[Kept, Traced],
        choose: Choose | None = None,
    ) -> Traced:
        """The value in a regime and with these kept values, just before the date's remaining rules."""

        def after(regime: int, changed: Mapping[Kept, Values]) -> Values:
            return as_values(self.after(regime, {**kept, **{name: as_traced(x) for name, x in changed.items()}}))

        unchanged = partial(after, changed={})
        return as_traced(roll_back(with_kept(applications, kept), regime, unchanged, choose, value_after_changes=after))

    def after(self, regime: int, kept: Mapping[Kept, Traced]) -> Traced:
        key = (regime, tuple(value if isinstance(value, Vector) else float(value) for value in kept.values()))
        if key not in self._traced:
            log_spot, *others = regressors_of(self._problem, self._state._replace(kept=kept))
            continuation = self._continuations[regime]
            value = continuation.at(log_spot + self._shift, others)
            self._traced[key] = maximum(value, continuation.least) if self._floored else value
        return (self._traced[key] + self._corrections[regime]) * self._state.discount
