"""Exact formulas under a lognormal model."""

from dslprice.plugin import Engine, hookimpl
from dslprice_engines.analytic.closed_form.engine import ClosedForm


@hookimpl
def dslprice_engines() -> list[Engine]:
    return [ClosedForm()]
