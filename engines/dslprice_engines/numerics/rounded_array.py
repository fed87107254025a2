"""Running error analysis on arrays: `Rounded` for many inputs at once, and like it a part that `Dual` can hold.

Nothing raises: where an operation overflows or has no value, that entry's value or error is not finite.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dslprice_engines.numerics import elementary
from dslprice_engines.numerics.jit import kernel
from dslprice_engines.numerics.reals import ROOT_TWO_PI, Carrier, Real
from dslprice_engines.numerics.rounded import UNIT

_LIBRARY = 8 * UNIT
"""The relative error of numpy's exp and log1p, which on some processors is four units in the last place."""
_NORMAL_CDF = 16 * UNIT
"""That of `elementary.normal_cdf`."""
_UNDERFLOW = 1e-307
"""The absolute error of a result that is too small for a normal float."""


class RoundedArray(Carrier):
    """An array with a running error bound: each true number lies within `error` of `value`."""

    __slots__ = ("error", "value")
    value: Any

    def __init__(self, value: Any, error: Any = 0.0) -> None:
        self.value = value
        self.error = error

    def __neg__(self) -> RoundedArray:
        return RoundedArray(-self.value, self.error)

    # A `Dual` is mostly exact zeros, so adding and multiplying by them is cut short.
    def __add__(self, other: Real) -> Real:
        if type(other) is RoundedArray:
            return _rounded(self.value + other.value, self.error + other.error)
        if isinstance(other, Carrier):
            return NotImplemented
        return _rounded(self.value + other, self.error) if other else self

    __radd__ = __add__

    def __sub__(self, other: Real) -> Real:
        return self + -other

    def __mul__(self, other: Real) -> Real:
        if type(other) is RoundedArray:
            carried = self.error * (abs(other.value) + other.error) + abs(self.value) * other.error
            return _rounded(self.value * other.value, carried)
        if isinstance(other, Carrier):
            return NotImplemented
        return _rounded(self.value * other, self.error * abs(other)) if other else 0.0

    __rmul__ = __mul__

    def __truediv__(self, other: Real) -> Real:
        if not isinstance(other, Carrier):
            return _rounded(self.value / other, self.error / abs(other))
        if type(other) is not RoundedArray:
            return NotImplemented
        value = self.value / other.value
        least = np.maximum(abs(other.value) - other.error, 0.0)
        return _rounded(value, (self.error + abs(value) * other.error) / least)

    def __rtruediv__(self, other: float) -> Real:
        return RoundedArray(other) / self if other else 0.0

    def exp(self) -> RoundedArray:
        value = np.exp(self.value)
        return RoundedArray(value, (value + _UNDERFLOW) * (np.expm1(self.error) + _LIBRARY) + _UNDERFLOW)

    def log1p(self) -> RoundedArray:
        value = np.log1p(self.value)
        least = np.maximum(1 + self.value - self.error, 0.0)
        return RoundedArray(value, self.error / least + _LIBRARY * abs(value))

    def sqrt(self) -> RoundedArray:
        root = np.sqrt(self.value)
        return _rounded(root, self.error / (root + np.sqrt(self.value - self.error)))

    def normal_cdf(self) -> RoundedArray:
        value = _normal_cdf(self.value)
        nearest = np.maximum(abs(self.value) - self.error, 0.0)
        carried = self.error * np.exp(-0.5 * nearest * nearest) / ROOT_TWO_PI
        return RoundedArray(value, carried + _NORMAL_CDF * value + _UNDERFLOW)


def _rounded(value: Any, carried: Any) -> RoundedArray:
    """The result of one correctly rounded operation, whose operands' errors come to `carried`."""
    error = abs(value)
    error *= UNIT
    error += carried
    return RoundedArray(value, error)


@kernel
def _normal_cdf(x: np.ndarray) -> np.ndarray:
    values = np.empty(len(x))
    for i in range(len(x)):
        values[i] = elementary.normal_cdf(x[i])
    return values
