"""The exercise boundary, from runs of its own on a domain that is wide at all times."""

from __future__ import annotations

import math

import attrs
import numpy as np

from dslprice.plugin import Array, BoundaryPoint, Contract, Declined, Mask, Model, NotFinite, Party, Timeline
from dslprice_engines.transforms.quad import error_budget as budget
from dslprice_engines.transforms.quad.error_budget import Resolution
from dslprice_engines.transforms.quad.extrapolation import ROUGH_RIGHT, limit
from dslprice_engines.transforms.quad.induction import Date, induct
from dslprice_engines.transforms.quad.laws import law_of
from dslprice_engines.transforms.quad.panels import Lattice, sample
from dslprice_engines.transforms.quad.problem import Problem

_FACTOR = 5.0
"""Edges are sought within this factor of the spot, ..."""
_DEVIATIONS = (4.0, 100.0)
"""... but over at least and at most so many deviations of the whole life."""
_LEAST_TIMES = 24
"""At which an `anytime` right's boundary is sought."""
_JUST_BEFORE = 1e-9
"""As a share of the expiry: the time listed for the choice before a dividend."""
_Track = tuple[int, Party]
"""A regime, and a party that has a right in it. Each has a boundary of its own."""


def exercise_boundary(contract: Contract, model: Model) -> tuple[tuple[BoundaryPoint, ...] | None, tuple[str, ...]]:
    """The regions in which each party uses its rights, state by state, and notes on them."""
    if not contract.has_right_to_stop:
        return None, ()
    life = law_of(model, contract.expiry).step(0.0, contract.expiry)
    least, most = (count * life.deviation for count in _DEVIATIONS)
    margin = min(max(math.log(_FACTOR), least), most)
    try:
        points = _points(Problem(contract, model, margin))
    except (Declined, NotFinite) as reason:
        return None, (f"gives no boundary: {reason}",)
    low, high = model.S * math.exp(-margin), model.S * math.exp(margin)
    return points, (f"the boundary is sought between S={low:.4g} and S={high:.4g} only",)


def _points(problem: Problem) -> tuple[BoundaryPoint, ...]:
    """Extrapolated edges at the times that all runs share. A time at which they disagree on the regions is left out."""
    timeline = problem.timeline
    if problem.numeraire:
        raise Declined(f"it moves with {problem.numeraire.kept.name}; use fd")
    if problem.needs_extrapolation:
        first = max(math.ceil(math.log2(_LEAST_TIMES / sum(problem.step_counts))), 0)
        plans = [(first + level, Resolution.at(level / 4)) for level in range(budget.LEAST_RUNS)]
    else:
        plans = [(0, Resolution.at(level)) for level in (0, 1)]
    dates = {date for rule, dates in timeline.schedules.items() if rule.is_right for date in dates}
    times = dates | ({step.start for step in problem.steps(plans[0][0])} if timeline.rights else {0.0})
    runs = [_regions_by_time(problem, times, *plan) for plan in plans]
    resolution = budget.EDGE_RESOLUTION * max(period.deviation for period in problem.periods)
    points = []
    for track, time in sorted(runs[-1]):
        edges = [run[track, time] for run in runs]
        finest = edges[-1]
        finite = np.isfinite(finest)
        errors = np.where(finite, np.inf, 0.0)
        if agree := all(np.array_equal(_outer(each), _outer(finest)) for each in edges):
            orders = ROUGH_RIGHT if problem.needs_extrapolation else ()
            extrapolated = finest.copy()
            extrapolated[finite], changes = limit([each[finite] for each in edges], orders)
            if (np.diff(extrapolated) > 0).all():
                finest, errors[finite] = extrapolated, changes + resolution
        if (agree and np.isfinite(errors).all()) or time in dates or time == 0:
            regime, chooser = track
            state = timeline.regimes[regime].name if timeline.reachable else None
            point = _point(time, problem.model.S * np.exp(finest), errors)
            points.append(attrs.evolve(point, chooser=chooser, state=state))
    return tuple(points)


def _outer(edges: Array) -> Array:
    """The infinite edges, and 0 for the others: equal in two runs that find the same regions."""
    return np.where(np.isfinite(edges), 0.0, edges)


def _point(time: float, spots: Array, errors: Array) -> BoundaryPoint:
    """The point for rising edges, which alternately begin and end a region, and their errors in x."""
    in_spot = np.where(errors > 0, spots, 0.0) * np.expm1(errors)
    stop = tuple((low, high if high < math.inf else None) for low, high in spots.reshape(-1, 2).tolist())
    return BoundaryPoint(time, stop, tuple((low, high) for low, high in in_spot.reshape(-1, 2).tolist()))


def _regions_by_time(
    problem: Problem, times: set[float], doublings: int, resolution: Resolution
) -> dict[tuple[_Track, float], Array]:
    """One run's `_regions` at these times, and just before those with a dividend."""
    found: dict[tuple[_Track, float], Array] = {}
    timeline = problem.timeline
    for continuation in induct(problem, problem.steps(doublings), resolution):
        if (time := continuation.step.start) in times:
            date, lattice = Date.at(problem, time, continuation), continuation.lattice
            regions = _regions(date._replace(dividend=0.0, has_before=False), lattice, resolution)
            if time == 0:  # Today is listed even if no right can be used.
                regions = dict.fromkeys(_first_tracks(timeline), np.empty(0)) | regions
            found |= {(track, time): edges for track, edges in regions.items()}
            if date.dividend and timeline.rights:
                regions = _regions(date, lattice, resolution)
                found |= {(track, time - _JUST_BEFORE * timeline.expiry): edges for track, edges in regions.items()}
    return found


def _first_tracks(timeline: Timeline) -> set[_Track]:
    """Those of today's state. A contract that keeps nothing has one state, once it has started."""
    tracks = {(rule.regime, rule.chooser) for rule in timeline.rules() if rule.chooser}
    return {track for track in tracks if track[0] == timeline.initial or not timeline.reachable}


def _regions(date: Date, lattice: Lattice, resolution: Resolution) -> dict[_Track, Array]:
    """The rising ends in x of the regions where a right is used. An end of the range searched counts as infinite.

    If the date has a choice just before it, they are those of that choice alone.
    """
    problem, timeline = date.problem, date.problem.timeline
    low, high = -problem.margin, problem.margin
    earlier = math.nextafter(date.time, -math.inf)
    edges = date.edges(lattice, earlier)
    edges = np.concatenate(([low], edges[(edges > low) & (edges < high)], [high]))
    shares = dict.fromkeys(timeline.regimes_after(earlier), 1.0)

    def values(x: Array) -> tuple[Array, list[Array]]:
        values, gains = date.values(x, shares)
        return values, [gain for _, gain in gains]

    pieces = sample(values, edges, problem.size, max(resolution.tolerance, problem.options.error))
    order = np.argsort(pieces.low)
    rights = [right for right, _ in date.values(np.zeros((1, 1)), shares)[1]]
    offered = list(zip(rights, pieces.exercised[:, order], strict=True))
    if date.has_before:
        offered = offered[len(offered) - sum(len(timeline.regimes[regime].rights) for regime in shares) :]
    used: dict[_Track, Mask] = {}
    for right, exercised in offered:
        assert right.chooser is not None
        used[right.regime, right.chooser] = used.get((right.regime, right.chooser), False) | exercised
    ends = np.concatenate(([-np.inf], pieces.low[order][1:], [np.inf]))
    return {track: ends[np.diff(mask, prepend=False, append=False)] for track, mask in used.items()}
