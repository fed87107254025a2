"""Published approximations to a stopping boundary. They give no price."""

from dslprice.plugin import Engine, hookimpl
from dslprice_engines.analytic.boundary_approximations.engines import Dewynne, Zatko, Zhu


@hookimpl
def dslprice_engines() -> list[Engine]:
    return [Zhu(), Zatko(), Dewynne()]
