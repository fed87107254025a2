"""Večeř's equation for arithmetic Asians."""

from __future__ import annotations

from dslprice.plugin import Engine, hookimpl
from dslprice_engines.pde.vecer.engine import Vecer


@hookimpl
def dslprice_engines() -> list[Engine]:
    return [Vecer()]
