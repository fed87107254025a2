"""Read today's price at a spot off a solution, with the alignment error of doing so."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, Rule
from dslprice_engines.common.kinks import SAME_SPOT, Kink
from dslprice_engines.pde.common.obstacles import NO_OBSTACLE, SIGNS
from dslprice_engines.pde.common.stopping_regions import Region, Slice, stopping_regions
from dslprice_engines.pde.one_factor import error_budget
from dslprice_engines.pde.one_factor.interpolation import interpolate
from dslprice_engines.pde.one_factor.known_kinks import inherited_rule_kinks, rule_kinks, volatility_kinks
from dslprice_engines.pde.one_factor.problem import JUMP_SIDES, Problem
from dslprice_engines.pde.one_factor.solution import Solution
from dslprice_engines.pde.one_factor.step_conditions import value_before

_POINTS = 6
"""The nodes in the interpolation's stencil."""
_PAST_JUMP = 1e-12
_EDGE_ON_KINK = 1e-8


class Readout(NamedTuple):
    """Today's values at some close spots."""

    values: Array
    """All on the first spot's side of any free boundary."""
    exercised: Rule | None
    """The right or the obstacle, if any, that is best exercised at once at the first spot."""
    alignment_error: float
    """What the place of a free boundary or a kink within its cell can be worth."""

    @property
    def price(self) -> float:
        return float(self.values[0])


def read_out(problem: Problem, solution: Solution, *spots: float) -> Readout:
    """The values at these spots, with any rules that apply today."""
    initial = problem.timeline.initial
    if not problem.has_step_condition(0.0):
        return _in_regime(problem, initial, solution.slices, np.array(spots))
    readouts = {}

    def after(regime: int, spots: Array) -> Array:
        if regime not in solution.slices:  # What leads to it has a probability of 0.
            return np.zeros(spots.size)
        readouts[regime] = _in_regime(problem, regime, solution.slices, spots)
        return readouts[regime].values

    values, choices = value_before(problem, 0.0, after, initial, np.array(spots))
    just_after = readouts[initial].exercised if initial in readouts and 0.0 not in problem.timeline.dated else None
    right = next((choice.right for choice in reversed(choices) if choice.gain[0] > 0), just_after)
    return Readout(values, right, max((readout.alignment_error for readout in readouts.values()), default=0.0))


def own_side(problem: Problem, today: Slice, spot: float) -> Slice:
    """The solution up to any kink or jump of the volatility near a spot, since gamma has it too.

    A spot on one counts as above it.
    """
    if not problem.volatility.formulas:
        return today
    nodes, place = today.spots, int(today.spots.searchsorted(spot))
    span = (float(nodes[max(place - _POINTS, 1)]), float(nodes[min(place + _POINTS, nodes.size - 1)]))
    first, last = 0, nodes.size - 1
    for kink in volatility_kinks(problem, 0.0, span):
        node = int(np.abs(nodes - kink.spot).argmin())
        if abs(nodes[node] / kink.spot - 1) < _EDGE_ON_KINK and first < node < last:
            first, last = (node, last) if kink.spot <= spot * (1 + SAME_SPOT) else (first, node)
    return today if last - first == nodes.size - 1 else today.part(slice(first, last + 1))


