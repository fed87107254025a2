"""The time step: the Black–Scholes equation on nodes that may move, by BDF2 or the θ-scheme.

Differences are taken in the spot itself, discounting is exact, and the drift coefficient is the one that carries S
exactly from step to step. So any value that is linear in the spot is computed without error, however the nodes move.
"""

from __future__ import annotations

import math

import numpy as np

from dslprice_engines.numerics.jit import kernel
from dslprice_engines.pde.one_factor.obstacle import DIAGONAL, KNOWN, LEFT, RIGHT, paste, relax, solve_exactly

Array = np.ndarray

BDF2 = -1.0
"""The value of θ that stands for the two-step backward formula."""
EXACT = -1.0
"""The value of ω that stands for the exact solver."""
NORMAL = 1e-200
"""Added to every equation, so that a worthless tail never reaches the subnormal numbers, which are slow."""
UNBOUNDED = -1e300
"""The obstacle where there is no right to stop."""


def scratch_for(nodes: int) -> Array:
    """Room for `advance` to work in. Allocating it here keeps the kernel quick to compile."""
    scratch = np.zeros((13, nodes))
    scratch[12] = UNBOUNDED
    return scratch


@kernel
def measure(spots: Array, cells: Array) -> None:
    """Fill four rows: the cells below and above each node as shares of it, and ½S²·V_SS's weights on its neighbours."""
    for i in range(1, spots.size - 1):
        below, above = (spots[i] - spots[i - 1]) / spots[i], (spots[i + 1] - spots[i]) / spots[i]
        inverse = 1 / (below * above * (below + above))
        cells[0, i], cells[1, i], cells[2, i], cells[3, i] = below, above, above * inverse, below * inverse


@kernel
def advance(
    times: Array,
    first: int,
    spots: Array,
    obstacle: Array,
    cost: Array,
    ends: Array,
    market: tuple[float, float, float],
    scheme: tuple[float, float, float, float],
    root_clock: bool,
    monotone: bool,
    free_until: float,
    slopes: Array,
    values: Array,
    loss: Array,
    scratch: Array,
) -> tuple[int, float, bool]:
    """Fill the rows of `values` and `loss` from `first` on, one for each of the falling `times`.

    `spots`, `obstacle` and `cost` have a row for each time, or one for all. `ends` holds each time's values on the
    lower and upper barrier, or NaN at an open end, where the value is taken as linear with the running `slopes`
    (whose third entry is the spot, the scale of projected SOR's residuals).
    `root_clock` differentiates in the count of steps, that is in √τ, and not in time. `monotone` adds diffusion to
    any cell too wide for its drift, which costs an order there but rules out ripples.
    The obstacle applies only at times below `free_until`. Returns the solver's sweeps, its summed residuals,
    and whether it ever ran out of sweeps.
    """
    rate, drift, variance = market
    theta, omega, accuracy, limit = scheme
    n, moving = values.shape[1], spots.shape[0] > 1
    system, cells, carries, sizes, unbounded = scratch[:6], scratch[6:10], scratch[10], scratch[11], scratch[12]
    left, diagonal, right, known = system[LEFT], system[DIAGONAL], system[RIGHT], system[KNOWN]
    sweeps, residuals, rising, stalled = 0, 0.0, first > 0, False
    for k in range(first, times.size):
        # The step reads  v − implicit·L·v = last·v₁ − prior·v₂ + explicit·L·v₁,  with the history discounted.
        back = k - 2 if k > 1 else 0
        step, earlier = times[k - 1] - times[k], times[back] - times[k - 1]
        prior, implicit, explicit = 0.0, theta, 1 - theta
        if theta == BDF2:
            ratio = 0.0 if earlier <= 0 else 1.0 if root_clock else step / earlier
            prior = ratio * ratio / (1 + 2 * ratio)
            implicit, explicit = 1 - prior * earlier / step, 0.0
        last = 1 + prior
        discount1, shrink1 = math.exp(-rate * step), math.exp(-drift * step)
        discount2, shrink2 = math.exp(-rate * (step + earlier)), math.exp(-drift * (step + earlier))
        now, spots1, spots2 = spots[k * moving], spots[(k - 1) * moving], spots[back * moving]
        values1, values2, solution, held = values[k - 1], values[back], values[k], loss[k]
        paying, paid = cost[k * (cost.shape[0] > 1)], cost[(k - 1) * (cost.shape[0] > 1)]
        floor = obstacle[k * (obstacle.shape[0] > 1)] if times[k] < free_until else unbounded

        if moving or k == first:
            measure(now, cells)
        for i in range(n):  # `carries` is the step times the drift across the nodes: the coefficient of S·V_S.
            kept = last * shrink1 * spots1[i] - prior * shrink2 * spots2[i]
            carries[i] = (now[i] - kept) / (implicit * now[i] + explicit * kept)
        for i in range(n):
            down, up = -carries[i] * cells[1, i], carries[i] * cells[0, i]
            diffusion = max(variance * step, -min(down, up) if monotone else 0.0)
            left[i], right[i] = cells[2, i] * (diffusion + down), cells[3, i] * (diffusion + up)
        for i in range(n):
            history = last * discount1 * values1[i] - prior * discount2 * values2[i]
            known[i] = history - step * (implicit * paying[i] + explicit * discount1 * paid[i]) + NORMAL
        for i in range(1, n - 1 if explicit else 0):
            change = left[i] * (values1[i - 1] - values1[i]) + right[i] * (values1[i + 1] - values1[i])
            known[i] += explicit * discount1 * change
        for i in range(n):
            left[i], right[i], held[i] = implicit * left[i], implicit * right[i], loss[k - 1, i]
            diagonal[i] = 1 + left[i] + right[i]

        for side in range(2):  # The end rows.
            end, inner = (n - 1, n - 2) if side else (0, 1)
            width = now[inner] - now[end]
            known[end] += explicit * discount1 * carries[end] * spots1[end] * slopes[side]
            slopes[side] = slopes[side] * discount1 / shrink1 - step * (paying[inner] - paying[end]) / width
            pull = implicit * carries[end] * now[end] / width
            if not math.isnan(ends[side, k]):
                known[end], pull = ends[side, k], 0.0
            elif pull < 0:  # The drift leads off the grid, so the slope cannot be read from inside it.
                known[end], pull = known[end] + pull * width * slopes[side], 0.0
            diagonal[end], system[LEFT if side else RIGHT, end] = 1 + pull, pull

        if omega == EXACT:
            count, rising, residual = solve_exactly(system, floor, solution, held, rising)
        else:
            trend = 0.0 if stalled or (limit < n and limit < 1000) else 1.0  # It would amplify what is left unsolved.
            for i in range(n):
                solution[i], sizes[i] = values1[i] + trend * (values1[i] - values2[i]), slopes[2] + now[i]
            count, residual = relax(system, floor, solution, held, sizes, omega, accuracy, int(limit))
            stalled |= count == limit and residual > accuracy
        sweeps, residuals = sweeps + count, residuals + residual
        if times[k] < free_until and theta == BDF2:
            paste(system, now, floor, solution, held)
        for side in range(2):
            end, inner = (n - 1, n - 2) if side else (0, 1)
            if held[end] > 0:
                slopes[side] = (floor[inner] - floor[end]) / (now[inner] - now[end])
    return sweeps, residuals, stalled
