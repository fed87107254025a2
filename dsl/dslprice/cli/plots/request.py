"""Check, and save, the plot that was asked for. matplotlib is not loaded until then."""

from __future__ import annotations

import importlib
import os
from collections.abc import Sequence

import attrs

from dslprice.cli.invocation import MOST_PANELS, Pricer
from dslprice.cli.saving import check_writable, replacing
from dslprice.cli.terminal import Failure
from dslprice.language.semantics.fits import Fit
from dslprice.language.semantics.trade import Trade
from dslprice.optional import install_command
from dslprice.pricing.options import Options
from dslprice.pricing.valuation import Valuation
from dslprice.registry.loading import Registry

KINDS = ("png", "svg", "pdf")


def for_plotting(options: Options, trades: Sequence[Trade]) -> Options:
    """The options with the engines' profiles asked for, if the picture will show them: a sweep's would only be slow."""
    shown = len(trades) <= MOST_PANELS and not any(trade.sweep for trade in trades)
    return attrs.evolve(options, profiles=shown and not (options.boundary or options.convergence or options.cashflows))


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


def save_plot(
    path: str,
    valuations: Sequence[Valuation],
    options: Options,
    registry: Registry,
    pricer: Pricer,
    fits: Sequence[Fit],
    picture: str | None = None,
) -> None:
    """Draw the fits and the valuations to a file. `pricer` values any further trades needed. Raises `Failure`."""
    kind = check_plot(path)
    from dslprice.cli.plots.canvas import draw, write
    from dslprice.cli.plots.panels import chosen_panels, panels_for

    if picture is None:
        figure = draw(panels_for(valuations, options, registry, pricer, fits))
    else:
        figure = draw(chosen_panels(picture, valuations, options, registry, pricer))
    with replacing(path) as file:
        write(figure, file, kind)
