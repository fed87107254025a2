"""The constant elasticity of variance model."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import attrs

from dslprice.contracts.arrays import Values
from dslprice.contracts.parameters import Parameter, ParameterError
from dslprice.models.abilities import HasConstantElasticity, HasLocalVariance
from dslprice.models.dividends import DIVIDENDS, WithDividends
from dslprice.models.model import ODD_VOLATILITY, RATE_CURVE, SPOT, YIELD_CURVE, Model

if TYPE_CHECKING:
    from typing import Self

_LARGEST_LOG_SCALE = 300.0
"""S^(beta − 1) must stay within e to ± this, so that its square is a float."""
_USUAL_BETAS = (-8.0, 4.0)
_USUAL_VOLATILITIES = (0.005, 3.0)
_ODDLY_LOW = 0.03
"""A volatility below this, from a sigma above it, suggests that sigma was meant as the volatility itself."""


@attrs.frozen
class CEV(HasLocalVariance, HasConstantElasticity, WithDividends):
    """dS = (r − D) S dt + sigma S^beta dW, absorbed at 0. The local volatility is sigma S^(beta − 1).

    Vega is per 1.00 of the local volatility at today's spot, with beta held.
    """

    name = "CEV"
    volatility = "sigma"
    parameters = (
        SPOT,
        RATE_CURVE,
        YIELD_CURVE,
        Parameter("sigma", "the volatility's scale", aliases=("σ",), required=True, minimum=0),
        Parameter("beta", "the elasticity", aliases=("β",), required=True),
        DIVIDENDS,
    )

    sigma: float
    beta: float

    def __attrs_post_init__(self) -> None:
        if self.S > 0 and abs((self.beta - 1) * math.log(self.S)) > _LARGEST_LOG_SCALE:
            message = f"S^(beta − 1) is out of range at S={self.S:g}, beta={self.beta:g}"
            raise ParameterError(message, "beta", "beta is 1 for a lognormal spot, and 0 for a normal one")

    def local_variance(self, spot: Values, time: Values) -> Values:
        return (self.sigma * spot ** (self.beta - 1)) ** 2

    def notes(self) -> tuple[str, ...]:
        level = self.volatility_level()
        if level < ODD_VOLATILITY and not level < _ODDLY_LOW <= self.sigma:
            return Model.notes(self)
        usual = 0.2 * math.pow(self.S, 1 - self.beta)
        note = f"the volatility at today's spot, sigma·S^(beta − 1), is {level * 100:.4g}%; sigma={usual:.4g} gives 20%"
        return (*Model.notes(self), note)

    def plausible_values(self, name: str) -> tuple[float, ...]:
        """For beta, those that give a usual volatility at the spot, in steps that move it by at most a half."""
        if name != "beta":
            return ()
        step = min(0.25, 0.4 / (abs(math.log(self.S)) or 1.0))
        least, greatest = _USUAL_BETAS
        betas = [1 + step * k for k in range(math.ceil((least - 1) / step), math.floor((greatest - 1) / step) + 1)]
        low, high = _USUAL_VOLATILITIES
        return tuple(beta for beta in betas if low <= self.sigma * math.pow(self.S, beta - 1) <= high)

    def constant_elasticity(self) -> tuple[float, float]:
        return self.sigma, self.beta

    def volatility_level(self) -> float:
        return self.sigma * math.pow(self.S, self.beta - 1)

    def with_volatility_shift(self, amount: float) -> Self:
        return attrs.evolve(self, sigma=self.sigma + amount * math.pow(self.S, 1 - self.beta))
