"""Two solvers of the linear complementarity problem  A·v ≥ b,  v ≥ g,  with one of them an equality in every row.

Both also give the Lagrange multiplier A·v − b, which is what waiting one step would cost the holder. It is above 0
exactly at the nodes where the obstacle g binds. An `upper` obstacle h ≥ g adds v ≤ h, and where that binds the
multiplier is below 0. Without one, the kernels are compiled with no trace of it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.numerics.jit import inlined, kernel

ABOVE_SUBNORMAL = 1e-200
"""To be added to b, so that a worthless tail never reaches the subnormal numbers, which are slow."""
_TIE = 1e-13
"""Within this share of itself the obstacle does not bind: rounding must not decide where the holder stops."""
_ROUNDING = 8e-15
"""A sweep of SOR that changes a value by less than this share of it is only stirring rounding errors."""
_MOST_POLICIES = 40
_LEFT, _RIGHT, _KNOWN, _OMEGA, _OBSTACLE, _SMALL_CHANGE, _UPPER = range(7)
"""The rows of SOR's terms. The first three are the system's, times omega over the diagonal."""


class System(NamedTuple):
    """A tridiagonal system. Row i of A·v is diagonal[i]·v[i] − left[i]·v[i−1] − right[i]·v[i+1], and b is `known`."""

    left: Array
    diagonal: Array
    right: Array
    known: Array
    scratch: Array
    """Two rows for the solvers to work in."""

    @classmethod
    def of_size(cls, nodes: int) -> System:
        rows = np.zeros((6, nodes))
        return cls(rows[0], rows[1], rows[2], rows[3], rows[4:])


class Relaxation(NamedTuple):
    """The controls of projected SOR for one system."""

    is_omega_given: bool
    """If not, each row gets Young's best factor for a matrix made of that row."""
    omega: float
    tolerance: float
    """On each residual, as a share of `scale` plus the node's spot and value."""
    scale: float
    most_sweeps: int


@kernel
def policy_iteration(
    system: System, obstacle: Array, values: Array, multiplier: Array, rising: bool, upper: Array | None
) -> tuple[int, float, bool]:
    """Solve exactly, from the policy in `multiplier`, by Brennan and Schwartz's sweeps in alternate directions.

    One sweep settles every edge of a stopping region that it meets from the continuation side, and checks the others.
    The answer stands only when a sweep confirms its own policy, so it is right for any number of regions.
    Returns the sweeps made, the largest residual left, and whether the last sweep was `rising`.
    """
    n = values.size
    diagonal, known = system.diagonal, system.known
    ratios, partials = system.scratch[0], system.scratch[1]
    sweeps = 0
    while True:
        sweeps += 1
        first, stride = (0, 1) if rising else (n - 1, -1)
        behind, ahead = (system.left, system.right) if rising else (system.right, system.left)
        ratio = partial = 0.0
        for k in range(n):  # Eliminate: were node i free, v[i] = partial + ratio·v[next].
            i = np.uint64(first + stride * k)  # An unsigned index spares numba's test for a negative one.
            inverse = 1.0 / (diagonal[i] - behind[i] * ratio)
            partial = partials[i] = (known[i] + behind[i] * partial) * inverse
            ratio = ratios[i] = ahead[i] * inverse
            if multiplier[i] > 0:
                following = obstacle[np.uint64(first + stride * min(k + 1, n - 1))]
                if partial + ratio * following > obstacle[i]:
                    multiplier[i] = 0.0
                else:
                    ratio = 0.0
                    partial = obstacle[i]
            elif upper is not None and multiplier[i] < 0:
                if partial + ratio * upper[np.uint64(first + stride * min(k + 1, n - 1))] < upper[i]:
                    multiplier[i] = 0.0
                else:
                    ratio = 0.0
                    partial = upper[i]
        value = residual = 0.0
        for k in range(n - 1, -1, -1):  # Substitute back, project, and compare with the policy assumed.
            i = np.uint64(first + stride * k)
            value = partials[i] + ratios[i] * value
            if upper is not None:
                assumed = obstacle[i] if multiplier[i] > 0 else upper[i] if multiplier[i] < 0 else value
                values[i] = min(max(value, obstacle[i]), upper[i])
                shortfall, tie = values[i] - value, _TIE * abs(values[i])
                value = values[i]
                multiplier[i] = shortfall * diagonal[i] if abs(shortfall) > tie else 0.0
                if abs(value - assumed) > 2 * tie:
                    residual = max(residual, abs(value - assumed) * diagonal[i])
                continue
            shortfall = obstacle[i] - value
            tie = _TIE * abs(obstacle[i])
            if shortfall > 0:
                value = obstacle[i]
                if multiplier[i] == 0 and shortfall > 2 * tie:
                    residual = max(residual, shortfall * diagonal[i])
                multiplier[i] = shortfall * diagonal[i] if shortfall > tie else 0.0
            elif multiplier[i] > 0:
                multiplier[i] = 0.0
                if -shortfall > tie:
                    residual = max(residual, -shortfall * diagonal[i])
            values[i] = value
        if residual == 0 or sweeps == _MOST_POLICIES:
            return sweeps, residual, rising
        rising = not rising


