"""Approximations for arithmetic Asians with a fixed strike."""

from __future__ import annotations

from dslprice.plugin import Engine, hookimpl
from dslprice_engines.analytic.asian_approximations.engines import Curran, KemnaVorst, Levy, TurnbullWakeman, Zhang


@hookimpl
def dslprice_engines() -> list[Engine]:
    return [KemnaVorst(), TurnbullWakeman(), Levy(), Curran(), Zhang()]
