"""One run of backward induction, from expiry to today."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dslprice.plugin import (
    Array,
    AtState,
    Declined,
    Kept,
    Rule,
    Values,
    applied,
    roll_back,
    roll_back_regimes,
)
from dslprice_engines.transforms.quad import error_budget as budget
from dslprice_engines.transforms.quad.barriers import TOUCH_TIMES, Barrier, Touch
from dslprice_engines.transforms.quad.error_budget import Resolution
from dslprice_engines.transforms.quad.laws import Step
from dslprice_engines.transforms.quad.panels import Lattice, Pieces, sample
from dslprice_engines.transforms.quad.problem import Problem

_JUST_SHORT = 1e-12
"""In x: where the holder can still stop, as the spot is about to touch a barrier."""


class Date(NamedTuple):
    """A date of the induction, with what follows it."""

    problem: Problem
    time: float
    continuation: Continuation | None
    """`None` at expiry."""
    dividend: float
    has_before: bool
    """Whether the holder's choice just before the date is apart from the one just after it."""

    @classmethod
    def at(cls, problem: Problem, time: float, continuation: Continuation | None) -> Date:
        schedule = problem.schedule
        dividend = schedule.dividends.get(time, 0.0)
        is_event = bool(dividend) or time in problem.timeline.dated or time in schedule.breaks
        return cls(problem, time, continuation, dividend, is_event or continuation is None)

    def values(self, x: Array, shares: Mapping[int, Values]) -> tuple[Array, list[tuple[Rule, Array]]]:
        """The values just before the date in the regimes that have a share, and the gains from each right, last first.

        Amounts need be finite only where a regime's share is above 0.
        """
        problem, time, schedule = self.problem, self.time, self.problem.schedule
        before = AtState(problem.state(x, schedule.just_before(time), True)) if self.has_before else None
        spot = problem.model.S * np.exp(x)
        if self.dividend:
            spot = np.maximum(spot - self.dividend, 0.0)
            x = np.log(np.maximum(spot / problem.model.S, np.finfo(float).tiny))
        on = AtState(problem.options.state(spot, time))
        after = AtState(problem.options.state(spot, schedule.just_after(time))) if time in schedule.breaks else on
        rules = problem.across_date(time, before, on, after)
        held = dict(zip(self.continuation.rows, self.continuation(x), strict=True)) if self.continuation else {}
        nothing, gains = np.zeros(x.shape), []

        def choose(right: Rule, exercise: Values, continuation: Values) -> Values:
            gains.append((right, exercise - continuation + nothing))
            return np.maximum(exercise, continuation)

        def after_reset(regime: int, changed: Mapping[Kept, Values]) -> Values:
            if self.continuation is None or regime not in held:
                return nothing
            moved, factor = problem.rescaled(x, changed)
            is_one_point = np.ptp(moved) < budget.ROUNDING
            return factor * self.continuation(moved[:1, :1] if is_one_point else moved, [regime])[0]

        values = roll_back_regimes(rules, shares, lambda regime: held.get(regime, nothing), choose, after_reset)
        return np.array([value if np.ndim(value) else value + nothing for value in values]), gains

    def edges(self, lattice: Lattice, since: float) -> Array:
        """The lattice's edges, cut wherever the value at the end of a step from `since` is known not to be smooth."""
        problem, time, schedule = self.problem, self.time, self.problem.schedule
        spots = [np.zeros(1), problem.cuts(problem.timeline.dated.get(time, ()), time)]
        if self.continuation:
            spots.append(problem.cuts(problem.anytime_rules(time), schedule.just_after(time)))
            if time in schedule.breaks:
                spots.append(problem.cuts(problem.anytime_rules(time), time))
            later = self.continuation.lattice
            if self.dividend or later.width < lattice.width:
                spots.append(problem.model.S * np.exp(later.edges))
        cuts = np.concatenate(spots) + self.dividend
        if self.has_before:
            cuts = np.concatenate((cuts, problem.cuts(problem.anytime_rules(since), schedule.just_before(time), True)))
        return lattice.cut_at(np.log(cuts[cuts > 0] / problem.model.S))


