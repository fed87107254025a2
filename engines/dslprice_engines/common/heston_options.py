"""The Heston value of `call(K)` and `put(K)` inside a contract, on arrays of spots, strikes and variances.

A price is the discounted forward times a function of k = log(F/K) and the variance. The characteristic function is
exp(A + B·v), so one set of quadrature points serves every variance, and one expansion every k. A grid's rows and
columns are integrated directly. Scattered points, such as Monte Carlo paths, are read from a table.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dslprice.plugin import Array, HasSquareRootVariance, Values, black
from dslprice_engines.numerics.oscillatory import ComplexArray, fourier_integral
from dslprice_engines.numerics.stencils import interpolation

_ACCURACY = 1e-9
_FARTHEST = 30.0  # Beyond this |k| the option's time value is below rounding.
_MOST_DIRECT, _MOST_DIRECT_VARIANCES = 2100, 500
"""Up to so many values of k, and so many variances, are integrated with no table. A block of paths has more."""
_POINTS = 6
"""The nodes in the interpolation's stencil."""
_GAIN_FROM_HALVING = 8


class _Table(NamedTuple):
    """E[min(S_T, K)]/F less its value under Black's model at the same total variance, which leaves it small."""

    moneyness: Array
    variances: Array
    residuals: Array
    errors: Array

    def at(self, moneyness: Array, variances: Array) -> tuple[Array, float]:
        """The residuals at pairs of points, and the greatest error among them."""
        columns = interpolation(self.variances, np.clip(variances, 0.0, self.variances[-1]), _POINTS)
        if len(self.moneyness) == 1:
            return columns.of(self.residuals[0]), float(self.errors[0, columns.indices].max())
        rows = interpolation(self.moneyness, np.clip(moneyness, self.moneyness[0], self.moneyness[-1]), _POINTS)
        corners = rows.indices[:, 0], columns.indices[:, 0]
        near = sliding_window_view(self.residuals, (_POINTS, _POINTS))[corners]
        residuals = np.einsum("pi,pi->p", rows.weights, np.einsum("pij,pj->pi", near, columns.weights))
        return residuals, float(sliding_window_view(self.errors, (_POINTS, _POINTS))[corners].max())


