"""The loop over time steps, which composes the operator, the time scheme, the boundary conditions and the obstacle."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.numerics.jit import inlined, kernel
from dslprice_engines.pde.common.obstacles import NO_OBSTACLE
from dslprice_engines.pde.one_factor.boundary_conditions import (
    BoundaryConditions,
    StepNodes,
    follow_obstacle,
    impose_ends,
)
from dslprice_engines.pde.one_factor.obstacle import Relaxation, System, policy_iteration, projected_sor
from dslprice_engines.pde.one_factor.operator import Cells, Coefficients, discretise, measure_cells
from dslprice_engines.pde.one_factor.smooth_pasting import paste_below, paste_smoothly
from dslprice_engines.pde.one_factor.time_scheme import (
    TimeScheme,
    add_explicit_part,
    fit_drifts,
    form_matrix,
    start_right_side,
    step_of,
)

_AMPLE_SWEEPS = 1000


class Equation(NamedTuple):
    """One regime's equation in one period, and how it is discretised."""

    coefficients: Coefficients
    scheme: TimeScheme
    root_time: bool
    """See `step_of`."""
    monotone: bool
    """See `discretise`."""
    obstacle_before: float
    """Obstacles apply only at times before this."""


class Block(NamedTuple):
    """Some consecutive time steps. Tables have a column for each node, and a row for each time or one for all."""

    times: Array
    """Falling."""
    first: int
    """The first row of `values` and `multiplier` that is still to be solved: 1 after a date, and otherwise 2."""
    spots: Array
    variances: Array
    source: Array
    obstacle: Array
    values: Array
    multiplier: Array


def workspace_for(nodes: int) -> Array:
    """Room for `take_steps` to work in. Allocating it outside the kernel keeps that quick to compile."""
    return np.zeros((13, nodes))


@kernel
def take_steps(
    equation: Equation,
    block: Block,
    upper_obstacle: Array | None,
    ends: BoundaryConditions,
    relaxation: Relaxation | None,
    workspace: Array,
) -> tuple[int, float, bool]:
    """Solve a block's steps, by projected SOR if `relaxation` is given, and otherwise by policy iteration.

    `upper_obstacle` is a table like the block's.
    Returns the solver's sweeps, its summed residuals, and whether SOR ever ran out of sweeps.
    """
    times, values = block.times, block.values
    system = System(workspace[0], workspace[1], workspace[2], workspace[3], workspace[4:6])
    cells = Cells(workspace[6], workspace[7], workspace[8], workspace[9])
    drifts, no_obstacle, no_upper = workspace[10], workspace[11], workspace[12]
    for i in range(no_obstacle.size):
        no_obstacle[i] = NO_OBSTACLE
        no_upper[i] = -NO_OBSTACLE
    moving = block.spots.shape[0] > 1
    sweeps = 0
    residuals = 0.0
    stalled = False
    rising = block.first > 0  # Always true; a literal would make numba compile the solver twice.
    measure_cells(_row(block.spots, block.first - 1), cells)
    for k in range(block.first, times.size):
        last, prior = k - 1, max(k - 2, 0)
        length, previous = times[last] - times[k], times[prior] - times[last]
        step = step_of(equation.scheme, equation.coefficients, length, previous, equation.root_time)
        spots, last_spots = _row(block.spots, k), _row(block.spots, last)
        source = _row(block.source, k)

        fit_drifts(step, spots, last_spots, _row(block.spots, prior), drifts)
        start_right_side(step, values[last], values[prior], source, _row(block.source, last), system.known)
        if step.explicit > 0:
            discretise(cells, _row(block.variances, last), length, drifts, equation.monotone, system)
            add_explicit_part(step, values[last], system)
        if moving:
            measure_cells(spots, cells)
        discretise(cells, _row(block.variances, k), length, drifts, equation.monotone, system)
        form_matrix(step, system)
        impose_ends(ends, k, step, StepNodes(spots, last_spots, drifts, source), system)

        has_obstacle = times[k] < equation.obstacle_before
        obstacle = _row(block.obstacle, k) if has_obstacle else no_obstacle
        upper = None if upper_obstacle is None else _row(upper_obstacle, k) if has_obstacle else no_upper
        solution, multiplier = values[k], block.multiplier[k]
        if relaxation is None:
            policy = block.multiplier[last]
            for i in range(spots.size):
                multiplier[i] = policy[i]
            count, residual, rising = policy_iteration(system, obstacle, solution, multiplier, rising, upper)
        else:
            # The guess is extrapolated in time, unless that would amplify what too few sweeps leave unsolved.
            trend = 0.0 if stalled or relaxation.most_sweeps < min(spots.size, _AMPLE_SWEEPS) else 1.0
            for i in range(spots.size):
                solution[i] = values[last, i] + trend * (values[last, i] - values[prior, i])
            count, residual = projected_sor(system, obstacle, solution, multiplier, spots, relaxation, upper)
            stalled |= count == relaxation.most_sweeps and residual > relaxation.tolerance
        sweeps += count
        residuals += residual
        if has_obstacle and equation.scheme.is_bdf2:
            paste_smoothly(system, spots, obstacle, solution, multiplier)
        follow_obstacle(ends.slopes, spots, obstacle, multiplier, 1.0)
        if upper_obstacle is not None and has_obstacle:
            if equation.scheme.is_bdf2:
                paste_below(system, spots, _row(upper_obstacle, k), solution, multiplier)
            follow_obstacle(ends.slopes, spots, _row(upper_obstacle, k), multiplier, -1.0)
    return sweeps, residuals, stalled


