"""The two kinds of volatility that the grid takes, behind one interface: a Black volatility and a local one."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

from dslprice.plugin import Expr, HasBlackVolatility, HasLocalVariance, Model, Values, has_ability
from dslprice_engines.common.local_volatility import LocalVolatility

OneFactorModel: TypeAlias = HasBlackVolatility | HasLocalVariance


class BlackVolatility(NamedTuple):
    """A volatility that is constant from one of the model's breaks to the next. See `LocalVolatility` for the rest."""

    model: HasBlackVolatility
    dates: tuple[float, ...] = ()
    formulas: tuple[Expr, ...] = ()

    def under(self, model: Model) -> BlackVolatility:
        assert isinstance(model, HasBlackVolatility)
        return BlackVolatility(model)

    def typical_variance(self, time: float) -> float:
        sigma = self.model.forwards(time).volatility
        return float(sigma * sigma)

    def total_variance(self, start: float, end: float) -> float:
        return self.model.variance(start, end)

    def variances(self, spots: Values, times: Values, period: tuple[float, float]) -> float:
        return self.typical_variance(period[0])


def volatility_of(model: OneFactorModel, horizon: float) -> BlackVolatility | LocalVolatility:
    """A model's volatility up to a horizon."""
    if has_ability(model, HasBlackVolatility):
        return BlackVolatility(model)
    assert isinstance(model, HasLocalVariance)
    return LocalVolatility(model, horizon)
