"""The walk that gives the price: the holder follows a fitted rule, and control variates are kept beside the cash."""

from __future__ import annotations

import math
from collections.abc import Callable

from dslprice.plugin import Values
from dslprice_engines.montecarlo.bridge import cross
from dslprice_engines.montecarlo.cash_flows import AFTER, Chance, Walk
from dslprice_engines.montecarlo.exercise.fitting import Rule, coordinates
from dslprice_engines.montecarlo.exercise.jump import trigger_of
from dslprice_engines.montecarlo.paths import Leg, Point, Setup
from dslprice_engines.montecarlo.processes.base import Purpose
from dslprice_engines.montecarlo.time_grid import Timeline
from dslprice_engines.montecarlo.variance_reduction.controls import Trading, geometric_average
from dslprice_engines.montecarlo.vm.tracer import Vector, is_zero, weigh


class Valuation(Walk):
    def __init__(self, setup: Setup, timeline: Timeline, rule: Rule | None) -> None:
        super().__init__(setup, timeline)
        self._rule, self._spot = rule, setup.dynamics.model.S
        self._trading = Trading(setup, timeline)
        self._geometric = geometric_average(setup, timeline) if timeline.times[0] == 0 else None
        self._trigger = trigger_of(setup)
        self._shares: Values = 0.0
        self._worth: Values = 0.0
        self._hedge: Values = 0.0
        self.stop_today = -math.inf
        """The most that stopping today gives. It is known exactly, so it is set against the price, not the rule."""

    def offer(self, chance: Chance, point: Point, amount: Callable[[Values], Values], allowed: Values) -> None:
        if chance[0] == 0 and self.amounts.checks is None:
            if self.live * allowed:
                total = float(self.cash + amount(1.0))
                self.stop_today = total if math.isnan(total) else max(self.stop_today, total)
            return
        decision = self._rule.decisions.get(chance) if self._rule else None
        share = self.live * allowed
        paid = amount(share)
        if self._rule is None or decision is None:
            self.pay(share, 0.0 * paid)  # Nothing, unless it is not a number.
        elif not is_zero(share):
            self._stop(share * decision.stops(*coordinates(point, self._rule.spot, self._spot), paid), paid)

    def stops_within(self, leg: Leg, date: float, point: Point, amount: Values) -> Values:
        """By the rule for the step's start or, failing that, for its end."""
        for chance in (date, AFTER), (leg.step.date, AFTER):
            if self._rule and chance in self._rule.decisions:
                return self._rule.decisions[chance].stops(*coordinates(point, self._rule.spot, self._spot), amount)
        return 0.0

    def depart(self, date: float, point: Point) -> None:
        if self._rule and date in self._rule.hedges:
            self._worth, slope = self._rule.hedges[date].position(*coordinates(point, self._rule.spot, self._spot))
            self._shares = slope * (1.0 / (self._rule.spot * point.discount))

    def hold(self, leg: Leg, date: float) -> None:
        self._trading.hold(leg, self.live, self.waiting, simple=self._rule is not None)
        self._hedge = weigh(self._hedge, self.live, weigh(self._shares * leg.gain, self._worth, leg.reweighting))
        if self._geometric:
            self._geometric.hold(leg)
        if self._trigger and not is_zero(self.live):
            (hit,), _ = cross(self.tape, leg.bridge, [self._trigger], leg.step.draw(Purpose.TRIGGER), {})
            point, there = self.motion.within(leg, hit.rest), self.live * hit.chance * hit.gradual
            amount = self.amounts.best_stop(point, there, leg.step)
            self._stop(there * self.stops_within(leg, date, point, amount), amount)

    def _stop(self, share: Values, amount: Values) -> None:
        self.pay(share, amount)
        self.live = self.live - share

    def controls(self) -> dict[str, Values]:
        """The control variates by name. Each has mean 0."""
        controls = {**self._trading.controls(), "hedge": self._hedge, "weight": self.motion.weight - 1.0}
        if self._geometric:
            controls |= self._geometric.controls(self.motion.weight)
        return {name: control for name, control in controls.items() if type(control) is Vector}