@kernel
def projected_sor(
    system: System,
    obstacle: Array,
    values: Array,
    multiplier: Array,
    spots: Array,
    controls: Relaxation,
    upper: Array | None,
) -> tuple[int, float]:
    """Cryer's projected successive over-relaxation, from the guess in `values`.

    A sweep takes the even nodes and then the odd ones. This red–black order converges at the same rate as the natural
    one, and vectorises, since no node waits for the one before it.
    Returns the sweeps made and the largest residual left, in the units of `controls.tolerance`.
    """
    n = values.size
    left, diagonal, right, known, _ = system
    # By parity, with a node of 0 before the first and after the last: node i stands at [i % 2, i // 2 + 1].
    iterates = np.zeros((2, n // 2 + 3))
    terms = np.empty((2, 7, n // 2 + 1))
    smoothest_mode = 1 - (math.pi / n) * (math.pi / n)
    for i in range(n):
        squared_jacobi_radius = min(4 * left[i] * right[i] / (diagonal[i] * diagonal[i]), 1.0) * smoothest_mode
        omega = controls.omega if controls.is_omega_given else 2 / (1 + math.sqrt(1 - squared_jacobi_radius))
        factor, value = omega / diagonal[i], max(values[i], obstacle[i])
        row = terms[i % 2, :, i // 2]
        if upper is not None:
            row[_UPPER] = upper[i]
            value = min(value, upper[i])
        iterates[i % 2, i // 2 + 1] = value
        row[_LEFT], row[_RIGHT], row[_KNOWN] = factor * left[i], factor * right[i], factor * known[i]
        row[_OMEGA], row[_OBSTACLE] = omega, obstacle[i]
        row[_SMALL_CHANGE] = factor * controls.tolerance * (controls.scale + spots[i] + abs(value))
    sweeps, unsettled = 0, 1
    while unsettled and sweeps < controls.most_sweeps:
        sweeps += 1
        unsettled = 0
        for parity in range(2):
            own = iterates[parity, 1 : 1 + (n + 1 - parity) // 2]
            unsettled += _relax(terms[parity], own, iterates[1 - parity, parity:], upper is not None)
    for i in range(n):
        values[i] = iterates[i % 2, i // 2 + 1]
    residual = 0.0
    for i in range(n):
        product = diagonal[i] * values[i] - left[i] * values[max(i - 1, 0)] - right[i] * values[min(i + 1, n - 1)]
        excess = product - known[i]
        binds = values[i] == obstacle[i] and excess > _TIE * diagonal[i] * abs(obstacle[i])
        multiplier[i] = excess if binds else 0.0
        if upper is not None:
            if values[i] == upper[i] and -excess > _TIE * diagonal[i] * abs(upper[i]):
                multiplier[i] = excess
            excess = max(excess, diagonal[i] * (values[i] - upper[i]))
        violation = abs(min(excess, diagonal[i] * (values[i] - obstacle[i]))) - _ROUNDING * diagonal[i] * abs(values[i])
        residual = max(residual, violation / (controls.scale + spots[i] + abs(values[i])))
    return sweeps, residual


@inlined
def _relax(terms: Array, values: Array, neighbours: Array, has_upper: bool) -> int:
    """Relax the nodes of one parity, each between `neighbours[i]` and the next. Returns how many moved much."""
    unsettled = 0
    for i in range(values.size):
        old = values[i]
        pull = terms[_KNOWN, i] + terms[_LEFT, i] * neighbours[i] + terms[_RIGHT, i] * neighbours[i + 1]
        new = max(old + (pull - terms[_OMEGA, i] * old), terms[_OBSTACLE, i])
        new = values[i] = min(new, terms[_UPPER, i]) if has_upper else new
        unsettled += abs(new - old) > terms[_SMALL_CHANGE, i] + _ROUNDING * abs(old)
    return unsettled
