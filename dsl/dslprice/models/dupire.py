"""The implied volatilities of a tabulated local volatility, and their derivatives, by Dupire's forward equation.

With g(t) the spot's growth and P(t) the sum of the cash dividends so far, each over its own g, Y = S/g + P is a
martingale that does not jump. Options on Y solve c_t = ½ σ² (y − P)² c_yy in their strike y, with no drift. That is
stepped by Crank–Nicolson, evenly in √t, which also damps the payoff's kink.

This module loads numpy and scipy, so import it only where it is used.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import block_diag
from scipy.linalg.lapack import dgtsv

from dslprice.contracts.arrays import Array
from dslprice.contracts.parameters import ParameterError
from dslprice.models.black import black, normal_pdf
from dslprice.models.model import Model
from dslprice.models.surface_table import SurfaceTable, spline

FARTHEST = 6.0
"""An option is worth too little to have a volatility once it is this many deviations out of the money."""
_MOST_ENTRIES = 3000
"""The work of a step along the Jacobian grows with the cube of a table's size."""
_CORE, _EXTENT = 2.0, 5.0
"""The mesh is even within so many deviations to the first expiry, and passes the strikes by so many to the last."""
_WIDEST = 20.0
_CELL = 0.05
"""The coarser mesh's spacing, in asinh(log(y/S) / core)."""
_STEPS, _LEAST_STEPS = 16, 4
"""The coarser grid's steps to the first expiry, and the least between any two dates."""
_DEVIATIONS = (1e-6, 20.0)
_BISECTIONS = 44
_SHIFT_SMOOTHING, _SHIFT_DAMPING = 1e-3, 1e-3
"""These settle the entries that move no implied volatility: they follow their neighbours, or else move in parallel."""
_SHIFT_CORRECTIONS = 3
"""The Jacobian is a few percent out in the tails, so the shift is corrected against the volatilities themselves."""
_BUMP = 1e-5


def paid_by(model: Model, times: Array) -> Array:
    """The cash dividends up to each time, as a part of today's spot: the forward is (S − this) × growth."""
    parts = (cash / model.growth(0.0, time) * (time <= times) for time, cash in model.cash_dividends())
    return np.zeros(times.shape) + sum(parts)


class _Period(NamedTuple):
    """The steps between two dates."""

    end: float
    entries: slice
    """Those of the table's row that holds."""
    basis: Array
    """By step, node and entry of the row, the derivative of log σ in the entry's log."""
    scales: Array
    """By step and node, ¼ (y − P)² dt."""


class ForwardEquation:
    """European options under any table with the given one's times and spots. Its values only set the grids' scale.

    The methods take the logs of a table's values, in the order of its `entries`. Each expiry is one of its times.
    """

    def __init__(self, model: Model, table: SurfaceTable, expiries: Array, strikes: Array) -> None:
        if (size := len(table.entries())) > _MOST_ENTRIES:
            message = f"the table of local volatilities has {size:,} entries, past the limit of {_MOST_ENTRIES:,}"
            raise ParameterError(message, "sigma", "use fewer expiries")
        paid = paid_by(model, expiries)
        self._expiries = expiries
        self._forwards, self._strikes = model.S - paid, strikes / model.growth(0.0, expiries)
        self._sides = np.where(self._strikes < self._forwards, -1, 1)
        self._grids = {factor: _Grid(model, table, self._strikes + paid, factor) for factor in (1, 2)}

    def volatilities(self, logs: Array) -> Array:
        """The options' Black volatilities, extrapolated from two grids."""
        coarse, fine = (self._implied(self._solve(factor, logs, tangents=False)[:, 0]) for factor in (1, 2))
        return (fine + (fine - coarse) / 3) / np.sqrt(self._expiries)

    def jacobian(self, logs: Array) -> Array:
        """The derivatives of `volatilities`, with a row for each option. They come from the coarser grid."""
        prices, tangents = np.hsplit(self._solve(1, logs, tangents=True), [1])
        deviations = self._implied(prices[:, 0])
        d1 = np.log(self._forwards / self._strikes) / deviations + 0.5 * deviations
        vegas = self._forwards * normal_pdf(np.clip(d1, -2 * FARTHEST, 2 * FARTHEST)) * np.sqrt(self._expiries)
        return np.asarray(tangents / vegas[:, None])

    def deviations_out(self, volatilities: Array) -> Array:
        """How far each option is out of the money, in standard deviations at these volatilities."""
        return np.asarray(np.abs(np.log(self._strikes / self._forwards)) / (volatilities * np.sqrt(self._expiries)))

    def _solve(self, factor: int, logs: Array, tangents: bool) -> Array:
        """By option, its price out of the money and then, with `tangents`, the derivatives of that."""
        grid = self._grids[factor]
        found = np.zeros((self._expiries.size, 1 + tangents * logs.size))
        values = grid.payoffs
        for period in grid.periods:
            values = grid.advance(values, period, logs, tangents)
            if (due := self._expiries == period.end).any():
                read = np.einsum("on,nc->oc", grid.readout[due], values)
                found[due, 0] = np.where(self._sides[due] > 0, read[:, 0], read[:, 1])
                found[due, 1 : read.shape[1] - 1] = read[:, 2:]
        return found

    def _implied(self, prices: Array) -> Array:
        """The standard deviations at which Black's formula gives these prices, by bisection in the log."""
        # Out of the money, a put is the call with its forward and its strike exchanged.
        lesser, greater = np.sort([self._forwards, self._strikes], axis=0)
        low, high = _DEVIATIONS
        deviations, ratio = np.full(prices.shape, low), high / low
        for _ in range(_BISECTIONS):
            ratio = math.sqrt(ratio)
            trial = deviations * ratio
            deviations = np.where(black(1, lesser, greater, trial) < prices, trial, deviations)
        return deviations


