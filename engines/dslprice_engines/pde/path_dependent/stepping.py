"""One implicit step of the one-factor equation in the spot, for every value of the state.

The operator is that of `one_factor`: three-point differences in the spot itself. A barrier may lie between two nodes,
where it takes the place of the node beyond it (Shortley and Weller). Beyond it the values are continued
smoothly, which serves interpolation and a barrier that recedes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.numerics.jit import inlined, kernel
from dslprice_engines.pde.one_factor.obstacle import ABOVE_SUBNORMAL, System, policy_iteration
from dslprice_engines.pde.path_dependent.problem import ON_LEVEL


class Equation(NamedTuple):
    """The step's equation, (1 − diffusion·½S²·∂² − drift·S·∂)·v = known."""

    spots: Array
    diffusions: Array
    """By spot: σ² times the step's implicit length."""
    drift: float
    reflecting: int
    """+1 or −1 if that end of the spots is on a running extreme that is divided out, and else 0."""
    degree: float
    """On that end, S·∂v = degree·v."""


class Barriers(NamedTuple):
    """The levels at which the value is given, and those values. Both have a row below and a row above, by state."""

    levels: Array
    values: Array


class Obstacles(NamedTuple):
    """Tables by spot and state. Either has only one row, or column, if it does not depend on that."""

    lower: Array
    upper: Array


class Extreme(NamedTuple):
    """A running maximum (+1) or minimum (−1) as the state. Where the spot is on it, the value has no slope in it."""

    direction: int
    """0 if the state is no running extreme."""
    states: Array
    weights: Array
    """By state: its value on the extreme is this mix of those of the next two states beyond, at the same spot."""


@inlined
def _weights(equation: Equation, i: int, below: float, above: float) -> tuple[float, float]:
    """Those of node i's neighbours, which are at these spots."""
    spot = equation.spots[i]
    down, up = 1 - below / spot, above / spot - 1
    diffusion = equation.diffusions[i]
    return (diffusion - equation.drift * up) / (down * (down + up)), (diffusion + equation.drift * down) / (
        up * (down + up)
    )


@inlined
def _fill_matrix(equation: Equation, system: System) -> None:
    """The matrix with no barrier. A far end has no diffusion, and drift only if that leads into the grid."""
    spots, last = equation.spots, equation.spots.size - 1
    left, diagonal, right = system.left, system.diagonal, system.right
    for i in range(1, last):
        left[i], right[i] = _weights(equation, i, spots[i - 1], spots[i + 1])
        diagonal[i] = 1 + left[i] + right[i]
    for direction, end, inner, weights in ((-1, 0, 1, right), (1, last, last - 1, left)):
        inverse_cell = spots[end] / abs(spots[inner] - spots[end])
        if direction == equation.reflecting:  # The node beyond mirrors the one inside, with the slope that is due.
            weights[end] = equation.diffusions[end] * inverse_cell**2
            growth = equation.degree * (direction * equation.diffusions[end] * inverse_cell + equation.drift)
            diagonal[end] = 1 + weights[end] - growth
        else:
            weights[end] = max(-direction * equation.drift, 0.0) * inverse_cell
            diagonal[end] = 1 + weights[end]


@kernel
def step_together(equation: Equation, system: System, values: Array) -> None:
    """Replace the right sides by the solutions, where all states have one matrix: no barrier, obstacle or extreme."""
    _fill_matrix(equation, system)
    ratios = system.known
    ratio = 0.0
    for i in range(values.shape[0]):
        left = system.left[i] if i else 0.0
        inverse = 1 / (system.diagonal[i] - left * ratio)
        ratio = ratios[i] = system.right[i] * inverse
        row, previous = values[i], values[max(i - 1, 0)]
        for j in range(row.size):
            row[j] = (row[j] + ABOVE_SUBNORMAL + left * previous[j]) * inverse
    for i in range(values.shape[0] - 2, -1, -1):
        row, following, ratio = values[i], values[i + 1], ratios[i]
        for j in range(row.size):
            row[j] += ratio * following[j]


