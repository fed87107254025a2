"""`--plot`: the picture that fits the request. Only this package's other modules import matplotlib."""

from __future__ import annotations

import importlib
import os
from collections.abc import Callable, Sequence

import attrs

from dslprice.cli.saving import check_writable, replacing
from dslprice.cli.terminal import Failure
from dslprice.language.semantics.trade import Trade
from dslprice.optional import install_command
from dslprice.pricing.options import Options
from dslprice.pricing.valuation import Valuation
from dslprice.registry.loading import Registry

Pricer = Callable[[Sequence[Trade], Options], list[Valuation]]

KINDS = ("png", "svg", "pdf")
MOST_PANELS = 6


def for_plotting(options: Options, trades: Sequence[Trade]) -> Options:
    """Engines are asked for their profiles only if the picture will show them: a sweep's would be slow and unused."""
    shown = len(trades) <= MOST_PANELS and not any(trade.sweep for trade in trades)
    return attrs.evolve(options, profiles=shown and not options.boundary and not options.convergence)


def check_plot(path: str) -> str:
    """The kind of file. Raises `Failure` if the plot could not be made."""
    kind = os.path.splitext(path)[1].lower().removeprefix(".")
    if kind not in KINDS:
        raise Failure(f"cannot plot to {path}: name a .png, .svg or .pdf file")
    check_writable(path)
    _import_matplotlib()
    return kind


def _import_matplotlib() -> None:
    """Files need no backend, so MPLBACKEND is hidden: one that is not installed would make the import fail."""
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        importlib.import_module("matplotlib")
    except ImportError:
        raise Failure(f"plots need matplotlib: {install_command('matplotlib')}") from None
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend


def save_plot(path: str, valuations: Sequence[Valuation], options: Options, registry: Registry, pricer: Pricer) -> None:
    """`pricer` values further trades, where the picture needs them. Raises `Failure`."""
    kind = check_plot(path)
    from dslprice.cli.plots.canvas import draw, write
    from dslprice.cli.plots.panels import panels_for

    figure = draw(panels_for(valuations, options, registry, pricer))
    with replacing(path) as file:
        write(figure, file, kind)
