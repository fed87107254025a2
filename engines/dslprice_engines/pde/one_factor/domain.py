"""The domain: the range of log spots, at each time, that all but a negligible share of paths stay inside.

The scales on which meshes are laid out come from here too. A *deviation* is the standard deviation of the log return.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from dslprice.plugin import (
    Array,
    Binary,
    Declined,
    Expr,
    Function,
    HasBlackVolatility,
    Number,
    Timeline,
    evaluate,
    has_ability,
    variables,
)
from dslprice_engines.common.kinks import Kink
from dslprice_engines.pde.one_factor.operator import Coefficients
from dslprice_engines.pde.one_factor.problem import Problem, Span
from dslprice_engines.pde.one_factor.volatility import OneFactorModel

Times = TypeVar("Times", float, Array)

DEVIATIONS = 7.0
"""The least half-width of the domain."""
ESCAPE_PROBABILITY = 2 * math.erfc(DEVIATIONS / math.sqrt(2))
"""The chance of leaving it at some time, on either side, by the reflection principle."""
NARROWEST = 1e-9
"""The least deviation for which nodes are laid out: closer ones would differ by little more than rounding."""
_WIDEST = 250.0
"""Beyond this distance in logs, products of spots overflow."""
_LARGEST_EXPONENT = 700.0
_LINEAR_TAIL = 30.0
"""By Doob's inequality a linear tail matters no further out than this, in logs, however high the volatility."""
_BELOW_DIVIDENDS = 0.01
"""Below this share of the least dividend the value is linear, right down to a spot of 0."""
_DRIFT_DOMINATED = 100.0
"""In deviations."""
_LEAST_RESTARTED_DEVIATION = 1e-3
_WIDEST_BAND = 0.25
_NARROWEST_BAND = 1e-3


class Band(NamedTuple):
    """The log spots today that one grid serves."""

    centre: float
    half_width: float


def band_of(timeline: Timeline, model: OneFactorModel) -> Band:
    """The band of spots that share this one's grids: half a deviation wide, up to the first date.

    The bands are fixed, so a spot's digits do not depend on which other spots are priced with it. Under a local
    volatility, or with a fixing, the grid depends on the spot itself, which shares it with no other.
    """
    if timeline.kept or not has_ability(model, HasBlackVolatility):
        return Band(math.log(model.S), 0.0)
    rate, dividend_yield, sigma = model.forwards(0.0)
    dates = (*timeline.dated, *(time for time, _ in model.cash_dividends()), timeline.expiry)
    deviation = math.sqrt(model.variance(0.0, min(date for date in dates if date > 0)))
    width = min(
        0.5 * deviation, _WIDEST_BAND, boundary_layer_width(Coefficients(rate, rate - dividend_yield, sigma * sigma))
    )
    if not width > _NARROWEST_BAND or timeline.expiry == math.inf:
        return Band(math.log(model.S), 0.0)
    return Band((math.floor(math.log(model.S) / width) + 0.5) * width, 0.5 * width)


def boundary_layer_width(coefficients: Coefficients, source: float = 0.0) -> float:
    """The distance in logs over which a barrier or a free boundary is felt, however long the contract runs.

    It is twice the decay length of the steeper stationary solution. `source` is the flow as a share of the spot.
    """
    rate, drift, variance = coefficients
    if variance == 0:
        return 0.0
    pull = abs(drift - 0.5 * variance) + abs(source)
    steepness = pull + math.sqrt(pull**2 + 2 * max(rate, 0.0) * variance)
    return 2 * variance / steepness if steepness else math.inf


class Segment(NamedTuple):
    """The market from one date to the next."""

    start: float
    drift: float
    variance: float
    log_growth: float
    total_variance: float
    """Both up to `start`."""
    after_dividends: dict[int, float]
    """The log of the share that dividends have left of the lower edge (−1), the forward (0) and the upper edge (+1)."""


