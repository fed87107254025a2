"""One step of backward induction, traced from any state: what a step's outcome is worth at its start."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from dslprice.plugin import Kept, Mask, Rule, S, State, Values, evaluate, roll_back
from dslprice_engines.montecarlo.bridge import Barrier
from dslprice_engines.montecarlo.cash_flows import CashFlows, Shares
from dslprice_engines.montecarlo.induction.continuation import Continuation
from dslprice_engines.montecarlo.induction.draws import SteeredTracer, shock_draws
from dslprice_engines.montecarlo.induction.fitted_values import Choose, FittedValues, regressors_of
from dslprice_engines.montecarlo.induction.waiting import WaitingLoss, holders_anytime_rights
from dslprice_engines.montecarlo.paths import Checkpoint, PathStep
from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.random_numbers import Purpose
from dslprice_engines.montecarlo.scenarios import OnPaths
from dslprice_engines.montecarlo.time_grid import Step, TimeGrid
from dslprice_engines.montecarlo.vm.program import Program
from dslprice_engines.montecarlo.vm.tracer import Traced, add_product, as_traced, maximum, minimum


class _Passage(NamedTuple):
    """What becomes of one regime between the two ends of the step."""

    cash: Traced
    shares: Shares
    kept: Mapping[Kept, Traced]


class Backward(CashFlows):
    """Cash flows whose choices are all made by backward induction."""

    def exercise(self, right: Rule, scenarios: OnPaths, offered: Traced) -> Traced:
        """None within a step: `WaitingLoss` makes up for that."""
        return 0.0

    def on_step(self, move: PathStep) -> None:
        """There is nothing to record."""

    def value_today(self, continuations: Sequence[float]) -> float:
        """Given each regime's value once today's rules have applied."""

        def after(regime: int, *_: object) -> float:
            return continuations[regime]

        applications = self._across_date(self.paths.state)
        return float(roll_back(applications, self.problem.timeline.initial, after, value_after_changes=after))


class BackwardStep(Backward):
    """The programs for one step, in money of its start.

    Their inputs are the numbers of the checkpoint and then the shocks. At `levels` the holder's `anytime` right is
    offered within the step too. A regime that the contract cannot be in during the step is worth 0.
    """

    def __init__(self, problem: Problem, step: Step, start: Checkpoint, levels: Sequence[Barrier]) -> None:
        self._steered = tracer = SteeredTracer()
        super().__init__(problem, TimeGrid((step,), frozenset()), tracer=tracer)
        self._regimes = range(len(problem.timeline.regimes))
        self.paths.resume(start.mapped(lambda _: tracer.next_input()))
        tracer.given = {draw: tracer.next_input() for draw in shock_draws(problem, step)}
        self.date = step.start
        self._move = move = self.paths.advance(step)
        self._at_start = self.on_date(move.start._replace(time=problem.schedule.just_after(step.start)))
        (barriers,) = self._barriers_by_step()
        self._passages = {each: self._passage(each, barriers) for each in problem.timeline.regimes_after(step.start)}
        self.paths.keep(move.start.kept)
        self._offers = [self._offer_at(level, n) for n, level in enumerate(levels)]
        self.paths.enter_date(step.end)
        self.date = step.date
        self._applications = self._across_date(move.end)

    @cached_property
    def rights(self) -> dict[int, Rule]:
        """By regime, the holder's `anytime` right to stop during this step. It is the same in all that have one."""
        rights = (right for right in holders_anytime_rights(self.problem) if right.regime in self._passages)
        middle = State(self.problem.model, self.problem.expiry, 0.0, self._move.step.end - 0.5 * self._move.step.length)
        return {right.regime: right for right in rights if not right.condition or evaluate(right.condition, middle)}

    def start_program(self) -> Program:
        """By regime, whether the start is short of its barriers; then the log of the spot and the other regressors."""
        inside = []
        for place, regime in enumerate(self.problem.timeline.regimes):
            triggers = [rule.trigger for rule in regime.barriers if rule.trigger]
            short = (1.0 - as_traced(self._at_start.is_met(trigger)) for trigger in triggers)
            inside.append(math.prod(short) if place in self._passages else 0.0)
        return Program(self.tracer, [*inside, *regressors_of(self.problem, self._move.start)], antithetic=False)

    def exercise_program(self) -> Program:
        """What the `anytime` right pays at the step's start."""
        right = next(iter(self.rights.values()))
        return Program(self.tracer, [self._at_start.present_value(right, 1.0)], antithetic=False)

    def waiting_program(self) -> Program:
        """For each of the `rights`, what it pays one who waits for the step's end, or for a level.

        Then the square of the move in each of the other regressors, and the spot's gain.
        """
        at_end, outputs = self._exercise_value_at_end(), []
        for regime in self.rights:
            survival = sum(self._passages[regime].shares.values())
            waited = add_product(self._passages[regime].cash, survival, at_end)
            for probability, amount in self._offers:  # The least probability of both a touch and survival.
                waited = add_product(waited, maximum(probability + survival - 1.0, 0.0), maximum(amount - at_end, 0.0))
            outputs.append(waited)
        starts, ends = regressors_of(self.problem, self._move.start), regressors_of(self.problem, self._move.end)
        _, *squares = ((end - start) ** 2 for start, end in zip(starts, ends, strict=True))
        return Program(self.tracer, [*outputs, *squares, self._move.spot_gain], antithetic=False)

    def value_programs(
        self, continuations: Sequence[Continuation], waiting: WaitingLoss | None
    ) -> tuple[Program, Program]:
        """By regime, the outcome's value under the fit, and then the spot's gain; and its value with foresight.

        The second takes as further inputs a correction to each regime's continuation value at the step's end. Only
        the holder sees those: the issuer decides as it did under the fit.
        """
        issuer_exercises: deque[Mask] = deque()

        def by_fit(right: Rule, exercise: Values, continuation: Values) -> Values:
            if right.chooser == "issuer":
                issuer_exercises.append(cast(Mask, exercise > continuation))
            return maximum(exercise, continuation)

        def with_foresight(right: Rule, exercise: Values, continuation: Values) -> Values:
            if right.chooser == "issuer":
                return np.where(issuer_exercises.popleft(), exercise, continuation)
            return maximum(exercise, continuation)

        problem = self.problem
        fitted = FittedValues(problem, self.paths.state, continuations, problem.model.S)
        corrected = fitted.corrected([self._steered.next_input() for _ in self._regimes])
        allowance = waiting.at(regressors_of(problem, self._move.end)) if waiting else None
        under_fit = Program(self.tracer, [*self._outcomes(fitted, by_fit, allowance), self._move.spot_gain], False)
        return under_fit, Program(self.tracer, self._outcomes(corrected, with_foresight, allowance), antithetic=False)

    def _passage(self, regime: int, barriers: Sequence[Barrier]) -> _Passage:
        self.cash, self.shares = 0.0, {regime: 1.0}
        self.paths.keep(self._move.start.kept)
        self._pass_step(self._move, barriers)
        return _Passage(self.cash, self.shares, self.paths.state.kept)

    def _offer_at(self, level: Barrier, count: int) -> tuple[Traced, Traced]:
        """The probability that the spot diffuses to the level within the step, and the amount there."""
        hit = self.first_hit(level, self._move, self._move.bridge, Purpose.EXERCISE_LEVEL, count)
        at_hit = self.within(self._move, self.paths.state_within(self._move, {S: hit.rest}))
        return hit.probability * hit.from_inside, at_hit.present_value(level.rule, 1.0)

    def _exercise_value_at_end(self) -> Traced:
        right, scenarios = next(each for each in self._applications if each[0] in self.rights.values())
        return as_traced(scenarios.amount(right, 1.0))

    def _outcomes(self, fitted: FittedValues, choose: Choose, allowance: Traced | None) -> list[Traced]:
        """By regime. `allowance` is for waiting, if the holder's `anytime` right gets one."""
        outcomes: list[Traced] = [0.0] * len(self._regimes)
        values: dict[int, Traced] = {}
        for start, passage in self._passages.items():
            if self.problem.draws_touches:  # Each passage has kept values of its own.
                values = {}
            for regime in (regime for regime in passage.shares if regime not in values):
                values[regime] = fitted.before(self._applications, regime, passage.kept, choose)
                if allowance is not None and regime in self.rights:
                    values[regime] = maximum(values[regime], self._exercise_value_at_end() + allowance)
            outcomes[start] = self._outcome(passage, values, allowance)
        return outcomes

    def _outcome(self, passage: _Passage, values: dict[int, Traced], allowance: Traced | None) -> Traced:
        """The passage's cash and the values to which it leads. Whoever was knocked out might have stopped first."""
        total = passage.cash
        for regime, share in passage.shares.items():
            total = add_product(total, share, values[regime])
        if allowance is None:
            return total
        total = add_product(total, 1.0 - sum(passage.shares.values()), allowance)
        for regime in self.rights.keys() & passage.shares.keys():
            for probability, amount in self._offers:  # The greatest probability of both a touch and this regime.
                gain = maximum(amount + allowance - values[regime], 0.0)
                total = add_product(total, minimum(probability, passage.shares[regime]), gain)
        return total
