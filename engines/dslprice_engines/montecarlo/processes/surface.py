"""A model's local variance, sampled on a mesh in the log of the spot and averaged over time steps.

The model is only ever called on arrays, so it may use any of numpy. Paths read the result from tables.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dslprice.plugin import Array, HasLocalVariance, checked_local_variance
from dslprice_engines.montecarlo.vm.tracer import X, absolute

SAMPLES = 4096
"""The mesh's cells."""
_FARTHEST = 40.0
"""Its extent in the log of the spot. The surface is taken to be flat beyond."""
_CORE_DEVIATIONS = 3.0
_LEAST_VARIANCE, _GREATEST_VARIANCE = 1e-24, 1e100
_PROBES_IN_TIME = 128
_PROBES_IN_SPOT = slice(SAMPLES // 8, SAMPLES - SAMPLES // 8 + 1, SAMPLES // 16)
_CHANGE_PER_TIME = 0.05
"""The log of the variance is sampled again in a step each time that it has changed by this much."""
_MOST_TIMES = 32


class SpotMesh:
    """Nodes in x = log(spot / `centre`) that are even in x/(`core` + |x|): half of them lie within the core."""

    def __init__(self, model: HasLocalVariance, expiry: float) -> None:
        times = np.linspace(0.0, expiry, 257)
        growths = model.growth(0.0, times)
        checked_local_variance(model, model.S, 0.0)
        deviation = math.sqrt(checked_local_variance(model, model.S * growths, times, where=False).mean() * expiry)
        paid = sum(cash for time, cash in model.cash_dividends() if time <= expiry) / model.S
        drift = float(np.abs(np.log(growths)).max()) + min(paid, 1.0)
        self.centre = model.S
        self.core = min(max(_CORE_DEVIATIONS * deviation + drift, 1e-3), 0.25 * _FARTHEST)
        self._end = _FARTHEST / (self.core + _FARTHEST)
        even = np.linspace(-self._end, self._end, SAMPLES + 1)
        self.logs = self.core * even / (1.0 - np.abs(even))
        self.spots = self.centre * np.exp(self.logs)

    def share(self, x: X) -> X:
        """The share of the cells that lie below x."""
        return x / (absolute(x) + self.core) * (0.5 / self._end) + 0.5


class Slice(NamedTuple):
    """The surface over one period."""

    mesh: SpotMesh
    log_variances: Array
    """By node, the log of σ² integrated over the period. Sound neighbours stand in for a bad value."""
    is_bad: NDArray[np.bool_]
    """By node, whether σ² is negative or not finite at one of the `times`."""
    times: Array

    def means_beside(self, x: Array, width: Array | float) -> tuple[Array, Array]:
        """The mean of `log_variances` over a width below x, and over the same width above."""
        logs, values = self.mesh.logs, self.log_variances
        cells = np.diff(logs)
        slopes = np.diff(values) / cells
        integral = np.append(0.0, np.cumsum(cells * 0.5 * (values[:-1] + values[1:])))
        ends = np.array([x - width, x, x + width])
        cell = np.clip(self.mesh.share(ends) * SAMPLES, 0, SAMPLES - 1).astype(int)
        offset = ends - logs[cell]
        below, above = np.diff(integral[cell] + offset * (values[cell] + 0.5 * offset * slopes[cell]), axis=0) / width
        return below, above


def slice_of(model: HasLocalVariance, mesh: SpotMesh, start: float, end: float) -> Slice:
    times, weights = _quadrature(model, mesh, start, end)
    variances = _sample(model, mesh.spots, times)
    totals = np.clip(weights @ variances, _LEAST_VARIANCE, _GREATEST_VARIANCE)
    is_bad = np.isnan(totals)
    logs = np.log(totals)
    if is_bad.all():
        logs[:] = math.log(_LEAST_VARIANCE)
    elif is_bad.any():
        logs = np.interp(mesh.logs, mesh.logs[~is_bad], logs[~is_bad])
    return Slice(mesh, logs, is_bad, times)


def _quadrature(model: HasLocalVariance, mesh: SpotMesh, start: float, end: float) -> tuple[Array, Array]:
    """The times and weights of a midpoint rule whose panels end wherever the surface has moved, or has jumped."""
    spacing = (end - start) / _PROBES_IN_TIME
    probes = start + spacing * (np.arange(_PROBES_IN_TIME) + 0.5)
    variances = np.nan_to_num(_sample(model, mesh.spots[_PROBES_IN_SPOT], probes), nan=_GREATEST_VARIANCE)
    changes = np.abs(np.diff(np.log(variances + _LEAST_VARIANCE), axis=0)).max(axis=1)
    moved = np.append(0.0, np.cumsum(np.minimum(changes, _CHANGE_PER_TIME)))
    panels = np.floor(moved / max(_CHANGE_PER_TIME, moved[-1] / _MOST_TIMES) + 1e-9)
    _, firsts, counts = np.unique(panels, return_index=True, return_counts=True)
    return start + spacing * (firsts + 0.5 * counts), spacing * counts.astype(float)


def _sample(model: HasLocalVariance, spots: Array, times: Array) -> Array:
    """σ² with a row for each time, and NaN for a bad value. That is an error only once a path meets it."""
    with np.errstate(all="ignore"):
        variances = np.asarray(model.local_variance(spots, times[:, None]), dtype=float)
    variances = np.where((variances >= 0) & (variances < math.inf), variances, math.nan)
    return np.broadcast_to(variances, (times.size, spots.size))
