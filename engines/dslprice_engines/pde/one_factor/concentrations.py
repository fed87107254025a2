"""Where a mesh's nodes gather: where the spot is likely to be, and where the value is not smooth, if the spot may come.

The widths and weights are empirical. They decide only how soon a tolerance is met, not whether a bound holds.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Declined
from dslprice_engines.common.kinks import Kink
from dslprice_engines.numerics.mesh import Concentration
from dslprice_engines.pde.common.features import distinct_features
from dslprice_engines.pde.one_factor.domain import NARROWEST, Domain, boundary_layer_width
from dslprice_engines.pde.one_factor.moving_mesh import MeshMotion

MOST_KINKS = 8
"""No more kinks than this get a concentration, or a node, of their own in one mesh."""
_WIDTH = 0.6
"""A concentration's width, in deviations."""
_RESTART_SHARE = 0.25
"""Of that width, at a restart: the value is read there also when little time is left."""
_WIDE_MESH = 8.0
"""A mesh wider than this, in logs, needs nodes throughout to keep neighbours within a modest ratio."""
_FEATURE_RANGE = 4
"""A narrow feature matters up to so many of its widths outside the mesh."""


class CustomMesh(NamedTuple):
    """Asks for nodes that gather at these log spots, as they are today, and not at the spot."""

    concentrations: Sequence[Concentration]
    follows_forward: bool = False


