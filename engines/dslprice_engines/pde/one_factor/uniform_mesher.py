"""The textbook grid: nodes evenly spaced in the log of the spot, and time steps of equal length (Pužárová 2020).

It is only ever pinned, so its bound is its distance from the refined price, wherever its ends are put.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from dslprice.plugin import Declined
from dslprice_engines.numerics.mesh import Mesh
from dslprice_engines.pde.one_factor.concentrations import CustomMesh
from dslprice_engines.pde.one_factor.domain import Domain
from dslprice_engines.pde.one_factor.mesher import Mesher, SpotMesh
from dslprice_engines.pde.one_factor.moving_mesh import choose_motion


class Ends(NamedTuple):
    """The lowest and the highest spot of a uniform grid. `None` leaves one to the domain."""

    smin: float | None
    smax: float | None


class UniformMesher(Mesher):
    """A mesher whose nodes stand still and gather nowhere. A barrier that the spot can reach remains an end."""

    time_grading = 1

    def __init__(self, domain: Domain, ends: Ends, cells: int | None, steps: int | None) -> None:
        self._ends = ends
        super().__init__(domain, CustomMesh(()), cells, steps)

    def _mesh(self, regime: int, dates: list[float]) -> SpotMesh:
        motion = choose_motion(self.domain, [], regime, dates, follow_forward=False)
        if motion.knots_at is not None:
            raise Declined("a uniform grid cannot follow a barrier that moves: leave out smin and smax")
        low, high = (
            own if given is None or is_barrier else math.log(given)
            for own, given, is_barrier in zip(motion.knots, self._ends, motion.on_barrier, strict=True)
        )
        if low >= high:
            raise Declined("smin and smax leave no room for a grid: move them apart")
        assert self._pinned_cells is not None
        mesh = Mesh(low, high, self._pinned_cells, exact=True)
        return SpotMesh(mesh, motion._replace(knots=[low, high]), jumps=(), zero_below=0.0)
