"""The times at which paths are observed, and whether the price depends on how many there are."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dslprice.plugin import (
    GBM,
    Contract,
    Costs,
    Ends,
    Expr,
    Heston,
    MayStop,
    Model,
    OptionValue,
    Path,
    Starts,
    State,
    Term,
    variables,
)
from dslprice_engines.common.kinks import find_breaks
from dslprice_engines.montecarlo.bridge import log_levels
from dslprice_engines.montecarlo.processes.base import Dynamics, Step

_MOST_STOP_DATES = 256
_STEPS_ACROSS_CORRIDOR = 32
"""With a variance of width²/32 in a step, fewer than one path in a million meets both barriers in it."""


class Timeline(NamedTuple):
    steps: tuple[Step, ...]
    stop_times: frozenset[float]
    """Where the holder's rights to stop are weighed. Leaving dates out only lowers a lower bound."""

    @property
    def times(self) -> list[float]:
        return [self.steps[0].start if self.steps else 0.0, *(step.end for step in self.steps)]

    def halved(self) -> Timeline:
        """Every two steps as one, driven by the same random numbers."""
        pairs = zip(self.steps[::2], self.steps[1::2], strict=True)
        steps = tuple(Step(first.start, second.end, first.draws + second.draws, second.date) for first, second in pairs)
        return Timeline(steps, self.stop_times & {0.0, *(step.date for step in steps)})

    def split(self, parts: int) -> tuple[Timeline, Timeline]:
        """Every step cut into so many; and the steps as they are, but driven by the same random numbers as those."""
        fine, whole = [], []
        for n, step in enumerate(self.steps):
            draws = range(n * parts, (n + 1) * parts)
            ends = pairwise([*(step.start + step.length * part / parts for part in range(parts)), step.end])
            fine += [Step(start, end, (draw,), end) for draw, (start, end) in zip(draws, ends, strict=True)]
            whole.append(step._replace(draws=tuple(draws)))
        return self._replace(steps=tuple(fine)), self._replace(steps=tuple(whole))

    def starting_at(self, time: float, first_date: float) -> Timeline:
        """The same dates, seen from a later moment: the steps before the first of them shrink alike."""

        def moved(t: float) -> float:
            return time + t * (1 - time / first_date) if t < first_date else t

        return self._replace(steps=tuple(s._replace(start=moved(s.start), end=moved(s.end)) for s in self.steps))


