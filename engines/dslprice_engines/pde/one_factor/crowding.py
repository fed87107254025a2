"""Where a stage's nodes gather: where the spot is likely to be, and where the value is rough, if the spot may come."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dslprice.plugin import GBM, Declined
from dslprice_engines.common.kinks import Kink
from dslprice_engines.numerics.mesh import Concentration
from dslprice_engines.pde.common.features import distinct_features
from dslprice_engines.pde.one_factor.problem import LIVE, WAITING
from dslprice_engines.pde.one_factor.reach import NARROWEST, Reach
from dslprice_engines.pde.one_factor.stages import Frame

MOST_CROWDS = 8
_WIDTH = 0.6
"""A crowd's width, in deviations of the log return."""


def spread_of(crowds: Sequence[Concentration], low: float, high: float) -> float:
    """The crowds' density, integrated."""
    return sum(w * (math.asinh((high - c) / a) - math.asinh((low - c) / a)) for c, a, w in crowds)


def layer_width(model: GBM, time: float, cost: float = 0.0) -> float:
    """The distance in logs over which a barrier or a stopping boundary is felt, however long the contract runs.

    `cost` is the running cost as a share of the spot.
    """
    rate, dividend_yield, sigma = model.forwards(time)
    variance = sigma * sigma
    pull = abs(rate - dividend_yield - 0.5 * variance) + abs(cost)
    return 2 * variance / (pull + math.sqrt(pull**2 + 2 * max(rate, 0.0) * variance) + 1e-300)


class Focus(NamedTuple):
    """Asks for one stage, crowded at these places as they are today, and not at the spot."""

    crowds: Sequence[Concentration]
    rides: bool = False


class Crowding:
    def __init__(
        self, reach: Reach, kinks: Mapping[float, list[Kink]], layer: int, dates: list[float], frame: Frame
    ) -> None:
        self.reach, self.kinks, self.layer, self.dates, self.frame = reach, kinks, layer, dates, frame
        self.low, self.high = frame.knots[0], frame.knots[-1]
        self.deviation = math.hypot(reach.deviation(dates[-1]), reach.least)
        self.width = self.settled = min(_WIDTH * self.deviation, 1.0, 0.5 * (self.high - self.low))
        if layer == WAITING or reach.problem.stops or any(frame.bounded):
            spot = math.exp(reach.centre)
            cost = float(reach.problem.cost(spot, dates[0])) / spot if layer == LIVE and not any(frame.bounded) else 0.0
            self.settled = min(
                self.width, max(layer_width(reach.problem.model, dates[0], cost), 1e-3 * self.width, NARROWEST)
            )

    def crowds(self, focus: Focus | None) -> list[Concentration]:
        reach, dates, width, deviation = self.reach, self.dates, self.width, self.deviation
        origin = self._placed(reach.edge(0, reach.stretch(dates[0]), dates[0]), dates[0], dates[0])
        target = self._placed(reach.edge(0, reach.stretch(dates[-2]), dates[-1]), dates[-2], dates[-1])
        middle, travel = 0.5 * (origin + target), abs(target - origin)

        def likely(x: float) -> float:
            distance = max(abs(x - middle) - 0.5 * travel - reach.half_width, 0.0)
            return 1 / (1 + (distance / (3 * deviation + 0.5 * deviation**2)) ** 4)

        wanted = [Concentration(self._placed(x, dates[0], dates[0]), a, w) for x, a, w in focus.crowds] if focus else []
        if focus is None:
            wanted.append(
                Concentration(middle, math.hypot(width, 0.5 * travel), 1 + min(0.25 * travel / deviation, 3.0))
            )
            first = next((date for date in dates[1:] if self.kinks.get(date)), dates[-1])
            near = min(self.settled, max(_WIDTH * math.hypot(reach.deviation(first), reach.least), 1e-4 * width))
            if dates[0] == 0 and (near < 0.5 * width or travel > 2 * width):
                wanted.append(Concentration(origin, near))
        if (whole := self.high - self.low) > 8:  # Keep neighbouring nodes within a modest ratio.
            wanted.append(Concentration(middle, whole, (0.5 if focus is None else 0.25) * whole))
        return wanted + _thinned(
            [Concentration(x, a, likely(x)) for x, a in self._rough() if self.low <= x <= self.high]
        )

    def narrow(self, dated: Mapping[float, list[Concentration]], running: list[Concentration]) -> list[Concentration]:
        """A crowd for each narrow feature in the stage. Unlike the others, none may be left out."""
        if running and self.frame.rough:
            raise Declined("an `anytime` amount has a narrow step or peak that a moving level crosses; use mc")
        features = list(running)
        for start, end in pairwise(self.reach.problem.dates if dated else ()):
            if self.dates[0] <= start < self.dates[-1]:
                features += [Concentration(self._placed(x, start, end), width) for x, width, _ in dated.get(end, ())]
        return distinct_features(f for f in features if self.low - 4 * f.width < f.centre < self.high + 4 * f.width)

    def _rough(self) -> Iterator[tuple[float, float]]:
        """Each place where the value is not smooth, and the distance over which that spreads."""
        problem, dates, width = self.reach.problem, self.dates, self.width
        yield from (
            (x, self.settled) for x, there in zip((self.low, self.high), self.frame.bounded, strict=True) if there
        )
        yield from ((float(corner.at(dates[-1])), self.settled) for corner in self.frame.corners)
        if self.layer == LIVE and problem.stops and not self.frame.riding and dates[-1] < problem.horizon:
            # The holder may wait in only a thin layer around a strike, at any time.
            yield from ((math.log(kink.spot), self.settled) for kink in self.kinks[problem.horizon])
        if self.layer == LIVE and problem.starts:
            levels = (problem.barrier(WAITING, side, dates[-1]) for side in (0, 1))
            yield from ((math.log(level), width) for level in levels if 0 < level < math.inf)
        for start, date in pairwise(problem.dates):
            if dates[0] < date and (kinks := self.kinks.get(date)):
                time, start = min(date, dates[-1]), min(start, dates[-2])
                spread = 2 * _WIDTH * self.reach.deviation(date, start if date == time else time)
                sharp = min(self.settled if date == problem.horizon else width, max(spread, 0.02 * width))
                if date == time or spread < width:  # A kink of a later stage is still sharp if that stage is short.
                    yield from ((self._placed(math.log(kink.spot), start, time), sharp) for kink in kinks)

    def _placed(self, x: float, start: float, time: float) -> float:
        """Where the node that is at x at that time, in the period from `start`, is when the stage ends."""
        if self.frame.motion is None:
            return x
        knots = self.frame.motion(start, self.reach.problem.just(time, 1 if time == start else -1))
        beyond = min(x - knots[0], 0.0) + max(x - knots[-1], 0.0)
        return float(np.interp(x, knots, self.frame.knots) + beyond)


def _thinned(crowds: list[Concentration]) -> list[Concentration]:
    """The weightiest few, leaving out each that a sharper one nearby already serves."""
    kept: list[Concentration] = []
    for crowd in sorted(set(crowds), key=lambda c: (c.width, -c.weight, c.centre)):
        if all(abs(crowd.centre - other.centre) > 0.5 * crowd.width for other in kept):
            kept.append(crowd)
    return sorted(kept, key=lambda c: -c.weight)[:MOST_CROWDS]
