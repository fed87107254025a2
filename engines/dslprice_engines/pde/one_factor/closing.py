"""The values from which a period is rolled back: the step condition of its last date, smoothed at kinks and jumps."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.common.spot_law import NEGLIGIBLE_VARIANCE
from dslprice_engines.pde.common.stopping_regions import Choice, Slice
from dslprice_engines.pde.one_factor.interpolation import smooth_kinks
from dslprice_engines.pde.one_factor.known_kinks import date_kinks
from dslprice_engines.pde.one_factor.mesher import Mesher, Period
from dslprice_engines.pde.one_factor.problem import Problem
from dslprice_engines.pde.one_factor.step_conditions import JUST_INSIDE, interpolant, values_before

_ON_ANCHOR = 1e-13
_SMOOTHED_CELLS = 5
"""Smoothing a kink reads nodes up to so many cells from it."""


class Closing:
    """The end of a period, for some regimes that share a mesh. Values have a row for each of those."""

    def __init__(
        self,
        mesher: Mesher,
        problem: Problem,
        period: Period,
        regimes: Sequence[int],
        after: Mapping[int, Slice],
        space_factor: int,
    ) -> None:
        self._mesher = mesher
        self._problem = problem
        self._period = period
        self._mesh = mesh = period.meshes[regimes[0]]
        self._jumps = [node * space_factor for node in mesh.jumps if problem.volatility.formulas]
        self._values_at = partial(values_before, problem, period.end, interpolant(after) if after else None, regimes)
        spots = mesh.spots(space_factor, period.start, np.array([problem.schedule.just_before(period.end)]))[0]
        if any(mesh.motion.on_barrier):  # What is paid only inside the barriers need not be finite on them.
            spots = spots.copy()
            spots[0] *= 1 + JUST_INSIDE
            spots[-1] *= 1 - JUST_INSIDE
        elif (later := after.get(regimes[0])) and later.spots.base is spots.base:
            spots = later.spots  # The very same nodes: there is nothing to interpolate.
        self.spots: Array = spots
        self.obstacle_delay = 0.0
        """Smoothing can dip below an obstacle, which must wait this long for the values to diffuse across a cell."""

    def values(self) -> tuple[Array, list[Choice]]:
        """The values at the nodes, and the choices made."""
        return self._values_at(self.spots)

    def smoothed(self, values: Array, changes: list[float]) -> Array:
        """The values, corrected for jumps and for kinks that are not on nodes. At `changes`, a choice makes a kink."""
        mesher, problem, spots, (start, date) = self._mesher, self._problem, self.spots, self._period[:2]
        known = mesher.kinks.get(date, ()) if problem is mesher.problem else date_kinks(problem, date, mesher.span)
        kinks = {*changes, *(kink.spot for kink in known)}
        if not any(kink.jump for kink in known) and all(map(self._is_anchored, kinks)):
            return values
        inner = [spot for spot in kinks if spots[1] < spot < spots[-2]]
        cells = {spot: spots[i] / spots[i - 1] - 1 for spot, i in zip(inner, spots.searchsorted(inner), strict=True)}
        # The correction is for a density that is smooth across a cell; without one, plain node values are better.
        widest = 2 * mesher.domain.deviation(date)
        cells = {spot: cell for spot, cell in cells.items() if cell < widest}
        if not cells:
            return values
        if problem.all_obstacles and (variance := problem.coefficients(start).variance) > 0:
            finest = min(cell / mesher.domain.local_scale(math.log(spot), date) for spot, cell in cells.items())
            self.obstacle_delay = float(min(finest**2 / variance, 0.25 * (date - start)))
        near = [node for node in self._jumps if np.abs(spots.searchsorted([*cells]) - node).min() <= _SMOOTHED_CELLS]
        if near and not self._period.is_drift_dominated:
            return self._smoothed_across(near, values, [*cells])
        return smooth_kinks(spots, values, lambda at: self._values_at(at)[0], [*cells])

    def _smoothed_across(self, jumps: list[int], values: Array, kinks: list[float]) -> Array:
        """`smooth_kinks` near nodes where the volatility `jumps`. So does the density, but σ² times that does not."""
        problem, spots = self._problem, self.spots
        variances = partial(problem.variances, self._period[:2], np.array([self._period.end]))
        floor = NEGLIGIBLE_VARIANCE * problem.coefficients(self._period.start).variance + np.finfo(float).eps
        base = values[:, jumps[:1]]

        def weighted_at(at: Array) -> Array:
            return np.asarray((self._values_at(at)[0] - base) / (variances(at[None]) + floor))

        on_nodes = variances(spots[None], jumps) + floor
        weighted = smooth_kinks(spots, (values - base) / on_nodes, weighted_at, kinks + spots[jumps].tolist())
        return np.asarray(base + weighted * on_nodes)

    def _is_anchored(self, spot: float) -> bool:
        """Whether a kink of the final payoff has a node on it."""
        if self._period.end < self._problem.horizon:
            return False
        x = math.log(spot)
        return any(abs(x - anchor) < _ON_ANCHOR for anchor in self._mesh.mesh.anchors)
