"""The tridiagonal system of an implicit diffusion step, by Thomas's algorithm in a form that never subtracts."""

from __future__ import annotations

from dslprice.plugin import Array
from dslprice_engines.numerics.jit import kernel


@kernel
def solve_diffusion(left: Array, right: Array, x: Array, work: Array) -> None:
    """Replace the right-hand side `x` by the solution. `work` is scratch of the same length.

    Row i reads  x[i] + left[i]·(x[i] − x[i−1]) + right[i]·(x[i] − x[i+1]).  No weight may be negative, and `left[0]`
    and `right[−1]` must be 0. On tiny cells the diagonal 1 + left + right would lose its 1 to rounding, so the
    elimination carries each row's sum instead.
    """
    share = value = 0.0  # The previous row's sum and right-hand side, over its pivot.
    for i in range(x.size):
        row_sum = 1.0 + left[i] * share
        inverse = 1.0 / (row_sum + right[i])
        share = row_sum * inverse
        work[i] = right[i] * inverse
        value = (x[i] + left[i] * value) * inverse
        x[i] = value
    for i in range(x.size - 2, -1, -1):
        value = x[i] + work[i] * value
        x[i] = value
