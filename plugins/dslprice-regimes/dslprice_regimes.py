"""`Regimes`: Black–Scholes with a volatility that switches between two values, as a Markov chain."""

from __future__ import annotations

from typing import TYPE_CHECKING

import attrs

from dslprice.plugin import RATE, SPOT, YIELD, HasCharacteristic, HasMarkovState, Model, Parameter, hookimpl

if TYPE_CHECKING:
    import numpy as np

_FASTEST = 100
"""Switches a year. A path costs a draw for each one."""


@attrs.frozen
class Regimes(Model, HasCharacteristic, HasMarkovState):
    """The volatility is `sigma` in today's regime, state 0, and `other` in state 1.

    The chain is independent of the spot's Brownian motion, so given the time spent in each state a return is normal.
    """

    name = "Regimes"
    volatility = "sigma"
    parameters = (
        SPOT,
        RATE,
        YIELD,
        Parameter("sigma", "the volatility in today's regime", aliases=("vol", "σ"), required=True, minimum=0),
        Parameter("other", "the volatility in the other regime", required=True, minimum=0),
        Parameter("leave", "the yearly rate of leaving today's regime", required=True, minimum=0, maximum=_FASTEST),
        Parameter("back", "the yearly rate of coming back to it", required=True, minimum=0, maximum=_FASTEST),
    )

    r: float
    D: float
    sigma: float
    other: float
    leave: float
    back: float

    def characteristic(self, u: np.ndarray, expiry: float) -> np.ndarray:
        """The first row's sum in exp(A·T), where A is the chain's generator plus each regime's exponent.

        A's eigenvalues are mean ± root. Only decaying exponentials are formed, so nothing overflows.
        """
        import numpy as np

        here, there = (-0.5 * volatility**2 * u * (u + 1j) for volatility in (self.sigma, self.other))
        mean = 0.5 * ((here - self.leave) + (there - self.back))
        half_gap = 0.5 * ((here - self.leave) - (there - self.back))
        root = np.sqrt(half_gap**2 + self.leave * self.back)
        determinant = here * there - here * self.back - there * self.leave
        with np.errstate(invalid="ignore", divide="ignore"):
            slow = np.where(mean == root, 0, determinant / (mean - root))  # mean + root, without the cancellation.
            ramp = np.where(root == 0, expiry, -np.expm1(-2 * root * expiry) / (2 * root))
        return np.asarray(np.exp(slow * expiry) * (1 + (here - slow) * ramp))

    def initial_state(self) -> float:
        return 0.0

    def transition(
        self, start: float, end: float, states: np.ndarray, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Follow the chain from switch to switch.

        Every path draws in every round, and the normals come first, so that a bumped model sees the same numbers.
        """
        import numpy as np

        normals = random.standard_normal(states.size)
        is_away = states > 0.5
        left, variance = np.full(states.size, end - start), np.zeros(states.size)
        while left.any():
            with np.errstate(divide="ignore", invalid="ignore"):  # At a rate of 0 the stay has no end.
                stay = random.standard_exponential(states.size) / np.where(is_away, self.back, self.leave)
            spent = np.fmin(stay, left)
            variance += np.where(is_away, self.other**2, self.sigma**2) * spent
            left -= spent
            is_away ^= left > 0
        returns = (self.r - self.D) * (end - start) - 0.5 * variance + np.sqrt(variance) * normals
        return returns, is_away.astype(float)


@hookimpl
def dslprice_models() -> list[type[Model]]:
    return [Regimes]
