"""What one solve on one grid is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dslprice_engines.pde.common.stopping_regions import Choice, Slice
from dslprice_engines.pde.one_factor.stepping import BDF2, EXACT

Array = np.ndarray

LEAST_RUNGS = 4
"""The coarsest grid is too coarse for three to be trusted."""


class Scheme(NamedTuple):
    theta: float = BDF2
    omega: float = EXACT
    """Projected SOR's factor; 0 lets it choose."""
    allowance: float = 0.0
    """The residuals that projected SOR may leave in all, as a share of the spot."""
    sweeps: int = 0
    """The most sweeps that it may make in one step."""
    monotone: bool = False


class Solution(NamedTuple):
    slices: list[Slice]
    """By layer, just after today's dated clauses."""
    size: tuple[int, int]
    sweeps: int
    residual: float
    """What the solver left unsolved, summed over the steps: projected SOR's is a share of the spot."""
    stalled: bool
    """Projected SOR ran out of sweeps."""
    grain: float
    cut_off: float = 0.0
    """The measured effect of the ends of a stationary grid."""


class Watcher:
    """Sees the solution on its way back."""

    def steps(self, times: Array, first: int, slices: Callable[[int], list[Slice]]) -> None:
        """`slices(k)` is the solution at `times[k]`. Those from `first` on are new."""

    def date(self, date: float, spots: Array, choices: list[Choice]) -> None:
        """The holder's choices on a date."""
