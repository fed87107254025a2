"""Forward-mode automatic differentiation: run a formula on `Dual` inputs, and its result holds the five Greeks.

    spot, sigma, r = Dual(100.0, delta=1.0), Dual(0.2, vega=1.0), Dual(0.05, rho=1.0)
    time_left = Dual(1.0, theta=-1.0)
    formula(spot, sigma, r, time_left).greeks()

The formula takes its functions from `reals`. The parts are floats, or `Rounded` to bound each Greek's rounding.
"""

from __future__ import annotations

from dslprice_engines.numerics import reals
from dslprice_engines.numerics.reals import Carrier, Real


class Dual(Carrier):
    """A value, its first two derivatives in the spot, and its first in volatility, time and the interest rate."""

    __slots__ = ("delta", "gamma", "rho", "theta", "value", "vega")

    def __init__(
        self, value: Real, delta: Real = 0.0, gamma: Real = 0.0, vega: Real = 0.0, theta: Real = 0.0, rho: Real = 0.0
    ) -> None:
        self.value = value
        self.delta = delta
        self.gamma = gamma
        self.vega = vega
        self.theta = theta
        self.rho = rho

    def __repr__(self) -> str:
        return f"Dual({self.value!r}, {self.greeks()!r})"

    def greeks(self) -> dict[str, Real]:
        """The derivatives by name."""
        return {"delta": self.delta, "gamma": self.gamma, "vega": self.vega, "theta": self.theta, "rho": self.rho}

    def chain(self, value: Real, slope: Real, curvature: Real) -> Dual:
        """The chain rule: f(self), given f and its first two derivatives at `self.value`."""
        gamma = slope * self.gamma + curvature * self.delta * self.delta
        return Dual(value, slope * self.delta, gamma, slope * self.vega, slope * self.theta, slope * self.rho)

    def __neg__(self) -> Dual:
        return Dual(-self.value, -self.delta, -self.gamma, -self.vega, -self.theta, -self.rho)

    def __add__(self, other: Real) -> Dual:
        if type(other) is not Dual:
            return Dual(self.value + other, self.delta, self.gamma, self.vega, self.theta, self.rho)
        return Dual(
            self.value + other.value,
            self.delta + other.delta,
            self.gamma + other.gamma,
            self.vega + other.vega,
            self.theta + other.theta,
            self.rho + other.rho,
        )

    __radd__ = __add__

    def __sub__(self, other: Real) -> Dual:
        return self + -other

    def __mul__(self, other: Real) -> Dual:
        if type(other) is not Dual:
            return self.chain(self.value * other, other, 0.0)
        a, b = self.value, other.value
        return Dual(
            a * b,
            self.delta * b + a * other.delta,
            self.gamma * b + 2 * self.delta * other.delta + a * other.gamma,
            self.vega * b + a * other.vega,
            self.theta * b + a * other.theta,
            self.rho * b + a * other.rho,
        )

    __rmul__ = __mul__

    def __truediv__(self, other: Real) -> Dual:
        if type(other) is not Dual:
            return self.chain(self.value / other, 1 / other, 0.0)
        b = other.value
        ratio = self.value / b
        delta = (self.delta - ratio * other.delta) / b
        return Dual(
            ratio,
            delta,
            (self.gamma - 2 * delta * other.delta - ratio * other.gamma) / b,
            (self.vega - ratio * other.vega) / b,
            (self.theta - ratio * other.theta) / b,
            (self.rho - ratio * other.rho) / b,
        )

    def __rtruediv__(self, other: Real) -> Dual:
        return Dual(other) / self

    def exp(self) -> Dual:
        value = reals.exp(self.value)
        return self.chain(value, value, value)

    def expm1(self) -> Dual:
        slope = reals.exp(self.value)
        return self.chain(reals.expm1(self.value), slope, slope)

    def log(self) -> Dual:
        slope = 1 / self.value
        return self.chain(reals.log(self.value), slope, -slope * slope)

    def log1p(self) -> Dual:
        slope = 1 / (1 + self.value)
        return self.chain(reals.log1p(self.value), slope, -slope * slope)

    def sqrt(self) -> Dual:
        root = reals.sqrt(self.value)
        return self.chain(root, 0.5 / root, -0.25 / root / self.value)

    def normal_cdf(self) -> Dual:
        density = reals.normal_pdf(self.value)
        return self.chain(reals.normal_cdf(self.value), density, -self.value * density)


def greeks_of(x: Real) -> dict[str, Real]:
    """The Greeks of a formula's result. They are all 0 if it read no `Dual`."""
    return (x if type(x) is Dual else Dual(x)).greeks()