class Domain:
    """The range around the forward, for today's spots in a band, under a lognormal model."""

    def __init__(self, problem: Problem, band: Band) -> None:
        self.problem = problem
        self.centre, self.half_width = band
        self.restarts = [math.log(spot) for spot in problem.numeraire.restarts] if problem.numeraire else []
        """The log spots from which paths go on after a reset."""
        self._known_deviations: dict[tuple[float, float], float] = {}
        self.least_deviation = 1e-4
        """The domain is never narrower than for this, which keeps rounding out of the Greeks. A mesher may lower it."""
        rules = list(problem.timeline.rules())
        nodes = [node for rule in rules for node in rule.amount.walk()]
        levels = [rule.trigger.level for rule in rules if rule.trigger]
        largest = max((abs(node.value) for node in (*nodes, *levels) if type(node) is Number), default=0.0)
        self.amount_scale = max(math.log(largest) - self.centre, 0.0) if largest else 0.0
        """By how much, in logs, the largest number in the contract is above the spot."""
        # An amount far larger than the spot must be that much less likely to lie outside.
        self._half_width_in_deviations = min(math.sqrt(DEVIATIONS**2 + 2 * self.amount_scale), 2 * DEVIATIONS)
        is_nonlinear = any(map(_is_nonlinear, nodes))
        self.tail_powers = below, above = self._tail_powers() if is_nonlinear else (0.0, 1.0)
        # A payoff of S^q draws its value from paths that run (q − ½)·variance above the forward.
        self._tilts = {-1: 0.5 + below, 1: above - 0.5}
        self._furthest = math.inf if is_nonlinear else _LINEAR_TAIL + self.amount_scale
        self._segments = {segment.start: segment for segment in self._follow_forward()}

    def deviation(self, time: float, since: float = 0.0) -> float:
        """The standard deviation of the log return."""
        if (since, time) not in self._known_deviations:
            self._known_deviations[since, time] = math.sqrt(self.problem.volatility.total_variance(since, time))
        return self._known_deviations[since, time]

    def scale(self, time: float) -> float:
        """The deviation from today, but never below the least: the scale on which nodes are laid out."""
        return math.hypot(self.deviation(time), self.least_deviation)

    def segment(self, time: float) -> Segment:
        """The market that holds just after a time."""
        return self._segments.get(time) or next(s for s in reversed(self._segments.values()) if s.start <= time)

    def forward(self, start: float, times: Times) -> Times:
        """The log of the forward, at times in the period from `start`."""
        segment = self.segment(start)
        return self.centre + segment.log_growth + segment.drift * (times - segment.start) + segment.after_dividends[0]

    def edge(self, direction: int, start: float, times: Times) -> Times:
        """The lower (−1) or upper (+1) edge, at times in the period from `start`."""
        segment = self.segment(start)
        elapsed = times - segment.start
        middle = self.centre + segment.log_growth + segment.drift * elapsed + segment.after_dividends[direction]
        return middle + direction * self._distance(direction, segment.total_variance + segment.variance * elapsed)

    def travel(self, dates: list[float]) -> float:
        """How far the forward moves between the first date and the last, in deviations."""
        path = [self.forward(start, time) for start, end in pairwise(dates) for time in (start, end)]
        return (max(path) - min(path)) / self.scale(dates[-1])

    def is_drift_dominated(self, start: float, end: float) -> bool:
        """Whether drift so outruns diffusion in a period that no mesh that stands still could resolve a front."""
        return abs(self.segment(start).drift) * (end - start) > _DRIFT_DOMINATED * self.deviation(end, start)

    def bounds(self, dates: list[float]) -> tuple[float, float]:
        """The least and the greatest log spot from just after the first date to just before the last."""
        low, high = math.inf, -math.inf
        for start, end in pairwise(dates):
            growth = self.segment(start).drift * (end - start)
            low = min(low, self.edge(-1, start, end) - max(growth, 0.0))
            high = max(high, self.edge(1, start, end) - min(growth, 0.0))
        if not -_WIDEST < low < high < _WIDEST:
            raise Declined("the spot can range over more orders of magnitude than a grid can hold")
        return low, high

    def zero_by(self, date: float) -> float:
        """If the spot can be absorbed at 0 by a date, the level below which a mesh's end is put there; otherwise 0."""
        return 0.0

    def explodes_by(self, date: float) -> bool:
        """Whether the value must be made to vanish at the upper end, up to a date, and is not linear there."""
        return False

    def local_scale(self, x: float, date: float) -> float:
        """The volatility at a log spot before a date, or after today, as a share of the typical one, up to 1."""
        return 1.0

    def is_degenerate(self, has_features: bool) -> bool:
        """Whether the spot can go where it has next to no volatility, though elsewhere it has some.

        If the volatility `has_features`, such a place may be narrow, and is sought more closely.
        """
        return False

    def lowers_order(self, kinks: Mapping[float, list[Kink]], span: Span) -> bool:
        """Whether the volatility keeps the error from falling at second order, given the value's kinks by date."""
        return False

    def truncation_error(self, size: float) -> float:
        """What the domain's ends can do to a price of this size, beyond `ESCAPE_PROBABILITY` of it."""
        return 0.0

    def _distance(self, direction: int, variance: Times) -> Times:
        """From the forward to an edge, once this much variance has accrued."""
        deviation = (variance + self.least_deviation**2) ** 0.5
        distance = self._tilts[direction] * variance + self._half_width_in_deviations * deviation
        if isinstance(distance, float):
            return self.half_width + min(distance, self._furthest)
        return self.half_width + np.minimum(distance, self._furthest)

    def _follow_forward(self) -> list[Segment]:
        """A segment from each date."""
        dividends = self.problem.schedule.dividends
        least_dividend = min(dividends.values(), default=0.0)
        log_growth = total_variance = 0.0
        shares = {-1: 1.0, 0: 1.0, 1: 1.0}
        after_dividends = {-1: 0.0, 0: 0.0, 1: 0.0}
        segments = []
        for start, end in pairwise([*self.problem.schedule.dates, math.inf]):
            if cash := dividends.get(start):
                offsets = {-1: -self._distance(-1, total_variance), 0: 0.0, 1: self._distance(1, total_variance)}
                spots = {path: _safe_exp(self.centre + log_growth + offset) for path, offset in offsets.items()}
                shares = {path: share - cash / spots[path] for path, share in shares.items()}
                floor = _BELOW_DIVIDENDS * min(least_dividend / spots[1], 1.0)
                logs = {path: math.log(max(share, floor)) for path, share in shares.items()}
                after_dividends = logs | {-1: min(logs[-1], after_dividends[-1])}
            _, drift, variance = self.problem.coefficients(start)
            segments.append(Segment(start, drift, variance, log_growth, total_variance, after_dividends))
            log_growth += drift * (end - start)
            total_variance += variance * (end - start)
        return segments

    def _tail_powers(self) -> tuple[float, float]:
        """p ≥ 0 and q ≥ 1 such that no amount grows faster than S^−p far below the spot, or S^q far above it."""
        problem = self.problem
        far = min(3 + DEVIATIONS * self.deviation(problem.horizon), 40.0)  # Well outside, but short of overflow.
        spots = math.exp(self.centre) * np.exp([-far - 1, -far, far, far + 1])
        below, above = 0.0, 1.0
        for rule in problem.timeline.rules():
            last_time = problem.timeline.schedules.get(rule, [problem.horizon])[-1]
            with np.errstate(all="ignore"):
                logs = np.log(np.abs(evaluate(rule.amount, problem.state(last_time, spots)) + np.zeros(spots.size)))
                down, up = np.nan_to_num([logs[0] - logs[1], logs[3] - logs[2]], posinf=0.0)
            below = max(below, float(down))
            above = max(above, float(up))
        return below, above


