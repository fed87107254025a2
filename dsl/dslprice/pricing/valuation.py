"""Everything known about one trade's price."""

from __future__ import annotations

from typing import Literal

from attrs import field, frozen

from dslprice.language.diagnostics import Diagnostic, Place
from dslprice.language.semantics.trade import Trade
from dslprice.registry.estimate import TWO_SIDED, BoundaryPoint, Estimate

Verdict = Literal["agree", "disagree", "unchecked"]


@frozen
class Valuation:
    """One trade's result: every engine's estimate, the best of them, and whether they agree."""

    trade: Trade
    """If it had an unknown, the answer stands in its place."""
    estimates: dict[str, Estimate] = field(factory=dict)
    """By engine. An engine that is used twice stands under its name with its settings."""
    best: Estimate | None = None
    """The smallest two-sided bound; failing that the highest lower bound, or the first approximation."""
    verdict: Verdict = "unchecked"
    notes: tuple[str, ...] = ()
    declined: dict[str, str] = field(factory=dict)
    """Why each engine that was asked gave no estimate."""
    failed: tuple[str, ...] = ()
    """The engines in `declined` that raised an exception or gave nonsense."""
    missed_tol: bool = False
    """A tolerance was asked for, and no engine met it."""
    problem: str | None = None
    """Why the trade could not be priced."""
    solved: dict[str, float] | None = None
    solved_error: float | None = None

    @property
    def price(self) -> float | None:
        return None if self.best is None else self.best.price

    @property
    def error(self) -> float | None:
        """The two-sided bound on `price`; `None` if that is only a lower bound or an approximation."""
        return self.best.error if self.best is not None and self.best.kind in TWO_SIDED else None

    @property
    def engine(self) -> str | None:
        return None if self.best is None else self.best.engine

    @property
    def greeks(self) -> dict[str, float] | None:
        """The Greeks of the best estimate."""
        return None if self.best is None else self.best.greeks

    @property
    def boundary(self) -> tuple[BoundaryPoint, ...] | None:
        """The exercise boundary of the estimate with the smallest bound that has one."""
        having = [estimate for estimate in self.estimates.values() if estimate.boundary is not None]
        return min(having, key=lambda e: float("inf") if e.error is None else e.error).boundary if having else None

    @property
    def diagnostic(self) -> Diagnostic | None:
        """`problem`, at the trade's place."""
        return None if self.problem is None else Diagnostic(self.trade.place or Place("<trade>"), self.problem)
