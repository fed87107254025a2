"""True values of a `Sheet`, by Gauss–Legendre quadrature from each date back to the one before.

Panels break at every kink and jump. No code is shared with any engine, or with the timeline.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import make_interp_spline

from benchmarks.audit.markets import Lognormal
from benchmarks.audit.sheets import Margins, Names, Sheet, Touch, evaluate, value_on_date

Profile = Callable[[Any, Any], tuple[Any, Margins]]
"""A value and its margins, given the rows of a batch and the logs of the spot."""


class Rule(NamedTuple):
    """A quadrature rule. The gap between the results of two of them is the error of the finer."""

    order: int
    panel: float
    """In deviations of a period, as is `knot`, the spacing of the spline that carries a continuation value."""
    knot: float


COARSE, FINE = Rule(7, 2.3, 0.33), Rule(8, 1.9, 0.25)


def roots(profile: Profile, edges: Any) -> Any:
    """For each row of panel edges, where a margin changes sign; padded with the row's first edge."""
    margins = profile(np.arange(len(edges))[:, None], edges)[1]
    if not margins:
        return edges[:, :0]
    table = np.stack([np.broadcast_to(margin, edges.shape) for margin in margins], axis=1)
    row, which, cell = np.nonzero(np.diff(table > 1e-11, axis=2))
    if not row.size:
        return edges[:, :0]
    a, b, at_a, at_b = edges[row, cell], edges[row, cell + 1], table[row, which, cell], table[row, which, cell + 1]
    for _ in range(7):  # The Illinois method.
        x = b - (b - a) * np.clip(at_b / np.where(at_a == at_b, 1, at_b - at_a), 0, 1)
        at_x = np.stack(np.broadcast_arrays(x, *profile(row, x)[1]))[which + 1, np.arange(x.size)]
        crossed = (at_x > 0) != (at_b > 0)
        a, at_a, b, at_b = np.where(crossed, b, a), np.where(crossed, at_b, at_a / 2), x, at_x
    place = np.arange(row.size) - np.searchsorted(row, row)
    found = np.repeat(edges[:, :1], place.max() + 1, axis=1)
    found[row, place] = b
    return found


def all_roots(profile: Profile, edges: Any) -> Any:
    """With a second search on either side of those first found, where a kink or a jump can hide a pair."""
    first = roots(profile, edges)
    return roots(profile, np.sort(np.hstack([edges, first - 1e-9, first + 1e-9])))


def masses(profile: Profile, edges: Any, order: int) -> tuple[Any, Any]:
    """For each row of panel edges, the nodes and their weighted values."""
    edges = np.sort(np.hstack([edges, all_roots(profile, edges)]))
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[..., None] / 2
    points = (edges[:, :-1, None] + half * (1 + nodes)).reshape(len(edges), -1)
    return points, (half * weights).reshape(points.shape) * profile(np.arange(len(edges))[:, None], points)[0]


