"""The products and line solves of which a time step is made. Arrays have a row for each spot and a column for each
variance. A₀ is the mixed derivative, A_S the terms in the spot with discounting, and A_v those in the variance.
"""

from __future__ import annotations

import numpy as np

from dslprice_engines.numerics.jit import inlined, kernel

Array = np.ndarray
Four = tuple[float, float, float, float]

# The rows of `spot_terms`: A_S V = (v·CURVE_BELOW + DRIFT_BELOW)·(V[i−1] − V[i]) + the same above − RATE·V[i],
# and S·∂V/∂S = SLOPE·(V[i+1] − V[i−1]). In A_S, a v below FLOOR is raised by SHARE of the gap.
CURVE_BELOW, CURVE_ABOVE, DRIFT_BELOW, DRIFT_ABOVE, RATE, SLOPE, FLOOR, SHARE = range(8)


@inlined
def _padded(variance: float, floor: float, share: float) -> float:
    return variance + share * max(floor - variance, 0.0)


@kernel
def apply_operator(
    values: Array,
    spot_terms: Array,
    variances: Array,
    bands: Array,
    mixed: Array,
    of_mixed: float,
    of_rest: float,
    out: Array,
) -> None:
    """Add (of_mixed·A₀ + of_rest·(A_S + A_v))·values to `out`. `bands` and `mixed` hold five diagonals in v."""
    n, m = values.shape
    row, slope = np.zeros(m + 4), np.zeros(m + 4)
    for i in range(n):
        below, here, above, target = values[max(i - 1, 0)], values[i], values[min(i + 1, n - 1)], out[i]
        curve_below, curve_above = spot_terms[CURVE_BELOW, i], spot_terms[CURVE_ABOVE, i]
        drift_below, drift_above = spot_terms[DRIFT_BELOW, i], spot_terms[DRIFT_ABOVE, i]
        rate, weight = spot_terms[RATE, i], of_mixed * spot_terms[SLOPE, i]
        floor, share = spot_terms[FLOOR, i], spot_terms[SHARE, i]
        for j in range(m):
            row[j + 2] = of_rest * here[j]
            slope[j + 2] = weight * (above[j] - below[j])
        for j in range(m):
            variance = _padded(variances[j], floor, share)
            total = (variance * curve_below + drift_below) * (below[j] - here[j]) - rate * here[j]
            total = of_rest * (total + (variance * curve_above + drift_above) * (above[j] - here[j]))
            for k in range(5):
                total += bands[k, j] * row[j + k] + mixed[k, j] * slope[j + k]
            target[j] += total


@kernel
def factor_variance(bands: Array, implicit: float, factors: Array) -> None:
    """LU factors of I − implicit·A_v, which every row shares: two multipliers, 1/pivot, and two upper entries."""
    for j in range(bands.shape[1]):
        far, near = -implicit * bands[0, j], -implicit * bands[1, j]
        pivot, upper = 1 - implicit * bands[2, j], -implicit * bands[3, j]
        if j > 1:
            far *= factors[2, j - 2]
            near -= far * factors[3, j - 2]
            pivot -= far * factors[4, j - 2]
        if j > 0:
            near *= factors[2, j - 1]
            pivot -= near * factors[3, j - 1]
            upper -= near * factors[4, j - 1]
        factors[0, j], factors[1, j], factors[2, j] = far, near, 1 / pivot
        factors[3, j], factors[4, j] = upper, -implicit * bands[4, j]


@kernel
def solve_variance(factors: Array, x: Array) -> None:
    """Solve along every row, in place. One row's recurrence would wait on itself, so four run side by side."""
    n, m = x.shape
    for i in range(0, n, 4):
        a, b, c, d = x[i], x[min(i + 1, n - 1)], x[min(i + 2, n - 1)], x[min(i + 3, n - 1)]
        last = before = (0.0, 0.0, 0.0, 0.0)
        for j in range(m):
            before, last = last, _eliminate((a[j], b[j], c[j], d[j]), 1.0, factors[1, j], last, factors[0, j], before)
            a[j], b[j], c[j], d[j] = last
        last = before = (0.0, 0.0, 0.0, 0.0)
        for back in range(m):
            k = np.uint64(m - 1 - back)  # Unsigned, so that no index is checked for wrapping around.
            scale, near, far = factors[2, k], factors[3, k] * factors[2, k], factors[4, k] * factors[2, k]
            before, last = last, _eliminate((a[k], b[k], c[k], d[k]), scale, near, last, far, before)
            a[k], b[k], c[k], d[k] = last


