"""What both grids need to read their answer at today's point."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array, AtState, Expr, Mask, Rule, Trigger, Values
from dslprice_engines.numerics.jit import kernel
from dslprice_engines.numerics.stencils import lagrange_basis
from dslprice_engines.pde.common.obstacles import NO_OBSTACLE
from dslprice_engines.pde.two_factor import error_budget

BESIDE_JUMP = 1e-10
"""The relative distance at which the two sides of a jump are read."""
POINTS = 6
"""The nodes, in each direction, of the polynomial that is read."""
BUMP = 1e-4
"""The relative step of differences in each factor."""


class Edge(NamedTuple):
    """An edge of today's stopping region, and the cell beside it, in x."""

    x: float
    cell: float
    alignment_error: float


class Readout(NamedTuple):
    """One grid's answer."""

    values: dict[str, float]
    """The price, and the Greeks that the solution holds if they were asked for."""
    errors: dict[str, float]
    """What comparing grids can miss in each. It is negligible unless an exercise boundary lies near the spot."""
    stopped: bool
    """The holder does best to stop at once."""
    edges: list[Edge]

    @property
    def price(self) -> float:
        return self.values["price"]


class Nearby(NamedTuple):
    """Scenarios near today's point, in which barriers are met or not as they are at that point itself."""

    today: AtState
    nearby: AtState

    def is_met(self, trigger: Trigger) -> Mask:
        return self.today.is_met(trigger)

    def holds(self, condition: Expr) -> Mask | Values:
        return self.today.holds(condition)

    def amount(self, rule: Rule, share: Values) -> Values:
        return self.nearby.amount(rule, share)


def weights_around(nodes: Array, point: float, count: int) -> tuple[slice, Array]:
    """The nodes around a point, and a row of their weights for each of the value and its first two derivatives."""
    count = min(count, len(nodes))
    first = min(max(int(nodes.searchsorted(point)) - count // 2, 0), len(nodes) - count)
    return slice(first, first + count), _taylor_weights(nodes[first : first + count] - point)


@kernel
def _taylor_weights(offsets: Array) -> Array:
    weights = np.empty((3, offsets.size))
    for k in range(offsets.size):
        weights[0, k], weights[1, k], weights[2, k] = lagrange_basis(offsets, 0, offsets.size, k, 0.0)
    return weights


class Line(NamedTuple):
    """The solution along one spot, through today's point."""

    logs: Array
    """Of the nodes, as shares of today's spot."""
    values: Array
    excess: Array
    """The values' distance from the nearer obstacle."""

    def edges(self, tie: float, jumps: Array, scale: float) -> list[Edge]:
        """Those of the stopping regions, but for any at an end or exactly on the log of one of the `jumps`."""
        logs, stops = self.logs, self.excess <= tie
        edges = []
        for i in np.flatnonzero(stops[:-1] != stops[1:]).tolist():
            node, outward = (i, 1) if stops[i] else (i + 1, -1)
            is_inside = 0 < node < len(logs) - 1 and 0 <= node + 2 * outward < len(logs)
            if is_inside and not (np.abs(jumps - logs[node]) < BESIDE_JUMP).any():
                x, beside = float(logs[node]), node + outward * np.arange(3)
                cell = abs(float(logs[node + outward]) - x)
                is_offered = self.excess[beside].max() < -NO_OBSTACLE
                bend = abs(float(np.diff((self.excess if is_offered else self.values)[beside], 2)[0]))
                edges.append(Edge(x, cell, error_budget.alignment_error(bend, cell, -outward * x, scale)))
        return edges
