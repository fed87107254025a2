"""Backward induction with the model's transition law."""

from __future__ import annotations

from dslprice.plugin import Engine, hookimpl
from dslprice_engines.transforms.quad.engine import Quadrature


@hookimpl
def dslprice_engines() -> list[Engine]:
    return [Quadrature()]
