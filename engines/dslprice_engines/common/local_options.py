"""The value of `call(K)` and `put(K)` at any moment, spot and strike, under a local volatility.

Let A be the spot that would just pay the dividends still to come and then reach the strike, growing without noise. In
units of A an option is close to Black's formula on z = S/A, at the volatility that holds at A. Only the remainder R is
tabulated. It starts from 0 at expiry and has no kink there: with v Black's variance and B his value,

    R_τ = ½σ²z²·R_zz + ½(σ² − v)·z²·B_zz.

That is solved by BDF2 on three nested grids, and extrapolated. Strikes that differ are interpolated among such tables.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, HasLocalVariance, Values, black
from dslprice_engines.common.local_volatility import LocalVolatility
from dslprice_engines.common.missed_variance import PeriodProbes
from dslprice_engines.numerics.jit import inlined, kernel
from dslprice_engines.numerics.refinement import richardson
from dslprice_engines.numerics.stencils import EVEN_POINTS, even_weights, interpolation
from dslprice_engines.numerics.tridiagonal import solve_diffusion

_WIDTH = 0.05
"""log z = _WIDTH · deviation · sinh ξ."""
_SPACING = 0.2
"""Of ξ, on the coarsest grid. The tables are kept on the middle one."""
_WIDEST = 40.0
"""The largest |log z|."""
_STEPS = 20
_FEWEST_STEPS = 3
"""On the coarsest grid, in all and in a period. Steps are even in the root of the time to expiry."""
_STRIKE_SPACING = 0.1
"""Of asinh(log(K/F) / deviation)."""
_STRIKE_RANGE = 20.0
"""Strikes further from the forward than this, in logs, share the outermost table."""
_LEAST_VARIANCE = 1e-14
_TAIL = 9.0
"""In deviations: beyond this Black's formula has no time value."""
_MOST_VARIANCE = 9.0
"""Black's total variance levels off here, where his formula is no guide."""

# The error budget.
_LEVEL_CHANGE = 1.0
"""A multiple of the change between two extrapolations. It covers even first order."""
_SIXTH_DIFFERENCE = 0.01
_SIXTH_DIFFERENCE_IN_STRIKE = 0.05
"""Multiples of a sixth difference, for what a six-point stencil leaves out. The second covers a kink or a jump."""
_MISSED_VARIANCE = 0.5
"""A multiple of the missed variance over the deviation. For an option at the money, 0.2 is exact."""
_TAIL_WEIGHT = 2.0
"""An error counts with the root of the tail at its spot, whose inverse has a mean of at most 2 along a path."""
_ROUNDING = 1e-13


class _Table(NamedTuple):
    """One strike's options in one period. For many strikes, each field gains a first axis."""

    remainders: Array
    """R / (1 + z), by falling time and by ξ."""
    errors: Array
    variances: Array
    """Black's total variance after the period, and his variance per year in it."""


