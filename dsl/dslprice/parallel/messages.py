"""What travels to a worker and back, and the worker's side of it. It is the same on this machine and on a cluster."""

from __future__ import annotations

import pickle
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import attrs

from dslprice.analytics.valuing import value_trades
from dslprice.language.blocks import TradeBlock
from dslprice.language.semantics.trade import Trade
from dslprice.parallel.errors import UnfitWorker
from dslprice.pricing.options import Options
from dslprice.pricing.valuation import Valuation
from dslprice.registry.loading import Registry, default_registry, version_of


class Offer(NamedTuple):
    """An engine, a word or a model that the caller has, and that a worker must have too."""

    kind: str
    name: str
    package: str
    version: str | None


def offers_of(registry: Registry) -> tuple[Offer, ...]:
    return tuple(Offer(kind, name, package, version_of(package)) for (kind, name), package in registry.packages.items())


def pack(trades: Sequence[Trade], options: Options, offers: tuple[Offer, ...]) -> bytes:
    """A batch as an order for a worker.

    The offers come first and apart, so that a missing plugin is named before its model fails to unpickle.
    """
    return pickle.dumps((offers, pickle.dumps((list(trades), options), 5)), 5)


def pack_block(block: TradeBlock, options: Options, offers: tuple[Offer, ...]) -> bytes:
    """A block as an order for a worker: one of its trades, and the columns of all."""
    return pickle.dumps((offers, pickle.dumps(((block.example, block.values), options), 5)), 5)


def fulfil(order: bytes) -> bytes:
    """Price a packed batch or block, in the worker. Raises `UnfitWorker`."""
    offers, batch = pickle.loads(order)
    registry = registry_with(offers)
    trades, options = pickle.loads(batch)
    if isinstance(trades, tuple):
        from dslprice.analytics.blocks import figures_of

        example, values = trades
        return pickle.dumps(figures_of(example, values, options, registry), 5)
    valuations = value_trades(trades, options, registry)
    # The caller has the trades already, unless an unknown has been filled in.
    answers = [
        (None if v.trade is trade else v.trade, *attrs.astuple(v, recurse=False)[1:])
        for v, trade in zip(valuations, trades, strict=True)
    ]
    return pickle.dumps(answers, 5)


def unpack(answer: bytes, trades: Sequence[Trade]) -> list[Valuation]:
    """The valuations in a worker's answer to the order for these trades."""
    pairs = zip(pickle.loads(answer), trades, strict=True)
    return [Valuation(solved or trade, *rest) for (solved, *rest), trade in pairs]


@cache
def registry_with(offers: tuple[Offer, ...]) -> Registry:
    """The installed plugins' share that the caller has too, in its order, so that `auto` and `all` choose alike."""
    installed = default_registry()
    registry = Registry()
    for kind, name, package, version in offers:
        if installed.packages.get((kind, name)) != package:
            problem = f" ({installed.first_problems[package]})" if package in installed.first_problems else ""
            raise UnfitWorker(f"lacks the {kind} '{name}' of the plugin {package}{problem}")
        if version_of(package) != version:
            raise UnfitWorker(f"has version {version_of(package)} of {package}, not {version}")
        getattr(registry, f"{kind}s")[name] = getattr(installed, f"{kind}s")[name]
        registry.packages[kind, name] = package
    return registry
