"""A split operator A = A₀ + A₁ + A₂ on a two-factor grid, with the products and line solves that make a time step.

Arrays of values have a row for each spot and a column for each value of the second factor. A₀ is the mixed derivative,
A₁ holds the terms in the spot with discounting, and A₂ those in the second factor. No model is known here.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.numerics.jit import inlined, kernel

_MOST_POLICIES = 20
_Four = tuple[float, float, float, float]


class SpotTerms(NamedTuple):
    """A₁, by row: (A₁V)ᵢ = below·(Vᵢ₋₁ − Vᵢ) + above·(Vᵢ₊₁ − Vᵢ) − rate·Vᵢ.

    Each neighbour's weight is its `diffusion` times the spot's variance in that column, plus its `drift`.
    """

    diffusion: Array
    drift: Array
    """Each of the two has a row for the neighbour below, and one for the neighbour above."""
    rate: Array
    slope: Array
    """S·∂V/∂S, as the mixed derivative takes it. Its row k multiplies the value k − 2 spots up."""
    least_variance: Array
    viscosity: float
    """Artificial diffusion raises a variance that is below `least_variance` by this share of the gap."""


class FactorTerms(NamedTuple):
    """What varies by column. Row k of `bands` and of `mixed` multiplies the value k − 2 columns up."""

    variances: Array
    """The spot's instantaneous variance."""
    bands: Array
    """A₂."""
    mixed: Array
    """A₀ is this, applied to S·∂V/∂S."""


class _Row(NamedTuple):
    """One row of `SpotTerms`. Read as numbers before a loop over the columns, it lets that loop vectorise."""

    diffusion: tuple[float, float]
    drift: tuple[float, float]
    rate: float
    least_variance: float
    viscosity: float


@inlined
def _row(terms: SpotTerms, i: int, weight: float) -> _Row:
    """Row i of weight·A₁."""
    diffusion = (weight * terms.diffusion[0, i], weight * terms.diffusion[1, i])
    drift = (weight * terms.drift[0, i], weight * terms.drift[1, i])
    return _Row(diffusion, drift, weight * terms.rate[i], terms.least_variance[i], terms.viscosity)


@inlined
def _weights(row: _Row, variance: float) -> tuple[float, float]:
    """The row's weights of the neighbours below and above."""
    variance += row.viscosity * max(row.least_variance - variance, 0.0)
    return variance * row.diffusion[0] + row.drift[0], variance * row.diffusion[1] + row.drift[1]


@inlined
def _spot_product(row: _Row, variance: float, below: float, here: float, above: float) -> float:
    """The row times the values at a node and its neighbours."""
    lower, upper = _weights(row, variance)
    return lower * (below - here) + upper * (above - here) - row.rate * here


@kernel
def add_product(
    spot: SpotTerms, factor: FactorTerms, values: Array, mixed_weight: float, weight: float, out: Array
) -> None:
    """Add (mixed_weight·A₀ + weight·(A₁ + A₂))·values to `out`."""
    rows, columns = values.shape
    variances, bands, mixed = factor
    line, slopes = np.zeros(columns + 4), np.zeros(columns + 4)  # With two zeros at each end, for the outer bands.
    for i in range(rows):
        below, here, above = values[max(i - 1, 0)], values[i], values[min(i + 1, rows - 1)]
        lowest, highest = values[max(i - 2, 0)], values[min(i + 2, rows - 1)]
        a, b, c, d, e = spot.slope[0, i], spot.slope[1, i], spot.slope[2, i], spot.slope[3, i], spot.slope[4, i]
        for j in range(columns):
            line[j + 2] = weight * here[j]
            slopes[j + 2] = mixed_weight * (a * lowest[j] + b * below[j] + c * here[j] + d * above[j] + e * highest[j])
        row = _row(spot, i, weight)
        target = out[i]
        for j in range(columns):
            total = _spot_product(row, variances[j], below[j], here[j], above[j])
            for k in range(5):
                total += bands[k, j] * line[j + k] + mixed[k, j] * slopes[j + k]
            target[j] += total


@kernel
def decompose_bands(bands: Array, implicit: float, lu: Array) -> None:
    """The LU factors of I − implicit·A₂, which every row shares. They are laid out as the bands are, with 1/pivot."""
    for j in range(bands.shape[1]):
        far, near = -implicit * bands[0, j], -implicit * bands[1, j]
        pivot = 1 - implicit * bands[2, j]
        upper = -implicit * bands[3, j]
        if j > 1:
            far *= lu[2, j - 2]
            near -= far * lu[3, j - 2]
            pivot -= far * lu[4, j - 2]
        if j > 0:
            near *= lu[2, j - 1]
            pivot -= near * lu[3, j - 1]
            upper -= near * lu[4, j - 1]
        lu[0, j], lu[1, j] = far, near
        lu[2, j] = 1 / pivot
        lu[3, j], lu[4, j] = upper, -implicit * bands[4, j]


