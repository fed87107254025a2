"""Finite differences for any one-factor clauses: the engines `fd` and `psor`."""

from dslprice.plugin import Engine, hookimpl
from dslprice_engines.pde.one_factor.engine import FiniteDifferences, ProjectedSOR


@hookimpl
def dslprice_engines() -> list[Engine]:
    return [FiniteDifferences(), ProjectedSOR()]
