"""Market quotes as they were read, before any model has seen them."""

from __future__ import annotations

from typing import NamedTuple

from dslprice.language.semantics.fits import DroppedQuote
from dslprice.language.semantics.trade import Quote


class QuotedOption(NamedTuple):
    """A call or a put, with its prices, its Black volatility, or both."""

    row: int
    strike: float
    expiry: float
    side: int | None
    """1 for a call and −1 for a put. A volatility needs none."""
    is_american: bool
    quote: Quote
    volatility: float | None
    """If given, it is fitted in place of the prices."""

    @property
    def flaw(self) -> str | None:
        """Why there is nothing to fit."""
        return self.quote.flaw if self.volatility is None else None


class MarketQuotes(NamedTuple):
    """A file's quotes."""

    file: str
    options: tuple[QuotedOption, ...]
    unread: tuple[DroppedQuote, ...] = ()
    spot: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
