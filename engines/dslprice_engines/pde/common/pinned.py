"""The price on a grid whose size the user has pinned."""

from __future__ import annotations

import time
from collections.abc import Callable

from dslprice_engines.numerics.refinement import Bounded, Level, Refined, row_of


def on_pinned_grid(solve: Callable[[], Level], truth: Bounded) -> Refined:
    """One grid's own price, not extrapolated. Its bound is its distance from the refined price, plus that one's."""
    began = time.perf_counter()
    level = solve()._replace(seconds=time.perf_counter() - began)
    row = row_of(level, truth)
    assert row.error is not None
    return Refined(level.price, row.error, (level,), (row,))
