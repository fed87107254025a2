"""Fit the holder's rule for stopping, backward in time, on paths that are never used for the price.

At each chance to stop, what a path goes on to pay is regressed on its state (Longstaff and Schwartz's method). The
slope of that fit is a hedge, whose gains have mean 0: taking them off leaves far less noise, both for the fits on
earlier dates and for the price. However poor the rule, it is one that a holder could follow, so its value is a lower
bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dslprice.plugin import Values
from dslprice_engines.montecarlo.cash_flows import Chance, Walk
from dslprice_engines.montecarlo.exercise.regression import Surface, fit_surface
from dslprice_engines.montecarlo.paths import Leg, Point, Setup
from dslprice_engines.montecarlo.sampling import Runner, Stream
from dslprice_engines.montecarlo.time_grid import Timeline
from dslprice_engines.montecarlo.vm.interpreter import CHUNK
from dslprice_engines.montecarlo.vm.program import Program
from dslprice_engines.montecarlo.vm.tracer import Vector, weigh

_MOST_PATHS = 24_576
_MOST_NUMBERS = 8_000_000
_MOST_WORK = 4e8
_FEWEST_TO_FIT = 20
_MOST_COORDINATES = 3


class Decision(NamedTuple):
    least: float
    """The least that going on paid on any path. No fit is needed to refuse that much."""
    advantage: Surface
    """What going on is worth beyond the stop amount, where that is above `least`."""

    def stops(self, log_spot: Values, others: Sequence[Values], amount: Values) -> Values:
        """An amount that is not a number is taken, so that it cannot go unnoticed."""
        return 1.0 - np.maximum(amount <= self.least, self.advantage.at(log_spot, others) >= 0.0)


class Hedge(NamedTuple):
    value: Surface
    ratios: int
    """How many of the other coordinates are ratios to the spot, and so move against it."""
    trust: float

    def position(self, log_spot: Values, others: Sequence[Values]) -> tuple[Values, Values]:
        """The fitted value, to set against changes in the sampling weight; and its slope in S/(today's spot)."""
        bump = 0.5 * self.value.spacing
        values = []
        for move in (bump, -bump):
            moved = [other - move for other in others[: self.ratios]] + list(others[self.ratios :])
            values.append(self.value.at(log_spot + move, moved))
        # The fit is of value/(1 + S), which is bounded for a call as for a put.
        inverse_spot = np.exp(-np.maximum(log_spot, self.value.low))
        middle = 0.5 * (values[0] + values[1])
        slope = (values[0] - values[1]) * (inverse_spot + 1.0) * (0.5 / bump) + middle
        return self.trust * middle * (1.0 + 1.0 / inverse_spot), self.trust * slope


class Rule(NamedTuple):
    spot: float
    """The spot to which its coordinates are relative."""
    decisions: dict[Chance, Decision]
    hedges: dict[float, Hedge]
    paths: int


def coordinates(point: Point, spot: float, spot_today: float) -> tuple[Values, list[Values]]:
    """The log of the spot over `spot`; and the logs of the path's statistics over the spot, and the volatility."""
    ratios = [np.log(value * (1.0 / spot_today)) - point.log_spot for value in point.paths]
    others = ratios[:_MOST_COORDINATES] + ([] if point.factor is None else [np.sqrt(point.factor)])
    return point.log_spot + math.log(spot_today / spot), others


class _Entry(NamedTuple):
    """A chance to stop, or a date to hedge from, and what lies between it and the next. All is for a live contract."""

    date: float
    chance: Chance | None
    log_spot: Values
    others: list[Values]
    amount: Values
    allowed: Values
    weight: Values
    cash: Values = 0.0
    live: Values = 1.0
    gain: Values = 0.0
    reweighting: Values = 0.0


class _Recording(Walk):
    """A walk that never stops, and starts its accounts afresh at each chance to."""

    def __init__(self, setup: Setup, timeline: Timeline) -> None:
        super().__init__(setup, timeline)
        self.spread = min(0.25 * math.sqrt(setup.dynamics.variance(setup.contract.expiry)), 0.25) + 1e-4
        self.entries: list[_Entry] = []
        self.waiting, self._step, self._discount = 0.0, 0, 1.0
        self.live = 1.0
        self._gain: Values = 0.0
        self._reweighting: Values = 0.0

    def offer(self, chance: Chance, point: Point, amount: Callable[[Values], Values], allowed: Values) -> None:
        self._open(chance[0], chance, point, amount)

    def depart(self, date: float, point: Point) -> None:
        if not self.entries:
            self._open(date, None, point, lambda _: 0.0)

    def hold(self, leg: Leg, date: float) -> None:
        self._gain = weigh(self._gain, self.live, leg.gain * (1.0 / (self.setup.dynamics.model.S * self._discount)))
        self._reweighting = weigh(self._reweighting, self.live, leg.reweighting)
        self._step += 1

    def _open(self, date: float, chance: Chance | None, point: Point, amount: Callable[[Values], Values]) -> None:
        self.close()
        self._discount = point.discount
        spot, inside = self.setup.dynamics.model.S, self.inside(point, self._step)
        state = coordinates(point, spot, spot)
        self.entries.append(_Entry(date, chance, *state, amount(inside), inside, self.motion.weight))

    def close(self) -> None:
        if self.entries:
            self.entries[-1] = self.entries[-1]._replace(
                cash=self.cash, live=self.live, gain=self._gain, reweighting=self._reweighting
            )
        self.cash, self.live, self._gain, self._reweighting = 0.0, 1.0, 0.0, 0.0


def fit_rule(setup: Setup, timeline: Timeline, runner: Runner) -> Rule:
    entries, paths = _record(setup, timeline, runner)
    rule = Rule(setup.dynamics.model.S, {}, {}, paths)
    ratios = min(len(setup.contract.paths), _MOST_COORDINATES)
    paid = hedged = np.zeros(
        paths
    )  # From the entry on, weighted as the paths are; plainly, and less the hedge's gains.
    for entry in reversed(entries):
        paid, hedged = entry.cash + _on(entry.live, paid), entry.cash + _on(entry.live, hedged)
        # The fit's paths start spread out, and may meet amounts that are undefined where no real path goes.
        usable = np.isfinite(hedged + entry.amount) & (entry.allowed > 0)
        if np.count_nonzero(usable) < _FEWEST_TO_FIT:
            continue
        log_spot = entry.log_spot + np.zeros(paths)
        others = [other + np.zeros(paths) for other in entry.others]
        unit = entry.weight * (1.0 + np.exp(log_spot))
        if np.ndim(entry.gain):
            value = _fit(log_spot, others, hedged / unit, usable, 10 if others else 24, 2)
            hedge = Hedge(value, ratios, 1.0)
            worth, slope = hedge.position(log_spot, others)
            gains = np.where(usable, slope * entry.gain + worth * entry.reweighting, 0.0)
            noise = np.where(usable, hedged / unit - value.at(log_spot, others), 0.0)
            trust = _trust(noise, gains / unit)
            rule.hedges[entry.date], hedged = hedge._replace(trust=trust), hedged - trust * gains
        if entry.chance is not None and entry.date > 0:
            least = float((paid / entry.weight)[usable].min())
            tempting = usable & (entry.amount > least)
            if np.count_nonzero(tempting) >= _FEWEST_TO_FIT:
                stopping = entry.amount * entry.weight
                advantage = _fit(log_spot, others, (hedged - stopping) / unit, tempting, 12 if others else 64, 3)
                decision = rule.decisions[entry.chance] = Decision(least, advantage)
                stops = tempting & (decision.stops(log_spot, others, entry.amount) > 0)
                paid, hedged = np.where(stops, stopping, paid), np.where(stops, stopping, hedged)
    return rule


def _on(live: Values, value: np.ndarray) -> np.ndarray:
    return np.where(live > 0, live * value, 0.0) if np.ndim(live) or live != 1 else value


def _fit(
    log_spot: np.ndarray, others: list[np.ndarray], target: np.ndarray, where: np.ndarray, knots: int, degree: int
) -> Surface:
    if not where.all():
        chosen = np.flatnonzero(where)
        log_spot, others, target = log_spot[chosen], [other[chosen] for other in others], target[chosen]
    return fit_surface(log_spot, others, target, knots, degree)


def _trust(noise: np.ndarray, gains: np.ndarray) -> float:
    """The share of a hedge that removes the most noise. A poor fit would otherwise add to it, date after date."""
    share = float(np.sum(noise * gains) / np.sum(gains * gains))
    return min(max(share, 0.0), 1.0) if math.isfinite(share) else 0.0


def _record(setup: Setup, timeline: Timeline, runner: Runner) -> tuple[list[_Entry], int]:
    """The entries with an array in place of each vector, and the number of paths."""
    walk = _Recording(setup, timeline)
    walk.run()
    walk.close()
    vectors = {id(v): v for entry in walk.entries for v in (*entry, *entry.others) if type(v) is Vector}
    program = Program(walk.tape, list(vectors.values()), antithetic=False)
    chunks = max(int(min(_MOST_PATHS, _MOST_NUMBERS / len(vectors), _MOST_WORK / program.work)) // CHUNK, 2)
    rows = dict(zip(vectors, runner.collect(program, Stream.RULE, chunks), strict=True))

    def filled(value: Any) -> Any:
        return [filled(item) for item in value] if type(value) is list else rows.get(id(value), value)

    return [_Entry(*map(filled, entry)) for entry in walk.entries], chunks * CHUNK
