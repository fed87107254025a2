"""Where the nodes and the time steps go. A layout is fixed once for a trade; a `multiple` then refines it evenly.

Time is cut into periods at every date, and wherever an `anytime` clause changes abruptly.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dslprice.plugin import (
    Clause,
    Contract,
    Costs,
    Declined,
    Ends,
    Heston,
    MayStop,
    Rule,
    Starts,
    State,
    Term,
    evaluate,
    variables,
)
from dslprice_engines.common.heston_options import HestonOptions
from dslprice_engines.common.kinks import Kink, find_breaks, in_time
from dslprice_engines.numerics.mesh import Concentration, Mesh, share_steps
from dslprice_engines.pde.common.features import FeatureSearch, distinct_features, narrow_width
from dslprice_engines.pde.common.inherited_kinks import anytime_kinks
from dslprice_engines.pde.two_factor.axis import NUDGE, Axes, Axis, Barrier, Features, distinct, measure
from dslprice_engines.pde.two_factor.reach import Reach, deviation, peak_width

_VARIANCE_CELL = 0.6
_FEWEST_VARIANCE_CELLS = 8
_WORK_PER_STEP = 5000
_WORK_PER_VALUATION = 400_000
_LEAST_JUMP = 1e-7
_AROUND = np.array([-1e-6, 0.0, 1e-6])


def _rule(clause: Clause) -> Rule:
    return Rule(0, None, clause.amount, is_right=type(clause) is MayStop and clause.when == "anytime", clause=clause)


class Size(NamedTuple):
    """Cells in the spot, cells in the variance, and time steps."""

    n: int
    nv: int
    m: int

    def __str__(self) -> str:
        return f"{self.n}×{self.nv}×{self.m}"


class Period(NamedTuple):
    start: float
    end: float
    clauses: tuple[Clause, ...]
    """The dated clauses at its end."""
    live: Axis
    waiting: Axis | None
    """For the contract that has not yet been knocked in."""
    jumps: bool
    """The amount of an `anytime` clause jumps in the spot."""
    tracked: bool
    """The corners of such amounts, or the barriers, move: each corner keeps its node."""
    rough: bool
    """Corners come or go, so that no node can keep to them, which lowers the order to one."""


class Layout:
    """The periods, their steps, and the nodes in the variance. Given a `focus`, still nodes gather there too."""

    def __init__(
        self,
        contract: Contract,
        model: Heston,
        reach: Reach,
        pinned: Size | None = None,
        focus: Sequence[Concentration] = (),
    ) -> None:
        self.contract, self.model, self.reach, expiry = contract, model, reach, contract.expiry
        self._running: tuple[Clause, ...] = (*contract.anytime(MayStop), *contract.anytime(Costs))
        self._barriers: tuple[Barrier, ...] = (*contract.anytime(Ends), *contract.anytime(Starts))
        self.sharpness = peak_width(model, 0.0, expiry) / deviation(model, 0.0, expiry)
        """1 for a lognormal spot, and near 0 where the Feller condition fails badly."""
        drift = abs(model.r - model.D) * expiry
        self._span = (model.S * math.exp(-reach.down - drift), model.S * math.exp(reach.up + drift))
        self._widest = narrow_width(deviation(model, 0.0, expiry))
        events = {event.time: event.clauses for event in contract.events}
        self.today = events.get(0.0, ())
        self.stop_jumps = [kink.spot for kink in self._kinks(contract.anytime(MayStop), 0.0) if kink.jump]
        """The spots at which an `anytime` stop amount jumps today."""
        dates = self._with_breaks(sorted({0.0, expiry, *events}))
        unstarted = [clause for clause in contract.clauses if type(clause) is Starts][:1]
        final = self._marks(events.get(expiry, ()), expiry) + self._logs(self._kinks(unstarted, expiry))
        self.axes = Axes(model, expiry, reach, final, focus, pinned.n if pinned else 0)
        read = {date: (*events.get(date, ()), *self._overrun(date)) for date in dates[1:]}
        narrow = self._dated_features(dates, {**read, expiry: (*read[expiry], *unstarted)})
        self.periods = [self._period(start, end, events.get(end, ()), narrow[end]) for start, end in pairwise(dates)]
        gaps = (b - a for period in self.periods for a, b in pairwise(period.live.mesh.anchors[1:-1]))
        self.peaked = any(narrow.values()) or any(gap < self.axes.deviation for gap in gaps)
        """Some amount lies within a deviation, as a butterfly does, and so reads the spot's density itself."""
        shares = sum(math.sqrt((end - start) / expiry) for start, end in pairwise(dates))
        self.steps = share_steps(dates, pinned.m / shares if pinned else self._steps(), least=2)
        least, most = reach.least_variance, reach.most_variance
        self._crowd = Concentration(least, max(0.3 * (self.sharpness * self.axes.deviation) ** 2 / expiry, 1e-7 * most))
        self._variance_span = measure([self._crowd], least, most)
        self._variance_cells = max(round(self._variance_span / _VARIANCE_CELL), _FEWEST_VARIANCE_CELLS)
        self._nested = self._variance_mesh(pinned.nv if pinned else 0)

    def size(self, multiple: int) -> Size:
        cells = max(axis.mesh.cells for period in self.periods for axis in (period.live, period.waiting) if axis)
        nv = self._nested.cells * multiple if self._nested else math.ceil(self._smooth_cells(multiple))
        return Size(cells * multiple, nv, sum(self.steps) * multiple)

    def with_halved_steps(self) -> Layout:
        other = copy.copy(self)
        other.steps = [2 * steps for steps in self.steps]
        return other

    def variances(self, multiple: int) -> np.ndarray:
        """Nodes that are even in the log of the variance, down to a scale that shrinks as paths linger near 0."""
        if self._nested:
            return self._nested.nodes(multiple)
        cells = self._smooth_cells(multiple)
        marks = self._variance_span / cells * np.arange(math.ceil(cells) + 1)
        return self._crowd.centre + self._crowd.width * np.sinh(marks)

    def work(self, multiple: int) -> float:
        """The cost of one solution, in updates of a node."""
        contract, (n, nv, m) = self.contract, self.size(multiple)
        layers = 1 + 1.5 * bool(contract.anytime(MayStop)) + bool(self.periods[0].waiting)
        valuations = 0
        if Term.OPTION_VALUE in contract.terms:
            valuations = m if any(c.when == "anytime" for c in contract.clauses) else len(self.periods)
        return m * layers * (n * nv + _WORK_PER_STEP) + valuations * _WORK_PER_VALUATION

    def inside(self, times: np.ndarray, start: float, end: float) -> np.ndarray:
        """Times of a period with its ends nudged inward, so that a jump in time is read on the period's own side."""
        margin = min(NUDGE * self.contract.expiry, 0.25 * (end - start))
        return np.clip(times, start + margin * (start > 0), end - margin * (end < self.contract.expiry))

    def corners(self, axis: Axis, time: float) -> list[float]:
        """The rising x on an axis at which an `anytime` amount jumps, or a stop amount has a kink that points up.

        A holder stops on such a corner, as if it were a barrier.
        """
        found = []
        for clause in self._running:
            for spot, jump in self._kinks([clause], time):
                below, here, above = evaluate(clause.amount, self._state(time, spot * (1 + _AROUND))) + 0 * _AROUND
                if jump or (type(clause) is MayStop and 2 * here - below - above > 1e-3 * abs(above - below)):
                    found.append(math.log(spot / self.model.S))
        ends = zip((axis.lower, axis.upper), (axis.mesh.anchors[0], axis.mesh.anchors[-1]), strict=True)
        low, high = (self.axes.edge(side, np.array([time]))[0] if side else far for side, far in ends)
        return distinct(x for x in found if low + 10 * NUDGE < x < high - 10 * NUDGE)

    def _with_breaks(self, dates: list[float]) -> list[float]:
        """The dates, and the times at which an `anytime` clause changes branch, as a window barrier does."""
        expiry = self.contract.expiry
        for expr in (expr for clause in self.contract.clauses if clause.when == "anytime" for expr in in_time(clause)):
            for time in find_breaks(expr, partial(State, self.model, expiry, self.model.S), 0.0, expiry):
                if min(abs(time - date) for date in dates) > 0.5 * NUDGE * expiry:
                    dates.append(time)
        return sorted(dates)

    def _steps(self) -> float:
        """The steps for a contract of one period.

        Errors in time extrapolate less well than those in the spot, so they are kept the smaller. They grow as the
        Feller condition fails, as the drift carries kinks past the nodes, and with a free boundary.
        """
        model, axes = self.model, [axis for p in self.periods for axis in (p.live, p.waiting) if axis]
        steps = 10 + 30 * (1 - self.sharpness) + min(2 * max(axis.travel for axis in axes), 30)
        pace = math.sqrt(min(max(abs(model.r), abs(model.D)) * self.contract.expiry, 50.0))
        return max(steps, 10 * pace) * (2.0 if self.contract.anytime(MayStop) else 1.0)

    def _smooth_cells(self, multiple: int) -> float:
        """At fourth order, cells that grow as the root of the multiple give an error that falls as the others do."""
        return 1.5 * self._variance_cells * math.sqrt(multiple)

    def _variance_mesh(self, cells: int) -> Mesh | None:
        """Nested nodes, where the grid is pinned or the holder may stop: a stopping boundary spoils the fourth order.

        It spoils interpolation too, so today's variance gets a node, unless that crowds the end.
        """
        stops = any(type(clause) is MayStop for clause in self.contract.clauses)
        if not (cells or stops):
            return None
        least, most, v0 = self.reach.least_variance, self.reach.most_variance, self.model.v0
        anchors = [v0] if stops and v0 - least > 0.3 * self._crowd.width else []
        return Mesh(least, most, cells or self._variance_cells, [self._crowd], anchors, exact=bool(cells))

    def _dated_features(
        self, dates: list[float], read: Mapping[float, Sequence[Clause]]
    ) -> dict[float, list[Concentration]]:
        """The narrow features on each date: those of the amounts `read` then, and later ones yet to diffuse."""
        found: dict[float, list[Concentration]] = {}
        features: list[Concentration] = []
        for start, end in reversed(list(pairwise(dates))):
            state_at, left = (
                partial(self._state, end),
                peak_width(self.model, end, dates[-1]) if end < dates[-1] else 0.0,
            )
            for clause in read[end]:
                features += self._from_spot(FeatureSearch(self._span, self._widest).smooth(_rule(clause), state_at))
                features += self._from_spot(
                    FeatureSearch(self._span, self._widest).rounded_strikes(_rule(clause), state_at, left)
                )
            found[end] = distinct_features(features)
            spread, drift = peak_width(self.model, start, end), self.axes.carry * (end - start)
            features = [Concentration(x - drift, math.hypot(width, spread)) for x, width, _ in found[end]]
            features = [feature for feature in features if feature.width < self._widest]
        return found

    def _overrun(self, date: float) -> list[Ends]:
        """The continuous knock-outs whose levels jump on a date, so that the spot can find itself past them."""
        expiry = self.contract.expiry
        moving = [end for end in self.contract.anytime(Ends) if date < expiry and variables(end.level)]
        around = date + NUDGE * expiry * np.array([-1.0, 1.0])
        return [end for end in moving if np.ptp(self.axes.edge([end], around)) > _LEAST_JUMP]

    def _from_spot(self, features: list[Concentration]) -> list[Concentration]:
        return [Concentration(x - math.log(self.model.S), width) for x, width, _ in features]

    def _period(self, start: float, end: float, clauses: tuple[Clause, ...], narrow: list[Concentration]) -> Period:
        contract, model, axes = self.contract, self.model, self.axes
        times = self.inside(np.linspace(start, end, 17), start, end)
        ends, starts, stops = contract.anytime(Ends), contract.anytime(Starts), contract.anytime(MayStop)
        kinks = self._kinks(self._running, float(times[-1]))
        lasting = self._logs(kinks)
        marks = [*(axes.final if end == contract.expiry else self._marks(clauses, end)), *lasting]
        if end < contract.expiry:  # What jumps away on this date leaves a kink where it stood.
            after = end + NUDGE * contract.expiry
            marks += [math.log(kink.spot / model.S) for kink in self._kinks(stops, after) if kink.jump]
            sides = (axes.edge([barrier], np.array([times[-1], after])) for barrier in self._barriers)
            marks += [float(later) for earlier, later in sides if abs(later - earlier) > _LEAST_JUMP]
            marks += self._logs(self._kinks(self._overrun(end), after))
        # Between close dates the drift is too small to be worth an interpolation onto new nodes each time.
        drift = abs(axes.carry) * (end - start)
        still = bool(axes.focus) or (
            end - start < 0.2 * contract.expiry and drift < 0.2 * peak_width(model, start, end)
        )
        tied = still or bool(stops) or any("S" in variables(clause.amount) for clause in self._running)
        widest = max(self._widest, narrow_width(abs(axes.carry) * contract.expiry))
        standing = [
            feature
            for clause in self._running
            for feature in FeatureSearch(self._span, widest).throughout(_rule(clause), self._state, start, end)
        ]
        live = axes.axis(times, Features(marks, ends, starts, lasting, tied, narrow + self._from_spot(standing)))
        waits = any(type(clause) is Starts for clause in contract.clauses)
        waiting = axes.axis(times, Features(marks, starts, tied=still, narrow=narrow)) if waits else None
        paths = [self.corners(live, float(time)) for time in times[[0, -1]]]
        if any(paths):
            paths = [self.corners(live, float(time)) for time in times]
        rough = len({len(path) for path in paths}) > 1
        moving = any(np.ptp(axes.edge(side, times)) for side in (live.lower, live.upper) if side)
        tracked = not rough and bool(paths[0]) and (moving or bool(np.ptp(paths, axis=0).max() > NUDGE))
        if standing and (moving or tracked):
            raise Declined("an `anytime` amount has a narrow step or peak that nodes on a moving level would miss")
        return Period(start, end, clauses, live, waiting, any(kink.jump for kink in kinks), tracked, rough)

    def _marks(self, clauses: Sequence[Clause], time: float) -> list[float]:
        """The x at which a date's clauses leave a kink or a jump."""
        state = State(self.model, self.contract.expiry, self.model.S, time)
        levels = [float(evaluate(c.level, state)) for c in clauses if isinstance(c, Barrier)]
        spots = [kink.spot for kink in self._kinks(clauses, time)] + [x for x in levels if 0 < x < math.inf]
        return [math.log(spot / self.model.S) for spot in spots]

    def _kinks(self, clauses: Sequence[Clause], time: float) -> list[Kink]:
        found, state_at = [], partial(self._state, time)
        for clause in clauses:
            found += anytime_kinks(_rule(clause), state_at, self._span)
        return found

    def _logs(self, kinks: list[Kink]) -> list[float]:
        return [math.log(kink.spot / self.model.S) for kink in kinks]

    def _state(self, time: float, spots: np.ndarray) -> State:
        european = HestonOptions(self.model, self.contract.expiry - time).european(spots, self.model.v0)
        return State(self.model, self.contract.expiry, spots, time, european=european)
