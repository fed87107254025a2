"""The options of a run."""

from __future__ import annotations

from attrs import frozen

from dslprice.language.semantics.trade import AUTO, EngineChoice, Trade


@frozen
class Options:
    """What a run asks of every trade: the engines, the accuracy, and what to give beside the price."""

    engines: tuple[EngineChoice, ...] = ()
    """Overrides each trade's `using`. The one choice "all" or "auto" stands for itself."""
    tol: float | None = None
    """Absolute, in price units. `None` leaves each engine its default share of the spot."""
    seed: int = 0
    greeks: bool = False
    boundary: bool = False
    convergence: bool = False
    profiles: bool = False
    threads: int = 1
    """What one engine may use for one price."""
    cashflows: bool = False

    def engines_for(self, trade: Trade) -> tuple[EngineChoice, ...]:
        return self.engines or trade.engines or AUTO
