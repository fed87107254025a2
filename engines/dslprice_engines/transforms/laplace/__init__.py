"""Transforms in time, inverted numerically."""

from dslprice.plugin import Engine, hookimpl
from dslprice_engines.transforms.laplace.engine import Laplace


@hookimpl
def dslprice_engines() -> list[Engine]:
    return [Laplace()]
