"""The path pricer: the cash flows under an exercise policy, and control variates beside them."""

from __future__ import annotations

import math
from functools import cache, partial

from dslprice.plugin import Rule, S, applied
from dslprice_engines.montecarlo.bridge import Barrier
from dslprice_engines.montecarlo.cash_flows import CashFlows
from dslprice_engines.montecarlo.control_variates import TradingGains, geometric_control
from dslprice_engines.montecarlo.exercise.jumps import exercise_barrier, exercise_barriers
from dslprice_engines.montecarlo.exercise.policy import Opportunity, Policy
from dslprice_engines.montecarlo.induction.fitted_values import FittedValues
from dslprice_engines.montecarlo.induction.greedy_policy import GreedyPolicy, is_exercised
from dslprice_engines.montecarlo.paths import PathStep
from dslprice_engines.montecarlo.problem import LIVE, Problem
from dslprice_engines.montecarlo.random_numbers import Purpose
from dslprice_engines.montecarlo.scenarios import OnPaths
from dslprice_engines.montecarlo.time_grid import TimeGrid
from dslprice_engines.montecarlo.vm.tracer import Traced, Tracer, Vector, add_product, as_values, is_zero


class PathPricer(CashFlows):
    """Traces one path's discounted value. `policy` is `None` for a contract with no rights."""

    def __init__(self, problem: Problem, grid: TimeGrid, policy: Policy | GreedyPolicy | None, tracer: Tracer) -> None:
        super().__init__(problem, grid, tracer=tracer)
        self.value_if_exercised_today = -math.inf
        """The best of today's rights. It is known exactly, so it is set against the price, and not left to a fit."""
        self._policy = policy
        self._trading = TradingGains(problem, dynamic=len(grid.steps) > 1 and policy is None)
        self._geometric = geometric_control(problem, grid)
        self._exercise_barrier = exercise_barrier(problem) if isinstance(policy, Policy) else None
        self._exercise_barriers = cache(partial(exercise_barriers, problem))
        self._fitted: dict[float, FittedValues] = {}
        self._hedged_value: Traced = 0.0
        self._delta: Traced = 0.0
        self._hedge_gain: Traced = 0.0

    def exercise(self, right: Rule, scenarios: OnPaths, offered: Traced) -> Traced:
        if self._policy is None or is_zero(offered):
            return 0.0
        value = scenarios.present_value(right, offered)
        if isinstance(self._policy, GreedyPolicy):
            self.pay(offered, 0.0 * value)  # Nothing, unless it is not a number.
            return offered * self._is_exercised(self._policy, right, scenarios)
        if self.date == 0 and scenarios.within is None:
            total = float(as_values(self.cash + value))
            self.value_if_exercised_today = total if math.isnan(total) else max(self.value_if_exercised_today, total)
            return 0.0
        # Within a step, the holder decides as at its start or, failing that, as at its end.
        for date in (self.date,) if scenarios.within is None else (self.date, scenarios.within.date):
            if decision := self._policy.decisions.get(Opportunity(date, right, scenarios.is_before)):
                log_spot, others = self._policy.regressors(self.problem, scenarios.state)
                return offered * decision.exercises(log_spot, others, value)
        self.pay(offered, 0.0 * value)  # Nothing, unless it is not a number.
        return 0.0

    def on_step(self, move: PathStep) -> None:
        self._trading.on_step(move, self.shares)
        if self._geometric:
            self._geometric.on_step(move)
        if isinstance(self._policy, GreedyPolicy):
            self._hedge_gain = self._hedge_gain + self._policy.hedge_gain(self.problem, self.date, move, self.shares)
            for regime in list(self.shares):
                self._offer_at_hits(move, regime, self._barriers_in_period(regime))
        elif self._policy:
            self._hedge(move, self._policy)
        if self._exercise_barrier and LIVE in self.shares:
            self._offer_at_hits(move, LIVE, [self._exercise_barrier])

    def controls(self) -> dict[str, Traced]:
        """The control variates by name. Each has mean 0."""
        controls = {**self._trading.gains, "hedge": self._hedge_gain, "likelihood ratio": self.paths.weight - 1.0}
        if self._geometric:
            controls |= self._geometric.controls(self.paths.weight)
        return {name: control for name, control in controls.items() if isinstance(control, Vector)}

    def _is_exercised(self, policy: GreedyPolicy, right: Rule, scenarios: OnPaths) -> Traced:
        if scenarios.within is not None:  # Only a right to stop is used within a step, by the fit at its start.
            if right.target is not None or self.date not in policy.continuations:
                return 0.0
            values = FittedValues(
                self.problem, scenarios.state, policy.continuations[self.date], policy.spot, floored=True
            )
            return is_exercised(values, self.to_come, scenarios.state.kept)
        if self.date not in self._fitted:
            continuations = policy.continuations[self.date]
            values = FittedValues(self.problem, self.paths.state, continuations, policy.spot, floored=True)
            self._fitted[self.date] = values
        return is_exercised(self._fitted[self.date], self.to_come, scenarios.state.kept)

    def _hedge(self, move: PathStep, policy: Policy) -> None:
        if hedge := policy.hedges.get(self.date):
            self._hedged_value, slope = hedge.position(*policy.regressors(self.problem, move.start))
            self._delta = slope * (1.0 / (policy.spot * move.start.discount))
        gain = add_product(self._delta * move.spot_gain, self._hedged_value, move.weight_gain)
        self._hedge_gain = add_product(self._hedge_gain, self.shares.get(LIVE, 0.0), gain)

    def _barriers_in_period(self, regime: int) -> list[Barrier]:
        """The `exercise_barriers` midway between the times at which an `anytime` rule changes abruptly."""
        breaks = {0.0, *self.problem.schedule.breaks, self.problem.expiry}
        start, end = max(t for t in breaks if t <= self.date), min(t for t in breaks if t > self.date)
        return self._exercise_barriers(regime, 0.5 * (start + end))

    def _offer_at_hits(self, move: PathStep, regime: int, barriers: list[Barrier]) -> None:
        """Offer the regime's rights to stop where the spot diffuses to one of these levels within the step."""
        share, rights = self.shares[regime], self.problem.timeline.regimes[regime].rights
        for count, barrier in enumerate(barriers):
            hit = self.first_hit(barrier, move, move.bridge, Purpose.EXERCISE_LEVEL, count)
            at_hit = self.within(move, self.paths.state_within(move, {S: hit.rest}))
            exercised = self.apply(applied(rights, at_hit), {regime: share * hit.probability * hit.from_inside})
            self.shares[regime] = self.shares[regime] - sum(exercised)
