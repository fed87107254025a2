"""Find the lines in the plane of spot and state along which the value breaks, from its rules' switches.

A line at one state, whatever the spot, is a *break*: diffusion never smooths it, and a rule that leaves the state where
it is, or moves it by a fixed step, hands it on to the period before. A steep line is smoothed only slowly.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from dslprice.plugin import Array, Values
from dslprice_engines.pde.path_dependent.switches import root_shares

Switches: TypeAlias = Callable[[Array, Array], Sequence[Values]]
"""(places along a line, places across it) → the switches there."""

_SAME_PLACE = 1e-7
"""As a share of the cell between two probes."""
_CUTS = np.linspace(0.0, 1.0, 33)
_MOST_PASSES = 9
_DIGITS = 12
"""A line is rounded to so many digits, so that one which a rule names is met exactly."""


def straight_lines(switches_at: Switches, along: Array, across: Array, scale: float) -> list[float]:
    """The places `across` at which a switch is 0 for two neighbouring places `along`, or for the only one."""
    brackets: dict[float, tuple[int, int, int]] = {}
    for number, switch in enumerate(switches_at(along[:, None], across[None, :])):
        if np.ndim(switch) == 2 and np.shape(switch)[1] > 1:
            shares = _root_shares(np.asarray(switch))
            if shares.shape[0] > 1:
                shares = np.where(np.abs(np.diff(shares, axis=0)) < _SAME_PLACE, shares[1:], np.nan)
            rows, cells = np.nonzero(np.isfinite(shares))
            places, firsts = np.unique(np.round(cells + shares[rows, cells], 6), return_index=True)
            brackets |= {place: (number, rows[k], cells[k]) for place, k in zip(places, firsts, strict=True)}
    if not brackets:
        return []
    numbers, rows, cells = np.array(list(brackets.values())).T
    roots = _roots(switches_at, numbers, along[rows], across[cells], across[cells + 1])
    return sorted({round(root, _DIGITS - math.ceil(math.log10(abs(root) + scale))) for root in roots.tolist()})


def _root_shares(switch: Array) -> Array:
    """By cell along each row. Where a switch stays at 0 its edge is no root: an inner switch gives that."""
    is_flat = np.zeros(switch.shape, dtype=bool)
    is_flat[:, 1:] = (switch[:, 1:] == 0) & (switch[:, :-1] == 0)
    is_flat[:, :-1] |= is_flat[:, 1:]
    switch = np.where(is_flat, np.nan, switch)
    return root_shares(switch[:, :-1], switch[:, 1:])


def _roots(switches_at: Switches, numbers: Array, along: Array, lows: Array, highs: Array) -> Array:
    """For each bracket, the root in it of the switch of that number, by cutting it up until the secant settles."""
    rows = np.arange(numbers.size)
    roots = np.full(numbers.size, np.inf)
    for _ in range(_MOST_PASSES):
        points = lows[:, None] * (1 - _CUTS) + highs[:, None] * _CUTS
        switches = switches_at(along[:, None], points)
        values = np.array([np.broadcast_to(switches[number], points.shape)[row] for row, number in enumerate(numbers)])
        cells = np.diff(values > 0, axis=1).argmax(axis=1)
        lows, highs = points[rows, cells], points[rows, cells + 1]
        shares = np.nan_to_num(root_shares(values[rows, cells], values[rows, cells + 1]), nan=0.5)
        last, roots = roots, lows + shares * (highs - lows)
        if np.allclose(last, roots, rtol=1e-14, atol=1e-15):
            break
    return roots


def slanting_line(switch: Values, across: Array) -> tuple[float, float] | None:
    """The middle and half the run of a switch's root between two places along its line, if it has one at both."""
    if np.shape(switch) != (2, across.size):
        return None
    roots = across[:-1] + np.diff(across) * _root_shares(np.asarray(switch))
    if not np.isfinite(roots).any(axis=1).all():
        return None
    first, second = np.nanmin(roots, axis=1).tolist()
    return (first + second) / 2, abs(first - second) / 2