@kernel
def step_each(
    equation: Equation, system: System, barriers: Barriers, extreme: Extreme, obstacles: Obstacles, values: Array
) -> None:
    """Replace the right sides by the solutions, state by state."""
    spots, (size, count) = equation.spots, values.shape
    _fill_matrix(equation, system)
    solution, lower, upper, multiplier = np.zeros(size), np.empty(size), np.empty(size), np.zeros(size)
    rising = True
    levels, given = np.empty(2), np.empty(2)
    for k in range(count):
        j = count - 1 - k if extreme.direction > 0 else k
        for side in range(2):
            levels[side], given[side] = barriers.levels[side, j], barriers.values[side, j]
        side, direction = (extreme.direction + 1) // 2, extreme.direction
        if direction and k and direction * (levels[side] - extreme.states[j]) > ON_LEVEL * extreme.states[j]:
            node = min(np.searchsorted(spots, extreme.states[j] * (1 - ON_LEVEL)), size - 1)
            levels[side] = spots[node]
            given[side] = extreme.weights[j, 0] * values[node, j + direction]
            given[side] += extreme.weights[j, 1] * values[node, j + direction * min(k, 2)]
        first = np.searchsorted(spots, levels[0] * (1 + ON_LEVEL), side="right")
        last = np.searchsorted(spots, levels[1] * (1 - ON_LEVEL)) - 1
        if first <= last:
            inside = slice(first, last + 1)
            for i in range(first, last + 1):
                system.known[i] = values[i, j] + ABOVE_SUBNORMAL
                lower[i], upper[i] = _entry(obstacles.lower, i, j), _entry(obstacles.upper, i, j)
            rows = System(
                system.left[inside], system.diagonal[inside], system.right[inside], system.known[inside], system.scratch
            )
            saved = [(i, system.left[i], system.diagonal[i], system.right[i]) for i in (first, last)]
            _meet_barriers(equation, system, first, last, levels, given)
            _, _, rising = policy_iteration(
                rows, lower[inside], solution[inside], multiplier[inside], rising, upper[inside]
            )
            for i, left, diagonal, right in saved:
                system.left[i], system.diagonal[i], system.right[i] = left, diagonal, right
        _continue_beyond(spots, first, last, levels, given, solution)
        for i in range(size):
            values[i, j] = solution[i]


@inlined
def _entry(table: Array, i: int, j: int) -> float:
    return float(table[min(i, table.shape[0] - 1), min(j, table.shape[1] - 1)])


@inlined
def _meet_barriers(equation: Equation, system: System, first: int, last: int, levels: Array, given: Array) -> None:
    """Change the equations of the outermost nodes inside the barriers."""
    spots = equation.spots
    for i in range(first, last + 1, max(last - first, 1)):
        is_lowest, is_highest = i == first and first > 0, i == last and last < spots.size - 1
        if 0 < i < spots.size - 1:
            below, above = levels[0] if is_lowest else spots[i - 1], levels[1] if is_highest else spots[i + 1]
            system.left[i], system.right[i] = _weights(equation, i, below, above)
            system.diagonal[i] = 1 + system.left[i] + system.right[i]
        if is_lowest:
            system.known[i] += system.left[i] * given[0]
            system.left[i] = 0.0
        if is_highest:
            system.known[i] += system.right[i] * given[1]
            system.right[i] = 0.0


@inlined
def _continue_beyond(spots: Array, first: int, last: int, levels: Array, given: Array, solution: Array) -> None:
    """Fill in the nodes on and beyond the barriers, by a parabola that skips the nearest node: it may be very near."""
    for side, near, far, beyond in (
        (0, first + 1, first + 2, range(first)),
        (1, last - 1, last - 2, range(last + 1, spots.size)),
    ):
        level, slope, curvature = levels[side], 0.0, 0.0
        if len(beyond) and last - first >= 2:
            slope = (solution[near] - given[side]) / (spots[near] - level)
            curvature = ((solution[far] - solution[near]) / (spots[far] - spots[near]) - slope) / (spots[far] - level)
        for i in beyond:
            bend = curvature * (spots[i] - spots[near]) if curvature else 0.0
            solution[i] = given[side] + (spots[i] - level) * (slope + bend)
