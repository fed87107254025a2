"""Short names for trades, for titles and legends."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from dslprice.language.semantics.trade import Trade
from dslprice.language.semantics.values import stem_of

GREEK_UNITS = {
    "delta": "per 1 of spot",
    "gamma": "delta per 1 of spot",
    "vega": "per 1.00 of volatility",
    "theta": "per year",
    "rho": "per 1.00 of rate",
    "correlation": "per 1.00 of every pair's",
}
GREEK_LEGEND = "delta and gamma per 1 of spot, vega and rho per 1.00 (not 1%), theta per year"

_TERM = re.compile(r"(?:\[[^][]*\]|[^\s,()])+")
_LONG_NUMBER = re.compile(r"(?<![\w.])\d+\.\d{11,}")
_LONG_LIST = re.compile(r"\[((?:[^],]+, ){3})(?:[^],]+, ){5,}([^],]+)\]")
_LONG_TABLE = re.compile(r"(\[[^][]+\[[^][]+\], )(?:[^][]+\[[^][]+\], ){2,}([^][]+)\[[^][]+\]\]")


def title(trade: Trade, varying: Collection[str] = (), model: str | None = None) -> str:
    """The canonical form, with long lists and fractions cut short, and no value for the `varying` parameters."""
    text = _shortened(trade.describe(model or _model_without(trade, varying)), varying)
    return text if trade.name is None else f"{trade.name}: {text}"


def _model_without(trade: Trade, varying: Collection[str]) -> str:
    """The model's text, with no value for those of the `varying` parameters that belong to one asset or pair."""
    hidden = {name: "…" for name in varying if name != stem_of(name)}
    return trade.describe_model(hidden).replace('"…"', "…")


def _shortened(text: str, varying: Iterable[str]) -> str:
    text = _LONG_LIST.sub(r"[\1…, \2]", text)
    text = _LONG_TABLE.sub(r"\1…, \2[…]]", text)
    for name in varying:
        text = re.sub(rf"(?<!\w){re.escape(name)}=[^ ,)?]+", f"{name}=…", text)
    return _LONG_NUMBER.sub(lambda match: f"{float(match[0]):.7g}", text)


def sweep_title(trades: Sequence[Trade]) -> str:
    """The title of a sweep."""
    if trades[0].swept_model is None:
        return title(trades[0], _varying(trades))
    labels = dict.fromkeys(str(trade.swept_model) for trade in trades)
    varying = _varying(trades) & dict(trades[0].arguments).keys()
    return title(trades[0], varying, f"[{', '.join(labels)}]")


def told_apart(sweeps: Sequence[Sequence[Trade]]) -> list[str]:
    """Short labels that differ, for a legend: a name of its own, or else the words and whatever the others lack."""
    terms, shared = list(map(_terms, sweeps)), _shared_terms(sweeps)
    names = [trades[0].name for trades in sweeps]
    labels = []
    for name, (trade, *_), own in zip(names, sweeps, terms, strict=True):
        differing = " ".join(term for term in own if term not in shared or term in trade.words)
        labels.append(name if name and names.count(name) == 1 else differing)
    return [label if labels.count(label) == 1 else f"{label} ({place})" for place, label in enumerate(labels, 1)]


def shared_title(sweeps: Sequence[Sequence[Trade]]) -> str:
    """The title over the labels of `told_apart`: what all have, with a gap for the rest."""
    shared = _shared_terms(sweeps)

    def shown(term: re.Match[str]) -> str:
        return term[0] if term[0] in shared else re.sub(r"[^=]+$", "…", term[0])

    return _TERM.sub(shown, sweep_title(sweeps[0]))


def _shared_terms(sweeps: Sequence[Sequence[Trade]]) -> set[str]:
    return set.intersection(*(set(_terms(trades)) for trades in sweeps))


def _terms(trades: Sequence[Trade]) -> list[str]:
    return [*_TERM.findall(sweep_title(trades)), *(f"using {engine}" for engine in trades[0].engines)]


def model_title(trades: Sequence[Trade]) -> str:
    """The model of these points of a sweep."""
    return _shortened(_model_without(trades[0], _varying(trades)), _varying(trades))


def _varying(trades: Sequence[Trade]) -> set[str]:
    """Besides what is swept, an unknown varies, and so does a spot that follows the strike."""
    first = _parameters(trades[0])
    varying = {name for trade in trades[1:] for name, value in _parameters(trade).items() if value != first.get(name)}
    return varying | trades[0].swept_numbers.keys()


def _parameters(trade: Trade) -> dict[str, Any]:
    return trade.market | dict(trade.arguments)


def brief(trade: Trade) -> str:
    """The words, the contract's own numbers and whatever is swept."""
    numbers = {name: value for name, value in trade.arguments if type(value) in (float, int)} | dict(trade.sweep)
    if trade.unknown is not None:
        numbers.pop(trade.unknown.parameter.name, None)
    return " ".join([*trade.words, *(f"{name}={swept_value(value, 6)}" for name, value in numbers.items())])


def point(trade: Trade) -> str:
    """Where the trade stands in its sweeps."""
    return ", ".join(f"{name}={swept_value(value)}" for name, value in trade.sweep)


def swept_value(value: float | str, digits: int = 7) -> str:
    """A swept number, or a swept model's label."""
    return value if isinstance(value, str) else f"{value:.{digits}g}"
