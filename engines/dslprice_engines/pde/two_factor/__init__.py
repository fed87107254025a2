"""Finite differences in two factors: the spot and a square-root variance, or two spots."""

from __future__ import annotations

from dslprice.plugin import Engine, hookimpl
from dslprice_engines.pde.two_factor.engine import ADI


@hookimpl
def dslprice_engines() -> list[Engine]:
    return [ADI()]
