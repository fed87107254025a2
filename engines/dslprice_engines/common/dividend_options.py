"""The value of `call(K)` and `put(K)` at any moment, spot and strike, under a lognormal model with cash dividends.

Let A be the spot that would just pay the dividends still to come and then reach the strike, growing without noise.
In units of A, a call is close to Black's formula on S/A with a deviation s that weights each period's variance by the
share of A that is still unpaid. Only the remainder is tabulated: against log(S/A)/s, against the variance to the next
dividend, and, if strikes differ, against log K. Each table is an integral over the one after it. A spot that drops to
0 leaves a call worthless anyway, and puts follow from parity with the call of strike 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, HasBlackVolatility, Values, black
from dslprice_engines.numerics.jit import kernel
from dslprice_engines.numerics.stencils import EVEN_POINTS, even_weights

_STRETCH = 1.5
"""log(S/A) = s·_STRETCH·sinh(ξ)."""
_SPACING = 0.06
_HALF = 88
"""The tables have so many values of ξ on each side of 0."""
_XI = _SPACING * np.arange(-_HALF, _HALF + 1)
_TIMES = 12
"""The times tabulated in a period. They are even in log s²."""
_STRIKE_SPACING = 0.25
"""In logs."""
_LEAST_VARIANCE = 1e-14
_WIDEST = 200.0
"""The largest |log(S/A)|."""
_DEVIATIONS = 7.0
"""How far out the spot's law is integrated."""
_GAUSS, _COARSER_GAUSS = (np.array(np.polynomial.legendre.leggauss(count)) for count in (36, 30))
"""Gauss–Legendre nodes and weights. The gap between the two rules measures the quadrature's error."""
_SIXTH_DIFFERENCE = 0.007
"""The multiple of a sixth difference that bounds the first term which a six-point stencil leaves out."""
_ROUNDING = 1e-13


class _Row(NamedTuple):
    """The remainder in one period, for one strike."""

    table: Array
    """By time and by ξ, in units of s·S·A/(S + A)."""
    error: float
    """As a share of the spot, counting the later periods'."""


