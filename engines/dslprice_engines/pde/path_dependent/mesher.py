"""Each period's mesh in the spot and in the state, laid out from the last period back, as breaks are handed on."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, Binary, Declined, Expr, Path, State, Values, evaluate, variables
from dslprice_engines.common import kinks
from dslprice_engines.common.intervals import arguments_of, steep_cells
from dslprice_engines.numerics.mesh import Concentration, Mesh, density_integral, share_steps
from dslprice_engines.pde.path_dependent.domain import Extent, Range, extents, probes
from dslprice_engines.pde.path_dependent.error_budget import BESIDE_BREAK
from dslprice_engines.pde.path_dependent.features import Switches, slanting_line, straight_lines
from dslprice_engines.pde.path_dependent.interpolation import POINTS, Axis, Grid
from dslprice_engines.pde.path_dependent.problem import Point, Problem, Reader
from dslprice_engines.pde.path_dependent.switches import Recording

_SPOT_STEP, _STATE_STEP = 0.25, 0.65
"""On the coarsest grid, the cell at a concentration as a share of its width."""
_WIDEST_CELL = 0.6
"""In logs, on the coarsest grid."""
_STEPS, _LEAST_STEPS = 8, 2
_STEPS_WITH_MOVING_BOUNDARY = 6
"""So many times more steps where an average carries the contract across an exercise boundary: their error dominates."""
_COARSEST_POINTS = 4
"""Neighbouring cells of the coarsest grid differ so much that wider stencils amplify errors from date to date."""
_BULK, _NARROW = 5.0, 0.05
"""In deviations: how far out a smooth feature matters, and the least width that it may have."""
_PROBES = 97
_FEATURE_WEIGHT = 0.5
_MOST_FEATURES = 3
_STEEP = 0.6
_SHARPEST = 0.05
"""A line gets a concentration if it runs over less than `_STEEP` of the state's spread; none is narrower than this."""
_MOST_BREAKS, _MOST_CORNERS = 150, 8

_SAME = 1e-7
_SHIFT = 0.05
"""A mesh that starts at 0 is even in the log of the spot plus this share of today's."""


class Line:
    """The mesh of one coordinate, which is laid out in log(x + shift), or with no `shift` in x itself."""

    def __init__(
        self,
        ends: Range,
        concentrations: Sequence[Concentration],
        anchors: Iterable[float],
        step: float,
        shift: float | None,
    ) -> None:
        self._shift = shift
        self._anchors = [ends.low]
        for anchor in sorted(anchors):
            gap = _SAME * (abs(anchor) + min(concentration.width for concentration in concentrations))
            if self._anchors[-1] + gap < anchor < ends.high - gap:
                self._anchors.append(anchor)
        self._anchors.append(ends.high)
        low, *inner, high = map(self._place, self._anchors)
        if shift is not None:
            concentrations = [
                Concentration(self._place(centre), min(width / (centre + shift), 1.0), weight)
                for centre, width, weight in concentrations
            ]
            concentrations.append(Concentration(low, 1e3, 1e3 * step / _WIDEST_CELL))
        cells = math.ceil(density_integral(concentrations, low, high) / step)
        self._mesh = Mesh(low, high, max(cells, 4), concentrations, inner)

    def _place(self, x: float) -> float:
        return x if self._shift is None else math.log(x + self._shift)

    def nodes(self, factor: int) -> Array:
        nodes = self._mesh.nodes(factor)
        if self._shift is not None:
            nodes = np.exp(nodes) - self._shift
        nodes[factor * np.array(self._mesh.indices)] = self._anchors
        return nodes