@kernel
def solve_bands(lu: Array, x: Array) -> None:
    """Solve along every row, in place. One row's recurrence would wait on itself, so four run side by side."""
    rows, columns = x.shape
    for i in range(0, rows, 4):
        a, b, c, d = x[i], x[min(i + 1, rows - 1)], x[min(i + 2, rows - 1)], x[min(i + 3, rows - 1)]
        last = before = (0.0, 0.0, 0.0, 0.0)
        for j in range(columns):
            before, last = last, _eliminate((a[j], b[j], c[j], d[j]), 1.0, lu[1, j], last, lu[0, j], before)
            a[j], b[j], c[j], d[j] = last
        last = before = (0.0, 0.0, 0.0, 0.0)
        for back in range(columns):
            k = np.uint64(columns - 1 - back)  # Unsigned, so that no index is checked for wrapping around.
            scale = lu[2, k]
            near, far = lu[3, k] * scale, lu[4, k] * scale
            before, last = last, _eliminate((a[k], b[k], c[k], d[k]), scale, near, last, far, before)
            a[k], b[k], c[k], d[k] = last


@inlined
def _eliminate(right: _Four, scale: float, near: float, last: _Four, far: float, before: _Four) -> _Four:
    """One step of substitution in each of four rows, given the two solved entries before it."""
    return (
        scale * right[0] - far * before[0] - near * last[0],
        scale * right[1] - far * before[1] - near * last[1],
        scale * right[2] - far * before[2] - near * last[2],
        scale * right[3] - far * before[3] - near * last[3],
    )


@kernel
def decompose_spot(spot: SpotTerms, variances: Array, implicit: float, held: Array, lu: Array) -> None:
    """The Thomas algorithm's factors of I − implicit·A₁, for every column at once; `lu` is rows × 3 × columns.

    Where `held` is above 0, the matrix has the identity's row.
    """
    rows, columns = held.shape
    carried = np.zeros(columns)  # The last row's upper factors. Read from `lu`, they would stop the loop vectorising.
    for i in range(rows):
        row = _row(spot, i, implicit)
        is_held = held[i]
        lowers, inverses, uppers = lu[i, 0], lu[i, 1], lu[i, 2]
        for j in range(columns):
            lower, upper = _weights(row, variances[j])
            pivot = 1 + row.rate + upper + lower * (1 - carried[j])
            inverse = (0.0 if is_held[j] > 0 else 1.0) / pivot
            lowers[j], carried[j] = lower * inverse, upper * inverse
            inverses[j] = 1.0 if is_held[j] > 0 else inverse
        for j in range(columns):
            uppers[j] = carried[j]


@kernel
def solve_spot(lu: Array, x: Array) -> None:
    """Solve down every column, in place."""
    rows, columns = x.shape
    carried = np.zeros(columns)
    for i in range(rows):
        here = x[i]
        lowers, inverses = lu[i, 0], lu[i, 1]
        for j in range(columns):
            here[j] = carried[j] = inverses[j] * here[j] + lowers[j] * carried[j]
    for back in range(rows - 1):
        i = max(rows - 2 - back, 0)
        here, above = x[i], x[min(i + 1, rows - 1)]
        uppers = lu[i, 2]
        for j in range(columns):
            here[j] += uppers[j] * above[j]


class Complementarity(NamedTuple):
    """The problem (I − implicit·A₁)·change = multiplier − previous, with change ≥ least and multiplier ≥ 0.

    At each node one of the two inequalities is an equality. A policy is the set of nodes with a multiplier above 0.
    """

    previous: Array
    least: Array
    change: Array
    multiplier: Array


@kernel
def iterate_policy(
    spot: SpotTerms, variances: Array, implicit: float, problem: Complementarity, tie: float, lu: Array
) -> None:
    """Solve the problem by policy iteration, from the policy of the multiplier that it holds."""
    previous, least, change, multiplier = problem
    for _ in range(_MOST_POLICIES):
        for i in range(change.shape[0]):
            for j in range(change.shape[1]):
                held, free = least[i, j], -previous[i, j]
                change[i, j] = held if multiplier[i, j] > 0 else free
        decompose_spot(spot, variances, implicit, multiplier, lu)
        solve_spot(lu, change)
        if not _improve_policy(spot, variances, implicit, problem, tie):
            break


@kernel
def _improve_policy(spot: SpotTerms, variances: Array, implicit: float, problem: Complementarity, tie: float) -> bool:
    """Renew the multiplier from the `change` that its policy gave. Returns whether any node switches by over `tie`."""
    change = problem.change
    rows, columns = change.shape
    switched = False
    for i in range(rows):
        row = _row(spot, i, implicit)
        below, here, above = change[max(i - 1, 0)], change[i], change[min(i + 1, rows - 1)]
        previous, least, multiplier = problem.previous[i], problem.least[i], problem.multiplier[i]
        for j in range(columns):
            residual = here[j] - _spot_product(row, variances[j], below[j], here[j], above[j]) + previous[j]
            shortfall = least[j] - here[j]
            held = multiplier[j] > 0
            wanted = residual if held else shortfall
            switched |= (held != (wanted > 0)) & (abs(wanted) > tie)
            multiplier[j] = max(wanted, 0.0)
    return switched
