"""Piecewise polynomials in x, the log of the spot, held by their values at Gauss–Legendre nodes.

An array of points has a row for each panel. A `Lattice` has equal panels, so that a step back is a convolution. A
function with kinks is sampled on `Pieces`, which are its panels cut at the kinks, and then projected onto the lattice.
The projection loses nothing that a smooth density can see.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dslprice.plugin import Array, Declined
from dslprice_engines.transforms.quad import error_budget as budget

ORDER = 16
_ROOTS, _DOUBLE_WEIGHTS = np.polynomial.legendre.leggauss(ORDER)
NODES, WEIGHTS = (_ROOTS + 1) / 2, _DOUBLE_WEIGHTS / 2
"""On [0, 1]."""
_DEGREES = np.arange(ORDER)
_SCAN = np.linspace(0.0, 1.0, 33)
_MOST_PASSES = 50
_SAME_POINT = 1e-14
TIE = 1e-11
"""A gain from exercise below this share of the values is rounding, and waiting loses nothing."""


def _chebyshev(places: Array) -> Array:
    """The Chebyshev polynomials of [0, 1] at these places, along a new last axis."""
    return np.cos(np.arccos(np.minimum(np.maximum(2 * places - 1, -1.0), 1.0))[..., None] * _DEGREES)


TO_COEFFICIENTS = np.linalg.inv(_chebyshev(NODES)).T
"""Values at the nodes, times this, are Chebyshev coefficients."""
_TO_SCAN = TO_COEFFICIENTS @ _chebyshev(_SCAN).T
_TO_LAST_COEFFICIENTS = TO_COEFFICIENTS[:, -2:].copy()
_MOMENTS_TO_VALUES = TO_COEFFICIENTS.T / WEIGHTS


def nodes_of(low: Array, high: Array) -> Array:
    return low[:, None] + (high - low)[:, None] * NODES


def _distinct(points: Array) -> Array:
    points = np.sort(points)
    return points[np.concatenate(([True], points[1:] - points[:-1] > _SAME_POINT))]


class Lattice(NamedTuple):
    """Panels of one width. The first begins at `first` × `width`."""

    width: float
    first: int
    size: int

    @classmethod
    def covering(cls, low: float, high: float, width: float, regimes: int) -> Lattice:
        first = math.floor(low / width)
        size = math.ceil(high / width) - first
        if size > budget.MOST_PANELS or size * regimes > budget.MOST_PANELS_OF_ALL_REGIMES:
            raise Declined("a step between two dates spreads the spot too little beside its whole range")
        return cls(width, first, size)

    @property
    def edges(self) -> Array:
        return np.arange(self.first, self.first + self.size + 1, dtype=np.float64) * self.width

    def cut_at(self, cuts: Array) -> Array:
        """The edges, with those of the cuts that lie among them."""
        edges = self.edges
        return _distinct(np.concatenate((edges, cuts[(cuts > edges[0]) & (cuts < edges[-1])])))

    def interpolate(self, values: Array, x: Array) -> Array:
        """The functions with these values (regime, panel, node), at rows of points, and constant beyond the ends."""
        places = x / self.width - self.first
        panels = np.minimum(np.maximum(places, 0.0), self.size - 1).astype(np.intp)
        places -= panels
        result = values[:, panels[:, 0], : x.shape[1]]
        off_nodes = np.abs(places[:, 0] - NODES[0]) + np.abs(places[:, -1] - NODES[-1]) > 1e-11
        off_nodes |= panels[:, 0] != panels[:, -1]
        if off_nodes.any():
            coefficients = (values @ TO_COEFFICIENTS)[:, panels[off_nodes]]
            result[:, off_nodes] = np.einsum("rijk,ijk->rij", coefficients, _chebyshev(places[off_nodes]))
        return result

    def project(self, pieces: Pieces) -> Array:
        """Values (regime, panel, node) of the polynomials that have the same moments as the pieces on each panel."""
        shares = (pieces.high - pieces.low) / self.width
        starts = pieces.low / self.width - self.first
        panels = np.minimum((starts + shares / 2).astype(np.intp), self.size - 1)
        result = np.empty((len(pieces.values), self.size, ORDER))
        result[:, panels] = pieces.values
        cut = np.flatnonzero(shares < 1 - 1e-10)
        if cut.size:
            panels, shares = panels[cut], shares[cut, None]
            basis = _chebyshev(starts[cut, None] - panels[:, None] + shares * NODES)
            moments = np.einsum("rij,ijk->rik", pieces.values[:, cut] * (shares * WEIGHTS), basis)
            result[:, panels] = 0.0
            np.add.at(result.swapaxes(0, 1), panels, (moments @ _MOMENTS_TO_VALUES).swapaxes(0, 1))
        return result


class Pieces(NamedTuple):
    """Intervals, in no order, on each of which the value is smooth."""

    low: Array
    high: Array
    values: Array
    """By regime, piece and node."""
    exercised: NDArray[np.bool_]
    """By right and piece: whether it is used."""


Sampler = Callable[[Array], tuple[Array, list[Array]]]
"""Points → the value in each regime, and for each right what its chooser gains by using it."""


def sample(function: Sampler, edges: Array, size: float, tolerance: float) -> Pieces:
    """The function between the edges, cut at each exercise boundary, and halved wherever it is not yet smooth.

    `size` is that of the contract's amounts, and `tolerance` a share of it.
    """
    low, high = edges[:-1], edges[1:]
    widest = (high - low).max()
    done = []
    for _ in range(_MOST_PASSES):
        values, gains = function(nodes_of(low, high))
        widths = high - low
        sizes = size + np.abs(values[:, :, ORDER // 2]).max(axis=0)
        excess = np.reshape(gains, (-1, low.size, ORDER)) - TIE * sizes[:, None]
        exercised = excess[:, :, ORDER // 2] > 0
        rows, places = _sign_changes(excess.reshape(-1, ORDER))
        rows %= low.size
        inside = np.minimum(places, 1 - places) * widths[rows] > 0.1 * budget.EDGE_RESOLUTION * widest
        rows, places = rows[inside], places[inside]
        tails = np.abs(values @ _TO_LAST_COEFFICIENTS).max(axis=(0, 2))
        rough = tails * widths > (tolerance * widest) * sizes
        rough[rows] = False
        halves = (low + widths / 2)[rough]
        rough[rows] = True
        if not rough.any():
            done.append(Pieces(low, high, values, exercised))
            lows, highs, all_values, all_exercised = zip(*done, strict=True)
            joined = np.concatenate
            return Pieces(joined(lows), joined(highs), joined(all_values, axis=1), joined(all_exercised, axis=1))
        done.append(Pieces(low[~rough], high[~rough], values[:, ~rough], exercised[:, ~rough]))
        cuts = _distinct(np.concatenate((halves, low[rows] + places * widths[rows])))
        low, high = np.sort(np.concatenate((low[rough], cuts))), np.sort(np.concatenate((high[rough], cuts)))
        if low.size > budget.MOST_PANELS or low.size * len(values) > budget.MOST_PANELS_OF_ALL_REGIMES:
            break
    raise Declined("an amount changes too sharply with the spot for the quadrature to resolve it")


def _sign_changes(values: Array) -> tuple[NDArray[np.intp], Array]:
    """The rows whose polynomials change sign, once for each change, and the places in [0, 1] at which they do."""
    positive = values @ _TO_SCAN > 0
    rows, cells = np.nonzero(positive[:, 1:] != positive[:, :-1])
    if not rows.size:
        return rows, np.empty(0)
    cell = _SCAN[1]
    zoomed = np.einsum("ijk,ik->ij", _chebyshev((cells[:, None] + _SCAN) * cell), values[rows] @ TO_COEFFICIENTS)
    each = np.arange(rows.size)
    last = ((zoomed[:, 1:] > 0) != (zoomed[:, :1] > 0)).argmax(axis=1)
    before, after = np.abs(zoomed[each, last]), np.abs(zoomed[each, last + 1])
    return rows, (cells + (last + before / (before + after + np.finfo(float).tiny)) * cell) * cell
