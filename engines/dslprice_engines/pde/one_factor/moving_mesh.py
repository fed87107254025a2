"""When a new mesh is laid out, and how its nodes move until the next. Most trades need one mesh, which stands still.

While a barrier or an inherited kink is inside the domain, nodes stand still or keep to it. Otherwise, where drift
outruns diffusion, they follow the forward and the drift drops out of the equation. So no mesh has to carry a sharp
front far across its nodes, and low volatility costs little more than any other.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, Term, Values
from dslprice_engines.common.kinks import sign_changes
from dslprice_engines.pde.common.problem import DIRECTIONS
from dslprice_engines.pde.one_factor.domain import DEVIATIONS, Domain
from dslprice_engines.pde.one_factor.kink_paths import KinkPath
from dslprice_engines.pde.one_factor.problem import Problem

Curve = Callable[[Values], Values]
"""Times → the log spot of a barrier or a kink."""

MILD_DRIFT = 2.0
"""Up to so many deviations of drift, nodes need not follow the forward."""
_LENGTHENING = 30
"""The most by which a mesh outlasts the one before, while the spot leaves a free boundary's layer behind."""
_INNER_TIMES = np.linspace(0.01, 0.999, 17) ** 2
"""The shares of a period at which curves are sampled."""
_CROSSING_TIMES = np.linspace(0.0, 1.0, 33) ** 6
"""Those from which crossings are sought: the domain widens fastest at first."""
_LEVEL_RANGE = 1e100
_COLLIDING = 0.02
"""Two curves meet, or nearly, if the gap between them falls below this share of its greatest."""


class MeshMotion(NamedTuple):
    """Where one regime's nodes are during the life of one mesh."""

    knots: list[float]
    """The log spots of the ends, and of any kinks that nodes follow, on the mesh's last date."""
    knots_at: Callable[[float, Values], list[Values]] | None
    """(a period's start, times within it) → the knots then, if they move. Nodes keep their shares between knots."""
    on_barrier: tuple[bool, bool]
    """Whether each end is a barrier."""
    kinks: list[KinkPath]
    """Those that get a node."""
    follows_forward: bool = False
    loses_kinks: bool = False
    """Whether some kink cannot be kept on a node."""


def split_at_remeshing(domain: Domain, kinks: list[KinkPath], may_follow_forward: bool) -> list[list[float]]:
    """The dates of each mesh, from its first to its last. The times of remeshing are added to the schedule."""
    problem, schedule = domain.problem, domain.problem.schedule
    cuts = {0.0, problem.horizon}
    if problem.timeline.barriers or any(kink.moves for kink in kinks):
        cuts |= schedule.breaks
    if any(kink.moves for kink in kinks):
        cuts |= {end for _, end in problem.volatility_periods()}
    if may_follow_forward and max(domain.travel(schedule.dates), _barrier_travel(domain)) > DEVIATIONS:
        cuts |= {schedule.add_date(time) for time in _layer_times(domain) + _crossing_times(domain, kinks)}
    places = [i for i, date in enumerate(schedule.dates) if date in cuts]
    return [schedule.dates[i : j + 1] for i, j in pairwise(places)]


def choose_motion(
    domain: Domain, kinks: list[KinkPath], regime: int, dates: list[float], follow_forward: bool | None
) -> MeshMotion:
    """One mesh's motion. With no barrier or kink inside, `follow_forward` decides it; `None` leaves it to the drift."""
    low, high = domain.bounds(dates)
    on_barrier = (_meets_barrier(domain, regime, -1, dates), _meets_barrier(domain, regime, 1, dates))
    kinks = [kink for kink in kinks if kink.regime == regime and _meets_kink(kink, dates, low, high)]
    still = MeshMotion([low, high], None, on_barrier, kinks)
    if any(on_barrier) or kinks:
        return _along_curves(domain.problem, regime, dates, still)
    if domain.restarts:
        return still
    if follow_forward is None:
        travel = domain.travel(dates)
        in_first_layer = bool(domain.problem.timeline.rights) and dates[0] == 0 and travel < DEVIATIONS + 1
        is_drift_dominated = any(domain.is_drift_dominated(start, end) for start, end in pairwise(dates))
        follow_forward = is_drift_dominated or (travel > MILD_DRIFT and not in_first_layer)
    return _along_forward(domain, dates) if follow_forward else still


def _log_barrier(problem: Problem, regime: int, direction: int, times: Values) -> Values:
    logs: Values = np.log(
        np.minimum(np.maximum(problem.barrier(regime, direction, times), 1 / _LEVEL_RANGE), _LEVEL_RANGE)
    )
    return logs


def _barrier_curves(problem: Problem) -> list[Curve]:
    sides = ((regime, d) for regime in problem.regimes for d in DIRECTIONS if problem.barriers[regime][d])
    return [partial(_log_barrier, problem, regime, direction) for regime, direction in sides]


def _inner_times(start: float, end: float) -> Array:
    return start + (end - start) * _INNER_TIMES


def _above_edge(domain: Domain, curve: Curve, direction: int, start: float, times: Array) -> Array:
    return curve(times) - domain.edge(direction, start, times)


def _barrier_travel(domain: Domain) -> float:
    """The furthest that a barrier moves between two breaks, in deviations."""
    problem = domain.problem
    if Term.MOVING_LEVEL not in problem.contract.terms:
        return 0.0
    curves = _barrier_curves(problem)
    moves = (float(np.ptp(curve(_inner_times(*period)))) for period in problem.smooth_periods() for curve in curves)
    return max(moves, default=0.0) / domain.scale(problem.horizon)