class LocalOptions:
    """European options to one expiry. Build one for a trade: tables are made as strikes are first asked for."""

    def __init__(self, model: HasLocalVariance, expiry: float) -> None:
        self.model = model
        self.expiry = expiry
        self._volatility = volatility = LocalVolatility(model, expiry)
        self._dates = np.array(volatility.dates)
        cash = dict(model.cash_dividends())
        self._cash_at_expiry = cash.get(expiry, 0.0)
        carried = [cash.get(date, 0.0) * model.growth(date, expiry) for date in volatility.dates[1:-1]]
        self._unpaid = np.append(np.cumsum(carried[::-1])[::-1], 0.0)
        """By period: the dividends still to come before expiry, carried to then."""
        self._roots = np.sqrt(expiry - self._dates)
        shares = -np.diff(self._roots) / self._roots[0]
        self._steps = np.maximum(np.ceil(_STEPS * shares), _FEWEST_STEPS).astype(int).tolist()
        self._deviation = min(math.sqrt(volatility.total_variance(0.0, expiry) + _LEAST_VARIANCE), 1.0)
        self._forward = model.S * model.growth(0.0, expiry)
        self._half = math.ceil(math.asinh(_WIDEST / (_WIDTH * self._deviation)) / _SPACING)
        """The cells on each side of z = 1, on the coarsest grid."""
        self._logs = _WIDTH * self._deviation * np.sinh(_SPACING / 4 * np.arange(-4 * self._half, 4 * self._half + 1))
        """log z on the finest grid."""
        self._tables: dict[tuple[int, float], list[_Table]] = {}
        self._families: dict[tuple[int, int, int, int], _Table] = {}
        self._table_error = 0.0

    @property
    def error(self) -> float:
        """A bound on what the errors of the values given so far can be worth, as a share of today's spot."""
        return _ROUNDING + self._table_error + self._missed_error + self._volatility.ignored_probability

    def european(self, spot: Values, time: Values, before_dividend: bool = False) -> Callable[[int, Values], Values]:
        """For `State.european`. On a dividend's date the spot is the one after the drop, unless `before_dividend`."""

        def value(side: int, strike: Values) -> Values:
            last: Values = 0.0  # A dividend at expiry adds to the strike.
            if self._cash_at_expiry:
                last = np.where(before_dividend | (time < self.expiry), self._cash_at_expiry, 0.0)
            values = self._value(side, spot, np.maximum(strike, 0.0) + last, time, before_dividend)
            if side > 0:
                return values + self.model.discount(time, self.expiry) * np.maximum(-strike, 0.0)
            return values - self._value(side, spot, last, time, before_dividend) if self._cash_at_expiry else values

        return value

    def _value(self, side: int, spot: Values, strike: Values, time: Values, before_dividend: bool) -> Values:
        periods = np.asarray(self._dates[1:-1].searchsorted(time, "left" if before_dividend else "right"))
        if periods.min() == periods.max():
            return self._value_in(int(periods.min()), side, spot, strike, time)
        spots, strikes, times, periods = np.broadcast_arrays(spot, strike, time, periods)
        values = np.empty(periods.shape)
        for period in np.unique(periods).tolist():
            inside = periods == period
            values[inside] = self._value_in(period, side, spots[inside], strikes[inside], times[inside])
        return values

    def _value_in(self, period: int, side: int, spot: Values, strike: Values, time: Values) -> Values:
        """An option's value at times that lie in one period between dates."""
        model, (early, late) = self.model, self._roots[period : period + 2]
        if np.min(time) >= self.expiry:
            return np.maximum(side * (spot - strike), 0.0)
        forward, whole = spot * model.growth(time, self.expiry), strike + self._unpaid[period]
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.clip(np.nan_to_num(np.log(np.divide(forward, whole))), -_WIDEST, _WIDEST)
        time_share = (np.sqrt(np.maximum(self.expiry - time, 0.0)) - late) / (early - late)
        table, strike_place = self._family(period, side, strike)
        xi = np.arcsinh(logs / (_WIDTH * self._deviation))
        places = (strike_place, 2 * self._steps[period] * time_share, 2 * (xi / _SPACING + self._half))
        points = np.array(np.broadcast_arrays(*places, np.maximum(self._dates[period + 1] - time, 0.0), logs))
        found = np.empty((2, *points.shape[1:]))
        _look_up(table, points.reshape(5, -1), found.reshape(2, -1))
        excess, error = found
        size = (forward + whole) / np.maximum(forward, self._forward)
        worth = np.nanmax(error * size * np.sqrt(self._volatility.law.tail(spot, time)), initial=0.0)
        today = self._forward * model.discount(0.0, self.expiry) / model.S
        self._table_error = max(self._table_error, _TAIL_WEIGHT * today * float(worth))
        return model.discount(time, self.expiry) * (
            np.maximum(side * (forward - whole), 0.0) + excess * (forward + whole)
        )

    def _family(self, period: int, side: int, strike: Values) -> tuple[_Table, Values]:
        """The tables for these strikes, and each strike's place among them."""
        limits = self._forward * np.exp([-_STRIKE_RANGE, _STRIKE_RANGE])
        strike = np.clip(np.nan_to_num(strike, nan=self._forward), *limits)
        if np.min(strike) == np.max(strike):
            table = self._tables_of(side, float(np.min(strike)))[period]
            return _Table(*(field[None] for field in table)), 0.0
        places = np.arcsinh(np.log(strike / self._forward) / self._deviation) / _STRIKE_SPACING
        first, last = math.floor(np.min(places)) - 3, math.ceil(np.max(places)) + 3
        if (period, side, first, last) not in self._families:
            logs = self._deviation * np.sinh(_STRIKE_SPACING * np.arange(first, last + 1))
            tables = [self._tables_of(side, self._forward * math.exp(x))[period] for x in logs.tolist()]
            family = _Table(*map(np.array, zip(*tables, strict=True)))
            between = _sixth_differences(self._excesses(period, family), 0)
            family.errors[:] += _SIXTH_DIFFERENCE_IN_STRIKE * between
            self._families[period, side, first, last] = family
        return self._families[period, side, first, last], places - first

    def _tables_of(self, side: int, strike: float) -> list[_Table]:
        """One strike's tables, by period."""
        if (side, strike) in self._tables:
            return self._tables[side, strike]
        tables: list[_Table] = []
        strides = (4, 2, 1)
        closing = [np.zeros(self._logs[::stride].size) for stride in strides]
        later = _LEAST_VARIANCE
        for period in reversed(range(len(self._steps))):
            start, end = self._dates[period : period + 2].tolist()
            whole = strike + self._unpaid[period]
            if tables and (kept := (strike + self._unpaid[period + 1]) / whole) < 1:
                closing = [
                    _before_dividend(side, self._logs[::stride], after, math.sqrt(later), kept)
                    for stride, after in zip(strides, closing, strict=True)
                ]
                later *= kept**2
            times = self._times(period)[:, None]
            spots = whole / self.model.growth(times, self.expiry) * np.exp(self._logs)
            variances = self._volatility.variances(spots, times, (start, end)) + np.zeros(spots.shape)
            yearly = self._black_variance(variances[:, 4 * self._half])
            levels = []
            for stride, last in zip(strides, closing, strict=True):
                logs, left = self._logs[::stride].copy(), end - times[::stride, 0]
                levels.append(np.tile(last, (left.size, 1)))
                if side > 0 and self._explodes:  # The value vanishes at the top: see pde/one_factor/local_domain.py.
                    levels[-1][1:, -1] = 1 - math.exp(logs[-1])
                _roll_back(logs, left, variances[::stride, ::stride].copy(), later, yearly, levels[-1])
            closing = [level[-1] for level in levels]
            tables.append(self._extrapolated(levels, np.array([later, yearly])))
            later += yearly * (end - start)
        self._tables[side, strike] = tables[::-1]
        return tables[::-1]

    def _times(self, period: int) -> Array:
        """The finest grid's falling times in a period."""
        times = (
            self.expiry - np.linspace(self._roots[period + 1], self._roots[period], 4 * self._steps[period] + 1) ** 2
        )
        times[[-1, 0]] = self._dates[period : period + 2]
        return np.asarray(times)

    def _black_variance(self, along_path: Array) -> float:
        """The local variance at A as the period ends, unless that is far from typical of it."""
        variance = max(float(along_path[0]), 0.1 * float(along_path.mean()))
        return float(variance / (1 + (variance * self.expiry / _MOST_VARIANCE) ** 4) ** 0.25)

    def _extrapolated(self, levels: list[Array], variances: Array) -> _Table:
        coarse, middle, fine = levels
        scales = 1 + np.exp(self._logs[::2])
        remainders = richardson(middle, fine[::2, ::2], 2) / scales
        change = np.abs(richardson(coarse, middle[::2, ::2], 2) / scales[::2] - remainders[::2, ::2])
        errors = _LEVEL_CHANGE * change.repeat(2, axis=0).repeat(2, axis=1)[:-1, :-1]
        errors += _SIXTH_DIFFERENCE * sum(_sixth_differences(remainders, axis) for axis in (0, 1))
        for _ in range(2):  # An error that changes sign must not be taken for none: each takes its neighbours' too.
            errors[2:] = np.maximum(errors[2:], errors[:-2])
            errors[:-2] = np.maximum(errors[:-2], errors[2:])
            errors = errors.T
        return _Table(remainders, errors, variances)

    def _excesses(self, period: int, family: _Table) -> Array:
        """The values over the intrinsic ones, in the units of `remainders` and at their places."""
        later, yearly = family.variances.T[:, :, None]
        deviations = np.sqrt(later + yearly * (self._dates[period + 1] - self._times(period)[::2]))
        excesses = family.remainders.copy()
        _add_time_values(self._logs[::2].copy(), deviations.ravel(), excesses.reshape(deviations.size, -1))
        return excesses

    @cached_property
    def _explodes(self) -> bool:
        return self._volatility.law.is_attained(1)

    @cached_property
    def _missed_error(self) -> float:
        """What the volatility's features can be worth that are too narrow for the finest grid, a deviation from A."""
        missed = 0.0
        for period, (start, end) in enumerate(pairwise(self._volatility.dates)):
            probes = PeriodProbes(self._volatility, start, end)
            low, high = probes.span
            cells = max(math.ceil((high - low) / (self._deviation * _SPACING / 4)), EVEN_POINTS)
            missed += probes.between_nodes(np.linspace(low, high, cells + 1), probes.times)
            missed += probes.between_steps(self._times(period)[::-1].copy())
        return _MISSED_VARIANCE * missed / self._deviation


