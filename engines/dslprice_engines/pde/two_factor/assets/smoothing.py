"""Put a function with kinks and jumps on the nodes, so that the grid's error does not depend on where those fall.

The grid's price is a sum over nodes, of the value times a smooth density times the cell's area. That sum integrates the
cubic through the nodes' values, and misses the function's *defect* from that cubic. So the defect is integrated by
Gauss's rule, on panels that end on every kink, and shared out among the nodes by the cubic's own weights. Where the
function is smooth this changes nothing to fourth order, and where it is a solution's own interpolant, nothing at all.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dslprice.plugin import Array, Values
from dslprice_engines.pde.two_factor.assets.interpolation import Interpolation, Points, lattice

Function = Callable[[Points], Values]

_ABSCISSAE, _WEIGHTS = np.polynomial.legendre.leggauss(2)


class Curve(NamedTuple):
    """The zeros of a smooth `switch`, on which a function has a kink, or `may_jump`."""

    switch: Function
    may_jump: bool


class Smoothing:
    """The quadrature for some nodes, and for functions whose kinks lie on `levels` of each spot and on `curves`."""

    def __init__(self, nodes: Sequence[Array], levels: Sequence[Collection[float]], curves: Sequence[Curve]) -> None:
        self._nodes = lattice(nodes)
        self._cell_areas = np.outer(*map(_widths, nodes))
        inside = ([x for x in some if own[0] < x < own[-1]] for own, some in zip(nodes, levels, strict=True))
        edges = list(map(np.union1d, nodes, inside))
        spots, weights = zip(*map(_gauss_rule, edges), strict=True)
        areas = np.outer(*weights)
        rules = [(lattice(spots), areas)]
        if curves:
            axis, switches = _axis_across(curves, nodes), [curve.switch for curve in curves]
            is_cut, points, parts = _cut_panels(switches, axis, edges[axis], spots[1 - axis], weights[1 - axis])
            np.moveaxis(areas, axis, 0)[np.repeat(is_cut, len(_WEIGHTS), axis=0)] = 0.0
            rules.append((points, parts))
        self._rules = [(points, areas, Interpolation(nodes, points)) for points, areas in rules]
        """Gauss's rule on the whole panels, and then on the parts of those that curves cut."""

    def of(self, function: Function) -> Array:
        """The function's values for the nodes."""
        values = _on(function, self._nodes)
        missed = sum(cubic.spread((function(at) - cubic.of(values)) * areas) for at, areas, cubic in self._rules)
        return np.asarray(values + missed / self._cell_areas)


def _on(function: Function, points: Points) -> Array:
    values, shape = function(points), np.broadcast(*points).shape
    return values if isinstance(values, np.ndarray) and values.shape == shape else values + np.zeros(shape)


def _gauss_rule(edges: Array) -> tuple[Array, Array]:
    """The points and weights of all the panels between edges that rise along the last axis."""
    low, half = edges[..., :-1, None], 0.5 * np.diff(edges)[..., None]
    shape = (*edges.shape[:-1], (edges.shape[-1] - 1) * len(_WEIGHTS))
    return (low + half * (1 + _ABSCISSAE)).reshape(shape), (half * _WEIGHTS).reshape(shape)


def _widths(nodes: Array) -> Array:
    """The length that each node stands for, to fourth order, as the cubic's integral has it."""
    padded = np.concatenate([nodes[:1], nodes, nodes[-1:]])
    widths = 0.5 * (padded[2:] - padded[:-2])
    widths[2:-2] -= np.minimum(np.diff(widths[1:-1], 2) / 6, 0.5 * widths[2:-2])
    return widths


def _axis_across(curves: Sequence[Curve], nodes: Sequence[Array]) -> int:
    """The axis whose lines the curves cross most often, and so most squarely. Jumps matter more than kinks."""
    worst = [curve for curve in curves if curve.may_jump] or curves
    sides = np.array([_on(curve.switch, lattice(nodes)) > 0 for curve in worst])
    return int(np.count_nonzero(np.diff(sides, axis=2)) > np.count_nonzero(np.diff(sides, axis=1)))


def _cut_panels(
    curves: Sequence[Function], axis: int, edges: Array, lines: Array, line_weights: Array
) -> tuple[NDArray[np.bool_], Points, Array]:
    """Split the panels between the `edges` of one axis where curves cross them, on `lines` of the other spot.

    Returns whether each is cut, by panel and line, and the points and areas of Gauss's rule on the parts.
    """

    def switches(along: Array, across: Array, some: Sequence[Function]) -> Array:
        return np.array([_on(curve, (across, along) if axis else (along, across)) for curve in some])

    on_edges = switches(edges[:, None], lines[None], curves)
    crosses = np.diff(on_edges > 0, axis=1)
    is_cut = np.asarray(crosses.any(axis=0))
    panel, line = np.nonzero(is_cut)
    low, high, across = edges[panel], edges[panel + 1], lines[line]
    cuts = [low, high]
    for curve, at_low, at_high in zip(curves, on_edges[:, panel, line], on_edges[:, panel + 1, line], strict=True):
        slope = (at_high - at_low) / (high - low)
        root = np.fmin(np.fmax(low - at_low / slope, low), high)
        root -= switches(root, across, [curve])[0] / slope  # For a switch that is not linear in the spot.
        cuts.append(np.fmin(np.fmax(root, low), high))
    along, weights = _gauss_rule(np.sort(np.transpose(cuts)))
    owner, point = np.nonzero(weights)
    points = along[owner, point], across[owner]
    return is_cut, points[::-1] if axis else points, weights[owner, point] * line_weights[line[owner]]
