"""Geometric Brownian motion, with curves and cash dividends."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, ClassVar

import attrs

from dslprice.contracts.parameters import Parameter, ParameterError
from dslprice.models import curves
from dslprice.models.abilities import HasBlackVolatility, HasCharacteristic
from dslprice.models.dividends import DIVIDENDS, Dividends, WithDividends, after_today
from dslprice.models.model import ODD_VOLATILITY, RATE_CURVE, SPOT, YIELD_CURVE, Model

if TYPE_CHECKING:
    import numpy as np

VOLATILITY = Parameter("sigma", "the volatility", "curve", aliases=("vol", "σ"), required=True, minimum=0)


@attrs.frozen
class GBM(HasBlackVolatility, HasCharacteristic, WithDividends):
    """Black–Scholes: dS/S = (r − D) dt + sigma dW. On a dividend date the spot drops by the cash, but not below 0."""

    name = "GBM"
    volatility = "sigma"
    parameters: ClassVar[tuple[Parameter, ...]] = (SPOT, RATE_CURVE, YIELD_CURVE, VOLATILITY, DIVIDENDS)

    sigma: curves.Quotes
    dividends: Dividends = attrs.field(default=(), validator=after_today)  # Declared again, to be given by position.

    def __attrs_post_init__(self) -> None:
        if isinstance(self.sigma, tuple):
            if any(quote * quote * maturity == math.inf for maturity, quote in self.sigma):
                raise ParameterError("sigma is too large: its variance is out of range", "sigma")
            for (maturity, _), start, variance in zip(self.sigma, *curves.forwards(self.sigma, 2), strict=True):
                if variance < -1e-12:
                    raise ParameterError(
                        f"the forward variance from {start:.6g} to {maturity:.6g} years is negative",
                        "sigma",
                        "sigma² × maturity cannot fall as the maturity rises",
                    )

    def black_volatility(self) -> curves.Quotes:
        return self.sigma

    def notes(self) -> tuple[str, ...]:
        return (*Model.notes(self), *self.volatility_notes())

    def volatility_notes(self) -> tuple[str, ...]:
        """The remark on a volatility that looks like a percentage without its sign."""
        sigma = max(quote for _, quote in self.sigma) if isinstance(self.sigma, tuple) else self.sigma
        if sigma < ODD_VOLATILITY:
            return ()
        note = f"sigma={sigma:g} is a volatility of {sigma * 100:g}%; write sigma={sigma:g}% if that is what you mean"
        return (note,)

    def characteristic(self, u: np.ndarray, expiry: float) -> np.ndarray:
        import numpy as np

        return np.exp(-0.5 * self.variance(0.0, expiry) * u * (u + 1j))
