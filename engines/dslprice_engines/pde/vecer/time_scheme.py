"""Crank–Nicolson steps, graded after a kink and smoothed. The scheme is of second order, in even powers of the step.

Crank–Nicolson lets sharp oscillations change sign at each step and live on. Smoothing replaces u by the mean of the
half steps on either side, which kills them; unlike implicit Euler steps, it adds no odd powers to the error.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dslprice.plugin import Array
from dslprice_engines.numerics import tridiagonal
from dslprice_engines.numerics.jit import kernel
from dslprice_engines.pde.vecer.account import Periods
from dslprice_engines.pde.vecer.boundary_conditions import apply_dirichlet
from dslprice_engines.pde.vecer.operator import discretise, second_difference

_WORK_PER_CALL = 20_000_000
"""Node steps between returns to Python, where Ctrl-C is seen."""
_LEAST_CARRY = 1e-14


class TimeGrid(NamedTuple):
    """The coarsest grid's time steps, for each period that is solved."""

    periods: NDArray[np.intp]
    """Its index in `Periods`."""
    counts: NDArray[np.int64]
    gradings: Array
    """Its first step as a share of its mean one: 1 for even steps, and 0 for steps that grow from a kink."""
    smoothed: NDArray[np.bool_]
    """Whether u is smoothed after its first coarse step. The last period is also smoothed at its end."""


def roll_back(nodes: Array, payoff: Array, periods: Periods, time_grid: TimeGrid, time_factor: int) -> Array:
    """Today's u at the nodes, with each step of `time_grid` cut into `time_factor`."""
    values = payoff.copy()
    halfway = np.zeros(nodes.size)
    taken = 0
    finished = False
    while not finished:
        taken, finished = _crank_nicolson(nodes, periods, time_grid, time_factor, taken, values, halfway)
    return values


@kernel
def _steps(periods: Periods, time_grid: TimeGrid, time_factor: int) -> tuple[Array, Array, NDArray[np.bool_]]:
    """For each step: q at its middle, its σ²Δt, and whether it is a trial step that serves only to smooth."""
    most = 1
    for count in time_grid.counts:
        most += count * time_factor + 1
    holdings = np.empty(most)
    variances = np.empty(most)
    smooths = np.empty(most, np.bool_)
    row = 0
    for j in range(time_grid.periods.size):
        period = time_grid.periods[j]
        count = time_grid.counts[j] * time_factor
        grading = time_grid.gradings[j]
        carry = periods.carries[period]
        is_last = j == time_grid.periods.size - 1
        for k in range(count + 1):
            s = (k + 0.5) / count
            elapsed = s * (grading + (1.0 - grading) * s)
            risen = math.expm1(-carry * elapsed) / math.expm1(-carry) if abs(carry) > _LEAST_CARRY else elapsed
            holding = periods.holdings[period] + periods.rises[period] * risen
            variance = periods.variances[period] * (grading + 2.0 * (1.0 - grading) * s) / count
            if (k == time_factor and time_grid.smoothed[j]) or (k == count and is_last):
                holdings[row], variances[row], smooths[row] = holding, variance, True
                row += 1
            if k < count:
                holdings[row], variances[row], smooths[row] = holding, variance, False
                row += 1
    return holdings[:row], variances[:row], smooths[:row]


@kernel
def _crank_nicolson(
    nodes: Array, periods: Periods, time_grid: TimeGrid, time_factor: int, taken: int, values: Array, halfway: Array
) -> tuple[int, bool]:
    """Take a block of steps in place. Returns how many are now `taken`, and whether that is all.

    Each is an implicit half step that is then doubled. `halfway` is u half a step ago.
    """
    holdings, variances, smooths = _steps(periods, time_grid, time_factor)
    size = nodes.size
    end = min(taken + max(_WORK_PER_CALL // size, 1), holdings.size)
    weights = second_difference(nodes)
    left, right = np.empty(size), np.empty(size)
    change, scratch = np.empty(size), np.empty(size)
    for step in range(taken, end):
        discretise(nodes, weights, holdings[step], 0.5 * variances[step], left, right)
        # Solving for the change rather than the value keeps tiny cells from magnifying the rounding.
        for i in range(size - 2):
            change[i + 1] = left[i + 1] * (values[i] - values[i + 1]) + right[i + 1] * (values[i + 2] - values[i + 1])
        apply_dirichlet(left, right, change)
        tridiagonal.solve_diffusion(left, right, change, scratch)
        if smooths[step]:
            for i in range(size):
                values[i] = 0.5 * (halfway[i] + values[i] + change[i])
        else:
            for i in range(size):
                halfway[i] = values[i] + change[i]
                values[i] = halfway[i] + change[i]
    return end, end == holdings.size
