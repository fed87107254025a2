"""Two solvers of the linear complementarity problem  A·v ≥ b,  v ≥ g,  with one of them an equality in every row.

Row i of A·v is diagonal[i]·v[i] − left[i]·v[i−1] − right[i]·v[i+1]. Both solvers report `loss` = A·v − b, what
waiting one step would cost the holder. It is above 0 exactly at the nodes that are *held* on the obstacle g.
"""

from __future__ import annotations

import math

import numpy as np

from dslprice_engines.numerics.jit import kernel

Array = np.ndarray

LEFT, DIAGONAL, RIGHT, KNOWN, RATIO, PARTIAL = range(6)
"""The rows of a `system`: A, b, and two of scratch."""
TIE = 1e-13
"""A value this near the obstacle, as a share of it, is not held: rounding must not decide where the holder stops."""
_SETTLED = 8e-15
"""A sweep that changes a value by less than this share of it is only stirring rounding errors."""


@kernel
def solve_exactly(system: Array, obstacle: Array, values: Array, loss: Array, rising: bool) -> tuple[int, bool, float]:
    """Policy iteration from the guess in `loss`, by Brennan and Schwartz's sweeps in alternate directions.

    One sweep settles every edge of a stopping region that it meets from the waiting side, and it checks the others.
    The answer stands only when a sweep confirms its own guess, so it is right for any number of regions.
    Returns the sweeps made, the direction of the last, and the largest residual left.
    """
    n = values.size
    diagonal, known, ratios, partials = system[DIAGONAL], system[KNOWN], system[RATIO], system[PARTIAL]
    sweeps, residual = 0, 0.0
    while True:
        sweeps += 1
        first, step = (0, 1) if rising else (n - 1, -1)
        behind, ahead = system[LEFT if rising else RIGHT], system[RIGHT if rising else LEFT]
        ratio = partial = 0.0
        for k in range(n):  # Eliminate: were node i free, v[i] = partial + ratio·v[next].
            i = np.uint64(first + step * k)
            inverse = 1.0 / (diagonal[i] - behind[i] * ratio)
            partial = (known[i] + behind[i] * partial) * inverse
            ratio = ahead[i] * inverse
            ratios[i], partials[i] = ratio, partial
            if loss[i] > 0:
                following = obstacle[np.uint64(first + step * min(k + 1, n - 1))]
                if partial + ratio * following > obstacle[i]:
                    loss[i] = 0.0
                else:
                    ratio, partial = 0.0, obstacle[i]
        value = residual = 0.0
        for k in range(n - 1, -1, -1):
            i = np.uint64(first + step * k)
            value = partials[i] + ratios[i] * value
            gap, tie = obstacle[i] - value, TIE * abs(obstacle[i])
            if gap > 0:
                value = obstacle[i]
                if loss[i] == 0 and gap > 2 * tie:
                    residual = max(residual, gap * diagonal[i])
                loss[i] = gap * diagonal[i] if gap > tie else 0.0
            elif loss[i] > 0:
                loss[i] = 0.0
                if -gap > tie:
                    residual = max(residual, -gap * diagonal[i])
            values[i] = value
        if residual == 0 or sweeps == 40:
            return sweeps, rising, residual
        rising = not rising


