"""The conditions at the two ends in the spot: Dirichlet's on a continuous barrier, and linearity at a far end.

In the variance the operator needs none: at both ends its drift points inward.
"""

from __future__ import annotations

import numpy as np

from dslprice.plugin import Array, Values
from dslprice_engines.pde.common.barriers import ON_BARRIER, ValuesIn, value_on_barrier
from dslprice_engines.pde.two_factor.heston.grid import MovingMesh
from dslprice_engines.pde.two_factor.kernels import SpotTerms
from dslprice_engines.pde.two_factor.scheme import Edge

_ROW = {-1: 0, 1: -1}
"""The outermost row in each direction."""


class BoundaryConditions:
    """One regime's conditions during one period. `values_in` gives the present values of earlier regimes."""

    def __init__(self, nodes: MovingMesh, values_in: ValuesIn) -> None:
        self._grid = nodes.grid
        self._regime = nodes.regime
        self._barriers = nodes.layout.barriers
        self._values_in = values_in
        rules = [rule for side in self._barriers.values() for rule in side]
        self._vary = any(rule.target is not None or nodes.sees_change_in(rule) for rule in rules)
        self._on_barriers: dict[Edge, Values] = {}

    def impose_on(self, terms: SpotTerms) -> None:
        """Take the equation out of the rows whose values are given."""
        for direction in self._barriers:
            terms.drift[:, _ROW[direction]] = terms.rate[_ROW[direction]] = 0.0

    def given(self, spots: Array, time: float) -> dict[Edge, Values]:
        """The values on the barriers, by row."""
        if self._vary or not self._on_barriers:
            self._on_barriers = {_ROW[d]: self._on_hit(d, spots[[_ROW[d]]], time) for d in self._barriers}
        return self._on_barriers

    def extend(self, nodes: Array, values: Array, time: float, spots: Array, out: Array) -> None:
        """Fill in `out` at those of `spots` that are on or past an end. Past a barrier there is no time to stop."""
        for direction, row in _ROW.items():
            end = nodes[row] * (1 - direction * ON_BARRIER)
            past = spots > end if direction > 0 else spots < end
            if not np.count_nonzero(past):
                continue
            if direction in self._barriers:
                out[past] = self._on_hit(direction, spots[past], time)
            else:
                inner = row - direction
                slope = (values[row] - values[inner]) / (nodes[row] - nodes[inner])
                out[past] = values[row] + (spots[past, None] - nodes[row]) * slope

    def _on_hit(self, direction: int, spots: Array, time: float) -> Values:
        """What the barriers on one side give at spots on or past that end, by spot and variance."""
        grid = self._grid
        return value_on_barrier(
            grid.problem, time, self._values_in, self._regime, direction, spots[:, None], variances=grid.variances
        )
