"""An exercise policy: when the holder exercises, and the delta hedge that takes most of the noise out of its value."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from dslprice.plugin import Path, Rule
from dslprice_engines.montecarlo.exercise.regression import RegressionFit
from dslprice_engines.montecarlo.paths import PathState
from dslprice_engines.montecarlo.problem import ZERO_SPOT_RATIO, Problem
from dslprice_engines.montecarlo.vm.tracer import Traced, X, exp, log, maximum, sqrt


class Opportunity(NamedTuple):
    """A right as it is offered on a date, or just before it."""

    date: float
    right: Rule
    is_before: bool = False


class Decision(NamedTuple):
    """When to exercise at one opportunity."""

    least_continuation: float
    """The least that continuing paid on any path. No fit is needed to refuse that much."""
    holding_gain: RegressionFit
    """The continuation value less the exercise value, where that is above the least."""

    def exercises(self, log_spot: X, others: Sequence[X], exercise_value: X) -> X:
        """1 or 0. An exercise value that is not a number is taken, so that it cannot go unnoticed."""
        refused = exercise_value <= self.least_continuation
        return 1.0 - maximum(refused, self.holding_gain.at(log_spot, others) >= 0.0)


class Hedge(NamedTuple):
    """A delta hedge from one date to the next, by the slope of the fitted value."""

    value: RegressionFit
    """Of value/(1 + S/the policy's spot), which is bounded for a call as for a put."""
    statistics: int
    """How many of the other regressors are ratios to the spot, and so move against it."""
    scale: float = 1.0
    """The share of the hedge that is held."""

    def position(self, log_spot: X, others: Sequence[X]) -> tuple[X, X]:
        """The value, to set against changes in the likelihood ratio; and its slope in S/the policy's spot."""
        bump = 0.5 * self.value.spacing
        above, below = self._bumped(log_spot, others, bump), self._bumped(log_spot, others, -bump)
        inverse_spot = exp(-maximum(log_spot, self.value.first_knot))
        middle = 0.5 * (above + below)
        slope = (above - below) * (inverse_spot + 1.0) * (0.5 / bump) + middle
        return self.scale * middle * (1.0 + 1.0 / inverse_spot), self.scale * slope

    def _bumped(self, log_spot: X, others: Sequence[X], bump: float) -> X:
        moved = [other - bump if n < self.statistics else other for n, other in enumerate(others)]
        return self.value.at(log_spot + bump, moved)


class Policy(NamedTuple):
    """The decisions and hedges of a contract. At an opportunity that has no decision, the holder continues."""

    spot: float
    """Today's spot when it was fitted. A bumped model keeps the policy, and so its exercise boundary."""
    decisions: dict[Opportunity, Decision]
    hedges: dict[float, Hedge]
    paths: int
    """On which it was fitted."""

    def regressors(self, problem: Problem, state: PathState) -> tuple[Traced, list[Traced]]:
        """The log of the spot over the policy's, and the `other_regressors`."""
        return state.log_spot + math.log(problem.model.S / self.spot), other_regressors(problem, state)


def other_regressors(problem: Problem, state: PathState, prices: Sequence[Traced] = ()) -> list[Traced]:
    """The log of each statistic and of these prices over the spot; then a random volatility, or several assets' own."""
    log_spot = state.summary.log_move if state.summary else state.log_spot

    def log_ratio(value: Traced, path: Path | None = None) -> Traced:
        if path in problem.coordinates:
            return problem.coordinates[path].at(value) - log_spot
        return log(value * (1.0 / problem.model.S) + ZERO_SPOT_RATIO) - log_spot

    others = [*map(log_ratio, state.statistics, problem.timeline.statistics), *map(log_ratio, prices)]
    others += state.summary.others if state.summary else ()
    return others if state.factor is None else [*others, sqrt(state.factor)]
