"""Longstaff and Schwartz's method: fit an exercise policy backward in time, on paths never used for the price.

At each exercise opportunity, what a path goes on to pay is regressed on its state. The slope of that fit is a hedge,
whose gains have mean 0: taking them off leaves far less noise, both for the fits on earlier dates and for the price.
However poor the policy, it is one that a holder could follow, so its value is a lower bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from attrs import astuple, define
from numpy.typing import NDArray

from dslprice.plugin import Array, Rule, Values
from dslprice_engines.montecarlo.cash_flows import CashFlows
from dslprice_engines.montecarlo.exercise.policy import Decision, Hedge, Opportunity, Policy
from dslprice_engines.montecarlo.exercise.regression import Basis, RegressionFit, regress
from dslprice_engines.montecarlo.paths import PathStep
from dslprice_engines.montecarlo.problem import LIVE, Problem
from dslprice_engines.montecarlo.random_numbers import Stream
from dslprice_engines.montecarlo.sampling import Runner
from dslprice_engines.montecarlo.scenarios import OnPaths
from dslprice_engines.montecarlo.time_grid import TimeGrid
from dslprice_engines.montecarlo.vm.interpreter import CHUNK
from dslprice_engines.montecarlo.vm.program import Program
from dslprice_engines.montecarlo.vm.tracer import Traced, Vector, add_product, as_traced, as_values

_MOST_PATHS = 24_576
_MOST_NUMBERS_IN_MEMORY = 8_000_000
_MOST_WORK = 4e8
_FEWEST_TO_FIT = 20
_VALUE_BASES = Basis(knots=24, degree=2), Basis(knots=10, degree=2)
_DECISION_BASES = Basis(knots=64, degree=3), Basis(knots=12, degree=3)
"""Each for the spot alone, and for the spot with other regressors."""


@define
class _Period:
    """From an exercise opportunity, or from today, to the next: for a contract that is live at its start."""

    date: float
    opportunity: Opportunity | None
    regressors: list[Traced]
    is_inside: Traced
    """Whether the spot is short of every continuous barrier, and not absorbed."""
    exercise_value: Traced = 0.0
    weight: Traced = 1.0
    cash: Traced = 0.0
    survival: Traced = 1.0
    spot_gain: Traced = 0.0
    weight_gain: Traced = 0.0


class _Recorder(CashFlows):
    """The cash flows of a holder who never exercises, period by period.

    Paths start dispersed, so that the policy holds around today's spot, and in the live regime, which has the rights.
    """

    def __init__(self, problem: Problem, grid: TimeGrid, policy: Policy) -> None:
        dispersion = 0.25 * min(math.sqrt(problem.process.variance(problem.expiry)), 1.0) + 1e-4
        super().__init__(problem, grid, dispersion)
        self.shares = {LIVE: 1.0}
        self.periods: list[_Period] = []
        self._policy = policy
        self._discount: Traced = 1.0

    def exercise(self, right: Rule, scenarios: OnPaths, offered: Traced) -> Traced:
        period = self._start_period(Opportunity(self.date, right, scenarios.is_before), scenarios)
        period.exercise_value = scenarios.present_value(right, period.is_inside)
        period.weight = self.paths.weight
        return 0.0

    def on_step(self, move: PathStep) -> None:
        period = self.periods[-1] if self.periods else self._start_period(None, self.on_date(move.start))
        spot_gain = move.spot_gain * (1.0 / (self._policy.spot * self._discount))
        period.spot_gain = add_product(period.spot_gain, self.shares[LIVE], spot_gain)
        period.weight_gain = add_product(period.weight_gain, self.shares[LIVE], move.weight_gain)

    def end_period(self) -> None:
        if self.periods:
            self.periods[-1].cash = self.cash
            self.periods[-1].survival = self.shares[LIVE]
        self.cash = 0.0
        self.shares[LIVE] = 1.0

    def _start_period(self, opportunity: Opportunity | None, scenarios: OnPaths) -> _Period:
        self.end_period()
        self._discount = scenarios.state.discount
        triggers = [rule.trigger for rule in self.problem.timeline.regimes[LIVE].barriers if rule.trigger]
        is_inside = math.prod(1.0 - scenarios.is_met(trigger) for trigger in triggers)
        if self.problem.process.is_absorbed:  # The log of a spot of 0 would swamp the fit.
            is_inside = is_inside * as_values(scenarios.state.spot > 0.0)
        log_spot, others = self._policy.regressors(self.problem, scenarios.state)
        self.periods.append(_Period(self.date, opportunity, [log_spot, *others], as_traced(is_inside)))
        return self.periods[-1]


def fit_policy(problem: Problem, grid: TimeGrid, runner: Runner, effort: float) -> Policy:
    """On `effort` times the usual paths, as far as memory allows."""
    policy = Policy(problem.model.S, decisions={}, hedges={}, paths=0)
    periods, on_paths, paths = _simulate(_Recorder(problem, grid, policy), runner, effort)
    # What each path pays from the period's start on, weighted: plainly, and less the hedges' gains.
    paid = hedged = np.zeros(paths)
    for period in reversed(periods):
        cash, survival, weight = on_paths(period.cash), on_paths(period.survival), on_paths(period.weight)
        paid = cash + _if_surviving(survival, paid)
        hedged = cash + _if_surviving(survival, hedged)
        exercise_value = on_paths(period.exercise_value)
        # Dispersed paths may meet amounts that are undefined where no real path goes.
        usable = np.isfinite(hedged + exercise_value) & (on_paths(period.is_inside) > 0)
        if np.count_nonzero(usable) < _FEWEST_TO_FIT:
            continue
        log_spot, *others = (on_paths(regressor) + np.zeros(paths) for regressor in period.regressors)
        unit = weight * (1.0 + np.exp(log_spot))
        if isinstance(period.spot_gain, Vector):
            fit = _regress_where(usable, hedged / unit, [log_spot, *others], _VALUE_BASES)
            hedge = Hedge(fit, len(problem.timeline.statistics))
            value, slope = hedge.position(log_spot, others)
            gains = np.where(usable, slope * on_paths(period.spot_gain) + value * on_paths(period.weight_gain), 0.0)
            residuals = np.where(usable, hedged / unit - fit.at(log_spot, others), 0.0)
            scale = _hedge_ratio(residuals, gains / unit)
            policy.hedges[period.date] = hedge._replace(scale=scale)
            hedged = hedged - scale * gains
        if period.opportunity is None or period.date == 0:
            continue
        least = float((paid / weight)[usable].min())
        in_the_money = usable & (exercise_value > least)
        if np.count_nonzero(in_the_money) >= _FEWEST_TO_FIT:
            exercised = exercise_value * weight
            fit = _regress_where(in_the_money, (hedged - exercised) / unit, [log_spot, *others], _DECISION_BASES)
            decision = policy.decisions[period.opportunity] = Decision(least, fit)
            exercises = in_the_money & (decision.exercises(log_spot, others, exercise_value) > 0)
            paid = np.where(exercises, exercised, paid)
            hedged = np.where(exercises, exercised, hedged)
    return policy._replace(paths=paths)


def _simulate(
    recorder: _Recorder, runner: Runner, effort: float
) -> tuple[list[_Period], Callable[[Traced], Values], int]:
    """The periods, a function that gives any of their fields on all paths, and the number of paths."""
    recorder.run()
    recorder.end_period()
    fields = (field for period in recorder.periods for field in (*astuple(period, recurse=False), *period.regressors))
    vectors = list(dict.fromkeys(field for field in fields if isinstance(field, Vector)))
    program = Program(recorder.tracer, vectors, antithetic=False)
    affordable = effort * min(_MOST_PATHS, _MOST_NUMBERS_IN_MEMORY / len(vectors), _MOST_WORK / program.work)
    chunks = max(int(affordable) // CHUNK, 2)
    rows = dict(zip(vectors, runner.collect(program, Stream.POLICY, chunks), strict=True))
    return recorder.periods, lambda field: rows[field] if isinstance(field, Vector) else field, chunks * CHUNK


def _if_surviving(survival: Values, value: Array) -> Array:
    """survival × value, where the value need not be a number on a path that has ended."""
    return np.where(survival > 0, survival * value, 0.0) if np.ndim(survival) or survival != 1 else value


def _regress_where(
    chosen: NDArray[np.bool_], target: Array, regressors: list[Array], bases: tuple[Basis, Basis]
) -> RegressionFit:
    places = slice(None) if chosen.all() else np.flatnonzero(chosen)
    log_spot, *others = (regressor[places] for regressor in regressors)
    return regress(target[places], log_spot, others, bases[1] if others else bases[0])


def _hedge_ratio(residuals: Array, gains: Array) -> float:
    """The share of a hedge that removes the most noise. A poor fit would otherwise add to it, date after date."""
    ratio = float(np.sum(residuals * gains) / np.sum(gains * gains))
    return min(max(ratio, 0.0), 1.0) if math.isfinite(ratio) else 0.0
