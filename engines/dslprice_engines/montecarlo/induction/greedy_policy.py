"""The policy that is greedy for the fitted values: each party takes whichever of its options the fit says is better.

Longstaff and Schwartz's method follows each path's own cash flows, which a right to change kept values would alter.
This one needs only the value of each state, so it serves for any rights, of either party, on every kept value.
On several assets it is the better policy too: it is fitted to expectations, which have far less noise than cash flows.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dslprice.plugin import Kept, Rule, Scenarios, Values
from dslprice_engines.montecarlo.induction.continuation import Continuation
from dslprice_engines.montecarlo.induction.fitted_values import FittedValues
from dslprice_engines.montecarlo.induction.value_iteration import ValueFit
from dslprice_engines.montecarlo.paths import PathStep
from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.vm.tracer import Traced, add_product, as_traced, maximum

_LEAST_HEDGED_SPOT = 1e-6
"""As a share of today's. Below it a difference over the spot is all rounding."""
_BUMP = 0.02
"""In the log of the spot, for the hedge."""


class GreedyPolicy(NamedTuple):
    """The fitted values of each date."""

    spot: float
    """Today's when they were fitted. A bumped model keeps the policy."""
    continuations: dict[float, list[Continuation]]
    fit: ValueFit

    @classmethod
    def of(cls, problem: Problem, fit: ValueFit) -> GreedyPolicy:
        dates = (step.start for step in fit.outer.grid.steps)
        return cls(problem.model.S, {t: step.continuations for t, step in zip(dates, fit.steps, strict=True)}, fit)

    @property
    def paths(self) -> int:
        """On which it was fitted."""
        return self.fit.paths

    def hedge_gain(self, problem: Problem, date: float, move: PathStep, shares: Mapping[int, Traced]) -> Traced:
        """What a delta hedge by the fitted values gains over a step. Its mean is 0."""
        if date not in self.continuations:
            return 0.0
        start = move.start._replace(discount=1.0)
        up, down = (
            FittedValues(problem, start._replace(log_spot=start.log_spot + bump), self.continuations[date], self.spot)
            for bump in (_BUMP, -_BUMP)
        )
        spread: Traced = 0.0
        total: Traced = 0.0
        for regime, share in shares.items():
            above, below = up.after(regime, start.kept), down.after(regime, start.kept)
            spread, total = add_product(spread, share, above - below), add_product(total, share, above + below)
        spot = maximum(start.spot, _LEAST_HEDGED_SPOT * self.spot)
        gain = spread / spot * move.spot_gain * (0.5 / math.sinh(_BUMP))
        return add_product(gain, move.weight_gain, 0.5 * move.start.discount * total)


def is_exercised(
    values: FittedValues, to_come: Sequence[tuple[Rule, Scenarios]], kept: Mapping[Kept, Traced]
) -> Traced:
    """1 where the chooser does better to use the right that is first among a date's rules still `to_come`."""
    decisions = []

    def choose(_: Rule, exercise: Values, continuation: Values) -> Values:
        decisions.append(as_traced(exercise) > as_traced(continuation))
        return maximum(exercise, continuation)

    values.before(to_come, to_come[0][0].regime, kept, choose)
    return 1.0 * decisions[-1]  # Backward induction comes to the first rule last.
