"""What travels to a worker and back, and the worker's side of it. It is the same on this machine and on a cluster."""

from __future__ import annotations

import pickle
from collections.abc import Sequence
from functools import cache
from typing import Any

import attrs

import dslprice.version
from dslprice.language.semantics.trade import Trade
from dslprice.pricing.options import Options
from dslprice.pricing.pipeline import value_trades
from dslprice.pricing.valuation import Valuation
from dslprice.registry.loading import Registry, default_registry

Offer = tuple[str, str, str, str | None]
"""An engine, a word or a model: its kind, its name, its package and that package's version."""


class Unfit(Exception):
    """This worker cannot give the digits that its caller would. The message completes "the worker …"."""


def offers_of(registry: Registry) -> tuple[Offer, ...]:
    return tuple((kind, name, package, _version(package)) for (kind, name), package in registry.packages.items())


def pack(trades: Sequence[Trade], options: Options, offers: tuple[Offer, ...]) -> bytes:
    """The offers come first and apart, so that a missing plugin is named before its model fails to unpickle."""
    return pickle.dumps((offers, pickle.dumps((list(trades), options), 5)), 5)


def fulfil(order: bytes) -> bytes:
    """Price a packed batch, in the worker. Raises `Unfit`."""
    offers, batch = pickle.loads(order)
    registry = registry_with(offers)
    trades, options = pickle.loads(batch)
    valuations = value_trades(trades, options, registry)
    # The caller has the trades already, unless an unknown has been filled in.
    answers = [
        (None if v.trade is trade else v.trade, *attrs.astuple(v, recurse=False)[1:])
        for v, trade in zip(valuations, trades, strict=True)
    ]
    return pickle.dumps(answers, 5)


def unpack(answer: bytes, trades: Sequence[Trade]) -> list[Valuation]:
    pairs = zip(pickle.loads(answer), trades, strict=True)
    return [Valuation(solved or trade, *rest) for (solved, *rest), trade in pairs]


@cache
def registry_with(offers: tuple[Offer, ...]) -> Registry:
    """The installed plugins' share that the caller has too, in its order, so that `auto` and `all` choose alike."""
    installed, registry = default_registry(), Registry()
    for kind, name, package, version in offers:
        if installed.packages.get((kind, name)) != package:
            problem = next((f" ({problem})" for problem in installed.problems if package in problem), "")
            raise Unfit(f"lacks the {kind} '{name}' of the plugin {package}{problem}")
        if _version(package) != version:
            raise Unfit(f"has version {_version(package)} of {package}, not {version}")
        _table(registry, kind)[name] = _table(installed, kind)[name]
        registry.packages[kind, name] = package
    return registry


def _table(registry: Registry, kind: str) -> dict[str, Any]:
    return getattr(registry, f"{kind}s")


@cache
def _version(package: str) -> str | None:
    from importlib import metadata

    try:
        return dslprice.version.__version__ if package == "dslprice" else metadata.version(package)
    except (metadata.PackageNotFoundError, ValueError):
        return None