class _Grid:
    """A sinh mesh in log y around today's spot, and the steps to the table's last time, refined by a `factor`."""

    def __init__(self, model: Model, table: SurfaceTable, places: Array, factor: int) -> None:
        times = np.array([time for time, _ in table.rows])
        core = _CORE * float(table.at(model.S, 0.0)) * math.sqrt(times[0])
        greatest = np.array([max(value for _, value in row) for _, row in table.rows])
        margin = min(_EXTENT * math.sqrt(greatest**2 @ np.diff(times, prepend=0.0)), _WIDEST)
        cells = factor * math.ceil(math.asinh((np.abs(np.log(places / model.S)).max() + margin) / core) / _CELL)
        self.nodes = model.S * np.exp(core * np.sinh(np.arange(-cells, cells + 1) * _CELL / factor))
        self.payoffs = np.maximum(np.outer(model.S - self.nodes, [1, -1]), 0.0)
        """A call's and a put's, so that each keeps its digits far out of the money."""
        self.readout = CubicSpline(self.nodes, np.eye(self.nodes.size))(places)
        """By option, the weights of the nodes in its price."""
        gaps = np.diff(self.nodes)
        spans = 0.5 * (gaps[:-1] + gaps[1:])
        self._below, self._above = (np.pad(1 / (side * spans), 1) for side in (gaps[:-1], gaps[1:]))
        self.periods = self._periods(model, table, factor)

    def advance(self, values: Array, period: _Period, logs: Array, tangents: bool) -> Array:
        """The columns at the end of a period: the call, the put and, with `tangents`, one for each entry so far."""
        if tangents:
            values = np.pad(values, ((0, 0), (0, 2 + period.entries.stop - values.shape[1])))
        values = np.array(values, order="F")
        diffusions = period.scales * np.exp(2 * period.basis @ logs[period.entries])
        for diffusion, basis in zip(diffusions, period.basis, strict=True):
            below, above = diffusion * self._below, diffusion * self._above
            matrix = -below[1:], 1 + below + above, -above[:-1]
            change = dgtsv(*matrix, values[:, :2])[3] - values[:, :2]  # Over half the step.
            values[:, :2] += 2 * change
            if tangents:
                sources = values[:, 2:].copy(order="F")
                sources[:, period.entries] += 2 * basis * np.where(self.payoffs[:, :1], change[:, 1:], change[:, :1])
                values[:, 2:] = 2 * dgtsv(*matrix, sources, overwrite_b=True)[3] - values[:, 2:]
        return values

    def _periods(self, model: Model, table: SurfaceTable, factor: int) -> list[_Period]:
        periods, first = [], 0
        for since, (until, row) in zip((0.0, *(time for time, _ in table.rows)), table.rows, strict=False):
            basis_at = spline(np.transpose(row)[0], np.eye(len(row)))
            dividends = [time for time, _ in model.cash_dividends() if since < time < until]
            for start, end in pairwise([since, *dividends, until]):
                steps = factor * max(math.ceil(_STEPS * (1 - math.sqrt(start / end))), _LEAST_STEPS)
                times = np.linspace(math.sqrt(start), math.sqrt(end), steps + 1)[:, None] ** 2
                middles = 0.5 * (times[:-1] + times[1:])
                exposed = np.maximum(self.nodes - paid_by(model, middles), 0.0)
                basis = basis_at(exposed * model.growth(0.0, middles))
                scales = 0.25 * exposed**2 * np.diff(times, axis=0)
                periods.append(_Period(end, slice(first, first + len(row)), basis, scales))
            first += len(row)
        return periods


def curvature(table: SurfaceTable, deviations: Array) -> Array:
    """The matrix whose product with the entries' logs has, as its sum of squares, about Σ ∫ (d² log σ / dz²)² dz.

    z is the log of the spot, over the row's one of the `deviations`.
    """
    blocks = []
    for (_, row), deviation in zip(table.rows, deviations, strict=True):
        gaps = np.diff(np.log(np.transpose(row)[0]))[:, None] / deviation
        slopes = np.diff(np.eye(len(row)), axis=0) / gaps
        blocks.append(np.diff(slopes, axis=0) / np.sqrt(0.5 * (gaps[:-1] + gaps[1:])))
    return np.asarray(block_diag(*blocks))


def parallel_shift(model: Model, table: SurfaceTable) -> Array:
    """The rates at which the entries' logs change as the implied volatilities at their times and spots rise alike."""
    times, spots, values = np.transpose(table.entries())
    equation = ForwardEquation(model, table, times, spots)
    logs = np.log(values)
    implied = equation.volatilities(logs)
    is_near = equation.deviations_out(implied) < FARTHEST
    level = float(table.at(model.S, 0.0))
    smoothing = _SHIFT_SMOOTHING * level * curvature(table, level * np.sqrt(np.unique(times)))
    jacobian = equation.jacobian(logs)[is_near]
    normal = jacobian.T @ jacobian + smoothing.T @ smoothing + np.diag(_SHIFT_DAMPING * values) ** 2
    rates = 1 / values
    for _ in range(_SHIFT_CORRECTIONS):
        slopes = (equation.volatilities(logs + _BUMP * rates) - implied) / _BUMP
        rates += np.linalg.solve(normal, jacobian.T @ (1 - slopes[is_near]) - smoothing.T @ (smoothing @ rates))
    return np.asarray(rates)
