"""Short names for trades, for titles and legends."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

from dslprice.language.semantics.trade import Trade

_LONG_NUMBER = re.compile(r"(?<![\w.])\d+\.\d{11,}")
_LONG_LIST = re.compile(r"\[((?:[^],]+, ){3})(?:[^],]+, ){5,}([^],]+)\]")


def title(trade: Trade, varying: Iterable[str] = ()) -> str:
    """The canonical form, with long lists and fractions cut short, and no value for the `varying` parameters."""
    text = _LONG_LIST.sub(r"[\1…, \2]", trade.describe())
    for name in varying:
        text = re.sub(rf"(?<!\w){re.escape(name)}=[^ ,)?]+", f"{name}=…", text)
    text = _LONG_NUMBER.sub(lambda match: f"{float(match[0]):.7g}", text)
    return text if trade.name is None else f"{trade.name}: {text}"


def sweep_title(trades: Sequence[Trade]) -> str:
    """The title of a sweep. Besides what is swept, an unknown varies, and so does a spot that follows the strike."""
    first = _parameters(trades[0])
    varying = {name for trade in trades[1:] for name, value in _parameters(trade).items() if value != first.get(name)}
    return title(trades[0], varying | dict(trades[0].sweep).keys())


def _parameters(trade: Trade) -> dict[str, Any]:
    return trade.market | dict(trade.arguments)


def brief(trade: Trade) -> str:
    """The words, the contract's own numbers and whatever is swept."""
    numbers = {name: value for name, value in trade.arguments if type(value) in (float, int)} | dict(trade.sweep)
    if trade.unknown is not None:
        numbers.pop(trade.unknown.parameter.name, None)
    return " ".join([*trade.words, *(f"{name}={value:.6g}" for name, value in numbers.items())])


def point(trade: Trade) -> str:
    """Where the trade stands in its sweeps."""
    return ", ".join(f"{name}={value:.7g}" for name, value in trade.sweep)