class Concentrator:
    """Chooses the concentrations of one regime's mesh over some `dates`, in log spots on the last of them."""

    def __init__(
        self, domain: Domain, kinks: Mapping[float, list[Kink]], regime: int, dates: list[float], motion: MeshMotion
    ) -> None:
        self._domain = domain
        self._kinks = kinks
        self._regime = regime
        self._dates = dates
        self._motion = motion
        self._low, self._high = motion.knots[0], motion.knots[-1]
        self._deviation = domain.scale(dates[-1])
        self._width = min(_WIDTH * self._deviation, 1.0, 0.5 * (self._high - self._low))
        self._layer_width = min(self._width, self._boundary_layer())
        """The width at a barrier, a free boundary or an inherited kink."""

    def broad(self, custom: CustomMesh | None) -> list[Concentration]:
        """The concentrations for the spot's law, or the `custom` ones, and those for kinks and barriers."""
        domain, dates, deviation = self._domain, self._dates, self._deviation
        origin = self._on_last_date(domain.forward(dates[0], dates[0]), dates[0], dates[0])
        target = self._on_last_date(domain.forward(dates[-2], dates[-1]), dates[-2], dates[-1])
        middle = 0.5 * (origin + target)
        travel = abs(target - origin)

        def likelihood(x: float) -> float:
            """Near 1 within three deviations of the forward's path, and falling fast beyond."""
            distance = max(abs(x - middle) - 0.5 * travel - domain.half_width, 0.0)
            distance = min([distance, *(abs(x - restart) for restart in domain.restarts)])
            return 1 / (1 + (distance / (3 * deviation + 0.5 * deviation**2)) ** 4)

        if custom is None:
            weight = 1 + min(0.25 * travel / deviation, 3.0)
            found = [Concentration(middle, math.hypot(self._width, 0.5 * travel), weight), *self._today(origin, travel)]
        else:
            found = [c._replace(centre=self._on_last_date(c.centre, dates[0], dates[0])) for c in custom.concentrations]
        if (whole := self._high - self._low) > _WIDE_MESH:
            found.append(Concentration(middle, whole, (0.5 if custom is None else 0.25) * whole))
        inside = [
            (x, width) for x, width in (*self._singularities(), *self._restarts()) if self._low <= x <= self._high
        ]
        if not self._motion.follows_forward:
            inside = [(x, width * domain.local_scale(x, dates[-1])) for x, width in inside]
        return found + _thinned([Concentration(x, width, likelihood(x)) for x, width in inside])

    def narrow(self, dated: Mapping[float, list[Concentration]], anytime: list[Concentration]) -> list[Concentration]:
        """A concentration for each narrow feature. Unlike the others, none may be left out."""
        if anytime and self._motion.loses_kinks:
            raise Declined("an `anytime` amount has a narrow step or peak that a moving level crosses; use mc")
        features = list(anytime)
        for start, end in pairwise(self._dates):
            features += [Concentration(self._on_last_date(x, start, end), width) for x, width, _ in dated.get(end, ())]
        return distinct_features(
            feature
            for feature in features
            if self._low - _FEATURE_RANGE * feature.width < feature.centre < self._high + _FEATURE_RANGE * feature.width
        )

    def _boundary_layer(self) -> float:
        """The width of the layers at barriers, free boundaries and changes of regime; infinite if there are none."""
        problem, regime, start = self._domain.problem, self._regime, self._dates[0]
        has_barrier = any(self._motion.on_barrier)
        if not (has_barrier or regime in problem.transient or problem.timeline.regimes[regime].rights):
            return math.inf
        spot = math.exp(self._domain.centre)
        source = 0.0 if has_barrier else problem.source(regime, start, spot) / spot
        return max(boundary_layer_width(problem.coefficients(start), source), 1e-3 * self._width, NARROWEST)

    def _today(self, origin: float, travel: float) -> list[Concentration]:
        """One at today's spot, if an early kink or a layer needs finer cells there, or the forward soon leaves it."""
        if self._dates[0] > 0:
            return []
        first_kinked = next((date for date in self._dates[1:] if self._kinks.get(date)), self._dates[-1])
        width = min(self._layer_width, max(_WIDTH * self._domain.scale(first_kinked), 1e-4 * self._width))
        width *= self._domain.local_scale(self._domain.centre, 0.0)
        return [Concentration(origin, width)] if width < 0.5 * self._width or travel > 2 * self._width else []

    def _restarts(self) -> Iterator[tuple[float, float]]:
        """Each log spot at which a reset reads the value, with a width that suits the shortest period."""
        for x in self._domain.restarts:
            deviation = min(self._domain.deviation(end, start) for start, end in pairwise(self._dates))
            yield x, _RESTART_SHARE * min(self._layer_width, max(_WIDTH * deviation, 1e-4 * self._width))

    def _singularities(self) -> Iterator[tuple[float, float]]:
        """Each log spot at which the value is not smooth, and the distance over which that spreads."""
        problem, motion, dates, width = self._domain.problem, self._motion, self._dates, self._width
        layers = [x for x, is_on in zip((self._low, self._high), motion.on_barrier, strict=True) if is_on]
        layers += [float(kink.at(dates[-1])) for kink in motion.kinks]
        if problem.timeline.regimes[self._regime].rights and not motion.follows_forward and dates[-1] < problem.horizon:
            # The holder may wait in only a thin layer around a strike, at any time.
            layers += [math.log(kink.spot) for kink in self._kinks[problem.horizon]]
        yield from ((x, self._layer_width) for x in layers)
        yield from ((math.log(level), width) for level in problem.barrier_levels(dates[-1], into=self._regime))
        for start, date in pairwise(problem.schedule.dates):
            if date <= dates[0] or not self._kinks.get(date):
                continue
            is_own = date <= dates[-1]  # A later mesh's kink is still sharp here if it lies soon after this one.
            spread = 2 * _WIDTH * self._domain.deviation(date, start if is_own else dates[-1])
            if is_own or spread < width:
                period = (start, date) if is_own else (dates[-2], dates[-1])
                sharp = min(self._layer_width if date == problem.horizon else width, max(spread, 0.02 * width))
                yield from ((self._on_last_date(math.log(kink.spot), *period), sharp) for kink in self._kinks[date])

    def _on_last_date(self, x: float, start: float, time: float) -> float:
        """Where the node that is at x at one end of the period from `start` is on the mesh's last date."""
        if self._motion.knots_at is None:
            return x
        schedule = self._domain.problem.schedule
        time = schedule.just_after(time) if time == start else schedule.just_before(time)
        knots = [float(knot) for knot in self._motion.knots_at(start, time)]
        beyond = min(x - knots[0], 0.0) + max(x - knots[-1], 0.0)
        return float(np.interp(x, knots, self._motion.knots) + beyond)


def _thinned(concentrations: list[Concentration]) -> list[Concentration]:
    """The weightiest few, leaving out each that a sharper one nearby already serves."""
    kept: list[Concentration] = []
    for one in sorted(set(concentrations), key=lambda c: (c.width, -c.weight, c.centre)):
        if all(abs(one.centre - other.centre) > 0.5 * one.width for other in kept):
            kept.append(one)
    return sorted(kept, key=lambda c: -c.weight)[:MOST_KINKS]
