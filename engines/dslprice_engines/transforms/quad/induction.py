"""One run of backward induction, from expiry to today."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, AtState, Declined, Rule, Values, across_date, applied, roll_back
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

    def values(self, x: Array, shares: Sequence[Values]) -> tuple[Array, list[Array]]:
        """The values just before the date, and the gains from each right, in the first regimes: one for each share.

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
        rules = across_date(problem.timeline, time, before=before, on=on, after=after)
        held = self.continuation(x) if self.continuation else np.zeros((len(problem.timeline.regimes), *x.shape))
        gains = []

        def choose(_: Rule, exercise: Values, continuation: Values) -> Values:
            gains.append(np.subtract(exercise, continuation))
            return np.maximum(exercise, continuation)

        values = np.empty((len(shares), *x.shape))
        for regime, share in enumerate(shares):
            values[regime] = roll_back(rules, regime, held.__getitem__, choose, share)
        return values, gains

    def edges(self, lattice: Lattice) -> Array:
        """The lattice's edges, cut wherever the value just before the date is known not to be smooth."""
        problem, time, timeline = self.problem, self.time, self.problem.timeline
        anytime = [rule for regime in timeline.regimes for rule in regime.rules]
        spots = [np.zeros(1), *(problem.cuts(rule, time) for rule in timeline.dated.get(time, ()))]
        if self.continuation:
            spots += [problem.cuts(rule, problem.schedule.just_after(time)) for rule in anytime]
            later = self.continuation.lattice
            if self.dividend or later.width < lattice.width:
                spots.append(problem.model.S * np.exp(later.edges))
        cuts = np.concatenate(spots) + self.dividend
        if self.has_before:
            earlier = (problem.cuts(rule, problem.schedule.just_before(time), True) for rule in anytime)
            cuts = np.concatenate((cuts, *earlier))
        return lattice.cut_at(np.log(cuts[cuts > 0] / problem.model.S))


class Continuation:
    """The value in each regime at the start of a step, of going on to its end."""

    def __init__(self, step: Step, end: Date, resolution: Resolution) -> None:
        self.problem = problem = end.problem
        self.step = step
        self.lattice = problem.lattice(step, resolution)
        self.barriers = problem.barriers(step.start, step.end)
        self.discount = problem.model.discount(step.start, step.end)
        interest = -math.log(self.discount)
        self.half_annuity = (step.end - step.start) * (-math.expm1(-interest) / interest if interest else 1.0) / 2
        """The trapezoidal rule's weight for an amount per year, which makes it exact for a constant one."""
        tolerance = max(resolution.tolerance, problem.options.error * problem.model.S / problem.size)
        edges = end.edges(self.lattice)
        self.pieces: Pieces = sample(lambda x: self._at_end(end, x), edges, problem.size, tolerance)
        deviations = resolution.deviations + max(problem.extra_down, problem.extra_up)
        self.expected = problem.law.expectation(step, self.lattice, self.lattice.project(self.pieces), deviations)
        self.touches = [Touch(barrier, step, self.pieces, self._on_touch(barrier)) for barrier in self.barriers]

    def __call__(self, x: Array) -> Array:
        values = self.of_later_amounts(x)
        for rule in self.problem.timeline.flows:
            alive = self.short_of_barriers(rule.regime, x, at_end=False)
            now = AtState(self.problem.state(x, self.problem.schedule.just_after(self.step.start)))
            values[rule.regime] += self.half_annuity * now.amount(rule, alive)
        return values

    def of_later_amounts(self, x: Array) -> Array:
        """The value without the running amount at the step's start. It is smooth short of the barriers."""
        values = np.array([self.lattice.interpolate(expected, x) for expected in self.expected])
        for touch in self.touches:
            values[touch.barrier.rule.regime] += touch(x)
        return self.discount * values

    def _at_end(self, end: Date, x: Array) -> tuple[Array, list[Array]]:
        """The value of a path that ends the step at x. One that ends past a barrier has touched it, and been paid."""
        problem = self.problem
        alive = [self.short_of_barriers(regime, x, at_end=True) for regime in range(len(problem.timeline.regimes))]
        values, gains = end.values(x, alive)
        for rule in problem.timeline.flows:
            then = AtState(problem.state(x, problem.schedule.just_before(end.time), True))
            values[rule.regime] += self.half_annuity / self.discount * then.amount(rule, alive[rule.regime])
        for barrier in reversed(self.barriers):  # A rule leads only to an earlier regime, so those come first.
            rule = barrier.rule
            touched = 0.0 if rule.target is None else values[rule.target]
            values[rule.regime] = np.where(barrier.is_short_of(x, barrier.at_end), values[rule.regime], touched)
        return values, gains

    def short_of_barriers(self, regime: int, x: Array, at_end: bool) -> Values:
        """1 where the spot has not reached any of the regime's barriers, at the step's start or end; else 0."""
        alive: Values = 1.0
        for barrier in self.barriers:
            if barrier.rule.regime == regime:
                alive = np.where(barrier.is_short_of(x, barrier.at_end if at_end else barrier.at_start), alive, 0.0)
        return alive

    def _on_touch(self, barrier: Barrier) -> Array:
        """What a touch pays at each of `TOUCH_TIMES`, carried to the step's end. The holder may stop just before it."""
        problem, step, rule = self.problem, self.step, barrier.rule
        times = problem.schedule.within(step.start + (step.end - step.start) * TOUCH_TIMES, step.start, step.end)
        on_level = problem.on_level(rule, times)
        amounts = AtState(on_level).amount(rule)
        right = problem.timeline.regimes[rule.regime].right
        if right is not None and rule.target is None:
            short = problem.options.state(on_level.spot * (1 - barrier.direction * _JUST_SHORT), times)
            amounts = roll_back(applied([right], AtState(short)), rule.regime, lambda _: amounts)
        return amounts * self.discount ** (TOUCH_TIMES - 1)


def induct(problem: Problem, steps: Sequence[Step], resolution: Resolution) -> Iterator[Continuation]:
    """The continuation value at the start of each step, from the last step to the first."""
    continuation, work = None, 0
    for step in reversed(steps):
        continuation = Continuation(step, Date.at(problem, step.end, continuation), resolution)
        work += continuation.pieces.low.size
        if work > budget.MOST_WORK:
            raise Declined("the steps spread the spot too little beside its whole range, and would take too long")
        yield continuation
