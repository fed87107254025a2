"""Read today's price at a spot from a solution."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dslprice_engines.pde.common.stopping_regions import Choice, Slice, stopping_regions
from dslprice_engines.pde.one_factor.corners import JUMP_SIDES, inherited_kinks
from dslprice_engines.pde.one_factor.dates import value_before
from dslprice_engines.pde.one_factor.interpolation import interpolate
from dslprice_engines.pde.one_factor.problem import LIVE, Problem

Array = np.ndarray

_POINTS = 6


class Reading(NamedTuple):
    values: Array
    """At the spots asked for, all on the first one's side of any stopping boundary."""
    stopped: bool
    """The holder does best to stop at once."""
    grain: float
    """What the place of a stopping boundary or a kink within its cell can be worth."""


def read(problem: Problem, slices: list[Slice], spots: Array) -> Reading:
    layer = problem.layers[-1]
    if 0.0 in problem.events:
        choices: list[Choice] = []
        values = value_before(problem, 0.0, slices, layer, spots, choices)
        return Reading(values, layer == LIVE and any(c.gain[0] > 0 for c in choices), 0.0)
    known, spot = slices[layer], float(spots[0])
    nodes, cell = known.spots, int(known.spots.searchsorted(spot))
    if known.obstacle is None or not known.multiplier[max(cell - _POINTS, 0) : cell + _POINTS].any():
        return _between(nodes, known.values, spots, 0.0)

    # The value's curvature jumps at a boundary, so a stencil must not reach across one.
    first, last, stopped, grain = 0, nodes.size - 1, False, 0.0
    excess = known.values - known.obstacle
    corners = [kink for stop in problem.stops for kink in inherited_kinks(problem, stop, 0.0, (0.5 * spot, 2 * spot))]
    for kink in corners:
        if kink.jump and abs(kink.spot / spot - 1) < 1e-11 and known.multiplier[np.argmin(np.abs(nodes - spot))] > 0:
            # The spot crosses at once, so the holder can have the better side of the jump.
            below, above = problem.obstacle(kink.spot * JUMP_SIDES, 0.0)
            side = (
                np.maximum(spots, kink.spot * (1 + 1e-12))
                if above > below
                else np.minimum(spots, kink.spot * (1 - 1e-12))
            )
            return Reading(problem.obstacle(side, 0.0), True, 0.0)
    for region in stopping_regions(known, bool(problem.costs)):
        stopped |= region.low <= spot <= region.high
        first = region.last if region.high < spot else first
        last = min(last, region.first) if region.low > spot else last
        for edge, node, out in ((region.low, region.first, -1), (region.high, region.last, 1)):
            if 0 <= node + 2 * out < nodes.size and all(abs(edge / kink.spot - 1) > 1e-8 for kink in corners):
                beyond = (spot - edge) / (nodes[node + out] - nodes[node])  # In cells, on the waiting side.
                if -1 < beyond < 2:
                    grain = max(grain, 0.02 * float(excess[node + 2 * out]) * min(1 + beyond, 1.0) ** 2)
    if stopped:
        return Reading(
            problem.obstacle(spots, problem.just(0.0, 1)) + 0 * spots,
            True,
            grain + _overlooked(problem, nodes, cell, spot),
        )
    reading = _between(nodes[first : last + 1], known.values[first : last + 1], spots, grain)
    if last - first > _POINTS and (first == cell - 1 > 0 or last == cell < nodes.size - 1):
        # In the cell next to a stopping node, doubt that the value is smooth right up to that node.
        without = interpolate(nodes[first + 1 : last], known.values[first + 1 : last], spots[:1], 4)
        return reading._replace(grain=reading.grain + 1.5 * abs(float(without[0] - reading.values[0])))
    return reading


def price_at(problem: Problem, slices: list[Slice], spot: float) -> float:
    return float(read(problem, slices, np.array([spot])).values[0])


def _overlooked(problem: Problem, nodes: Array, cell: int, spot: float) -> float:
    """Where the stop amount bends up, a holder always waits, if only in a layer too thin for the grid to see."""
    i = min(max(cell, 1), nodes.size - 1)
    width, worth = float(nodes[i] - nodes[i - 1]), 0.0
    for stop in problem.stops:
        for kink in problem.kinks(stop, 0.0, (0.5 * spot, 2 * spot)):
            if not kink.jump and abs(kink.spot - spot) < width < 0.5 * spot:
                around = kink.spot + width * np.array([-1.0, 0.0, 1.0])
                below, at, above = problem.obstacle(around, 0.0) + 0 * around
                worth = max(worth, 0.25 * float(below - 2 * at + above))
    return worth


def _between(nodes: Array, values: Array, spots: Array, grain: float) -> Reading:
    """A wider stencil agrees unless there is a kink nearby that diffusion has not smoothed."""
    found, check = (interpolate(nodes, values, spots, points) for points in (_POINTS, _POINTS + 2))
    return Reading(found, False, grain + 10 * abs(float(found[0] - check[0])))
