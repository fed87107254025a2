"""Heston's stochastic volatility model."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import attrs

from dslprice.contracts.arrays import V
from dslprice.contracts.parameters import Parameter
from dslprice.models.abilities import HasCharacteristic, HasSquareRootVariance
from dslprice.models.dividends import DIVIDENDS, WithDividends
from dslprice.models.model import RATE_CURVE, SPOT, YIELD_CURVE, Model
from dslprice.models.square_root import SquareRootProcess

if TYPE_CHECKING:
    from typing import Self

    import numpy as np


@attrs.frozen
class Heston(HasSquareRootVariance, HasCharacteristic, WithDividends):
    """dS/S = (r − D) dt + √v dW, dv = kappa (theta − v) dt + xi √v dZ, with correlation rho between W and Z.

    Vega is per 1.00 of today's volatility √v0, with the other parameters held.
    """

    name = "Heston"
    volatility = "v0"
    parameters = (
        SPOT,
        RATE_CURVE,
        YIELD_CURVE,
        Parameter("v0", "today's variance", required=True, minimum=0),
        Parameter("kappa", "the speed of mean reversion", required=True, minimum=0),
        Parameter("theta", "the long-run variance", required=True, minimum=0),
        Parameter("xi", "the volatility of variance", aliases=("sigma",), required=True, minimum=0),
        Parameter("rho", "the correlation", required=True, minimum=-1, maximum=1),
        DIVIDENDS,
    )

    v0: float
    kappa: float
    theta: float
    xi: float
    rho: float

    def variance_process(self) -> SquareRootProcess:
        return SquareRootProcess(self.v0, self.kappa, self.theta, self.xi, self.rho)

    def notes(self) -> tuple[str, ...]:
        if 2 * self.kappa * self.theta >= self.xi**2:
            return Model.notes(self)
        return (*Model.notes(self), "the Feller condition 2·kappa·theta ≥ xi² fails: the variance can touch 0")

    def volatility_level(self) -> float:
        return math.sqrt(self.v0)

    def with_volatility_shift(self, amount: float) -> Self:
        return attrs.evolve(self, v0=(math.sqrt(self.v0) + amount) ** 2)

    def characteristic(self, u: np.ndarray, expiry: float) -> np.ndarray:
        import numpy as np

        constant, slope = self.exponents(u, expiry)
        return np.exp(constant + slope * self.v0)

    def total_variance(self, variance: V, span: float) -> V:
        """See `SquareRootProcess.total_variance`."""
        return self.variance_process().total_variance(variance, span)

    def exponents(self, u: np.ndarray, expiry: float) -> tuple[np.ndarray, np.ndarray]:
        """See `SquareRootProcess.exponents`."""
        return self.variance_process().exponents(u, expiry)