class Period(NamedTuple):
    """The mesh from one date to the next."""

    extent: Extent
    steps: int
    spots: Line
    states: Line | None
    """`None` if the state has one value, or is a running extreme, whose nodes are those of the spot."""
    breaks: list[float]
    """The states inside the range at which the value may have a kink or a jump."""
    steep: list[Concentration]
    spread: float
    """That of the state."""
    is_averaging: bool
    """Whether the state is a running average. That crosses any break at once, which so gets only a node."""

    def grid(self, factor: int) -> Grid:
        """The nodes, with every cell cut into `factor`."""
        spots = self.spots.nodes(factor)
        low, high = self.extent.states
        if self.states is not None:
            states = self.states.nodes(factor)
        elif _is_point(self.extent.states):
            states = np.array([low])
        else:
            states = spots[_nearest(spots, low) : _nearest(spots, high) + 1]
        pieces = [states] if self.is_averaging or states.size == 1 else self._pieces(states)
        points = POINTS if factor > 1 else _COARSEST_POINTS
        return Grid(Axis.of([spots], points), Axis.of(pieces, points))

    def beside(self, states: Values) -> Values:
        """The distance from a break to the nodes on its two sides."""
        return BESIDE_BREAK * (np.abs(states) + min(self.spread, np.ptp(self.extent.states)))

    def _pieces(self, states: Array) -> list[Array]:
        """Each break and each end has three values: its own, which a path can hit exactly, and its two limits."""
        places = sorted({0, states.size - 1, *(_nearest(states, state) for state in self.breaks)})
        pieces = [states[:1]]
        for first, last in pairwise(places):
            piece = states[first : last + 1].copy()
            piece[[0, -1]] += np.minimum(self.beside(piece[[0, -1]]), 0.1 * np.diff(piece).min()) * [1, -1]
            pieces += [piece, states[last : last + 1]]
        return pieces


def _nearest(nodes: Array, point: float) -> int:
    return int(np.abs(nodes - point).argmin())


def _is_point(states: Range) -> bool:
    return states.high - states.low <= 10 * _SAME * max(map(abs, states))


def _can_turn_smoothly(switch: Expr) -> bool:
    """Whether it holds a power or a product of variables, and so may dip through 0 with no kink to mark the place."""
    products = (node for node in switch.walk() if type(node) is Binary and node.operator in ("^", "*", "/"))
    return any(node.operator == "^" or all(map(variables, node.children)) for node in products)


def _least_gap(switch: Expr, state_at: Callable[[Array], State], ends: Array) -> float:
    """The least distance between two roots of a switch."""

    def values_at(points: Array) -> Array:
        return np.broadcast_to(evaluate(switch, state_at(points)), points.shape)

    roots = kinks.sign_changes(values_at, np.linspace(ends[0], ends[1], _PROBES))
    return float(np.diff(np.unique(roots)).min(initial=math.inf))


def periods_of(problem: Problem, band: Range | None = None) -> list[Period]:
    """The meshes by rising time. With a `band` of spots, they hold those and have nodes at today's state."""
    periods: list[Period] = []
    steps = share_steps(problem.schedule.dates, _STEPS, _LEAST_STEPS)
    for extent, count in reversed(list(zip(extents(problem, band), steps, strict=True))):
        periods.append(_Layout(problem, extent, periods[-1] if periods else None).period(count, band is not None))
    return periods[::-1]