class DividendOptions:
    """European options to one expiry, under cash dividends.

    Build one for a trade. Tables are made as strikes are first asked for, at about 3 ms a dividend and strike.
    """

    def __init__(self, model: HasBlackVolatility, expiry: float) -> None:
        self.model = model
        self.expiry = expiry
        due = [(time, cash) for time, cash in model.cash_dividends() if time < expiry and cash]
        self._cash_at_expiry = sum(cash for time, cash in model.cash_dividends() if time == expiry)
        self._times = np.array([time for time, _ in due])
        ends = [0.0, *self._times.tolist(), expiry]
        self._variances = [float(model.variance(ends[j], ends[j + 1])) for j in range(len(due) + 1)]
        # Every amount is carried to expiry, so that the shares of A do not change between dividends.
        carried = [cash * model.growth(time, expiry) for time, cash in due]
        self._unpaid = np.append(np.cumsum(carried[::-1])[::-1], 0.0)
        self._rows: dict[float, list[_Row]] = {}
        self.error = _ROUNDING
        """A bound on the error of every value returned so far, as a share of its spot."""

    def european(self, spot: Values, time: Values, before_dividend: bool = False) -> Callable[[int, Values], Values]:
        """For `State.european`. On a dividend's date the spot is the one after the drop, unless `before_dividend`."""

        def value(side: int, strike: Values) -> Values:
            last: Values = 0.0  # A dividend at expiry adds to the strike.
            if self._cash_at_expiry:
                last = np.where(before_dividend | (time < self.expiry), self._cash_at_expiry, 0.0)
            call = self._call(spot, np.maximum(strike, 0.0) + last, time, before_dividend)
            discount = self.model.discount(time, self.expiry)
            if side > 0:
                return call + discount * np.maximum(-strike, 0.0)
            return call - self._call(spot, last, time, before_dividend) + discount * np.maximum(strike, 0.0)

        return value

    def _later_variance(self, period: int, strike: Values) -> Values:
        """s² on the eve of the dividend that ends the period."""
        whole = strike + self._unpaid[period]
        later = range(period + 1, len(self._variances))
        return _LEAST_VARIANCE + sum(self._variances[k] * ((strike + self._unpaid[k]) / whole) ** 2 for k in later)

    def _call(self, spot: Values, strike: Values, time: Values, before_dividend: bool) -> Values:
        periods = np.asarray(np.searchsorted(self._times, time, "left" if before_dividend else "right"))
        if periods.min() == periods.max():
            return self._call_in(int(periods.min()), spot, strike, time)
        spot, strikes, time, periods = np.broadcast_arrays(spot, strike, time, periods)
        values = np.empty(periods.shape)
        for period in np.unique(periods).tolist():
            inside = periods == period
            values[inside] = self._call_in(period, spot[inside], strikes[inside], time[inside])
        return values

    def _call_in(self, period: int, spot: Values, strike: Values, time: Values) -> Values:
        """A call's value at times that lie in one period between dividends."""
        model = self.model
        if period == self._times.size:
            return model.european(1, spot, strike, time, self.expiry)
        forward = spot * model.growth(time, self.expiry)
        whole = strike + self._unpaid[period]
        later = self._later_variance(period, strike)
        ahead = model.variance(time, float(self._times[period]))
        deviation = np.sqrt(later + ahead)
        with np.errstate(divide="ignore", invalid="ignore"):
            xi = np.arcsinh(np.log(forward / whole) / (_STRETCH * deviation))
        time_share = np.log1p(ahead / later) / np.log1p((self._variances[period] + _LEAST_VARIANCE) / later)
        tables, place = self._tables(period, strike)
        places = np.broadcast_arrays(place, time_share * (_TIMES - 1), xi / _SPACING + _HALF)
        remainder = np.empty(places[0].shape)
        _look_up(tables, np.nan_to_num(np.reshape(places, (3, -1))), remainder.reshape(-1))
        value = black(1, forward, whole, deviation) + remainder * deviation * forward * whole / (forward + whole)
        return model.discount(time, self.expiry) * value

    def _tables(self, period: int, strike: Values) -> tuple[Array, Values]:
        """The tables for these strikes, and each strike's place among them."""
        finite = np.extract(np.isfinite(strike), strike)
        if finite.size == 0 or finite.min() == finite.max():
            strikes = [float(finite.max(initial=0.0))]
            place: Values = 0.0
        else:  # Outside these limits the remainder no longer depends on the strike, or is nil.
            logs = np.log(np.clip(strike, 1e-10 * self._unpaid[-2], 1e10 * self._unpaid[0])) / _STRIKE_SPACING
            first, last = math.floor(np.nanmin(logs)) - 3, math.ceil(np.nanmax(logs)) + 3
            strikes = [math.exp(k * _STRIKE_SPACING) for k in range(first, last + 1)]
            place = logs - first
        rows = [self._row(period, strike) for strike in strikes]
        tables = np.array([row.table for row in rows])
        deviation = math.sqrt(sum(self._variances[period:]))
        between = deviation * _interpolation_error(tables, 0) if len(rows) > EVEN_POINTS else 0.0
        growth = float(self.model.growth(0.0, self.expiry) * self.model.discount(0.0, self.expiry))
        self.error = max(self.error, (max(row.error for row in rows) + between) * max(growth, 1.0))
        return tables, place

    def _row(self, period: int, strike: float) -> _Row:
        rows = self._rows.setdefault(strike, [])  # From the last period backwards.
        while len(rows) < self._times.size - period:
            rows.append(self._integrate(self._times.size - 1 - len(rows), strike, rows[-1] if rows else None))
        return rows[self._times.size - 1 - period]

    def _integrate(self, period: int, strike: float, after: _Row | None) -> _Row:
        """A period's table, as the expectation of the call's value just after the dividend that ends it."""
        kept = (strike + self._unpaid[period + 1]) / (strike + self._unpaid[period])
        if kept == 0:  # Only the dividend is to be paid: Black's formula is exact.
            return _Row(np.zeros((_TIMES, _XI.size)), 0.0)
        opening = self._variances[period + 1] + _LEAST_VARIANCE
        opening = math.sqrt(opening + (self._later_variance(period + 1, strike) if after else 0.0))
        ratios = _ratios(opening)
        remainder = after.table[-1] * opening * ratios / (1 + ratios) if after else 0.0
        # The call's value above its intrinsic one, just after the dividend: two smooth curves that cross at ξ = 0.
        curves = np.array([black(side, ratios, 1.0, opening) + remainder for side in (1, -1)])
        curves *= (1 + ratios) / ratios

        later = self._later_variance(period, strike)
        shares = np.linspace(0.0, 1.0, _TIMES)[:, None]
        ahead = later * np.expm1(shares * math.log1p((self._variances[period] + _LEAST_VARIANCE) / later))
        deviations = np.sqrt(later + ahead)
        to_dividend = np.sqrt(np.maximum(ahead, 1e-12 * later))
        ratios = _ratios(deviations)
        known = _time_value(ratios, to_dividend) - _time_value(ratios, deviations)
        units = deviations * ratios / (1 + ratios)
        table, rough = np.empty(ratios.shape), np.empty(ratios[-1:].shape)
        _expect(curves, opening, kept, ratios, to_dividend[:, 0].copy(), _GAUSS, table)
        _expect(curves, opening, kept, ratios[-1:], to_dividend[-1].copy(), _COARSER_GAUSS, rough)
        error = float(np.max(np.abs(rough - table[-1:]) * (1 + ratios[-1]) / ratios[-1]))
        table = (table + known) / units
        error += sum(_interpolation_error(table * deviations[-1], axis) for axis in (0, 1))
        error += float(deviations[-1, 0] * np.abs(table[:, [0, -1]]).max())
        return _Row(table, error + (after.error if after else 0.0))


