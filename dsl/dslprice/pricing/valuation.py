"""Everything known about one trade's price."""

from __future__ import annotations

import math
from typing import Literal

from attrs import field, frozen

from dslprice.language.diagnostics import Diagnostic, Place
from dslprice.language.semantics.trade import Trade
from dslprice.registry.estimate import SAMPLED, TWO_SIDED, BoundaryPoint, CashFlow, Estimate

Verdict = Literal["agree", "disagree", "unchecked"]
_MAY_FAIL = SAMPLED | {"approximation"}
"""The kinds whose intervals come from sampling."""


@frozen(repr=False)
class Valuation:
    """One trade's result: every engine's estimate, the best of them, and whether they agree."""

    trade: Trade
    """If it had an unknown, the answer stands in its place."""
    estimates: dict[str, Estimate] = field(factory=dict)
    """By engine. An engine that is used twice stands under its name with its settings."""
    best: Estimate | None = None
    """The smallest two-sided bound; else the tightest lower bound or upper bound, or the first approximation."""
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
    solved_bid: dict[str, float] | None = None
    """The answer at the quote's bid, where `solved` is that at the middle. It is empty if the bid has none."""
    solved_bid_error: float | None = None
    solved_ask: dict[str, float] | None = None
    solved_ask_error: float | None = None
    no_answer: str | None = None
    """In a few words, such as "no bid", why the price given for a `?` has no answer. `problem` tells it in full."""

    @property
    def price(self) -> float | None:
        return None if self.best is None else self.best.price

    @property
    def error(self) -> float | None:
        """The two-sided bound on `price`; `None` if that is only a one-sided bound or an approximation."""
        return self.best.error if self.best is not None and self.best.kind in TWO_SIDED else None

    @property
    def interval(self) -> tuple[float | None, float | None]:
        """The least and the greatest that the true price can be, with `None` for a side that has no bound.

        It is what the estimates' intervals share, widened to hold `price`. A sampled bound fails now and then, so it
        never narrows one that is not. Where estimates conflict nobody knows which is wrong, and it spans them all.
        """
        best = self.best
        if best is None or best.price is None:
            return None, None
        if len(self.estimates) < 2:
            return best.low, best.high
        estimates = list(self.estimates.values())
        if self.verdict != "disagree" and best.kind not in _MAY_FAIL:
            estimates = [estimate for estimate in estimates if estimate.kind not in _MAY_FAIL]
        lows = [estimate.low for estimate in estimates if estimate.low is not None]
        highs = [estimate.high for estimate in estimates if estimate.high is not None]
        if lows and highs and (self.verdict == "disagree" or max(lows) > min(highs)):
            return min(lows) if min(lows) <= min(highs) else None, max(highs) if max(highs) >= max(lows) else None
        return min(max(lows), best.price) if lows else None, max(min(highs), best.price) if highs else None

    @property
    def low(self) -> float | None:
        return self.interval[0]

    @property
    def high(self) -> float | None:
        return self.interval[1]

    @property
    def methods(self) -> int:
        """How many independent methods gave both bounds. Engines of one family, as `fd` and `psor`, count once."""
        return len(self._distances())

    @property
    def confirmed_within(self) -> float | None:
        """The distance from `price` within which each of two independent methods puts the true price, if two agree."""
        distances = self._distances()
        return distances[1] if self.verdict == "agree" and len(distances) > 1 else None

    def _distances(self) -> list[float]:
        """For each method with both bounds, how far its tightest interval reaches from `price`; the least first."""
        price = self.price or 0.0
        by_family: dict[str, float] = {}
        for label, estimate in self.estimates.items():
            if (low := estimate.low) is not None and (high := estimate.high) is not None:
                family = estimate.family or label
                by_family[family] = min(max(price - low, high - price), by_family.get(family, math.inf))
        return sorted(by_family.values())

    @property
    def value(self) -> float | None:
        """The price times the quantity and the multiplier."""
        price, units = self.price, self.trade.units
        return None if price is None or units is None or math.isinf(price * units) else price * units + 0.0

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
    def cashflow_estimate(self) -> Estimate | None:
        """The tightest estimate that has cash flows, which add up to its price. It may not be `best`."""
        having = [estimate for estimate in self.estimates.values() if estimate.cashflows]
        return min(having, key=lambda e: math.inf if e.error is None else e.error, default=None)

    @property
    def cashflows(self) -> tuple[CashFlow, ...] | None:
        """Those of `cashflow_estimate`."""
        return estimate.cashflows if (estimate := self.cashflow_estimate) else None

    @property
    def diagnostic(self) -> Diagnostic | None:
        """`problem`, at the trade's place."""
        return None if self.problem is None else Diagnostic(self.trade.place or Place("<trade>"), self.problem)

    def __repr__(self) -> str:
        parts = [f"{name}={value:.7g}" for name, value in (self.solved or {}).items()]
        if (best := self.best) is None or best.price is None:
            parts.append("not priced")
        else:
            bound = f"({best.kind})" if self.error is None else f"± {self.error:.2g}"
            parts.append(f"{best.price:.10g} {bound} by {best.engine}")
        if self.trade.is_position and self.value is not None:
            parts.append(f"value {self.value:.10g}")
        if self.verdict == "disagree":
            parts.append("engines disagree")
        return f"<Valuation of {self.trade.name or ' '.join(self.trade.words)!r}: {', '.join(parts)}>"
