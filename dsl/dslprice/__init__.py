"""A small language for option contracts, priced by many engines with error bounds that hold.

Plugins import from `dslprice.plugin`, and test themselves with `dslprice.testing`. Every other module is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from dslprice.version import __version__

__all__ = [
    "ArrayReport",
    "ClusterError",
    "Diagnostic",
    "Estimate",
    "Fit",
    "InputError",
    "Registry",
    "Report",
    "Total",
    "Trade",
    "Valuation",
    "__version__",
    "fit",
    "load",
    "parse",
    "price",
    "price_arrays",
]

_HOMES = {
    **dict.fromkeys(("Diagnostic", "InputError"), "language.diagnostics"),
    **dict.fromkeys(("fit", "load", "parse", "price", "price_arrays"), "api"),
    "ArrayReport": "arrays.report",
    "ClusterError": "parallel.errors",
    "Estimate": "registry.estimate",
    "Fit": "language.semantics.fits",
    "Registry": "registry.loading",
    "Report": "reporting.report",
    "Total": "analytics.totals",
    "Trade": "language.semantics.trade",
    "Valuation": "pricing.valuation",
}

if TYPE_CHECKING:
    from dslprice.analytics.totals import Total
    from dslprice.api import fit, load, parse, price, price_arrays
    from dslprice.arrays.report import ArrayReport
    from dslprice.language.diagnostics import Diagnostic, InputError
    from dslprice.language.semantics.fits import Fit
    from dslprice.language.semantics.trade import Trade
    from dslprice.parallel.errors import ClusterError
    from dslprice.pricing.valuation import Valuation
    from dslprice.registry.estimate import Estimate
    from dslprice.registry.loading import Registry
    from dslprice.reporting.report import Report
else:
    # Nothing loads until it is used, so that the command can catch Ctrl-C from its first moment.
    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'dslprice' has no attribute {name!r}")
        return globals().setdefault(name, getattr(import_module(f"dslprice.{_HOMES[name]}"), name))

    def __dir__() -> list[str]:
        return __all__
