"""What one solve on one grid is given, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from dslprice.plugin import Array
from dslprice_engines.pde.common.stopping_regions import Choice, Slice
from dslprice_engines.pde.one_factor.obstacle import Relaxation
from dslprice_engines.pde.one_factor.time_scheme import BDF2, TimeScheme

LEAST_LEVELS = 4
"""The coarsest grid is too coarse for three to be trusted."""


class SorSettings(NamedTuple):
    """How projected SOR is to run."""

    omega: float | None
    """The relaxation factor, if the user chose it."""
    allowance: float
    """The residuals that it may leave in all, as a share of the spot."""
    most_sweeps: int
    """In one step."""

    def controls(self, scale: float, steps: int, most_sweeps: int) -> Relaxation:
        """Those for each of so many steps, with a further limit on the sweeps. `scale` is a typical spot."""
        limit = min(self.most_sweeps, most_sweeps)
        return Relaxation(self.omega is not None, self.omega or 1.0, self.allowance / steps, scale, limit)


class Method(NamedTuple):
    """How the equation is stepped and solved."""

    scheme: TimeScheme = BDF2
    sor: SorSettings | None = None
    """Without these the obstacle problem is solved exactly."""
    monotone: bool = False
    """Whether oscillations must be ruled out, at the cost of an order in cells too wide for their drift."""


class SolverReport(NamedTuple):
    """What the obstacle problem's solver did, summed over steps."""

    sweeps: int = 0
    residual: float = 0.0
    """What it left unsolved. Projected SOR's is a share of the spot."""
    stalled: bool = False
    """Whether projected SOR ran out of sweeps."""

    def plus(self, other: SolverReport) -> SolverReport:
        return SolverReport(self.sweeps + other.sweeps, self.residual + other.residual, self.stalled or other.stalled)


class Solution(NamedTuple):
    """One grid's solution."""

    slices: dict[int, Slice]
    """By each regime in which the contract can be, just after today's dated rules."""
    cells: int
    steps: int
    solver: SolverReport
    alignment_error: float = 0.0
    """What is lost by stopping on a step and not between two."""
    truncation_error: float = 0.0
    """The measured effect of the ends of a perpetual contract's grid."""
    next_steps: Sequence[dict[int, Slice]] = ()
    """The slices one and two steps after today, if an obstacle reads other regimes."""

    def typical(self, regime: int) -> Slice:
        """A regime's slice, or another if today's rules always take the contract out of it."""
        return self.slices.get(regime) or next(iter(self.slices.values()))

    @property
    def size(self) -> str:
        return f"{self.cells}×{self.steps}"


class StepObserver(Protocol):
    """Sees the solution as it is rolled back."""

    def on_step(self, time: float, slices: Callable[[], dict[int, Slice]]) -> None:
        """After each step. `slices()` gives the solution by regime."""

    def on_date(self, regime: int, date: float, spots: Array, choices: list[Choice]) -> None:
        """The choices on a date, for a contract that comes to it in this regime."""
