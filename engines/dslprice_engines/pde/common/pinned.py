"""The price that a grid engine reports: a pinned grid's own, or the extrapolated one."""

from __future__ import annotations

import time
from collections.abc import Callable

from dslprice_engines.numerics.refinement import Bounded, Level, Refined, row_of

_WORTHLESS = 1e-150
"""A smaller price is only what was added to keep the values from being subnormal."""


def on_pinned_grid(solve: Callable[[], Level], truth: Bounded) -> Refined:
    """One grid's own price, not extrapolated. Its bound is its distance from the refined price, plus that one's."""
    began = time.perf_counter()
    level = solve()._replace(seconds=time.perf_counter() - began)
    row = row_of(level, truth)
    assert row.error is not None
    return Refined(level.price, row.error, (level,), (row,))


def without_overshoot(refined: Refined, stopped: bool, tol: float) -> Bounded:
    """The extrapolated price, unless the finest grid has an exact one: the exercise value, or nothing at all."""
    price, error, finest = refined.price, refined.error, refined.levels[-1].price
    if stopped:
        return Bounded(finest, error + max(price - finest, 0.0))
    if abs(price) < _WORTHLESS or -min(error, tol - error) < price < 0:
        return Bounded(0.0, error + abs(price))
    return Bounded(price, error)