@kernel
def take_steps_together(equation: Equation, block: Block, ends: BoundaryConditions, workspace: Array) -> None:
    """`take_steps` by BDF2 for several regimes with no obstacle or source, which share each step's factorisation.

    The rows of the block's values hold the regimes side by side, and so do the ends' slopes.
    """
    times, n = block.times, block.spots.shape[1]
    values = block.values.reshape((times.size, -1, n))
    system = System(workspace[0], workspace[1], workspace[2], workspace[3], workspace[4:6])
    cells = Cells(workspace[6], workspace[7], workspace[8], workspace[9])
    drifts, source = workspace[10], block.source[0]
    for k in range(block.first, times.size):
        last, prior = k - 1, max(k - 2, 0)
        length, previous = times[last] - times[k], times[prior] - times[last]
        step = step_of(equation.scheme, equation.coefficients, length, previous, equation.root_time)
        nodes = StepNodes(_row(block.spots, k), _row(block.spots, last), drifts, source)
        fit_drifts(step, nodes.spots, nodes.last_spots, _row(block.spots, prior), drifts)
        if k == block.first or block.spots.shape[0] > 1:
            measure_cells(nodes.spots, cells)
        discretise(cells, _row(block.variances, k), length, drifts, equation.monotone, system)
        form_matrix(step, system)
        for regime in range(values.shape[1]):
            own = System(system.left, system.diagonal, system.right, values[k, regime], system.scratch)
            start_right_side(step, values[last, regime], values[prior, regime], source, source, own.known)
            own_ends = BoundaryConditions(ends.is_given, ends.values, ends.slopes[2 * regime : 2 * regime + 2])
            impose_ends(own_ends, k, step, nodes, own)
        _solve_rows(system, values[k])


@inlined
def _solve_rows(system: System, rows: Array) -> None:
    """Replace rows of right sides by their solutions, by Thomas's algorithm. The rows' recurrences overlap in time."""
    ratios = system.scratch[0]
    inverse = 1 / system.diagonal[0]
    for row in range(rows.shape[0]):
        rows[row, 0] *= inverse
    for i in range(1, rows.shape[1]):
        before, here = np.uint64(i - 1), np.uint64(i)  # An unsigned index spares numba's test for a negative one.
        ratios[before] = system.right[before] * inverse
        left = system.left[here]
        inverse = 1 / (system.diagonal[here] - left * ratios[before])
        for row in range(rows.shape[0]):
            rows[row, here] = (rows[row, here] + left * rows[row, before]) * inverse
    for i in range(rows.shape[1] - 1, 0, -1):
        before, here = np.uint64(i - 1), np.uint64(i)
        ratio = ratios[before]
        for row in range(rows.shape[0]):
            rows[row, before] += ratio * rows[row, here]


@inlined
def _row(table: Array, k: int) -> Array:
    row: Array = table[k if table.shape[0] > 1 else 0]
    return row