class Calendar:
    """The dates that a trade forces on a simulation, between which any number of steps can be laid."""

    def __init__(self, contract: Contract, dynamics: Dynamics) -> None:
        self._contract, self._dynamics, self._model = contract, dynamics, dynamics.model
        self._barriers: tuple[Ends | Starts, ...] = (*contract.anytime(Ends), *contract.anytime(Starts))
        self._probes = np.linspace(0.0, contract.expiry, 1025)
        corridor, resolved = self._corridor_dates()
        apart = 1e-9 * contract.expiry
        self.dates = sorted({0.0, contract.expiry, *(t for t in self._own_dates() if t < contract.expiry)})
        for time in [*self._extra_dates(), *corridor]:
            place = bisect_left(self.dates, time)
            if 0 < place < len(self.dates) and min(time - self.dates[place - 1], self.dates[place] - time) > apart:
                self.dates.insert(place, time)
        self.biased = contract.expiry > 0 and not (resolved and self._is_exact())
        """Whether the size of the steps moves the price, other than through fewer chances to stop."""

    def timeline(self, count: int) -> Timeline:
        """About `count` steps, even in length between dates, and even in number if they are to be halved."""
        multiple = 2 if self.biased else 1
        times = [0.0]
        for start, end in pairwise(self.dates):
            parts = multiple * max(math.ceil(count * (self._pace(end) - self._pace(start)) / multiple - 1e-9), 1)
            times += [*(start + (end - start) * part / parts for part in range(1, parts)), end]
        steps = tuple(Step(start, end, (n,), end) for n, (start, end) in enumerate(pairwise(times)))
        dated = [event.time for event in self._contract.events if any(type(c) is MayStop for c in event.clauses)]
        if self._contract.anytime(MayStop):
            dividends = [time for time, _ in self._dynamics.dividends]
            return Timeline(steps, _thinned(times) | _thinned(dated) | _thinned(dividends))
        return Timeline(steps, _thinned(dated))

    def _pace(self, time: float) -> float:
        """The share of the steps that come before this time. Stopping boundaries move fastest just before expiry."""
        share = time / self._contract.expiry
        return 0.6 * share + 0.4 * (1 - math.sqrt(1 - share)) if self._contract.anytime(MayStop) else share

    def sound_steps(self) -> int:
        """Enough steps for the bias to shrink steadily as they are halved."""
        contract = self._contract
        steps = self._dynamics.usual_steps(contract.expiry)
        if self.biased:
            steps = max(steps, 64 if self._barriers or Term.EXTREME in contract.terms else 32)
        if any(path.times is None for path in contract.paths):  # Keep what is unseen within a step light-tailed.
            steps = max(steps, min(math.ceil(4 * self._dynamics.variance(contract.expiry)), 512))
        return steps

    def usual_steps(self) -> int:
        contract, model, steps = self._contract, self._model, self.sound_steps()
        if contract.anytime(MayStop):
            # Waiting for the next date costs about the interest or the yield for half a step.
            discount, growth = model.discount(0.0, contract.expiry), model.growth(0.0, contract.expiry)
            carry = max(abs(math.log(discount)), abs(math.log(discount * growth)))
            slow = Term.OPTION_VALUE in contract.terms and (type(model) is Heston or self._dynamics.dividends)
            steps = max(steps, 48 if slow else min(max(math.ceil(700 * carry), 80), _MOST_STOP_DATES - 16))
        return steps

    def _own_dates(self) -> Iterator[float]:
        contract, model = self._contract, self._model
        yield from (event.time for event in contract.events)
        yield from (time for time, _ in self._dynamics.dividends)
        for path in contract.paths:
            yield from (path.start,) if path.times is None else path.times
        if type(model) is GBM:
            yield from model.breaks()

    def _extra_dates(self) -> Iterator[float]:
        """Times that are computed, and so give way to a date of the trade that is as good as on them."""
        contract, model = self._contract, self._model
        if contract.anytime(MayStop):
            yield from (0.75 * contract.expiry, 0.9375 * contract.expiry)
        running = [clause.amount for clause in contract.clauses if clause.when == "anytime"]
        for expr in [*running, *(barrier.level for barrier in self._barriers)]:
            yield from find_breaks(expr, partial(State, model, contract.expiry, model.S), 0.0, contract.expiry)

    def _corridor_dates(self) -> tuple[list[float], bool]:
        """Dates so close that no step meets both of two barriers, while any path is left; and whether they suffice."""
        dates, resolved = [], True
        for kind in (Ends, Starts):
            sides = [[c for c in self._barriers if type(c) is kind and c.direction == side] for side in (-1, 1)]
            if not all(sides):
                continue
            lower, upper = ([self._log_levels(clause, self._probes) for clause in side] for side in sides)
            width = np.maximum(np.min(upper, axis=0) - np.max(lower, axis=0), 1e-9)
            variances = np.diff(self._dynamics.variance(self._probes) + 0 * self._probes)
            clock = np.append(0.0, np.cumsum(variances / np.minimum(width[:-1], width[1:]) ** 2))
            # By 5 on this clock the chance of having stayed inside is below 1e-10, unless paths enter late.
            refilled = kind is Ends and any(type(c) is Starts for c in self._contract.clauses)
            limit = 20 if refilled else 5
            resolved = resolved and not (refilled and clock[-1] > limit)
            ticks = np.arange(1, min(clock[-1], limit) * _STEPS_ACROSS_CORRIDOR) / _STEPS_ACROSS_CORRIDOR
            dates += np.interp(ticks, clock, self._probes).tolist()
        return dates, resolved

    def _is_exact(self) -> bool:
        contract, model, barriers = self._contract, self._model, self._barriers
        watched = {path.kind for path in contract.paths if path.times is None}
        if not self._dynamics.exact or watched - {"maximum", "minimum"} or len(watched) + bool(barriers) > 1:
            return False
        for cost in contract.anytime(Costs):
            if barriers or variables(cost.amount) or (type(model) is not GBM and Term.CURVES in model.terms()):
                return False
        if not barriers:
            return True
        paid_at_a_hit = [c.amount for c in contract.clauses if type(c) in (Ends, MayStop) and c.when == "anytime"]
        if any(needs_a_date(amount, model) or any(type(n) is Path for n in amount.walk()) for amount in paid_at_a_hit):
            return False
        if Term.MOVING_LEVEL not in contract.terms:
            return True
        return len({(type(c), c.direction) for c in barriers}) == len(barriers) and all(
            map(self._is_straight, barriers)
        )

    def _is_straight(self, barrier: Ends | Starts) -> bool:
        """Whether the log of the level is a straight line between dates, as the bridge takes it to be."""
        dates, probes = np.array(self.dates), self._probes[1:] - 0.382 * self._probes[1]
        after = np.searchsorted(dates, probes)
        start, end = just_inside(dates[after - 1], dates[after], self._contract.expiry)
        first, last = self._log_levels(barrier, start), self._log_levels(barrier, end)
        chord = first + (last - first) * (probes - start) / (end - start)
        return bool(np.abs(self._log_levels(barrier, probes) - chord).max() < 1e-9)

    def _log_levels(self, barrier: Ends | Starts, times: np.ndarray) -> np.ndarray:
        return log_levels(barrier, self._model, self._contract.expiry, times)[1]


def just_inside(start: np.ndarray | float, end: np.ndarray | float, expiry: float) -> tuple[np.ndarray, np.ndarray]:
    """A step's ends, moved inward by a hair, so that what jumps at either is read on the step's side."""
    hair = np.minimum(1e-11 * expiry, 0.25 * (end - start))
    return start + hair, end - hair


def needs_a_date(amount: Expr, model: Model) -> bool:
    """Whether the amount can be evaluated only at a time that is the same on all paths."""
    option = any(type(node) is OptionValue for node in amount.walk())
    if option and (type(model) is not GBM or model.terms()):
        return True
    return Term.CURVES in model.terms() and bool(variables(amount) & {"r", "D", "sigma"})


def _thinned(times: list[float]) -> frozenset[float]:
    return frozenset(times[:: max(math.ceil(len(times) / _MOST_STOP_DATES), 1)])