@kernel
def relax(
    system: Array, obstacle: Array, values: Array, loss: Array, sizes: Array, omega: float, accuracy: float, limit: int
) -> tuple[int, float]:
    """Cryer's projected SOR from the guess in `values`, until no residual is above `accuracy` times its node's size.

    An `omega` of 0 gives each row Young's best factor for a matrix made of that row.
    Returns the sweeps made and the largest residual left, as a share of the size.
    """
    n = values.size
    left, diagonal, right, known = system[LEFT], system[DIAGONAL], system[RIGHT], system[KNOWN]
    rates, weights = system[RATIO], system[PARTIAL]
    smoothest = 1 - (math.pi / n) * (math.pi / n)
    for i in range(n):
        jacobi = min(4 * left[i] * right[i] / (diagonal[i] * diagonal[i]), 1.0) * smoothest
        rates[i] = (omega if omega else 2 / (1 + math.sqrt(1 - jacobi))) / diagonal[i]
        values[i] = max(values[i], obstacle[i])
        weights[i] = 1 / (rates[i] * (sizes[i] + abs(values[i])))
    sweeps, residual = 0, math.inf
    while sweeps < limit and residual > accuracy:
        sweeps += 1
        value = residual = 0.0
        for i in range(n):
            old = values[i]
            rest = old + rates[i] * (known[i] + right[i] * values[min(i + 1, n - 1)] - diagonal[i] * old)
            value = max(rest + rates[i] * left[i] * value, obstacle[i])
            values[i] = value
            residual = max(residual, (abs(value - old) - _SETTLED * abs(old)) * weights[i])
    for i in range(n):
        excess = diagonal[i] * values[i] - left[i] * values[max(i - 1, 0)] - right[i] * values[min(i + 1, n - 1)]
        held = values[i] == obstacle[i] and excess - known[i] > TIE * diagonal[i] * abs(obstacle[i])
        loss[i] = excess - known[i] if held else 0.0
    return sweeps, residual


@kernel
def paste(system: Array, spots: Array, obstacle: Array, values: Array, loss: Array) -> None:
    """Remove the error that comes of a free boundary lying between nodes.

    Near the boundary v − g is a parabola that touches zero. The discrete solution is that parabola sunk until it
    passes through zero at the last held node. How far it sinks depends on where in the cell the boundary lies, which
    varies erratically from grid to grid and would spoil extrapolation. So lift it again, and let the lift fade into
    the waiting region as the equations say.
    """
    n = values.size
    diagonal, fades = system[DIAGONAL], system[RATIO]
    for cell in range(3, n - 4):
        if (loss[cell] > 0) == (loss[cell + 1] > 0):
            continue
        edge, out = (cell, 1) if loss[cell] > 0 else (cell + 1, -1)
        coupling, reach = diagonal[edge] - 1, 0
        while reach < 4 + 6 * math.sqrt(abs(coupling)) and 0 < edge + out * (reach + 1) < n - 1:
            if loss[edge + out * (reach + 1)] > 0:
                break
            reach += 1
        if reach < 3 or loss[edge - out] == 0 or coupling <= 0:
            continue
        behind, ahead = system[LEFT if out > 0 else RIGHT], system[RIGHT if out > 0 else LEFT]
        fade = 0.0
        for k in range(reach, 0, -1):
            i = edge + out * k
            fade = fades[i] = behind[i] / (diagonal[i] - ahead[i] * fade)

        i, j, k = edge + out, edge + 2 * out, edge + 3 * out
        cell_width = spots[i] - spots[edge]
        x2, x3 = (spots[j] - spots[edge]) / cell_width, (spots[k] - spots[edge]) / cell_width
        lift = 0.0
        for _ in range(3):  # The lift changes the curve from which it is read.
            u1 = values[i] - obstacle[i] + lift * fades[i]
            u2 = values[j] - obstacle[j] + lift * fades[i] * fades[j]
            u3 = values[k] - obstacle[k] + lift * fades[i] * fades[j] * fades[k]
            # Newton's form of the cubic through the edge and three nodes beyond, with x counted in cells.
            first, second, third = u1 - lift, (u2 - u1) / (x2 - 1), (u3 - u2) / (x3 - x2)
            bend = (second - first) / x2
            twist = ((third - second) / (x3 - 1) - bend) / x3
            if not -bend < first < 3 * bend:  # The value meets the obstacle at an angle: there is no parabola.
                break
            if abs(twist) > 0.3 * bend:  # The obstacle has a corner among these nodes.
                break
            twist = min(max(twist, -0.15 * bend), 0.15 * bend)
            slope, bend = first - bend + twist * x2, bend - twist * (1 + x2)
            x = min(max(-slope / (2 * bend), -1.0), 1.0)
            lift = max(-x * (slope + x * (bend + x * twist)), 0.0) * min(4 * (1 - abs(x)), 1.0)
        lift *= coupling / (coupling + 0.25 / coupling)  # Nor is there one while a step is too short to cross a cell.
        values[edge] += lift
        for k in range(1, reach + 1):
            lift *= fades[edge + out * k]
            values[edge + out * k] += lift