def _layer_times(domain: Domain) -> list[float]:
    """The times to remesh because the holder may stop in a thin layer beside today's spot, which the drift leaves.

    A mesh's last step smears that layer over the step's own deviation, so meshes must lengthen gradually.
    """
    horizon, today = domain.problem.horizon, domain.segment(0.0)
    if not domain.problem.timeline.rights or today.drift**2 == 0:
        return []
    left_behind = DEVIATIONS**2 * today.variance / today.drift**2
    if not 0 < left_behind < horizon:
        return []
    later = (left_behind * _LENGTHENING**k for k in range(1, 7))
    return [left_behind, *(time for time in later if time < horizon / 5)]


def _crossing_times(domain: Domain, kinks: list[KinkPath]) -> list[float]:
    """The times at which a barrier or a kink enters or leaves the domain."""
    found = []
    for curve in [*(kink.at for kink in kinks), *_barrier_curves(domain.problem)]:
        for direction in DIRECTIONS:
            was_above = None
            for start, end in pairwise(domain.problem.schedule.dates):
                height = partial(_above_edge, domain, curve, direction, start)
                times = start + (end - start) * _CROSSING_TIMES
                heights = height(times)
                if was_above is not None and was_above != (heights[0] > 0):  # A dividend carried the edge across.
                    found.append(start)
                if heights.min() < 0 < heights.max():
                    found += sign_changes(height, times, zooms=0)
                was_above = heights[-1] > 0
    return found


def _meets_barrier(domain: Domain, regime: int, direction: int, dates: list[float]) -> bool:
    """Whether the domain reaches a barrier between the first date and the last."""
    if not domain.problem.barriers[regime][direction]:
        return False
    if direction < 0 and domain.zero_by(dates[-1]):  # Even a level of 0 is then met.
        return any(np.max(domain.problem.barrier(regime, -1, _inner_times(*period))) >= 0 for period in pairwise(dates))
    curve = partial(_log_barrier, domain.problem, regime, direction)
    heights = (_above_edge(domain, curve, direction, start, _inner_times(start, end)) for start, end in pairwise(dates))
    return any((direction * some < 0).any() for some in heights)


def _meets_kink(kink: KinkPath, dates: list[float], low: float, high: float) -> bool:
    if kink.end <= dates[0] or kink.start >= dates[-1]:
        return False
    path = kink.at(np.concatenate([_inner_times(*period) for period in pairwise(dates)]))
    return bool(np.min(path) < high and np.max(path) > low)


def _along_forward(domain: Domain, dates: list[float]) -> MeshMotion:
    """Nodes that keep their distances from the forward."""
    below, above = (
        max(abs(domain.edge(direction, start, end) - domain.forward(start, end)) for start, end in pairwise(dates))
        for direction in DIRECTIONS
    )

    def knots_at(start: float, times: Values) -> list[Values]:
        forward = domain.forward(start, np.asarray(times))
        return [forward - below, forward + above]

    knots = [float(knot) for knot in knots_at(dates[-2], dates[-1])]
    return MeshMotion(knots, knots_at, (False, False), [], follows_forward=True)


def _along_curves(problem: Problem, regime: int, dates: list[float], still: MeshMotion) -> MeshMotion:
    """The `still` mesh with its ends put on the barriers, except while one is far outside, and nodes on the kinks."""
    (low, high), _, on_barrier, kinks = still[:4]
    margin = 0.25 * (high - low)
    closing = problem.schedule.just_before(dates[-1])
    inner = (_inner_times(*period) for period in pairwise(dates))
    times = np.concatenate([[problem.schedule.just_after(dates[0])], *inner, [closing]])
    curves = [kink.at(times) for kink in kinks if kink.moves]
    curves += [
        _log_barrier(problem, regime, d, times) for d, is_on in zip(DIRECTIONS, on_barrier, strict=True) if is_on
    ]
    floor = low - 4 * margin if on_barrier[0] else min([low, *(float(np.min(curve)) - margin for curve in curves)])
    ceiling = high + 4 * margin if on_barrier[1] else max([high, *(float(np.max(curve)) + margin for curve in curves)])

    def ends(times: Values) -> tuple[Values, Values]:
        bottom = np.maximum(_log_barrier(problem, regime, -1, times), floor) if on_barrier[0] else floor
        top = np.minimum(_log_barrier(problem, regime, 1, times), ceiling) if on_barrier[1] else ceiling
        return bottom, np.maximum(top, bottom + 1e-6 * margin)  # Barriers that cross still leave room for nodes.

    bottom, top = ends(times)
    clear = 1e-9 * margin
    kinks = [kink for kink in kinks if np.any((bottom + clear < kink.at(times)) & (kink.at(times) < top - clear))]
    ends_move = Term.MOVING_LEVEL in problem.contract.terms and np.ptp(bottom) + np.ptp(top) > 0
    if not (ends_move or any(kink.moves for kink in kinks)):
        return MeshMotion([float(end) for end in ends(closing)], None, on_barrier, kinks)
    kinks = sorted({kink.series: kink for kink in kinks}.values(), key=lambda kink: float(kink.at(closing)))
    gaps = [np.ravel(upper - lower) for lower, upper in pairwise([bottom, *(kink.at(times) for kink in kinks), top])]
    loses_kinks = bool(kinks) and any(gap.min() <= _COLLIDING * gap.max() for gap in gaps)
    followed = [] if loses_kinks else kinks

    def knots_at(_: float, times: Values) -> list[Values]:
        bottom, top = ends(times)
        return [bottom, *(kink.at(times) for kink in followed), top]

    knots = [float(knot) for knot in knots_at(dates[-2], closing)]
    return MeshMotion(knots, knots_at, on_barrier, followed, loses_kinks=loses_kinks)
