"""Put a date's values on the nodes so that a kink or a jump between two spots costs no order of convergence.

The scheme weighs the nodes as the trapezoidal rule does. In a cell where a switch changes sign, what the value has
beyond its chord is integrated against the hat functions of the two nodes, and added to them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from dslprice.plugin import Array, Values
from dslprice_engines.numerics.stencils import Indices
from dslprice_engines.pde.path_dependent.switches import crossings, root_shares

Function: TypeAlias = Callable[[Array, Array], tuple[Values, Sequence[Values]]]
"""(spots, states) → the values, and the switches."""

_CUTS = (6, 12)
"""A broken cell is cut into so many parts, and its broken parts again: and further while a spike may hide in one."""
_MOST_DEPTH = 7
_SAME_ROOT = 1e-3
_DIP = 1.001
"""A V-shaped switch with its tip in a part has ends that add up to no more than its rise across another."""


def smoothed(function: Function, spots: Array, states: Array) -> Array:
    """The function's table by spot and state."""
    shape = (spots.size, states.size)
    found, switches = function(spots[:, None], states[None, :])
    values = np.array(np.broadcast_to(found, shape), dtype=float, order="C")
    cells, columns = np.nonzero(crossings(switches, shape, axis=0))
    if cells.size:
        widths = np.diff(spots)
        masses = 0.5 * (np.append(widths, 0.0) + np.append(0.0, widths))
        mean, moment = _integrals(function, spots[cells], widths[cells], states[columns])
        left, right = values[cells, columns], values[cells + 1, columns]
        values[cells, columns] += (mean - moment - left / 3 - right / 6) * widths[cells] / masses[cells]
        values[cells + 1, columns] += (moment - left / 6 - right / 3) * widths[cells] / masses[cells + 1]
    return values


def _integrals(function: Function, starts: Array, widths: Array, states: Array, depth: int = 0) -> Array:
    """The integrals of f and of θ·f over each cell, with θ running from 0 to 1 across it."""
    parts = _CUTS[depth > 0]
    shares = np.linspace(0.0, 1.0, parts + 1)
    spots = starts[:, None] + widths[:, None] * shares
    found, switches = function(spots, states[:, None])
    values = np.broadcast_to(found, spots.shape)
    left, right = values[:, :-1], values[:, 1:]
    means, moments = (left + right) / 2, left / 6 + right / 3
    cells, places = np.nonzero(crossings(switches, spots.shape, axis=1))
    roots = np.full(cells.size, np.nan)
    if depth and cells.size:
        tables = np.array([switch for switch in switches if np.shape(switch) == spots.shape])
        roots = _only_root(tables[:, cells], places)
        roots = roots if depth < _MOST_DEPTH else np.nan_to_num(roots, nan=0.5)
    is_step = np.isfinite(roots)  # So narrow a part is taken for a step at its root.
    steps = cells[is_step], places[is_step]
    means[steps] = right[steps] + roots[is_step] * (left[steps] - right[steps])
    if not is_step.all():
        cells, places = cells[~is_step], places[~is_step]
        inner = _integrals(function, spots[cells, places], widths[cells] / parts, states[cells], depth + 1)
        means[cells, places], moments[cells, places] = inner
    return np.array([means.sum(axis=1), (means * shares[:-1] + moments / parts).sum(axis=1)]) / parts


def _only_root(switches: Array, places: Indices) -> Array:
    """Where the switches are 0 in one part of each row, as a share of it; NaN if it may hold a spike.

    It may if their roots differ, or if one falls toward 0 so fast that it could cross and come back.
    """
    rows = np.arange(places.size)
    left, right = switches[:, rows, places], switches[:, rows, places + 1]
    roots = np.where(left * right < 0, root_shares(left, right), np.nan)
    first, last = np.fmin.reduce(roots), np.fmax.reduce(roots)
    rises = np.abs(np.diff(switches, axis=2)).max(axis=2)
    dips = (left * right > 0) & (left != right) & (np.abs(left + right) < _DIP * rises)
    on_edge = np.nan_to_num(np.fmin.reduce(root_shares(left, right)), nan=0.5)  # Of a stretch on which one stays at 0.
    may_hold_spike = (last - first > _SAME_ROOT) | dips.any(axis=0)
    return np.where(may_hold_spike, np.nan, np.where(np.isnan(first), on_edge, first))