def _in_regime(problem: Problem, regime: int, slices: Mapping[int, Slice], spots: Array) -> Readout:
    """The values just after today's dated rules."""
    today = own_side(problem, slices[regime], float(spots[0]))
    nodes, spot = today.spots, float(spots[0])
    above = int(nodes.searchsorted(spot))
    if not today.multiplier[max(above - _POINTS, 0) : above + _POINTS].any():
        return _interpolated(nodes, today.values, spots)

    time = problem.schedule.just_after(0.0)
    span = (0.5 * float(nodes[0]), 2 * float(nodes[-1]))
    regions: list[Region] = []
    error = 0.0
    for party, obstacle in problem.obstacles[regime].by_party.items():
        own = today.seen_by(party)
        exercise = partial(exercised, problem, obstacle, slices, time)
        inherited = inherited_rule_kinks(problem, obstacle, time, span)
        for kink in inherited:
            on_jump = kink.jump and abs(kink.spot / spot - 1) < SAME_SPOT
            if on_jump and own.multiplier[np.argmin(np.abs(nodes - spot))] > 0:
                return _better_side(exercise, SIGNS[party], kink.spot, spots)
        own_regions = stopping_regions(own, problem.timeline.regimes[regime].flow is not None or party == "issuer")
        error += _free_boundary_error(own, own_regions, inherited, spot)
        if any(region.low <= spot <= region.high for region in own_regions):
            i = min(max(above, 1), nodes.size - 1)
            cell = float(nodes[i] - nodes[i - 1])
            kinks = rule_kinks(problem, obstacle, time, span)
            error += _thin_continuation_error(exercise, SIGNS[party], kinks, spot, cell)
            readout = exercise(spots)
            return readout._replace(alignment_error=readout.alignment_error + error)
        regions += own_regions

    # The value's curvature jumps at a free boundary, so the stencil must not cross one.
    first = max((region.last for region in regions if region.high < spot), default=0)
    last = min((region.first for region in regions if region.low > spot), default=nodes.size - 1)
    readout = _interpolated(nodes[first : last + 1], today.values[first : last + 1], spots)
    beside_stopping_node = first == above - 1 > 0 or last == above < nodes.size - 1
    if beside_stopping_node and last - first > _POINTS:  # The value may not be smooth right up to that node.
        without = interpolate(nodes[first + 1 : last], today.values[first + 1 : last], spots[:1])
        error += error_budget.BESIDE_STOPPING_NODE * abs(float(without[0]) - readout.price)
    return readout._replace(alignment_error=readout.alignment_error + error)


def _interpolated(nodes: Array, values: Array, spots: Array) -> Readout:
    """Lagrange interpolation. A wider stencil agrees unless there is a kink nearby that diffusion has not smoothed."""
    found = interpolate(nodes, values, spots, _POINTS)
    wider = interpolate(nodes, values, spots, _POINTS + 2)
    return Readout(found, None, error_budget.WIDER_STENCIL * abs(float(found[0] - wider[0])))


def exercised(problem: Problem, obstacle: Rule, slices: Mapping[int, Slice], time: float, spots: Array) -> Readout:
    """An obstacle at the time of these slices, with the error of reading any earlier regime's value in it."""
    errors = [0.0]

    def inside(regime: int, spots: Array) -> Array:
        readout = _interpolated(slices[regime].spots, slices[regime].values, spots)
        errors.append(readout.alignment_error)
        return readout.values

    amounts = problem.amounts(obstacle, time, spots, inside)
    return Readout(amounts, obstacle, max(errors))


def _better_side(exercise: Callable[[Array], Readout], sign: float, jump: float, spots: Array) -> Readout:
    """The exercise values for a spot on a jump: it crosses at once, so the chooser can have either side."""
    below, above = sign * exercise(jump * JUMP_SIDES).values
    if above > below:
        return exercise(np.maximum(spots, jump * (1 + _PAST_JUMP)))
    return exercise(np.minimum(spots, jump * (1 - _PAST_JUMP)))


def _free_boundary_error(own: Slice, regions: list[Region], kinks: list[Kink], spot: float) -> float:
    """What it can be worth that an edge near the spot lies between nodes. One on an inherited kink does not."""
    nodes = own.spots
    error = 0.0
    for region in regions:
        for edge, node, outward in ((region.low, region.first, -1), (region.high, region.last, 1)):
            second = node + 2 * outward
            if not 0 <= second < nodes.size or any(abs(edge / kink.spot - 1) <= _EDGE_ON_KINK for kink in kinks):
                continue
            cells_beyond = (spot - edge) / (nodes[node + outward] - nodes[node])  # Into the continuation region.
            if -1 < cells_beyond < 2:
                assert own.obstacle is not None
                is_offered = own.obstacle[second] > NO_OBSTACLE
                excess = own.values[second] - own.obstacle[second if is_offered else node]
                taper = min(1 + cells_beyond, 1.0) ** 2
                error = max(error, error_budget.FREE_BOUNDARY_IN_CELL * abs(float(excess)) * taper)
    return error


def _thin_continuation_error(
    exercise: Callable[[Array], Readout], sign: float, kinks: list[Kink], spot: float, cell: float
) -> float:
    """At a convex kink of what it gets the chooser always waits, if only in a layer too thin for the grid to see."""
    error = 0.0
    for kink in kinks:
        if not kink.jump and abs(kink.spot - spot) < cell < 0.5 * spot:
            below, at, above = sign * exercise(kink.spot + cell * np.array([-1.0, 0.0, 1.0])).values
            error = max(error, error_budget.THIN_CONTINUATION * float(below - 2 * at + above))
    return error
