"""Running error analysis: run a formula on `Rounded` inputs, and its result bounds its own rounding.

Cancellation needs no care, since absolute errors are carried. Plain numbers that are mixed in count as exact.
"""

from __future__ import annotations

import math

from dslprice_engines.numerics import reals
from dslprice_engines.numerics.reals import Carrier, Real

UNIT = 2.0**-53
"""The unit roundoff: the relative error of one correctly rounded operation."""
_LIBRARY = 2 * UNIT
"""That of the C library's exp and log: under one unit in the last place."""
_ERFC = 4 * _LIBRARY
"""That of its erfc, with a margin."""
_UNDERFLOW = 1e-307
"""The absolute error of a result that is too small for a normal float."""
_PLAIN = (float, int)


class Rounded(Carrier):
    """A float with a running error bound: the true number lies within `error` of `value`."""

    __slots__ = ("error", "value")
    value: float

    def __init__(self, value: float, error: float = 0.0) -> None:
        self.value = value
        self.error = error

    def __repr__(self) -> str:
        return f"Rounded({self.value!r}, {self.error!r})"

    def __neg__(self) -> Rounded:
        return Rounded(-self.value, self.error)

    # A `Dual` is mostly exact zeros, so adding and multiplying by them is cut short.
    def __add__(self, other: Real) -> Real:
        if type(other) is Rounded:
            value = self.value + other.value
            return Rounded(value, self.error + other.error + UNIT * abs(value))
        if not isinstance(other, _PLAIN):
            return NotImplemented
        value = self.value + other
        return Rounded(value, self.error + UNIT * abs(value)) if other else self

    __radd__ = __add__

    def __sub__(self, other: Real) -> Real:
        if type(other) is Rounded:
            value = self.value - other.value
            return Rounded(value, self.error + other.error + UNIT * abs(value))
        return self + -other

    def __mul__(self, other: Real) -> Real:
        if type(other) is Rounded:
            value = self.value * other.value
            carried = self.error * (abs(other.value) + other.error) + abs(self.value) * other.error
            return Rounded(value, carried + UNIT * abs(value))
        if not isinstance(other, _PLAIN):
            return NotImplemented
        value = self.value * other
        return Rounded(value, self.error * abs(other) + UNIT * abs(value)) if other else 0.0

    __rmul__ = __mul__

    def __truediv__(self, other: Real) -> Real:
        if type(other) is Rounded:
            value = self.value / other.value
            least = abs(other.value) - other.error
            carried = (self.error + abs(value) * other.error) / least if least > 0 else math.inf
            return Rounded(value, carried + UNIT * abs(value))
        if not isinstance(other, _PLAIN):
            return NotImplemented
        value = self.value / other
        return Rounded(value, self.error / abs(other) + UNIT * abs(value))

    def __rtruediv__(self, other: float) -> Real:
        return Rounded(other) / self if other else 0.0

    def exp(self) -> Rounded:
        value = math.exp(self.value)
        return Rounded(value, self._rise_of_exp() + _LIBRARY * value + _UNDERFLOW)

    def expm1(self) -> Rounded:
        value = math.expm1(self.value)
        return Rounded(value, self._rise_of_exp() + _LIBRARY * abs(value))

    def log(self) -> Rounded:
        return self._logarithm(math.log(self.value), self.value)

    def log1p(self) -> Rounded:
        return self._logarithm(math.log1p(self.value), 1 + self.value)

    def sqrt(self) -> Rounded:
        root = math.sqrt(self.value)
        if self.error >= self.value:
            return Rounded(root, math.sqrt(self.error))
        return Rounded(root, self.error / (root + math.sqrt(self.value - self.error)) + UNIT * root)

    def normal_cdf(self) -> Rounded:
        value = reals.normal_cdf(self.value)
        size = abs(self.value)
        radius = self.error + 2 * UNIT * size  # Dividing by √2 rounds the argument again.
        carried = min(radius * reals.normal_pdf(max(size - radius, 0.0)), 1.0)
        return Rounded(value, carried + _ERFC * value + _UNDERFLOW)

    def _rise_of_exp(self) -> float:
        return -math.expm1(-self.error) * math.exp(self.value + self.error)

    def _logarithm(self, value: float, argument: float) -> Rounded:
        carried = self.error / (argument - self.error) if argument > self.error else math.inf
        return Rounded(value, carried + _LIBRARY * abs(value))


def error_of(x: Real) -> float:
    """The rounding of the number's value, as far as it has been followed."""
    if type(x) is Rounded:
        return x.error
    return error_of(x.value) if isinstance(x, Carrier) else 0.0