class Continuation:
    """The value at the start of a step of going on to its end, in each regime that the contract can then be in."""

    def __init__(self, step: Step, end: Date, resolution: Resolution) -> None:
        self.problem = problem = end.problem
        self.step = step
        self.rows = {regime: row for row, regime in enumerate(problem.timeline.regimes_after(step.start))}
        """Each regime's place in an array of values."""
        self.flows = {regime: flow for regime in self.rows if (flow := problem.timeline.regimes[regime].flow)}
        self.lattice = problem.lattice(step, resolution)
        self.barriers = problem.barriers(step.start, step.end)
        self.barriers_in: dict[int, list[Barrier]] = {regime: [] for regime in self.rows}
        for barrier in self.barriers:
            self.barriers_in[barrier.rule.regime].append(barrier)
        self.discount = problem.model.discount(step.start, step.end)
        interest = -math.log(self.discount)
        self.half_annuity = (step.end - step.start) * (-math.expm1(-interest) / interest if interest else 1.0) / 2
        """The trapezoidal rule's weight for an amount per year, which makes it exact for a constant one."""
        tolerance = max(resolution.tolerance, problem.options.error * problem.model.S / problem.size)
        edges = end.edges(self.lattice, step.start)
        self.pieces: Pieces = sample(lambda x: self._at_end(end, x), edges, problem.size, tolerance)
        deviations = resolution.deviations + max(problem.extra_down, problem.extra_up)
        self.expected = problem.law.expectation(step, self.lattice, self.lattice.project(self.pieces), deviations)
        self.touches = {
            regime: [self._touch(barrier, end) for barrier in own] for regime, own in self.barriers_in.items()
        }

    def __call__(self, x: Array, regimes: Sequence[int] | None = None) -> Array:
        """The values in these regimes, or in all."""
        values = self.of_later_amounts(x, regimes)
        if self.flows:
            now = AtState(self.problem.state(x, self.problem.schedule.just_after(self.step.start)))
            for value, regime in zip(values, regimes or self.rows, strict=True):
                if flow := self.flows.get(regime):
                    value += self.half_annuity * now.amount(flow, self.short_of_barriers(regime, x, at_end=False))
        return values

    def of_later_amounts(self, x: Array, regimes: Sequence[int] | None = None) -> Array:
        """The values without the running amount at the step's start. They are smooth short of the barriers."""
        expected = self.expected[[self.rows[regime] for regime in regimes]] if regimes else self.expected
        values = self.lattice.interpolate(expected, x)
        for value, regime in zip(values, regimes or self.rows, strict=True):
            for touch in self.touches[regime]:
                value += touch(x)
        return self.discount * values

    def short_of_barriers(self, regime: int, x: Array, at_end: bool) -> Values:
        """1 where the spot has not reached any of the regime's barriers, at the step's start or end; else 0."""
        alive: Values = 1.0
        for barrier in self.barriers_in[regime]:
            alive = np.where(barrier.is_short_of(x, barrier.at_end if at_end else barrier.at_start), alive, 0.0)
        return alive

    def _at_end(self, end: Date, x: Array) -> tuple[Array, list[Array]]:
        """The value of a path that ends the step at x. One that ends past a barrier has touched it, and been paid."""
        problem = self.problem
        alive = {regime: self.short_of_barriers(regime, x, at_end=True) for regime in self.rows}
        values, gains = end.values(x, alive)
        for regime, flow in self.flows.items():
            then = AtState(problem.state(x, problem.schedule.just_before(end.time), True))
            values[self.rows[regime]] += self.half_annuity / self.discount * then.amount(flow, alive[regime])
        for barrier in self.barriers:
            row = self.rows[barrier.rule.regime]
            values[row] = np.where(barrier.is_short_of(x, barrier.at_end), values[row], self._touched(barrier, values))
        return values, [gain for _, gain in gains]

    def _touched(self, barrier: Barrier, values: Array) -> Values:
        """Of the values in all regimes, those of a path that has touched the barrier."""
        return 0.0 if barrier.rule.target is None else values[self.rows[barrier.rule.target]]

    def _touch(self, barrier: Barrier, end: Date) -> Touch:
        """A touch pays its amount, and that of a barrier which its target is already past. Rights come just before."""
        problem, step, rule = self.problem, self.step, barrier.rule
        times = problem.schedule.within(step.start + (step.end - step.start) * TOUCH_TIMES, step.start, step.end)
        on_level = problem.on_level(rule, times)
        amounts = AtState(on_level).amount(rule)
        if rule.target is not None and self.barriers_in[rule.target]:
            amounts += roll_back(applied(problem.timeline.barriers, AtState(on_level)), rule.target, lambda _: 0.0)
        if rights := problem.timeline.regimes[rule.regime].rights:
            later: Values = 0.0
            if rule.target is not None:  # Its value at the step's end stands for that at the touch: an error of 1/n.
                later = self._touched(barrier, self._at_end(end, np.full((1, 1), barrier.at_end))[0][:, 0, 0])
            short = problem.options.state(on_level.spot * (1 - barrier.direction * _JUST_SHORT), times)
            amounts = roll_back(applied(rights, AtState(short)), rule.regime, lambda _: amounts + later) - later
        changes = self._touched(barrier, self.pieces.values) - self.pieces.values[self.rows[rule.regime]]
        return Touch(barrier, step, self.pieces, changes, amounts * self.discount ** (TOUCH_TIMES - 1))


def induct(problem: Problem, steps: Sequence[Step], resolution: Resolution) -> Iterator[Continuation]:
    """The continuation value at the start of each step, from the last step to the first."""
    continuation, work = None, 0
    for step in reversed(steps):
        continuation = Continuation(step, Date.at(problem, step.end, continuation), resolution)
        pieces = continuation.pieces
        work += pieces.low.size * (1 + max(len(pieces.values), len(pieces.exercised)))
        if work > budget.MOST_WORK:
            raise Declined("the steps spread the spot too little beside its whole range, and would take too long")
        yield continuation
