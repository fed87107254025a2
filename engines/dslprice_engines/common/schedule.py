"""The dates that a trade forces on a general engine."""

from __future__ import annotations

import math
from bisect import bisect_left
from functools import partial
from itertools import combinations

import numpy as np

from dslprice.plugin import (
    Binary,
    Expr,
    Model,
    Rule,
    S,
    State,
    Timeline,
    Values,
    assets_of,
    evaluate,
    maximum,
    rewritten,
    variables,
)
from dslprice_engines.common.kinks import find_breaks

_NUDGE = 1e-11
"""How far "just before" and "just after" lie from a break, as a share of the horizon. Closer times are one time."""
_LEAST_PERIOD = 1e-9
"""A computed time that is closer to a date than this share of the horizon gives way to it."""
_CLOCKS = frozenset({"t", "tau", "T"})


class Schedule:
    """A trade's dates. Between two of them nothing is due, the model's coefficients are constant, and the rules that
    hold at every moment change smoothly with time.
    """

    def __init__(self, timeline: Timeline, model: Model) -> None:
        self.timeline = timeline
        expiry = timeline.expiry
        self.dividends = {time: cash for time, cash in model.cash_dividends() if time <= expiry}
        """The cash by date."""
        paid = (time for asset in assets_of(model) for time, _ in asset.cash_dividends())
        self.ex_dates = sorted({time for time in paid if time <= expiry})
        """Those on which any asset pays cash."""
        fixings = (time for path in timeline.statistics for time in path.times or (path.start,))
        dates = {0.0, *timeline.dated, *self.ex_dates, *fixings, *(time for time in model.breaks() if time < expiry)}
        self.horizon = expiry if expiry < math.inf else max(dates)
        """The expiry; for a perpetual contract, the time after which nothing changes."""
        self.dates = sorted({*dates, self.horizon})
        """Rising, from today to the horizon."""
        self.breaks: set[float] = set()
        """The dates on which a rule that holds at every moment may change abruptly, as a window barrier does."""
        if self.horizon > 0:
            read = [expr for regime in timeline.regimes for rule in regime.rules for expr in _read_in_time(rule)]
            for expr in dict.fromkeys(read + _rival_levels(timeline)):
                self._add_breaks(expr, model)

    def add_date(self, time: float) -> float:
        """Make a time between today and the horizon a date, unless one is as good as on it. Returns the date."""
        place = bisect_left(self.dates, time)
        nearest = min(self.dates[max(place - 1, 0) : place + 1], key=lambda date: abs(date - time))
        if abs(nearest - time) <= _LEAST_PERIOD * self.horizon:
            return nearest
        self.dates = [*self.dates[:place], time, *self.dates[place:]]
        return time

    def just_before(self, date: float) -> float:
        """The time at which to read `anytime` rules as they stand on the way to a date."""
        return date - _NUDGE * self.horizon if date in self.breaks else date

    def just_after(self, date: float) -> float:
        """The time at which to read `anytime` rules as they stand on the way from a date."""
        return date + _NUDGE * self.horizon if date in self.breaks else date

    def within(self, times: Values, start: float, end: float) -> Values:
        """Times from one date to the next, with any on a break moved to the period's own side of it."""
        return np.clip(times, self.just_after(start), self.just_before(end)) if self.breaks else times

    def _add_breaks(self, expr: Expr, model: Model) -> None:
        if variables(expr) <= {"S", "T", "kept"}:
            return
        state_at = partial(State, model, self.timeline.expiry, model.S)
        self.breaks.update(map(self.add_date, find_breaks(expr, state_at, 0.0, self.horizon)))
        nudge = _NUDGE * self.horizon
        for node in expr.walk():  # A condition such as `tau > 0` changes on an end, where no sign does.
            if type(node) is Binary and node.is_comparison and variables(node) <= _CLOCKS:
                for end, inside in ((0.0, nudge), (self.horizon, self.horizon - nudge)):
                    if evaluate(node, state_at(end)) != evaluate(node, state_at(inside)):
                        self.breaks.add(end)


def _read_in_time(rule: Rule) -> tuple[Expr, ...]:
    """What an `anytime` rule reads as time passes: its amount and condition, or a level and the amount on it."""
    if rule.trigger is None:
        return rule.expressions
    level = rule.trigger.level
    return rewritten(rule.amount, lambda node: level if node == S else node), level


def _rival_levels(timeline: Timeline) -> list[Expr]:
    """The greater of each two levels on one side. Where they cross, another barrier's amount starts to be paid."""
    pairs = combinations(dict.fromkeys(rule.trigger for rule in timeline.barriers if rule.trigger), 2)
    return [maximum(a.level, b.level) for a, b in pairs if a.direction == b.direction and a.level != b.level]