class HestonOptions:
    """European options at the time `start`, with no cash dividend to come. It keeps the tables that it needs."""

    def __init__(self, model: HasSquareRootVariance, expiry: float, start: float = 0.0) -> None:
        self.model = model
        self._process = model.variance_process()
        self.time_left = max(expiry - start, 0.0)
        self._growth = model.growth(start, expiry)
        self._discount = model.discount(start, expiry)
        self.error = 0.0
        """A bound on the error of the values given so far, as a share of the spot."""
        self._lines: dict[float, _Table] = {}

    def european(self, spot: Values, variance: Values) -> Callable[[int, Values], Values]:
        """The (side, strike) → value function for `State.european`."""
        return lambda side, strike: self.value(side, spot, strike, variance)

    def value(self, side: int, spot: Values, strike: Values, variance: Values) -> Values:
        """The value of a call (side +1) or a put (−1). The arguments broadcast against each other."""
        if self.time_left == 0:
            return np.maximum(side * (spot - strike), 0.0)
        forward = spot * self._growth
        with np.errstate(all="ignore"):
            moneyness = np.log(np.divide(forward, np.maximum(strike, 0.0)))
        moneyness = np.clip(np.nan_to_num(moneyness), -_FARTHEST, _FARTHEST)
        capped = forward * np.maximum(self._capped(np.asarray(moneyness), np.asarray(variance, dtype=float)), 0.0)
        capped = np.minimum(capped, np.minimum(forward, strike))
        return self._discount * ((forward if side > 0 else strike) - capped)

    def _capped(self, moneyness: Array, variance: Array) -> Array:
        """E[min(S_T, K)]/F."""
        if np.ptp(moneyness) < 1e-14:  # A strike in proportion to the spot, as in call(S).
            moneyness = np.asarray(round(float(moneyness.flat[0]), 13))
        pairs = np.broadcast(moneyness, variance)
        is_small = moneyness.size <= _MOST_DIRECT and variance.size <= _MOST_DIRECT_VARIANCES
        if is_small and pairs.size == moneyness.size * variance.size:
            values, errors = self._integrate(moneyness.ravel(), variance.ravel())
            self._record_error(float((errors * np.exp(np.minimum(moneyness.ravel(), 0.0))[:, None]).max()))
            rows, columns = (np.arange(axis.size).reshape(axis.shape) for axis in (moneyness, variance))
            return values[rows, columns]
        table = self._surface if moneyness.size > 1 else self._line(moneyness.item())
        moneyness, variance = np.broadcast_arrays(moneyness, variance)
        residuals, error = table.at(moneyness.ravel(), variance.ravel())
        self._record_error(error)
        return self._black(moneyness, variance) + residuals.reshape(variance.shape)

    def _line(self, moneyness: float) -> _Table:
        """The table for one k alone."""
        if moneyness not in self._lines:
            self._lines[moneyness] = self._tabulate(np.array([moneyness]))
        return self._lines[moneyness]

    def _record_error(self, error: float) -> None:
        """Raise `error` to cover one that is a share of the forward."""
        discounted = error * self._growth * self._discount
        self.error = max(self.error, discounted)

    def _integrate(self, moneyness: Array, variances: Array) -> tuple[Array, Array]:
        """Lewis's integral and its error, with a row for each k and a column for each variance."""
        least_first = np.append(variances.min(), variances)  # The least variance decays the slowest.

        def integrand(u: Array) -> ComplexArray:
            constant, slope = self._process.exponents(u - 0.5j, self.time_left)
            return np.exp((constant - np.log(u * u + 0.25))[..., None] + slope[..., None] * least_first)

        integral = fourier_integral(integrand, moneyness, 0.5, _ACCURACY)
        factors = np.exp(-0.5 * moneyness)[:, None] / math.pi
        return factors * integral.values[:, 1:], factors * integral.errors[:, 1:]

    def _black(self, moneyness: Array, variance: Array) -> Values:
        """E[min(S_T, K)]/F under Black's model with the same total variance."""
        deviation = np.sqrt(self._process.total_variance(np.maximum(variance, 0.0), self.time_left))
        return 1 - black(1, 1.0, np.exp(-moneyness), deviation)

    @cached_property
    def _variances(self) -> Array:
        """Nodes that are even in the log of the total variance, up to a variance that no path will reach."""
        process = self._process
        usual = max(process.v0, process.theta, 1e-8)
        shift = min(0.1 * process.total_variance(0.0, self.time_left) / self.time_left, usual) + 1e-4 * usual
        span = math.log1p((100 * usual + 30 * process.xi**2) / shift)
        return shift * np.expm1(np.linspace(0.0, span, 2 * math.ceil(4 * span) + 1))

    @cached_property
    def _surface(self) -> _Table:
        """The table for every k, on a sinh mesh."""
        narrowest, widest = np.sqrt(self._process.total_variance(self._variances[[1, -1]], self.time_left))
        scale = 0.2 * narrowest + 1e-9
        span = math.asinh(min(10 * widest + widest**2 + 1e-6, _FARTHEST / 2) / scale)
        return self._tabulate(scale * np.sinh(np.linspace(-span, span, 4 * math.ceil(8 * span) + 1)))

    def _tabulate(self, moneyness: Array) -> _Table:
        """A table. Its error is measured by how well every other node predicts the rest."""
        variances = self._variances
        values, errors = self._integrate(moneyness, variances)
        residuals = values - self._black(moneyness[:, None], variances)
        sparse = interpolation(variances[::2], variances, _POINTS).of(residuals[::2, ::2].T).T
        misses = np.abs(interpolation(moneyness[::2], moneyness, _POINTS).of(sparse) - residuals)
        return _Table(moneyness, variances, residuals, misses / _GAIN_FROM_HALVING + errors)
