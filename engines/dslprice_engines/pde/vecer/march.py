"""Crank–Nicolson steps of Večeř's equation on one grid, and the solution read at today's Z."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dslprice_engines.numerics.jit import kernel
from dslprice_engines.numerics.tridiagonal import solve
from dslprice_engines.pde.vecer.account import Account, Array
from dslprice_engines.pde.vecer.layout import Layout

_STENCIL = 8
_WORK_PER_CALL = 20_000_000
"""Node steps between returns to Python, where Ctrl-C is seen."""


class Local(NamedTuple):
    """A function of z and its first two derivatives at one point."""

    value: float
    slope: float
    curvature: float


class Grid:
    """A layout with every cell and step cut into `multiple`.

    It solves for the option that is out of the money at the first account's start, which keeps small values accurate.
    A bumped account is solved on the same grid, so that the grid's error cancels from a Greek.
    """

    def __init__(self, layout: Layout, multiple: int, start: float) -> None:
        self.layout, self.multiple = layout, multiple
        self.nodes = layout.mesh.nodes(multiple)
        self.side = -1.0 if start > 0 else 1.0
        self.steps = int(layout.steps.sum()) * multiple
        self._first = min(max(int(self.nodes.searchsorted(start)) - _STENCIL // 2, 0), self.nodes.size - _STENCIL)

    def solve(self, account: Account) -> Local:
        layout, nodes = self.layout, self.layout.follow(self.nodes, account)
        plan = np.empty((self.steps + int(layout.smoothed.sum()) + 1, 3))
        market = account.levels, account.rises, account.carries, account.variances
        _plan(layout.periods, layout.steps, layout.openings, layout.smoothed, self.multiple, *market, plan)
        values, middle = np.maximum(self.side * nodes, 0.0), np.zeros(nodes.size)
        block = max(_WORK_PER_CALL // nodes.size, 1)
        for first in range(0, len(plan), block):
            _march(nodes, plan[first : first + block], values, middle)
        near = slice(self._first, self._first + _STENCIL)
        return Local(*_interpolate(nodes[near], values[near], account.start))


@kernel
def _plan(
    periods: Array,
    steps: Array,
    openings: Array,
    smoothed: Array,
    multiple: int,
    levels: Array,
    rises: Array,
    carries: Array,
    variances: Array,
    plan: Array,
) -> None:
    """Fill a row for each step: the level at mid-step, the variance, and 1 if the step is only tried, to smooth.

    A `smoothed` period is smoothed after its first coarse step, and the last period at its end.
    """
    row = 0
    for j in range(periods.size):
        period, count, opening = periods[j], steps[j] * multiple, openings[j]
        for k in range(count + 1):
            s = (k + 0.5) / count
            share, carry = s * (opening + (1.0 - opening) * s), carries[period]
            if abs(carry) > 1e-14:
                share = math.expm1(-carry * share) / math.expm1(-carry)
            trials = int((k == multiple and smoothed[j]) or (k == count and j == periods.size - 1))
            for taken in range(trials + (k < count)):
                plan[row, 0] = levels[period] + rises[period] * share
                plan[row, 1] = variances[period] * (opening + 2.0 * (1.0 - opening) * s) / count
                plan[row, 2] = taken < trials
                row += 1


@kernel
def _march(nodes: Array, plan: Array, values: Array, middle: Array) -> None:
    """Take the planned steps. `middle` holds the solution half a step back, and the ends keep their payoff.

    Crank–Nicolson lets sharp wiggles change sign at each step and live on. The mean of the half steps on either side
    of a moment kills them, and unlike implicit Euler steps it keeps the error in even powers of the step.
    """
    size = nodes.size
    left, right = np.zeros(size), np.zeros(size)
    for i in range(1, size - 1):
        span = 2.0 * (nodes[i + 1] - nodes[i - 1])
        left[i], right[i] = 1.0 / (span * (nodes[i] - nodes[i - 1])), 1.0 / (span * (nodes[i + 1] - nodes[i]))
    lower, diagonal, upper, work = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    change = np.empty(size)
    for row in range(plan.shape[0]):
        level, variance, smooths = plan[row, 0], plan[row, 1], plan[row, 2]
        for i in range(size):
            diffusion = variance * (level - nodes[i]) ** 2
            lower[i], upper[i] = -diffusion * left[i], -diffusion * right[i]
            diagonal[i] = 1.0 + diffusion * (left[i] + right[i])
        # Solving for the change rather than the value keeps tiny cells from magnifying the rounding.
        change[0] = change[size - 1] = 0.0
        for i in range(size - 2):
            change[i + 1] = lower[i + 1] * (values[i + 1] - values[i]) - upper[i + 1] * (values[i + 2] - values[i + 1])
        solve(lower, diagonal, upper, change, work)
        if smooths:
            for i in range(size):
                values[i] = 0.5 * (middle[i] + values[i] + change[i])
        else:
            for i in range(size):
                middle[i] = values[i] + change[i]
                values[i] = middle[i] + change[i]


@kernel
def _interpolate(nodes: Array, values: Array, z: float) -> tuple[float, float, float]:
    """The polynomial through the points, and its two derivatives, by divided differences. It overwrites `values`."""
    for order in range(1, nodes.size):
        for i in range(nodes.size - 1, order - 1, -1):
            values[i] = (values[i] - values[i - 1]) / (nodes[i] - nodes[i - order])
    value = slope = curvature = 0.0
    for i in range(nodes.size - 1, -1, -1):
        curvature = curvature * (z - nodes[i]) + 2.0 * slope
        slope = slope * (z - nodes[i]) + value
        value = value * (z - nodes[i]) + values[i]
    return value, slope, curvature