class Induction:
    """For kept values with few values: each state's continuation value is a spline, made when first needed.

    The sheet's times count from its issue, `age` years ago. The market's count from `now`, which theta moves.
    """

    def __init__(self, sheet: Sheet, market: Lognormal, rule: Rule, age: float = 0.0, now: float = 0.0) -> None:
        self.sheet, self.market, self.rule, self.age = sheet, market, rule, age
        dates = {time for clause in sheet.clauses for time in clause.dates.times}
        others = [*(sheet.touch.window.times if sheet.touch else ()), *(age + time for time in market.dates())]
        self.times = [age + now, *sorted(time for time in {*dates, *others} if age < time <= max(dates))]
        self.spline = functools.cache(self._spline)
        self.masses = functools.cache(self._masses)

    def price(self) -> float:
        today = self.sheet.due(self.times[0])
        names = {**self.sheet.kept, "S": np.array([self.market.S]), "t": self.times[0]}
        return float(value_on_date(today, names, lambda after: self.continuation(0, after, 0), [])[0])

    def period(self, date: int) -> tuple[float, float]:
        return self.times[date] - self.age, self.times[date + 1] - self.age

    def span(self, date: int, spacing: float) -> Any:
        below, above = self.market.extent(max(self.times[date] - self.age, 1e-3))
        return math.log(self.market.S) + np.linspace(-below, above, math.ceil((below + above) / spacing) + 9)

    def profile(self, date: int, kept: Names, regime: int = 0) -> Profile:
        """The value just before a date."""
        time = self.times[date]
        dividend = sum(cash for paid, cash in self.market.dividends.items() if self.age + paid == time)

        def profile(rows: Any, x: Any) -> tuple[Any, Margins]:
            names = {name: value[rows] if np.ndim(value) else value for name, value in kept.items()}
            names |= {"S": np.maximum(np.exp(x) - dividend, 1e-9 * self.market.S), "t": time}
            margins = [names["S"] - self.sheet.touch.level] if self.sheet.touch else []
            margins += [np.exp(x) - dividend] if dividend else []

            def later(after: Names) -> Any:
                self.inherited(date, after, margins)
                return self.continuation(date, after, regime)

            return value_on_date(self.sheet.due(time), names, later, margins), margins

        return profile

    def inherited(self, date: int, names: Names, margins: Margins) -> None:
        """Add the margins of kinks that come from later dates. With few states there are none."""

    def continuation(self, date: int, names: Names, regime: int) -> Any:
        """The value just after a date's clauses."""
        x = np.log(names["S"])
        values, left = np.zeros_like(x), np.full(x.shape, date + 1 < len(self.times))
        kept = [np.broadcast_to(names[name], x.shape) for name in self.sheet.kept]
        while left.any():
            state = tuple(float(each[left][0]) for each in kept)
            here = functools.reduce(np.logical_and, map(np.equal, kept, state), left)
            values[here] = self.spline(date, state, regime)(x[here])
            left = left & ~here
        return values

    def _masses(self, date: int, state: tuple[float, ...], regime: int) -> tuple[Any, Any]:
        periods = [self.period(each) for each in (date - 1, date) if each + 1 < len(self.times)]
        edges = self.span(date, self.rule.panel * min(self.market.finest(*period) for period in periods))
        if self.market.dividends:  # A spot that they wipe out stands at the foot of the span, and moves on from there.
            edges = np.union1d(edges, edges[0] - self.market.finest(*periods[0]) * np.arange(8))
        if self.sheet.touch:
            edges = np.union1d(edges, np.clip(math.log(self.sheet.touch.level), edges[0], edges[-1]))
        kept = dict(zip(self.sheet.kept, state, strict=True))
        points, weighted = masses(self.profile(date, kept, regime), edges[None], self.rule.order)
        return points[0], weighted[0]

    def _expected(self, date: int, state: tuple[float, ...], regime: int, x: Any, touch: Touch | None = None) -> Any:
        """The discounted mean of the next date's value; with a `touch`, over the paths that avoid it, by images."""
        period, total = self.period(date), 0.0
        for target in {0, regime, int(hasattr(self.market, "other"))}:
            y, weighted = self.masses(date + 1, state, target)
            laws = self.market.densities(*period, x[:, None], y, regime)
            density = sum(density for to, density in laws if to == target)
            if touch:
                level, variance = math.log(touch.level), self.market.variance(*period)
                weighted = weighted * (touch.way * (y - level) < 0)
                density = density * -np.expm1(np.minimum(-2 * (x[:, None] - level) * (y - level) / variance, 600))
            total += density @ weighted
        return math.exp(-self.market.interest(*period)) * total

    def _spline(self, date: int, state: tuple[float, ...], regime: int) -> Callable[[Any], Any]:
        touch, kept = self.sheet.touch, dict(zip(self.sheet.kept, state, strict=True))
        x = self.span(date, self.rule.knot * self.market.finest(*self.period(date)))

        def through(values: Any) -> Callable[[Any], Any]:
            spline = make_interp_spline(x, values, k=9)
            return lambda at: spline(np.clip(at, x[0], x[-1]))

        in_window = touch and touch.window.times[0] <= max(self.times[date], 0) < touch.window.times[1]
        if not touch or not in_window or kept.get("hit") or not evaluate(touch.condition or "1", kept, []):
            return through(self._expected(date, state, regime, x))
        level, alive = math.log(touch.level), self._expected(date, state, regime, x, touch)
        if touch.rebate is not None:
            untouched = through(alive + touch.rebate * self._first_passage(date, touch, x))
            return lambda at: np.where(touch.way * (at - level) >= 0, touch.rebate or 0.0, untouched(at))
        hit = tuple({**kept, "hit": 1.0}.values())
        touched, excess = self.spline(date, hit, regime), through(alive - self._expected(date, hit, regime, x, touch))
        return lambda at: touched(at) + np.where(touch.way * (at - level) >= 0, 0.0, excess(at))

    def _first_passage(self, date: int, touch: Touch, x: Any) -> Any:
        """The value of 1 paid at a touch within the period."""
        period = self.period(date)
        variance, distance = self.market.variance(*period), touch.way * (math.log(touch.level) - x)
        toward = touch.way * (self.market.carry(*period) - variance / 2)
        root = np.sqrt(toward**2 + 2 * self.market.interest(*period) * variance + 0j)
        tails = (
            np.exp(distance * (toward - each) / variance) * special.ndtr((each - distance) / math.sqrt(variance))
            for each in (root, -root)
        )
        return sum(tails).real


class Nested(Induction):
    """For continuous kept values and up to three dates: an integral within an integral for each."""

    def inherited(self, date: int, names: Names, margins: Margins) -> None:
        """A later date's kink in a kept value stays sharp if far spots, high or low, leave that value alone."""
        for spot in (1e-6 * self.market.S, 1e6 * self.market.S) if date + 1 < len(self.times) else ():
            clauses = [each for each in self.sheet.due(self.times[-1]) if "stop" not in each.verb]
            value_on_date(clauses, {**names, "S": spot}, lambda _: 0.0, margins)

    def continuation(self, date: int, names: Names, regime: int) -> Any:
        x = np.log(names["S"])
        if date + 1 == len(self.times):
            return np.zeros_like(x)
        kept = {name: np.broadcast_to(names[name], x.shape).ravel() for name in self.sheet.kept}
        period, start = self.period(date), x.reshape(-1, 1)
        offsets = self.market.finest(*period) * np.linspace(-6.3, 6.6, round(2.4 / self.rule.knot))
        y, weighted = masses(
            self.profile(date + 1, kept), start + self.market.carry(*period) + offsets, self.rule.order
        )
        ((_, density),) = self.market.densities(*period, start, y, regime)
        return math.exp(-self.market.interest(*period)) * (density * weighted).sum(axis=1).reshape(x.shape)
