"""Prices from a model's characteristic function."""

from __future__ import annotations

from dslprice.plugin import Engine, hookimpl
from dslprice_engines.transforms.fourier.engine import Fourier


@hookimpl
def dslprice_engines() -> list[Engine]:
    return [Fourier()]