@inlined
def _eliminate(right: Four, scale: float, near: float, last: Four, far: float, before: Four) -> Four:
    return (
        scale * right[0] - far * before[0] - near * last[0],
        scale * right[1] - far * before[1] - near * last[1],
        scale * right[2] - far * before[2] - near * last[2],
        scale * right[3] - far * before[3] - near * last[3],
    )


@kernel
def undo_variance(bands: Array, implicit: float, new: Array, old: Array, out: Array) -> None:
    """(I − implicit·A_v)·(new − old): what a barrier's row must hold before the solve in the variance."""
    m = len(new)
    for j in range(m):
        out[j] = new[j] - old[j]
        for k in range(max(2 - j, 0), min(m + 2 - j, 5)):
            out[j] -= implicit * bands[k, j] * (new[j + k - 2] - old[j + k - 2])


@kernel
def factor_spot(spot_terms: Array, variances: Array, implicit: float, push: Array, factors: Array) -> None:
    """Eliminate down every column of I − implicit·A_S at once. A row with `push` above 0 is one of the identity.

    The row before is carried in an array of its own: read from `factors`, it would stop the loop from vectorising.
    """
    n, m = push.shape
    carried = np.zeros(m)
    for i in range(n):
        curve_below, curve_above = implicit * spot_terms[CURVE_BELOW, i], implicit * spot_terms[CURVE_ABOVE, i]
        drift_below, drift_above = implicit * spot_terms[DRIFT_BELOW, i], implicit * spot_terms[DRIFT_ABOVE, i]
        centre, floor, share = 1 + implicit * spot_terms[RATE, i], spot_terms[FLOOR, i], spot_terms[SHARE, i]
        pushed, left, inverses, right = push[i], factors[i, 0], factors[i, 1], factors[i, 2]
        for j in range(m):
            variance = _padded(variances[j], floor, share)
            below, above = variance * curve_below + drift_below, variance * curve_above + drift_above
            inverse = (0.0 if pushed[j] > 0 else 1.0) / (centre + above + below * (1 - carried[j]))
            left[j], carried[j] = below * inverse, above * inverse
            inverses[j] = 1.0 if pushed[j] > 0 else inverse
        for j in range(m):
            right[j] = carried[j]


@kernel
def solve_spot(factors: Array, x: Array) -> None:
    """Solve down every column, in place."""
    n, m = x.shape
    carried = np.zeros(m)
    for i in range(n):
        row, left, inverses = x[i], factors[i, 0], factors[i, 1]
        for j in range(m):
            row[j] = carried[j] = inverses[j] * row[j] + left[j] * carried[j]
    for back in range(n - 1):
        i = max(n - 2 - back, 0)
        row, after, right = x[i], x[min(i + 1, n - 1)], factors[i, 2]
        for j in range(m):
            row[j] += right[j] * after[j]


@kernel
def improve_policy(
    spot_terms: Array,
    variances: Array,
    implicit: float,
    before: Array,
    floor: Array,
    change: Array,
    push: Array,
    slack: float,
) -> int:
    """One step of policy iteration on (I − implicit·A_S)·change = push − before, with change ≥ floor and push ≥ 0.

    `change` comes in solved with the nodes held on the floor where `push` is above 0. `push` is renewed, and the
    result is the number of nodes that switch.
    """
    n, m = change.shape
    switches = 0
    for i in range(n):
        below, here, above = change[max(i - 1, 0)], change[i], change[min(i + 1, n - 1)]
        curve_below, curve_above = spot_terms[CURVE_BELOW, i], spot_terms[CURVE_ABOVE, i]
        drift_below, drift_above = spot_terms[DRIFT_BELOW, i], spot_terms[DRIFT_ABOVE, i]
        rate, least, share = spot_terms[RATE, i], spot_terms[FLOOR, i], spot_terms[SHARE, i]
        pushed, earlier, bottom = push[i], before[i], floor[i]
        for j in range(m):
            variance = _padded(variances[j], least, share)
            flow = (variance * curve_below + drift_below) * (below[j] - here[j]) - rate * here[j]
            flow += (variance * curve_above + drift_above) * (above[j] - here[j])
            held, needed, shortfall = pushed[j] > 0, here[j] - implicit * flow + earlier[j], bottom[j] - here[j]
            wanted = needed if held else shortfall
            switches += (held != (wanted > 0)) & (abs(wanted) > slack)
            pushed[j] = max(wanted, 0.0)
    return switches


@kernel
def policy_right_side(before: Array, floor: Array, push: Array, out: Array) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            held, free = floor[i, j], -before[i, j]
            out[i, j] = held if push[i, j] > 0 else free
