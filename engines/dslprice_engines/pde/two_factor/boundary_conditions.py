"""The conditions at the two ends in the spot: Dirichlet's on a continuous barrier, and linearity at a far end.

In the variance the operator needs none: at both ends its drift points inward.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dslprice.plugin import Array, AtState, applied, roll_back
from dslprice_engines.common.kinks import on_level
from dslprice_engines.pde.two_factor.grid import MovingMesh
from dslprice_engines.pde.two_factor.kernels import SpotTerms
from dslprice_engines.pde.two_factor.problem import ROUNDING_IN_SPOT

_ROW = {-1: 0, 1: -1}
"""The outermost row in each direction."""


class BoundaryConditions:
    """One regime's conditions during one period.

    `values_in(regime, spots)` gives the present values of a regime to which a barrier leads.
    """

    def __init__(self, nodes: MovingMesh, values_in: Callable[[int, Array], Array]) -> None:
        self._grid = nodes.grid
        self._barriers = nodes.layout.barriers
        self._values_in = values_in
        rules = [rule for side in self._barriers.values() for rule in side]
        self._vary = any(rule.target is not None or nodes.sees_change_in(rule) for rule in rules)
        self._on_barriers: dict[int, Array] = {}

    def impose_on(self, terms: SpotTerms) -> None:
        """Take the equation out of the rows whose values are given."""
        for direction in self._barriers:
            terms.drift[:, _ROW[direction]] = terms.rate[_ROW[direction]] = 0.0

    def given(self, spots: Array, time: float, obstacle: Array | None) -> dict[int, Array]:
        """The values on the barriers, by row. A holder who may stop does so just before one, if that pays more."""
        if self._vary or not self._on_barriers:
            self._on_barriers = {_ROW[d]: self._on_hit(d, spots[[_ROW[d]]], time)[0] for d in self._barriers}
        if obstacle is None:
            return self._on_barriers
        return {row: np.maximum(value, obstacle[row]) for row, value in self._on_barriers.items()}

    def extend(self, nodes: Array, values: Array, time: float, spots: Array, out: Array) -> None:
        """Fill in `out` at those of `spots` that are on or past an end. Past a barrier there is no time to stop."""
        for direction, row in _ROW.items():
            past = direction * (spots / nodes[row] - 1) > -ROUNDING_IN_SPOT
            if not past.any():
                continue
            if direction in self._barriers:
                out[past] = self._on_hit(direction, spots[past], time)
            else:
                inner = row - direction
                slope = (values[row] - values[inner]) / (nodes[row] - nodes[inner])
                out[past] = values[row] + (spots[past, None] - nodes[row]) * slope

    def _on_hit(self, direction: int, spots: Array, time: float) -> Array:
        """What the barriers on one side give at spots on or past that end."""
        grid = self._grid
        barriers = self._barriers[direction]
        regime = barriers[0].regime
        level = grid.problem.nearest_level(barriers, time)
        spots = on_level(spots, level)
        # An end stands in for a barrier that has moved far out of the domain, and so must count as meeting it.
        shortfall = max(float((direction * (level / spots - 1)).max()), 0.0)
        on_barrier = AtState(grid.state(spots, time), slack=shortfall + ROUNDING_IN_SPOT)

        def value_after(target: int) -> Array:
            return grid.zeros(spots) if target == regime else self._values_in(target, spots)

        return np.asarray(roll_back(applied(barriers, on_barrier), regime, value_after))
