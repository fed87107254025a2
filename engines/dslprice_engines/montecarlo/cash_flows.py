"""Follow a contract's clauses along the paths, from today to expiry.

Each path carries the chance that the contract is `live` on it, the chance that it is still `waiting` to start, and the
discounted `cash` that it has paid. Whether a right to stop is used is left to a subclass.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from dslprice.plugin import Costs, Ends, MayStop, Pays, Starts, Values
from dslprice_engines.montecarlo.amounts import Amounts
from dslprice_engines.montecarlo.bridge import Barrier, Bridge, Hit, cross, log_levels
from dslprice_engines.montecarlo.paths import Leg, Motion, Point, Setup
from dslprice_engines.montecarlo.processes.base import Purpose
from dslprice_engines.montecarlo.time_grid import Timeline, just_inside
from dslprice_engines.montecarlo.vm.tracer import Tape, is_zero, weigh

Chance: TypeAlias = tuple[float, int]
"""A chance to stop: its date, and its place among that date's clauses."""
BEFORE, AFTER = -1, -2


class Walk:
    spread = 0.0
    """Of the log of the spot from which paths start."""

    def __init__(self, setup: Setup, timeline: Timeline) -> None:
        self.setup, self.timeline, self.tape = setup, timeline, Tape()
        contract = self._contract = setup.contract
        self._model, self.amounts = setup.dynamics.model, Amounts(self.tape, setup)
        self._events = {event.time: event.clauses for event in contract.events}
        self._stops, self._costs = contract.anytime(MayStop), contract.anytime(Costs)
        self._ends, self._starts = self._barriers(contract.anytime(Ends)), self._barriers(contract.anytime(Starts))
        self._first_start = next((clause for clause in contract.clauses if type(clause) is Starts), None)
        fixings = (time for path in contract.paths for time in path.times or ())
        self._dates = {0.0, *self._events, *dict(setup.dynamics.dividends), *fixings}
        self.waiting: Values = float(self._first_start is not None)
        self.live: Values = 1.0 - self.waiting
        self.cash: Values = 0.0

    def offer(self, chance: Chance, point: Point, amount: Callable[[Values], Values], allowed: Values) -> None:
        """The holder may stop where `allowed`, for the discounted `amount(where it is needed)`."""
        raise NotImplementedError

    def stops_within(self, leg: Leg, date: float, point: Point, amount: Values) -> Values:
        """Whether the holder stops at a point within the step after `date`."""
        return 0.0

    def depart(self, date: float, point: Point) -> None:
        """The date's clauses are done, and a step is about to be taken."""

    def hold(self, leg: Leg, date: float) -> None:
        """A step has been taken from `date`. `live` and `waiting` are still those of its start."""

    def run(self) -> None:
        with np.errstate(all="ignore"):
            self.motion = Motion(self.tape, self.setup, self.timeline.times[0], self.spread)
            date, before = 0.0, self.motion.point
            for n, step in enumerate(self.timeline.steps):
                self._pass_date(date, before, n)
                self.depart(date, self.motion.point)
                leg = self.motion.travel(step)
                self.hold(leg, date)
                self._pass_step(leg, date, n)
                date, before = step.date, leg.end
                self.motion.open_date()
            self._expire(before)

    def _pass_date(self, date: float, before: Point, n: int) -> None:
        point, weighed = self.motion.point, date in self.timeline.stop_times
        if self._stops and weighed and date in self._dates and (date in self._events or date > 0):
            self.offer((date, BEFORE), before, partial(self.amounts.best_stop, before), 1.0)
        for place, clause in enumerate(self._events.get(date, ())):
            if type(clause) is Pays or type(clause) is Costs:
                self.pay(self.live, (1.0 if type(clause) is Pays else -1.0) * self.amounts.of(clause, point, self.live))
            elif type(clause) is Ends:
                ended = self.live * self.amounts.is_met(clause, point)
                self.pay(ended, self.amounts.of(clause, point, ended))
                self.live = self.live - ended
            elif type(clause) is Starts:
                started = self.waiting * self.amounts.is_met(clause, point)
                self.live, self.waiting = self.live + started, self.waiting - started
            elif weighed:
                self.offer((date, place), point, partial(self.amounts.of, clause, point), 1.0)
        if self._stops and weighed:
            allowed = self.inside(point, n) if date in self._dates else 1.0
            self.offer((date, AFTER), point, partial(self.amounts.best_stop, point), allowed)

    def _expire(self, before: Point) -> None:
        """At expiry nothing is unknown, so its clauses are settled from last to first, with the best choice made."""
        point, clauses = self.motion.point, self._events.get(self._contract.expiry, ())
        live, waiting, reached = self.live, self.waiting, []
        for clause in clauses:
            met = self.amounts.is_met(clause, point) if isinstance(clause, Ends | Starts) else 1.0
            reached.append((clause, met, 0.0 if type(clause) is Starts else self.amounts.of(clause, point, live * met)))
            if type(clause) is Starts:
                live, waiting = live + waiting * met, waiting * (1.0 - met)
            elif type(clause) is Ends:
                live = live * (1.0 - met)
        if_live: Values = 0.0
        if_waiting = self.amounts.of(self._first_start, point, waiting) if self._first_start else 0.0
        for clause, met, amount in reversed(reached):
            if type(clause) is Starts:
                if_waiting = np.where(met, if_live, if_waiting)
            elif type(clause) is Ends:
                if_live = np.where(met, amount, if_live)
            elif type(clause) is MayStop:
                if_live = np.maximum(if_live, amount)
            else:
                if_live = if_live + amount if type(clause) is Pays else if_live - amount
        if self._stops:
            if_live = np.maximum(if_live, self.amounts.best_stop(before, self.live))
        self.pay(self.live, if_live)
        self.pay(self.waiting, if_waiting)

    def _pass_step(self, leg: Leg, date: float, n: int) -> None:
        self.live = self._carry(self.live, leg, leg.bridge, n, 0)
        if not self._starts[n] or is_zero(self.waiting):
            return
        hits, missed = cross(self.tape, leg.bridge, self._starts[n], leg.step.draw(Purpose.STARTS), leg.extremes)
        for route, hit in enumerate(hits, 1):
            started = self.waiting * hit.chance
            if self._stops:
                point = self.motion.within(leg, hit.rest)
                amount = self.amounts.best_stop(point, started, leg.step)
                allowed = self.inside(point, n, hit.rest.fraction)
                stopped = started * allowed * self.stops_within(leg, date, point, amount)
                self.pay(stopped, amount)
                started = started - stopped
            self.live = self.live + self._carry(started, leg, hit.rest, n, route)
        self.waiting = self.waiting * missed

    def _carry(self, live: Values, leg: Leg, bridge: Bridge, n: int, route: int) -> Values:
        """Take a live share over a bridge, past the knock-outs and the running costs, and return what is left.

        `route` is 0 for the whole step, and otherwise counts the barrier at which that share started.
        """
        if is_zero(live):
            return live
        extremes = {} if route else leg.extremes
        hits, missed = cross(self.tape, bridge, self._ends[n], leg.step.draw(Purpose.ENDS + 4 * route), extremes)
        for hit in hits:
            self.pay(live * hit.chance, self._on_ending(leg, n, hit, live * hit.chance))
        left = live * missed
        if self._costs:
            early, late = just_inside(leg.step.start, leg.step.end, self._contract.expiry)
            first = self.motion.within(leg, bridge) if route else leg.start._replace(time=early)
            first_rate = self.amounts.cost_rate(first, live, leg.step if route else None)
            last_rate = self.amounts.cost_rate(leg.end._replace(time=late), left)
            annuity = leg.step.length * _mean_discount(leg.start.discount, leg.end.discount)
            self.pay(left, -0.5 * annuity * (first_rate + last_rate) * (1.0 - bridge.fraction))
            for hit in hits:
                self.pay(live * hit.chance, -annuity * first_rate * (hit.rest.fraction - bridge.fraction))
        return left

    def _on_ending(self, leg: Leg, n: int, hit: Hit, where: Values) -> Values:
        """The knock-out's amount, unless the holder does better by stopping just before it."""
        point = self.motion.within(leg, hit.rest)
        amount = self.amounts.of(hit.clause, point, where, leg.step)
        rivals = [b for b in self._ends[n] if b.clause.direction == hit.clause.direction]
        for rival in reversed(rivals) if len(rivals) > 1 else ():  # Of several met at once, the first written counts.
            met = rival.clause.direction * (point.log_spot - rival.log_level(hit.rest.fraction)) >= 0.0
            amount = np.where(met, self.amounts.of(rival.clause, point, where * met, leg.step), amount)
        if not self._stops:
            return amount
        just_before = point._replace(spot=point.spot * (1.0 - 1e-13 * hit.clause.direction))
        return np.where(
            hit.gradual, np.maximum(amount, self.amounts.best_stop(just_before, where * hit.gradual, leg.step)), amount
        )

    def pay(self, share: Values, amount: Values) -> None:
        if not is_zero(amount):
            self.cash = weigh(self.cash, share * self.motion.weight, amount)

    def inside(self, point: Point, n: int, fraction: Values = 0.0) -> Values:
        """Whether the spot is short of every continuous knock-out, so far through the nth step."""
        sides = (b.clause.direction * (b.log_level(fraction) - point.log_spot) > 0.0 for b in self._ends[n])
        return math.prod(sides, start=1.0)

    def _barriers(self, clauses: Sequence[Any]) -> list[list[Barrier]]:
        """These barriers over each step."""
        times = np.array(self.timeline.times)
        early, late = just_inside(times[:-1], times[1:], self._contract.expiry)
        columns = []
        for clause in clauses:
            levels, log_starts = log_levels(clause, self._model, self._contract.expiry, early)
            log_ends = log_levels(clause, self._model, self._contract.expiry, late)[1]
            columns.append([Barrier(clause, *row) for row in np.transpose([levels, log_starts, log_ends]).tolist()])
        return [[column[n] for column in columns] for n in range(times.size - 1)]


def _mean_discount(first: float, last: float) -> float:
    rate = math.log(last / first)
    return first * math.expm1(rate) / rate if rate else first