def _sixth_differences(table: Array, axis: int) -> Array:
    """Their sizes along an axis, each at the middle of its stencil, and repeated out to the ends."""
    count = table.shape[axis]
    nearest = np.clip(np.arange(count) - EVEN_POINTS // 2, 0, count - EVEN_POINTS - 1)
    return np.take(np.abs(np.diff(table, EVEN_POINTS, axis)), nearest, axis)


def _before_dividend(side: int, logs: Array, after: Array, deviation: float, kept: float) -> Array:
    """R just before a dividend that leaves the share `kept` of A, given R and Black's deviation just after it."""
    ratios = np.exp(logs)
    dropped = np.clip(1 + np.expm1(logs) / kept, ratios[0], None)
    stencil = interpolation(logs, np.minimum(np.log(dropped), logs[-1]), EVEN_POINTS)
    remainders = stencil.of(after / (1 + ratios)) * (1 + dropped)
    change = kept * _time_value(dropped, deviation) - _time_value(ratios, kept * deviation)
    unpaid = np.maximum(1 - kept - ratios, 0.0) if side < 0 else 0.0  # The spot does not drop below 0.
    return np.asarray(kept * remainders + change - unpaid)


def _time_value(ratios: Array, deviation: float) -> Array:
    """Black's value of whichever option of strike 1 is out of the money, so that nothing cancels."""
    return np.where(ratios > 1, black(-1, ratios, 1.0, deviation), black(1, ratios, 1.0, deviation))


@kernel
def _roll_back(logs: Array, left: Array, variances: Array, later: float, yearly: float, remainders: Array) -> None:
    """Fill in the inner nodes of all rows of R but the first. `left` is each row's time to the period's end."""
    n = logs.size
    below, above, lower, upper, work = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n), np.empty(n)
    for i in range(1, n - 1):  # The weights of the neighbours in ½z²·R_zz.
        down, up = -math.expm1(logs[i - 1] - logs[i]), math.expm1(logs[i + 1] - logs[i])
        below[i], above[i] = 1 / (down * (down + up)), 1 / (up * (down + up))
    for k in range(1, left.size):
        length = left[k] - left[k - 1]
        ratio = length / (left[k - 1] - left[k - 2]) if k > 1 else 0.0
        prior = ratio * ratio / (1 + 2 * ratio)
        implicit = length * (1 + ratio) / (1 + 2 * ratio)
        deviation = math.sqrt(later + yearly * left[k])
        row, last, before = remainders[k], remainders[k - 1], remainders[max(k - 2, 0)]
        for i in range(1, n - 1):
            d2 = logs[i] / deviation - 0.5 * deviation
            gamma = math.exp(-0.5 * d2 * d2) / (math.sqrt(2 * math.pi) * deviation) if abs(d2) < _TAIL else 0.0
            row[i] = last[i] + prior * (last[i] - before[i]) + implicit * 0.5 * (variances[k, i] - yearly) * gamma
            lower[i], upper[i] = implicit * variances[k, i] * below[i], implicit * variances[k, i] * above[i]
        solve_diffusion(lower, upper, row, work)


