"""The size of a trade, of which an engine's default tolerance is a share: the spot, or the amounts if they are less."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dslprice.contracts import shapes
from dslprice.contracts.contract import Contract
from dslprice.contracts.expressions import Kept
from dslprice.contracts.terms import Term
from dslprice.models.assets import assets_of
from dslprice.models.model import Model
from dslprice.timeline.evaluation import State, evaluate
from dslprice.timeline.lowering import timeline_of
from dslprice.timeline.rules import Timeline

if TYPE_CHECKING:
    from dslprice.contracts.arrays import Array, Values

_WIDEST_MOVE = 3.0
"""Amounts are tried on paths that go up to this factor above and below the spot."""
_PATHS = 41
_ZIGZAG = 0.1
"""They also go up and down from date to date, as with twice this volatility, for amounts that read single returns."""
_SMALL_SHARES = (1e-9, 0.2)
"""Amounts are small from the second of these shares of the spot down. Below the first, the paths have missed them."""


def scale_of(contract: Contract, model: Model) -> float:
    """The spot; or if that is far less, about the most that the contract can pay, as for a note of 100 on an index."""
    option = getattr(contract.shape, "option", contract.shape)
    if type(option) is shapes.Digital:
        size = max(abs(option.cash), abs(getattr(contract.shape, "rebate", 0.0)))
    elif contract.shape is not None or Term.OPTION_VALUE in contract.terms:
        return model.S
    else:
        size = _greatest_total(timeline_of(contract), model)
    return size if _SMALL_SHARES[0] < size / model.S < _SMALL_SHARES[1] else model.S


def _greatest_total(timeline: Timeline, model: Model) -> float:
    """The most that payments add up to on any trial path, with the greatest amount for which the contract ends."""
    import numpy as np

    factors = _WIDEST_MOVE ** np.linspace(-1.0, 1.0, _PATHS)
    life = min(timeline.expiry, 1.0) if not timeline.dated else max(timeline.dated)
    kept: dict[Kept, Values] = {}
    paid, ending = np.zeros(_PATHS), np.zeros(_PATHS)

    zigzag = _ZIGZAG * (life / max(len(timeline.dated), 1)) ** 0.5

    def size(values: Values) -> Array:
        return np.where(np.isfinite(values), np.abs(values), 0.0)

    anytime = [rule for regime in timeline.regimes for rule in regime.rules]
    for count, (time, rules) in enumerate([*timeline.dated.items(), (life, anytime)]):
        growth = factors ** (time / life if life else 1.0) * np.exp(zigzag * (-1) ** count)
        spots = [asset.S * growth for asset in assets_of(model)]
        lagging = [asset.S * growth**0.5 for asset in assets_of(model)]  # Statistics have come half the way.
        halfway = State(model, timeline.expiry, lagging[0], time, spots=lagging)
        statistics = {path: evaluate(path.underlying, halfway) for path in timeline.statistics}
        state = State(model, timeline.expiry, spots[0], time, statistics, kept=kept, spots=spots)
        for rule in rules:
            amount = size(evaluate(rule.amount, state)) * (life if rule in timeline.flows else 1.0)
            paid, ending = (paid, np.maximum(ending, amount)) if rule.target is None else (paid + amount, ending)
            kept.update({name: evaluate(value, state) for name, value in rule.changes})
    return float(np.max(paid + ending))