def _time_value(ratios: Array, deviation: Array) -> Array:
    """Black's value of whichever option of strike 1 is out of the money, so that nothing cancels."""
    return np.where(ratios > 1, black(-1, ratios, 1.0, deviation), black(1, ratios, 1.0, deviation))


def _ratios(deviation: Values) -> Array:
    """S/A at each tabulated ξ."""
    return np.exp(np.clip(deviation * _STRETCH * np.sinh(_XI), -_WIDEST, _WIDEST))


def _interpolation_error(table: Array, axis: int) -> float:
    return _SIXTH_DIFFERENCE * float(np.abs(np.diff(table, EVEN_POINTS, axis)).max())


@kernel
def _look_up(tables: Array, places: Array, result: Array) -> None:
    """Interpolate at fractional indices by strike, time and ξ, one column of `places` for each point."""
    strikes, times, count = tables.shape
    by_strike, by_time, by_xi = np.ones(EVEN_POINTS), np.empty(EVEN_POINTS), np.empty(EVEN_POINTS)
    for p in range(result.size):
        total = 0.0
        if 0 <= places[2, p] <= count - 1:
            i0 = even_weights(places[0, p], strikes, by_strike) if strikes > 1 else 0
            j0 = even_weights(places[1, p], times, by_time)
            k0 = even_weights(places[2, p], count, by_xi)
            for i in range(min(strikes, EVEN_POINTS)):
                for j in range(EVEN_POINTS):
                    line = 0.0
                    for k in range(EVEN_POINTS):
                        line += by_xi[k] * tables[np.uint64(i0 + i), np.uint64(j0 + j), np.uint64(k0 + k)]
                    total += by_strike[i] * by_time[j] * line
        result[p] = total


@kernel
def _expect(
    curves: Array, opening: float, kept: float, ratios: Array, aheads: Array, gauss: Array, result: Array
) -> None:
    """The expected time value after a dividend that leaves the share `kept` of A, from each S/A before it.

    A row of `ratios` is a time, whose deviation up to the dividend is in `aheads`; `opening` is s just after it. The
    integral runs over ξ after the dividend, on each side of the kink, as far as the spot's law goes.
    """
    scale = opening * _STRETCH
    end = _HALF * _SPACING
    weights = np.empty(EVEN_POINTS)
    limits = np.empty(2)
    for m in range(ratios.shape[0]):
        ahead = aheads[m]
        for i in range(ratios.shape[1]):
            mean = math.log(ratios[m, i]) - 0.5 * ahead * ahead
            total = 0.0
            for side in range(2):
                left = (math.expm1(mean + ahead * (_DEVIATIONS + ahead if side else -_DEVIATIONS)) + kept) / kept
                limits[side] = math.asinh(min(max(math.log(max(left, 1e-300)), -_WIDEST), _WIDEST) / scale)
            for side in range(2):
                low, high = max(limits[0], 0.0 if side else -end), min(limits[1], end if side else 0.0)
                for g in range(gauss.shape[1] if low < high else 0):
                    xi = 0.5 * (low + high + (high - low) * gauss[0, g])
                    growth = math.exp(xi)
                    after = math.exp(0.5 * scale * (growth - 1 / growth))
                    before = 1 - kept + kept * after
                    z = (math.log(before) - mean) / ahead
                    dz_by_dxi = kept * after / before * 0.5 * scale * (growth + 1 / growth) / ahead
                    density = math.exp(-0.5 * z * z) * dz_by_dxi
                    first = even_weights(xi / _SPACING + _HALF, curves.shape[1], weights)
                    value = 0.0
                    for k in range(EVEN_POINTS):
                        value += weights[k] * curves[side, first + k]
                    total += 0.5 * (high - low) * gauss[1, g] * density * value * after / (1 + after)
            result[m, i] = kept * total / math.sqrt(2 * math.pi)
