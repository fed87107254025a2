"""Richardson extrapolation over a hierarchy of grids, which is refined until the error bound meets a tolerance.

A bound has three parts. The *Richardson error* is what comparing the grids shows. The *alignment error* depends on
where a kink or a free boundary falls among the nodes: comparing grids can miss it, but refining reduces it. The
*irreducible error* is what refining leaves as it is. Nothing here needs numpy.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeVar

from dslprice.plugin import Array, Refinement

V = TypeVar("V", float, Array)
Grid = TypeVar("Grid")

# The safety factors are empirical.
ROUNDING = 1e-14
"""No bound is smaller than this share of the value."""
_ORDER_MARGIN = 0.5
"""The changes still to come are summed as if they fell at an order this much below the leading one."""
_LEAST_ORDER = 0.5
_LEAST_TAIL = 0.5
"""That sum is never taken to be below this share of the last change."""
_UNCONFIRMED = 2.0
"""The factor on the error if the grids do not show the order claimed, and again if there are only three of them."""
_THREE_GRID_ROUGHNESS = 4.0
"""With only three grids, this many times `Order.roughness` of the last correction is not trusted."""
_NEGLIGIBLE = 0.1
"""Refining stops once what it can reduce is below this share of the irreducible error."""


class Level(NamedTuple):
    """The answer of one grid of a hierarchy."""

    price: float
    fineness: float
    """Proportional to one over the step size."""
    size: str
    """Such as "200×80"."""
    irreducible_error: float = 0.0
    """Of the domain's truncation, an iterative solver's stopping, and rounding."""
    alignment_error: float = 0.0
    least_richardson_error: float = 0.0
    """The least that comparing grids may be taken to show, if errors of opposite sign can hide each other."""
    seconds: float | None = None
    """The time taken, if the grid was solved before it was asked for."""


class Order(NamedTuple):
    """How a scheme's error falls with its step h: as c·h^leading, with a remainder like h^remainder."""

    leading: float = 2.0
    remainder: float = 3.0
    roughness: float = 0.02
    """The share of the last Richardson correction that is never trusted. Free boundaries need about 0.1."""


class Bounded(NamedTuple):
    """A value, and a bound on its error."""

    value: float
    error: float


class Refined(NamedTuple):
    """A price with its bound, and the grids that it came from."""

    price: float
    error: float
    levels: tuple[Level, ...]
    rows: tuple[Refinement, ...]
    """For `Estimate.convergence`: each grid's own price, with its distance from the truth as far as that is known."""


Extrapolation = Callable[[Sequence[float], Sequence[float]], Bounded]
"""(values from ever finer grids, the grids' fineness) → their limit, such as `extrapolate` at some order."""

SECOND_ORDER = Order()


def richardson(coarse: V, fine: V, ratio: float, order: float = 2.0) -> V:
    """The limit of two values or arrays whose steps differ by `ratio`, if their error is c·h^order."""
    return fine + (fine - coarse) / (math.pow(ratio, order) - 1)


def extrapolate(values: Sequence[float], fineness: Sequence[float], order: Order = SECOND_ORDER) -> Bounded:
    """The limit of values from ever finer grids, and its Richardson error, which is infinite with fewer than three.

    The last change among the extrapolated values measures the error, but it can vanish by luck. So the bound is never
    less than the change before it, shrunk at the remainder's order, nor than a share of the last correction. Where
    the grids do not show the order claimed, the whole correction is in doubt.
    """
    values = values[-4:]
    if len(values) == 1:
        return Bounded(values[0], math.inf)
    ratios = [fine / coarse for coarse, fine in pairwise(fineness[-4:])]
    limits = [richardson(values[i], values[i + 1], ratio, order.leading) for i, ratio in enumerate(ratios)]
    if len(limits) == 1:
        return Bounded(limits[0], math.inf)
    change = abs(limits[-1] - limits[-2])
    correction = abs(limits[-1] - values[-1])
    cautious_order = max(order.leading - _ORDER_MARGIN, _LEAST_ORDER)
    tail = max(1 / (ratios[-1] ** cautious_order - 1), _LEAST_TAIL)  # A geometric series of changes still to come.
    error = change * (tail if change < correction else _UNCONFIRMED * tail)
    if len(limits) == 3:
        earlier_change = abs(limits[1] - limits[0]) / ratios[-1] ** order.remainder
        error = max(error, tail * earlier_change, order.roughness * correction)
    else:
        error = max(_UNCONFIRMED * error, min(_THREE_GRID_ROUGHNESS * order.roughness, 1.0) * correction)
    return Bounded(limits[-1], error + ROUNDING * abs(limits[-1]))


def refine(
    solve: Callable[[Grid], Level],
    hierarchy: Iterable[Grid],
    tol: float,
    extrapolation: Extrapolation = extrapolate,
    least_levels: int = 3,
) -> Refined:
    """Solve on each grid of a hierarchy until the bound is within `tol`. The hierarchy's end is the work limit.

    It must have at least `least_levels` grids. Steps that halve from one to the next give the surest bounds.
    """
    levels: list[Level] = []
    for grid in hierarchy:
        began = time.perf_counter()
        finest = solve(grid)
        levels.append(finest._replace(seconds=time.perf_counter() - began) if finest.seconds is None else finest)
        if len(levels) < least_levels:
            continue
        price, richardson_error = extrapolation([level.price for level in levels], [level.fineness for level in levels])
        reducible_error = max(richardson_error, finest.least_richardson_error) + finest.alignment_error
        error = reducible_error + finest.irreducible_error
        has_stopped_falling = finest.irreducible_error > 0.5 * levels[-2].irreducible_error
        if error <= tol or (has_stopped_falling and reducible_error <= _NEGLIGIBLE * finest.irreducible_error):
            break
    return Refined(price, error, tuple(levels), tuple(row_of(level, Bounded(price, error)) for level in levels))


def row_of(level: Level, truth: Bounded) -> Refinement:
    """A grid's own price. Its bound is its distance from the extrapolated price, plus that one's bound."""
    error = abs(level.price - truth.value) + truth.error
    return Refinement(level.size, level.price, level.seconds or 0.0, level.fineness, error)
