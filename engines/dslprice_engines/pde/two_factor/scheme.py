"""The time step: the modified Craig–Sneyd ADI scheme of in 't Hout and Welfert, for any split operator.

With A = A₀ + A₁ + A₂, P = (I − θ·Δt·A₁)(I − θ·Δt·A₂) and a source s, the change in V over one step is δ₂:

    P δ₁ = Δt (A V + s)
    P δ₂ = Δt (A V + s) + Δt (½ A₀ + (½ − θ)(A₁ + A₂)) δ₁

It is of second order. A damped step is Douglas's, δ₁ with θ = 1, which is of first order.

The lines in the spot must be solved first. The other order is unstable on fine grids: it carries stiff modes to where
the spot's variance is 0, and no diffusion in the spot damps them.
"""

from __future__ import annotations

from collections.abc import KeysView, Mapping
from types import EllipsisType
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, Values
from dslprice_engines.numerics.jit import kernel
from dslprice_engines.pde.two_factor.kernels import (
    FactorTerms,
    SpotTerms,
    add_product,
    decompose_bands,
    decompose_spot,
    solve_bands,
    solve_spot,
)

_THETA = 1 / 3
"""The least weight at which the scheme is stable for every correlation, and the one that damps stiff modes best."""

Edge = int | tuple[EllipsisType, int]
"""An index of the nodes on one side of the grid: 0 or −1 for a row, and `..., 0` or `..., -1` for a column."""
EDGES: dict[tuple[int, int], Edge] = {(0, -1): 0, (0, 1): -1, (1, -1): (..., 0), (1, 1): (..., -1)}
"""By axis and direction."""
Given = Mapping[Edge, Values]


class _Work(NamedTuple):
    """A step's arrays. Between steps the first three are free for a step condition to use."""

    right_side: Array
    change: Array
    spot_lu: Array
    zeros: Array
    ends: Array
    """For each of `EDGES` in turn: 1 if its new values are given and 0 if not, and then those values."""


class CraigSneyd:
    """The modified Craig–Sneyd scheme, for values of one shape."""

    def __init__(self, rows: int, factor: FactorTerms) -> None:
        columns = len(factor.variances)
        right_side, change, zeros = np.zeros((3, rows, columns))
        self.factor = factor
        ends = np.zeros((len(EDGES), 1 + max(rows, columns)))
        self.work = _Work(right_side, change, np.zeros((rows, 3, columns)), zeros, ends)
        self._ends = {edge: end[1 : 1 + zeros[edge].size] for edge, end in zip(EDGES.values(), ends, strict=True)}
        self._given: KeysView[Edge] | None = None

    def step(
        self, values: Array, spot: SpotTerms, span: float, source: Values | None, given: Given, damped: bool
    ) -> None:
        """Move `values` back in time by `span`, in place.

        `source` is per year, at the middle of the step. `given` holds the new values on the edges that have a
        Dirichlet condition. On such a row the `spot` terms must be 0, and on such a column the factor's bands.
        """
        for edge, new in given.items():
            self._ends[edge][:] = new
        if given.keys() != self._given:
            self._given = given.keys()
            self.work.ends[:, 0] = [edge in given for edge in self._ends]
        if source is None:
            self.work.right_side.fill(0.0)
        else:
            np.multiply(source, span, out=self.work.right_side)
        _solve_stages(spot, self.factor, values, span, damped, self.work)
        values += self.work.change


@kernel
def _solve_stages(spot: SpotTerms, factor: FactorTerms, values: Array, span: float, damped: bool, work: _Work) -> None:
    """Find the step's change, given Δt·s as the right side."""
    right_side, change, spot_lu, zeros, ends = work
    rows, columns = values.shape
    implicit = span if damped else _THETA * span
    bands_lu = np.zeros((5, columns))
    decompose_spot(spot, factor.variances, implicit, zeros, spot_lu)
    decompose_bands(factor.bands, implicit, bands_lu)
    add_product(spot, factor, values, span, span, right_side)
    for stage in range(1 if damped else 2):
        if stage == 1:
            add_product(spot, factor, change, 0.5 * span, 0.5 * span - implicit, right_side)
        source, target = right_side.ravel(), change.ravel()
        for k in range(rows * columns):  # As a plain loop, a copy compiles far sooner.
            target[k] = source[k]
        for end, row in enumerate((0, rows - 1)):
            if ends[end, 0]:
                _intermediate_boundary(factor.bands, implicit, ends[end, 1 : 1 + columns], values[row], change[row])
        solve_spot(spot_lu, change)
        for end, column in enumerate((0, columns - 1)):
            for i in range(rows if ends[2 + end, 0] else 0):
                change[i, column] = ends[2 + end, 1 + i] - values[i, column]
        solve_bands(bands_lu, change)


@kernel
def _intermediate_boundary(bands: Array, implicit: float, new: Array, old: Array, out: Array) -> None:
    """(I − implicit·A₂)·(new − old): what a Dirichlet row must hold before the solve in the second factor."""
    columns = len(new)
    for j in range(columns):
        out[j] = new[j] - old[j]
        for k in range(max(2 - j, 0), min(columns + 2 - j, 5)):
            out[j] -= implicit * bands[k, j] * (new[j + k - 2] - old[j + k - 2])
