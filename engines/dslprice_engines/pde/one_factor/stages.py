"""Cut time into stages, each with a mesh of its own, and say how its nodes move. Most trades need one stage.

Nodes stand still, or keep to a moving barrier or corner, while one of those is within reach. Otherwise, where drift
outruns diffusion, they ride on the forward and the drift drops out of the equation. So no stage has to carry a sharp
front far across its nodes, and low volatility costs little more than any other.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Term, Values
from dslprice_engines.common.kinks import sign_changes
from dslprice_engines.pde.one_factor.corners import Corner
from dslprice_engines.pde.one_factor.problem import LIVE, SIDES
from dslprice_engines.pde.one_factor.reach import DEVIATIONS, Reach, Stretch

Array = np.ndarray
Wall = Callable[[Values], Values]
"""Times → the log spot of a barrier or a corner."""

_CALM = 2.0
"""Up to so many deviations of drift, nodes need not ride."""
_SAMPLES = np.linspace(0.01, 0.999, 17) ** 2


class Frame(NamedTuple):
    """Where one layer's nodes are during one stage."""

    knots: list[float]
    """The logs of the ends, and of any corners that nodes follow, when the stage ends."""
    motion: Callable[[float, Values], list[Values]] | None
    """(a period's start, times within it) → the knots then. Nodes keep their shares of the way from knot to knot."""
    bounded: tuple[bool, bool]
    """Whether each end is a barrier."""
    corners: list[Corner]
    riding: bool = False
    rough: bool = False
    """A corner cannot be kept on a node."""


def cut_stages(reach: Reach, corners: list[Corner], may_ride: bool) -> list[list[float]]:
    """Each stage's dates. The times at which stages meet are added to the problem's dates."""
    problem, cuts = reach.problem, set()
    if any(any(sides) for sides in problem.barriers) or any(corner.moves for corner in corners):
        cuts |= problem.breaks
    if may_ride and max(reach.travel(problem.dates), _wandering(reach)) > DEVIATIONS:
        cuts |= {problem.add_date(time) for time in _meetings(reach, corners)}
    marks = [i for i, date in enumerate(problem.dates) if date in cuts or date in (0.0, problem.horizon)]
    return [problem.dates[i : j + 1] for i, j in pairwise(marks)]


def _wandering(reach: Reach) -> float:
    """The furthest that a barrier moves between two breaks, in deviations."""
    problem = reach.problem
    if Term.MOVING_LEVEL not in problem.contract.terms:
        return 0.0
    spans = _samples(sorted({0.0, *problem.breaks, problem.horizon}))
    moves = [
        np.ptp(_level(reach, layer, side, times)) for times in spans for layer in problem.layers for side in (0, 1)
    ]
    return float(max(moves)) / math.hypot(reach.deviation(problem.horizon), reach.least)


def _meetings(reach: Reach, corners: list[Corner]) -> list[float]:
    """The times at which a barrier or a corner enters or leaves the band."""
    problem, times = reach.problem, []
    walls: list[Wall] = [corner.at for corner in corners]
    for layer in problem.layers:
        walls += [partial(_level, reach, layer, side) for side in (0, 1) if problem.barriers[layer][side]]
    if problem.stops:  # The holder may stop in a thin layer beside today's spot, before the drift leaves it behind.
        first = reach.stretches[0]
        left = DEVIATIONS**2 * first.variance / (first.drift**2 + 1e-300)
        # A stage's last step smears that layer over the step's own deviation, so stages must lengthen gradually.
        times += [time for k in range(7) if 0 < (time := left * 30**k) < problem.horizon / (5 if k else 1)]
    for wall in walls:
        for side in SIDES:
            above = None
            for start, end in pairwise(problem.dates):
                gap = partial(_gap, reach, wall, side, reach.stretch(start))
                samples = start + (end - start) * np.linspace(0.0, 1.0, 33) ** 6
                gaps = gap(samples)
                if above == (gaps[0] <= 0):  # A dividend carried the band across.
                    times.append(start)
                if gaps.min() < 0 < gaps.max():
                    times += sign_changes(gap, samples, 0)
                above = gaps[-1] > 0
    return times


def _level(reach: Reach, layer: int, side: int, times: Values) -> Values:
    return np.log(np.minimum(np.maximum(reach.problem.barrier(layer, side, times), 1e-100), 1e100))


def _gap(reach: Reach, wall: Wall, side: int, stretch: Stretch, times: Array) -> Array:
    return wall(times) - reach.edge(side, stretch, times)


def _samples(dates: list[float]) -> list[Array]:
    """A few times inside each period."""
    return [start + (end - start) * _SAMPLES for start, end in pairwise(dates)]