class _Layout:
    """Lays out one period, given the next."""

    def __init__(self, problem: Problem, extent: Extent, following: Period | None) -> None:
        self._problem, self._extent, self._following = problem, extent, following
        self._regimes = problem.timeline.regimes_after(extent.start)
        self._deviation = math.sqrt(problem.volatility.total_variance(extent.start, extent.end))
        self._spot = float(np.median(extent.sample.spot)) or problem.model.S
        logs = np.log(np.maximum(extent.sample.spot, _SHIFT * self._spot))
        self._spot_spread = max(float(logs.std()), self._deviation)
        self._spots = probes(extent.spots, _PROBES)
        low, high = extent.states
        self._state = float(np.median(extent.sample.state))
        self._spread = max(float(np.std(extent.sample.state)), 1e-3 * min(high - low, abs(self._state) or math.inf))
        self._states = np.array([low])
        if not _is_point(extent.states):
            first, last = (math.asinh((end - self._state) / self._spread) for end in extent.states)
            distances = self._spread * np.sinh(np.linspace(first, last, _PROBES))
            self._states = np.clip(self._state + distances, low, high)
        self._date_levels = self._levels(self._date_switches)

    def period(self, steps: int, holds_today: bool) -> Period:
        problem, extent = self._problem, self._extent
        running = problem.running(extent.start)
        is_running = running is not None and running.path == problem.coordinates.axis
        is_extreme = is_running and running is not None and running.direction != 0
        is_averaging = is_running and not is_extreme
        today = self._todays_point()
        self._check_smooth_features()
        if running and not running.direction and problem.timeline.rights:
            steps *= _STEPS_WITH_MOVING_BOUNDARY
        if self._states.size == 1:
            return Period(extent, steps, self._spot_line([]), None, [], [], 0.0, False)
        breaks, steep = self._breaks(), self._steep_lines()
        anchors = breaks + [problem.state_today] * holds_today + ([float(today.state)] if today else [])
        if is_extreme:
            spots = self._spot_line([*anchors, *extent.states])
            return Period(extent, steps, spots, None, breaks, [], self._spread, False)
        if is_averaging:
            steep += [Concentration(state, 2 * _SHARPEST * self._spread, _FEATURE_WEIGHT) for state in breaks]
        is_price = isinstance(problem.coordinates.axis, Path) or (extent.states.low > 0 and problem.state_today > 0)
        shift = (0.0 if extent.states.low > 0 else _SHIFT * problem.model.S) if is_price else None
        concentrations = [Concentration(self._state, self._spread), *steep]
        states = Line(extent.states, concentrations, anchors, _STATE_STEP, shift)
        breaks = [] if is_averaging else breaks
        return Period(extent, steps, self._spot_line([]), states, breaks, steep, self._spread, is_averaging)

    def _check_smooth_features(self) -> None:
        """Decline a smooth step or peak that is so narrow that all grids could miss it."""
        problem, extent = self._problem, self._extent
        timeline = problem.timeline
        rules = [*timeline.dated.get(extent.end, ()), *(r for k in self._regimes for r in timeline.regimes[k].rules)]
        expressions = {expr for rule in rules for expr in rule.expressions}
        arguments = list({found for expr in expressions for found in arguments_of(expr)})
        curved = {switch for expr in expressions for switch, _ in kinks.switches(expr) if _can_turn_smoothly(switch)}

        def by_spot(spots: Array) -> State:
            return problem.state(extent.end, *problem.fixed(extent.end, spots, problem.memory(self._state)))

        def by_state(states: Array) -> State:
            return problem.state(extent.end, *problem.fixed(extent.end, self._spot, problem.memory(states)))

        bulk = np.array([-_BULK, _BULK])
        for state_at, ends, spread in (
            (by_spot, self._spot * np.exp(bulk * self._spot_spread), self._spot * self._spot_spread),
            (by_state, np.clip(self._state + bulk * self._spread, *extent.states), self._spread),
        ):
            lows, highs = steep_cells(arguments, state_at, ends)
            is_clear_of_zero = np.abs(lows) > 2 * (highs - lows)  # Any root or logarithm is steep there.
            widths = [*(highs - lows)[is_clear_of_zero], *(_least_gap(switch, state_at, ends) for switch in curved)]
            if min(widths, default=math.inf) < _NARROW * spread:
                raise Declined("with continuous state, cannot resolve so narrow a smooth step or peak; use mc")

    def _todays_point(self) -> Point | None:
        """In the first period, where today's fixings leave the contract."""
        problem = self._problem
        if self._extent.start > 0:
            return None
        return problem.point(*problem.fixed(0.0, problem.model.S, problem.memory(problem.state_today)))

    def _spot_line(self, anchors: list[float]) -> Line:
        """Nodes lie on today's spot and on the fixed levels of `anytime` rules, and gather at those of the date too."""
        extent, schedule = self._extent, self._problem.schedule
        levels: list[float] = []
        if any(self._problem.timeline.regimes[regime].rules for regime in self._regimes):
            early, late = (
                self._levels(partial(self._anytime_switches, time))
                for time in (schedule.just_after(extent.start), schedule.just_before(extent.end))
            )
            levels = sorted(set(early) & set(late))
        sharp = sorted({*levels, *self._date_levels}, key=lambda level: abs(level - self._spot))
        concentrations = [Concentration(self._spot, self._spot * self._spot_spread)]
        concentrations += [
            Concentration(level, level * self._deviation, _FEATURE_WEIGHT) for level in sharp[:_MOST_FEATURES] if level
        ]
        if today := self._todays_point():
            anchors = [*anchors, float(today.spot)]
        shift = 0.0 if extent.spots.low > 0 else _SHIFT * self._problem.model.S
        return Line(extent.spots, concentrations, [*anchors, *levels], _SPOT_STEP, shift)

    def _levels(self, switches_at: Switches) -> list[float]:
        """The spots at which a switch is 0 whatever the state."""
        across = np.append(self._spots, self._spots[-1] * (1 + _SAME)) * (1 - _SAME / 2)  # A level may be an end.
        return straight_lines(lambda states, spots: switches_at(spots, states), self._states[::8], across, self._spot)

    def _breaks(self) -> list[float]:
        inherited = self._following.breaks if self._following else []

        def switches_at(spots: Array, states: Array) -> list[Values]:
            end = self._problem.schedule.just_before(self._extent.end)
            reached: list[Values] = []
            own = self._date_switches(spots, states, reached) + self._anytime_switches(end, spots, states)
            return own + [state - each for state in reached for each in inherited]

        found = set(straight_lines(switches_at, self._spots, self._states, self._spread))
        if found:  # A narrow spike has an inner kink at its tip.
            found.update(straight_lines(switches_at, self._spots, np.union1d(self._states, list(found)), self._spread))
        for level in self._date_levels[:_MOST_CORNERS]:  # Where two jumps meet, a kink in the state is left.
            found.update(straight_lines(self._date_switches, np.array([level]), self._states, self._spread))
        breaks = sorted(state for state in found if self._extent.states.low < state < self._extent.states.high)
        if len(breaks) > _MOST_BREAKS:
            raise Declined(f"the value has over {_MOST_BREAKS} kinks along its continuous state; use mc")
        return breaks

    def _steep_lines(self) -> list[Concentration]:
        """Where the date's own steep lines lie, and those of the next period, which widen as they are handed on."""
        spots = self._spot * np.exp(self._spot_spread * np.array([[-1.0], [1.0]]))
        inherited = self._following.steep if self._following else []
        reached: list[Values] = []
        widths = [(switch, 0.0) for switch in self._date_switches(spots, self._states[None, :], reached)]
        widths += [(states - centre, width) for states in reached for centre, width, _ in inherited]
        lines = [(line, width) for switch, width in widths if (line := slanting_line(switch, self._states))]
        steep: list[Concentration] = []
        for width, centre in sorted((width + run, centre) for (centre, run), width in lines):
            is_new = all(abs(centre - known.centre) > width for known in steep)
            if _SAME * self._spread < width < _STEEP * self._spread and is_new:
                steep.append(Concentration(centre, max(width, _SHARPEST * self._spread), _FEATURE_WEIGHT))
        return steep[:_MOST_FEATURES]

    def _date_switches(self, spots: Array, states: Array, reached: list[Values] | None = None) -> list[Values]:
        """Those of the period's last date. `reached` gains the states led to."""
        switches: list[Values] = []
        reached = [] if reached is None else reached

        def later(_: int, point: Point) -> float:
            reached.append(point.state)
            return 0.0

        for regime in self._regimes:
            self._problem.before_date(self._extent.end, regime, Point(spots, states), later, Reader.recording(switches))
        return switches

    def _anytime_switches(self, time: float, spots: Array, states: Array) -> list[Values]:
        problem = self._problem
        scenarios = Recording(problem.state(time, spots, problem.memory(states), is_before=True))
        for regime in self._regimes:
            for rule in problem.timeline.regimes[regime].rules:
                for expr in rule.expressions:
                    scenarios.note(expr)
                if rule.trigger:
                    scenarios.is_met(rule.trigger)
        return scenarios.switches
