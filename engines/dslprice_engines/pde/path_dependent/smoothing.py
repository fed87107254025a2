"""Put a date's values on the nodes so that a kink or a jump between two spots costs no order of convergence.

The scheme weighs the nodes as the trapezoidal rule does. In a cell where a switch changes sign, what the value has
beyond its chord is integrated against the hat functions of the two nodes, and added to them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from dslprice.plugin import Array, Values
from dslprice_engines.pde.path_dependent.switches import crossings, root_shares

Function: TypeAlias = Callable[[Array, Array], tuple[Values, Sequence[Values]]]
"""(spots, states) → the values, and the switches."""

_CUTS = (6, 12)
"""A broken cell is cut into so many parts, and its broken parts again."""


def smoothed(function: Function, spots: Array, states: Array) -> Array:
    """The function's table by spot and state."""
    shape = (spots.size, states.size)
    found, switches = function(spots[:, None], states[None, :])
    values = np.array(np.broadcast_to(found, shape), dtype=float, order="C")
    cells, columns = np.nonzero(crossings(switches, shape, axis=0))
    if cells.size:
        widths = np.diff(spots)
        masses = 0.5 * (np.append(widths, 0.0) + np.append(0.0, widths))
        mean, moment = _integrals(function, spots[cells], widths[cells], states[columns], _CUTS)
        left, right = values[cells, columns], values[cells + 1, columns]
        values[cells, columns] += (mean - moment - left / 3 - right / 6) * widths[cells] / masses[cells]
        values[cells + 1, columns] += (moment - left / 6 - right / 3) * widths[cells] / masses[cells + 1]
    return values


def _integrals(function: Function, starts: Array, widths: Array, states: Array, cuts: Sequence[int]) -> Array:
    """The integrals of f and of θ·f over each cell, with θ running from 0 to 1 across it."""
    parts = cuts[0]
    shares = np.linspace(0.0, 1.0, parts + 1)
    spots = starts[:, None] + widths[:, None] * shares
    found, switches = function(spots, states[:, None])
    values = np.broadcast_to(found, spots.shape)
    left, right = values[:, :-1], values[:, 1:]
    means, moments = (left + right) / 2, left / 6 + right / 3
    cells, places = broken = np.nonzero(crossings(switches, spots.shape, axis=1))
    if cells.size and cuts[1:]:
        inner = _integrals(function, spots[broken], widths[cells] / parts, states[cells], cuts[1:])
        means[broken], moments[broken] = inner
    elif cells.size:  # So narrow a part is taken for a step at the switch's root.
        root = np.full(cells.size, np.nan)
        for switch in map(np.asarray, switches):
            if switch.shape == spots.shape:
                root = np.where(np.isnan(root), root_shares(switch[broken], switch[cells, places + 1]), root)
        root = np.nan_to_num(root, nan=0.5)
        means[broken] = root * left[broken] + (1 - root) * right[broken]
    return np.array([means.sum(axis=1), (means * shares[:-1] + moments / parts).sum(axis=1)]) / parts
