"""One grid of the hierarchy, the readout of its solution at today's Z, and the limit of several grids."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.numerics.jit import kernel
from dslprice_engines.numerics.refinement import Bounded, extrapolate, richardson
from dslprice_engines.numerics.stencils import lagrange_basis
from dslprice_engines.pde.vecer import error_budget
from dslprice_engines.pde.vecer.account import Account
from dslprice_engines.pde.vecer.mesher import Mesher
from dslprice_engines.pde.vecer.time_scheme import roll_back

_STENCIL = 8


class Readout(NamedTuple):
    """The option's value in money at today's Z, and its first two derivatives by z."""

    value: float
    slope: float
    curvature: float


def intrinsic(account: Account, z: float) -> Readout:
    """The readout of an option with no time value, which is exercised if it is in the money at `z`."""
    side = account.option.side
    slope = side * account.numeraire if (side > 0) == (z > 0) else 0.0
    return Readout(slope * account.z + 0.0, slope, 0.0)  # Adding 0 turns −0 into 0.


class Grid:
    """A mesher's grid with every cell and step cut into `factor`, and its `readout` for the account.

    It solves for the option that is out of the money today, which keeps small values accurate. By put-call parity that
    is the time value of either.
    """

    def __init__(self, mesher: Mesher, factor: int, account: Account) -> None:
        self.factor = factor
        self.cells = mesher.mesh.cells * factor
        self.steps = mesher.steps * factor
        self._mesher = mesher
        self._nodes = mesher.mesh.nodes(factor)
        self._z = account.z
        self._first = min(max(int(self._nodes.searchsorted(account.z)) - _STENCIL // 2, 0), self.cells + 1 - _STENCIL)
        self.readout = self.solve(account)

    def solve(self, account: Account) -> Readout:
        """A bumped account keeps the same payoff and stencil, so that the grid's error cancels from a Greek."""
        nodes = self._mesher.moved_nodes(self._nodes, account)
        payoff = np.maximum(-nodes if self._z > 0 else nodes, 0.0)
        values = roll_back(nodes, payoff, account.periods, self._mesher.time_grid, self.factor)
        value, slope, curvature = _interpolate(nodes, values, self._first, account.z)
        parity = intrinsic(account, self._z)
        unit = account.numeraire
        return Readout(parity.value + unit * value, parity.slope + unit * slope, unit * curvature)


def extrapolate_twice(values: Sequence[float], factors: Sequence[float]) -> Bounded:
    """The limit of values from ever finer grids, rid of their errors of second and of fourth order."""
    once = []
    for (coarse, fine), (n, m) in zip(pairwise(values), pairwise(factors), strict=True):
        once.append(richardson(coarse, fine, m / n))
    return extrapolate(once, [math.sqrt(m * n) for n, m in pairwise(factors)], error_budget.ONCE_EXTRAPOLATED)


@kernel
def _interpolate(nodes: Array, values: Array, first: int, z: float) -> tuple[float, float, float]:
    """The value, slope and curvature at z of the polynomial through the stencil's nodes."""
    base = values[first + _STENCIL // 2]  # Weighting differences from it keeps the rounding small.
    value = slope = curvature = 0.0
    for i in range(first, first + _STENCIL):
        weights = lagrange_basis(nodes, first, _STENCIL, i, z)
        value += weights[0] * (values[i] - base)
        slope += weights[1] * (values[i] - base)
        curvature += weights[2] * (values[i] - base)
    return base + value, slope, curvature