def _touches(reach: Reach, layer: int, side: int, dates: list[float]) -> bool:
    """Whether the band reaches a barrier during a stage."""
    if not reach.problem.barriers[layer][side]:
        return False
    wall, direction = partial(_level, reach, layer, side), SIDES[side]
    periods = zip(dates, _samples(dates), strict=False)
    return any((direction * _gap(reach, wall, direction, reach.stretch(a), times) < 0).any() for a, times in periods)


def choose_frame(reach: Reach, corners: list[Corner], layer: int, dates: list[float], ride: bool | None) -> Frame:
    """With no barrier or corner in reach, `ride` decides whether nodes ride; None leaves that to the drift."""
    problem, (low, high) = reach.problem, reach.bounds(dates)
    bounded = (_touches(reach, layer, 0, dates), _touches(reach, layer, 1, dates))
    corners = [c for c in corners if layer == LIVE and _meets(c, dates, low, high)]
    if not (any(bounded) or corners):
        travel = reach.travel(dates)
        layered = bool(problem.stops) and dates[0] == 0 and travel < DEVIATIONS + 1
        swept = any(reach.is_swept(start, end) for start, end in pairwise(dates))
        if (swept or (travel > _CALM and not layered)) if ride is None else ride:
            return _ride(reach, dates)
        return Frame([low, high], None, bounded, [])
    return _fence(reach, corners, layer, dates, bounded, low, high)


def _meets(corner: Corner, dates: list[float], low: float, high: float) -> bool:
    if corner.end <= dates[0] or corner.start >= dates[-1]:
        return False
    path = corner.at(np.concatenate(_samples(dates)))
    return bool(np.min(path) < high and np.max(path) > low)


def _ride(reach: Reach, dates: list[float]) -> Frame:
    def forward(start: float, times: Values) -> Values:
        return reach.edge(0, reach.stretch(start), times)

    below, above = (
        max(abs(reach.edge(side, reach.stretch(a), b) - forward(a, b)) for a, b in pairwise(dates)) for side in SIDES
    )

    def motion(start: float, times: Values) -> list[Values]:
        return [forward(start, times) - below, forward(start, times) + above]

    return Frame(motion(dates[-2], dates[-1]), motion, (False, False), [], riding=True)


def _fence(
    reach: Reach,
    corners: list[Corner],
    layer: int,
    dates: list[float],
    bounded: tuple[bool, bool],
    low: float,
    high: float,
) -> Frame:
    """Ends that keep to the barriers, except while one is far out of reach, with the corners between them."""
    problem, room, closing = reach.problem, 0.25 * (high - low), reach.problem.just(dates[-1], -1)
    times = np.concatenate([[problem.just(dates[0], 1)], *_samples(dates), [closing]])
    walls = [corner.at(times) for corner in corners if corner.moves]
    walls += [_level(reach, layer, side, times) for side in (0, 1) if bounded[side]]
    floor = low - 4 * room if bounded[0] else min([low, *(float(np.min(wall)) - room for wall in walls)])
    ceiling = high + 4 * room if bounded[1] else max([high, *(float(np.max(wall)) + room for wall in walls)])

    def ends(times: Values) -> tuple[Values, Values]:
        bottom = np.maximum(_level(reach, layer, 0, times), floor) if bounded[0] else floor
        top = np.minimum(_level(reach, layer, 1, times), ceiling) if bounded[1] else ceiling
        return bottom, np.maximum(top, bottom + 1e-6 * room)

    bottom, top = ends(times)
    corners = [c for c in corners if np.any((bottom + 1e-9 * room < c.at(times)) & (c.at(times) < top - 1e-9 * room))]
    if not (Term.MOVING_LEVEL in problem.contract.terms and np.ptp(bottom) + np.ptp(top)) and not any(
        c.moves for c in corners
    ):
        return Frame([float(end) for end in ends(closing)], None, bounded, corners)
    corners = sorted({c.series: c for c in corners}.values(), key=lambda corner: corner.at(closing))
    gaps = [np.ravel(b - a) for a, b in pairwise([bottom, *(corner.at(times) for corner in corners), top])]
    rough = bool(corners) and any(gap.min() <= 0.02 * gap.max() for gap in gaps)  # The knots meet, or nearly.
    followed = [] if rough else corners

    def motion(_: float, times: Values) -> list[Values]:
        bottom, top = ends(times)
        return [bottom, *(corner.at(times) for corner in followed), top]

    return Frame([float(knot) for knot in motion(dates[-2], closing)], motion, bounded, followed, rough=rough)
