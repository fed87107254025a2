"""Partition trades into batches, by the trades alone, since an engine may share a solve within a batch."""

from __future__ import annotations

from bisect import insort
from collections.abc import Sequence
from typing import Any

from attrs import frozen

from dslprice.language.semantics.trade import AUTO, Trade
from dslprice.models.assets import Assets
from dslprice.pricing.options import Options
from dslprice.pricing.running import refusal_of
from dslprice.pricing.selection import candidates
from dslprice.registry.engine import Engine
from dslprice.registry.loading import Registry
from dslprice.registry.matching import takes_batches
from dslprice.timeline.today import as_of_today

BATCH_COST = 0.4
"""The nominal seconds of a batch: long beside the cost of sending it, short enough to keep the cores level."""
SWEEP_COST = 10 * BATCH_COST
"""A sweep over the spot may fill a batch up to this: an engine that shares nothing of it must still be spread."""
MOST_TRADES = 1_000
SENDING_COST = 1e-4
"""The nominal seconds that it takes to send a trade to another process and its valuation back."""
_PRICES_FOR_AN_UNKNOWN = 10
_FEWEST_SHARING = 16
_SAMPLES = 4
"""The dearest of a kind's first few trades stands for the rest: one alone may be knocked out or expired."""


@frozen
class Batch:
    """A run of neighbouring trades that are priced together, by their positions."""

    start: int
    stop: int
    cost: float
    """Nominal seconds, from the engines' `cost`."""

    def __len__(self) -> int:
        return self.stop - self.start

    def of(self, trades: Sequence[Trade]) -> Sequence[Trade]:
        return trades[self.start : self.stop]

    @property
    def is_light(self) -> bool:
        """Whether sending it away would take longer than pricing it."""
        return self.cost < SENDING_COST * len(self)


def partition(trades: Sequence[Trade], options: Options, registry: Registry) -> list[Batch]:
    """The batches. Trades that differ only in the spot stay together where an engine takes batches."""
    batches: list[Batch] = []
    samples: dict[tuple[Any, ...], list[tuple[float, bool]]] = {}
    start = 0
    total = 0.0
    for index, trade in enumerate(trades):
        kind = (trade.words, type(trade.contract.shape), type(trade.model), trade.model.terms(), trade.engines)
        if len(known := samples.setdefault(kind, [])) < _SAMPLES:
            insort(known, _nominal_cost(trade, options, registry))
        cost, shares = known[-1]
        is_full = total >= BATCH_COST
        if is_full and shares and total < SWEEP_COST:
            is_full = not _differ_in_spot(trade, trades[index - 1])
        if is_full or index - start >= MOST_TRADES:
            batches.append(Batch(start, index, total))
            start = index
            total = 0.0
        total += cost if trade.unknown is None else cost * _PRICES_FOR_AN_UNKNOWN
    return [*batches, Batch(start, len(trades), total)] if trades else []


def _nominal_cost(trade: Trade, options: Options, registry: Registry) -> tuple[float, bool]:
    """The cost of the engines that take the trade, and whether any of them takes batches."""
    contract, model, _ = as_of_today(trade.contract, trade.model)
    choices = options.engines_for(trade)
    total = 0.0
    shares = False
    for candidate in candidates(choices, registry):
        engine = candidate.engine
        if refusal_of(engine, candidate.task(contract, model, options)) is None:
            # An engine that states no cost would otherwise never see two trades at once.
            is_unstated = takes_batches(engine) and engine.cost is Engine.cost
            total += BATCH_COST / _FEWEST_SHARING if is_unstated else engine.cost
            shares |= takes_batches(engine)
            if choices == AUTO:
                break
    return total, shares


def _differ_in_spot(one: Trade, other: Trade) -> bool:
    """Whether two trades differ in the spot, and in nothing else."""
    if one.arguments != other.arguments or one.words != other.words or type(one.model) is not type(other.model):
        return False
    if type(one.model) is Assets:
        return False
    names = (parameter.name for parameter in one.model.parameters if parameter.name != one.model.spot_name)
    return one.model.S != other.model.S and all(getattr(one.model, n) == getattr(other.model, n) for n in names)
