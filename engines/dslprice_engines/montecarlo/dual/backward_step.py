"""One step of backward induction, traced from any state: what a step's outcome is worth at its start."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from dslprice.plugin import Rule, roll_back
from dslprice_engines.montecarlo.bridge import Barrier
from dslprice_engines.montecarlo.cash_flows import CashFlows, Shares
from dslprice_engines.montecarlo.dual.continuation import Continuation
from dslprice_engines.montecarlo.dual.draws import SteeredTracer, shock_draws
from dslprice_engines.montecarlo.dual.waiting import WaitingLoss
from dslprice_engines.montecarlo.exercise.policy import other_regressors
from dslprice_engines.montecarlo.paths import Checkpoint, PathState, PathStep
from dslprice_engines.montecarlo.problem import LIVE, Problem
from dslprice_engines.montecarlo.random_numbers import Purpose
from dslprice_engines.montecarlo.scenarios import OnPaths
from dslprice_engines.montecarlo.time_grid import Step, TimeGrid
from dslprice_engines.montecarlo.vm.program import Program
from dslprice_engines.montecarlo.vm.tracer import Traced, add_product, as_traced, as_values, maximum, minimum


class _Passage(NamedTuple):
    """What becomes of one regime between the two ends of the step."""

    cash: Traced
    shares: Shares


class Backward(CashFlows):
    """Cash flows whose choices are all made by backward induction."""

    def exercise(self, right: Rule, scenarios: OnPaths, offered: Traced) -> Traced:
        """None within a step: `WaitingLoss` makes up for that."""
        return 0.0

    def on_step(self, move: PathStep) -> None:
        """There is nothing to record."""

    def value_today(self, continuations: Sequence[float]) -> float:
        """Given each regime's value once today's rules have applied."""
        applications = self._across_date(self.paths.state)
        return float(roll_back(applications, self.problem.timeline.initial, continuations.__getitem__))


class BackwardStep(Backward):
    """The programs for one step, in money of its start.

    Their inputs are the numbers of the checkpoint, the shocks, and last a correction to each regime's continuation
    value at the step's end. At `levels` the `anytime` right is offered within the step too.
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
        self._passages = [self._passage(regime, barriers) for regime in self._regimes]
        self._offers = [self._offer_at(level, n) for n, level in enumerate(levels)]
        self.paths.enter_date(step.end)
        self.date = step.date
        self._applications = self._across_date(move.end)
        self._right = problem.timeline.regimes[LIVE].right

    def start_program(self) -> Program:
        """By regime, whether the start is short of its barriers; then the log of the spot and the other regressors."""
        inside = []
        for regime in self.problem.timeline.regimes:
            triggers = [rule.trigger for rule in regime.barriers if rule.trigger]
            inside.append(math.prod(1.0 - as_traced(self._at_start.is_met(trigger)) for trigger in triggers))
        return Program(self.tracer, [*inside, *self._regressors(self._move.start)], antithetic=False)

    def exercise_program(self) -> Program:
        """What the `anytime` right pays at the step's start."""
        assert self._right
        return Program(self.tracer, [self._at_start.present_value(self._right, 1.0)], antithetic=False)

    def waiting_program(self) -> Program:
        """What the `anytime` right pays one who waits for the step's end, or for a level.

        Then the square of the move in each of the other regressors, and the spot's gain.
        """
        passage, at_end = self._passages[LIVE], self._exercise_value_at_end()
        survival = passage.shares[LIVE]
        waited = add_product(passage.cash, survival, at_end)
        for probability, amount in self._offers:  # The least probability of both a touch and survival.
            waited = add_product(waited, maximum(probability + survival - 1.0, 0.0), maximum(amount - at_end, 0.0))
        ends = zip(self._regressors(self._move.start), self._regressors(self._move.end), strict=True)
        _, *squares = ((end - start) ** 2 for start, end in ends)
        return Program(self.tracer, [waited, *squares, self._move.spot_gain], antithetic=False)

    def value_programs(
        self, continuations: Sequence[Continuation], waiting: WaitingLoss | None
    ) -> tuple[Program, Program]:
        """By regime, the outcome's value, and then the spot's gain. The second adds the fitted continuation values."""
        end = self.paths.state
        others = other_regressors(end, self.problem.model.S)
        fitted = [continuation.at(end.log_spot, others) for continuation in continuations]
        after = [as_values((value + self._steered.next_input()) * end.discount) for value in fitted]
        values = {
            regime: as_traced(roll_back(self._applications, regime, after.__getitem__)) for regime in self._regimes
        }
        allowance = waiting.at(self._regressors(self._move.end)) if waiting else 0.0
        if waiting:
            values[LIVE] = maximum(values[LIVE], self._exercise_value_at_end() + allowance)
        outcomes = [self._outcome(passage, values, allowance) for passage in self._passages]
        outputs = [*outcomes, self._move.spot_gain]
        return Program(self.tracer, outputs, antithetic=False), Program(self.tracer, outputs + fitted, antithetic=False)

    def _regressors(self, state: PathState) -> list[Traced]:
        return [state.log_spot, *other_regressors(state, self.problem.model.S)]

    def _passage(self, regime: int, barriers: Sequence[Barrier]) -> _Passage:
        self.cash, self.shares = 0.0, {}
        self._pass_bridge(regime, 1.0, self._move, self._move.bridge, barriers)
        return _Passage(self.cash, self.shares)

    def _offer_at(self, level: Barrier, count: int) -> tuple[Traced, Traced]:
        """The probability that the spot diffuses to the level within the step, and the amount there."""
        hit = self.first_hit(level, self._move, self._move.bridge, Purpose.EXERCISE_LEVEL, count)
        at_hit = self.within(self._move, self.paths.state_within(self._move, hit.rest))
        return hit.probability * hit.from_inside, at_hit.present_value(level.rule, 1.0)

    def _exercise_value_at_end(self) -> Traced:
        right, scenarios = next(each for each in self._applications if each[0] is self._right)
        return as_traced(scenarios.amount(right, 1.0))

    def _outcome(self, passage: _Passage, values: dict[int, Traced], allowance: Traced) -> Traced:
        """The passage's cash and the values to which it leads. Whoever was knocked out might have stopped first."""
        total = add_product(passage.cash, 1.0 - sum(passage.shares.values()), allowance)
        for regime, share in passage.shares.items():
            total = add_product(total, share, values[regime])
        for probability, amount in self._offers:  # The greatest probability of both a touch and being live.
            gain = maximum(amount + allowance - values[LIVE], 0.0)
            total = add_product(total, minimum(probability, passage.shares.get(LIVE, 0.0)), gain)
        return total