@inlined
def _scaled_time_value(log: float, ratio: float, deviation: float) -> float:
    """`_time_value` over 1 + z, for one z and its log."""
    if abs(log) > deviation * (_TAIL + deviation):
        return 0.0
    side = -1.0 if log > 0 else 1.0
    d1 = log / deviation + 0.5 * deviation
    chances = math.erfc(-side * d1 / math.sqrt(2)), math.erfc(-side * (d1 - deviation) / math.sqrt(2))
    return 0.5 * side * (ratio * chances[0] - chances[1]) / (1 + ratio)


@kernel
def _add_time_values(logs: Array, deviations: Array, rows: Array) -> None:
    for i in range(logs.size):
        ratio = math.exp(logs[i])
        for k in range(deviations.size):
            rows[k, i] += _scaled_time_value(logs[i], ratio, deviations[k])


@kernel
def _look_up(table: _Table, points: Array, found: Array) -> None:
    """For each column of `points`, fill in one of `found`: the value over the intrinsic one, and its error.

    A point is fractional indices by strike, time and ξ, then the time to the period's end, and log z.
    """
    strikes, times, count = table.remainders.shape
    by_strike, by_time, by_xi = np.ones(EVEN_POINTS), np.empty(EVEN_POINTS), np.empty(EVEN_POINTS)
    for p in range(points.shape[1]):
        strike, time, xi, left, log = points[0, p], points[1, p], points[2, p], points[3, p], points[4, p]
        i0 = even_weights(strike, strikes, by_strike) if strikes > 1 else 0
        j0 = even_weights(time, times, by_time)
        k0 = even_weights(xi, count, by_xi)
        ratio, excess = math.exp(log), 0.0
        for i in range(i0, i0 + min(strikes, EVEN_POINTS)):
            own = _scaled_time_value(log, ratio, math.sqrt(table.variances[i, 0] + table.variances[i, 1] * left))
            for j in range(EVEN_POINTS):
                line = 0.0
                for k in range(EVEN_POINTS):
                    line += by_xi[k] * table.remainders[np.uint64(i), np.uint64(j0 + j), np.uint64(k0 + k)]
                own += by_time[j] * line
            excess += by_strike[i - i0] * own
        nearest = table.errors[:, min(max(round(time), 0), times - 1), round(xi)]
        found[0, p] = excess
        found[1, p] = max(nearest[int(strike)], nearest[min(int(strike) + 1, strikes - 1)])
