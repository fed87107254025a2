"""A mesh of times on whose cells every rule that holds at all moments is smooth along the deterministic path."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from dslprice.plugin import Array, Expr, OptionValue, S, Timeline, evaluate
from dslprice_engines.analytic.closed_form.zero_volatility.path import DeterministicPath
from dslprice_engines.common.intervals import arguments_of, steep_cells
from dslprice_engines.common.kinks import switches

_UNIFORM = np.linspace(0.0, 1.0, 513)
_GRADED = np.geomspace(1e-9, 1.0, 64)[:-1]
"""Square roots of t and of τ are steep at the ends."""
_SECTIONS = np.linspace(0.0, 1.0, 33)[:-1]
_SECTIONINGS = 13
"""32¹³ cuts a cell down to neighbouring floats."""


def time_mesh(timeline: Timeline, path: DeterministicPath) -> Array:
    """Rising times that hold the path's knots, and both sides of every kink, jump and crossing of a barrier."""
    rules = [rule for regime in timeline.regimes for rule in regime.rules]
    if not rules:
        return path.knots
    fractions = [_UNIFORM, _GRADED, 1 - _GRADED]
    if timeline.expiry == math.inf:
        fractions.append(_UNIFORM**4)
    mesh = np.union1d(path.knots[-1] * np.concatenate(fractions), path.knots)
    for rule in rules:
        distance = S - rule.trigger.level if rule.trigger else None
        for expr in (rule.amount,) if distance is None else (distance, rule.amount):
            starts, ends = steep_cells(arguments_of(expr), partial(path.state, after=True), mesh)
            mesh = np.union1d(mesh, np.linspace(starts, ends, 5))
        for switch, _ in switches(rule.amount if distance is None else distance):
            if type(switch) is not OptionValue:
                mesh = _with_roots(mesh, switch, path)
        if distance is not None:
            mesh = _with_roots(mesh, distance, path)
    return mesh


def _with_roots(mesh: Array, expr: Expr, path: DeterministicPath) -> Array:
    """The mesh, with the two neighbouring floats around each change in the expression's sign within a cell."""

    def signs(times: Array, after: bool) -> Array:
        return np.broadcast_to(np.sign(evaluate(expr, path.state(times, after=after))), times.shape)

    first = signs(mesh[:-1], after=True)
    cells = np.flatnonzero(np.abs(first - signs(mesh[1:], after=False)) > 0)
    if not len(cells):
        return mesh
    low, high = mesh[cells], mesh[cells + 1]
    rows = np.arange(len(cells))
    for _ in range(_SECTIONINGS):
        times = np.column_stack([low[:, None] + (high - low)[:, None] * _SECTIONS, high])
        changed = signs(times[:, 1:], after=False) != first[cells, None]
        changed[:, -1] = True
        section = np.argmax(changed, axis=1)
        low, high = times[rows, section], times[rows, section + 1]
    return np.unique(np.concatenate([mesh, low, high]))
