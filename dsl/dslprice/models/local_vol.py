"""A local volatility given as an expression or as a table."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import TYPE_CHECKING

import attrs

from dslprice.contracts.arrays import Array, Values
from dslprice.contracts.expressions import maximum
from dslprice.contracts.parameters import Parameter
from dslprice.models.abilities import HasLocalVariance
from dslprice.models.dividends import DIVIDENDS, WithDividends
from dslprice.models.model import ODD_VOLATILITY, RATE_CURVE, SPOT, YIELD_CURVE, Model
from dslprice.models.operations import operations
from dslprice.models.surface_table import SurfaceTable
from dslprice.models.surfaces import AnySurface, Surface, surface_at

if TYPE_CHECKING:
    from typing import Self


@attrs.frozen
class LocalVol(HasLocalVariance, WithDividends):
    """dS/S = (r − D) dt + sigma(S, t) dW, with sigma an expression in S and t, or a table.

    Vega moves all of an expression alike, and a table so that its implied volatilities move alike. Delta holds the
    surface still, and theta keeps it where it is in the calendar.
    """

    name = "LocalVol"
    volatility = "sigma"
    parameters = (
        SPOT,
        RATE_CURVE,
        YIELD_CURVE,
        Parameter("sigma", "the volatility at S and t", "surface", aliases=("vol", "σ"), required=True, minimum=0),
        DIVIDENDS,
    )

    sigma: AnySurface | float

    def local_variance(self, spot: Values, time: Values) -> Values:
        sigma = surface_at(self.sigma, spot, time)
        return sigma * operations()["abs"](sigma)  # The sign stays, so that a negative volatility is reported.

    def with_volatility_shift(self, amount: float) -> Self:
        if isinstance(table := self.sigma, SurfaceTable):
            entries = zip(table.entries(), _parallel_shift(self, table), strict=True)
            values = (value * math.exp(amount * rate) for (_, _, value), rate in entries)
            return attrs.evolve(self, sigma=table.with_values(values))
        moved = self.sigma + amount
        if amount < 0 and isinstance(moved, Surface):  # A surface may come closer to 0 than it is at today's spot.
            moved = attrs.evolve(moved, expr=maximum(moved.expr, 0))
        return attrs.evolve(self, sigma=moved)

    def notes(self) -> tuple[str, ...]:
        if (sigma := self.volatility_level() or 0.0) < ODD_VOLATILITY:
            return Model.notes(self)
        return (*Model.notes(self), f"sigma is {sigma * 100:.4g}% at today's spot; 20% is written 20% or 0.2")


@lru_cache(maxsize=16)
def _parallel_shift(model: LocalVol, table: SurfaceTable) -> Array:
    from dslprice.models.dupire import parallel_shift

    return parallel_shift(model, table)