class RestartedDomain(Domain):
    """The range of paths that start from today's spot, or from a restart at any later time."""

    def __init__(self, problem: Problem, band: Band) -> None:
        super().__init__(problem, band)
        dates = problem.schedule.dates
        is_mild = self.travel(dates) < DEVIATIONS and self.deviation(problem.horizon) > _LEAST_RESTARTED_DEVIATION
        if not is_mild or any(self.is_drift_dominated(*period) for period in pairwise(dates)):
            raise Declined("with a fixing, needs a volatility that is not negligible beside the drift; use mc")
        moves = [self.segment(start).drift * (end - start) for start, end in pairwise(dates)]
        self._furthest_start = {
            -1: min(self.restarts) + sum(min(move, 0.0) for move in moves),
            1: max(self.restarts) + sum(max(move, 0.0) for move in moves),
        }

    def edge(self, direction: int, start: float, times: Times) -> Times:
        segment = self.segment(start)
        distance = self._distance(direction, segment.total_variance + segment.variance * (times - segment.start))
        further = np.maximum if direction > 0 else np.minimum
        edges: Times = further(
            super().edge(direction, start, times), self._furthest_start[direction] + direction * distance
        )
        return edges


def _safe_exp(x: float) -> float:
    return math.exp(min(max(x, -_LARGEST_EXPONENT), _LARGEST_EXPONENT))


def _is_nonlinear(node: Expr) -> bool:
    """Whether an operation can make an amount other than linear in the spot far out."""
    if type(node) is Binary and node.operator in ("*", "/"):
        return "S" in variables(node.right) and (node.operator == "/" or "S" in variables(node.left))
    is_power = type(node) is Binary and node.operator == "^"
    return (is_power or (type(node) is Function and node.name in ("exp", "log", "sqrt"))) and "S" in variables(node)
