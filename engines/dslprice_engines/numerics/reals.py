"""Elementary functions of a float or of a richer number, so that a formula is written once for all of them.

The richer numbers are `Dual`, which carries the Greeks, and `Rounded`, which carries a bound on rounding. Neither
converts to a float by itself, so a stray `math.exp` fails rather than drop what they carry.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias, TypeVar, cast

ROOT_TWO_PI = math.sqrt(2 * math.pi)
ROOT_HALF = math.sqrt(0.5)
_PLAIN = (float, int)


class Carrier:
    """A number that carries something beside its `value`. It is ordered by the value alone."""

    __slots__ = ()
    value: Real

    if TYPE_CHECKING:  # What each subclass defines.

        def __neg__(self) -> Real: ...
        def __add__(self, other: Real) -> Real: ...
        def __radd__(self, other: Real) -> Real: ...
        def __sub__(self, other: Real) -> Real: ...
        def __mul__(self, other: Real) -> Real: ...
        def __rmul__(self, other: Real) -> Real: ...
        def __truediv__(self, other: Real) -> Real: ...
        def __rtruediv__(self, other: float) -> Real: ...
        def exp(self) -> Real: ...
        def expm1(self) -> Real: ...
        def log(self) -> Real: ...
        def log1p(self) -> Real: ...
        def sqrt(self) -> Real: ...
        def normal_cdf(self) -> Real: ...

    def __rsub__(self, other: Real) -> Real:
        return -self + other

    def __lt__(self, other: Real) -> bool:
        return value_of(self) < value_of(other)

    def __le__(self, other: Real) -> bool:
        return value_of(self) <= value_of(other)

    def __gt__(self, other: Real) -> bool:
        return value_of(self) > value_of(other)

    def __ge__(self, other: Real) -> bool:
        return value_of(self) >= value_of(other)

    def __abs__(self) -> Real:
        return -self if self < 0 else self

    def __pow__(self, power: int) -> Real:
        """Whole powers from 1 up. Write any other with `exp` and `log`."""
        if not isinstance(power, int) or power < 1:
            return NotImplemented
        return self if power == 1 else self * self ** (power - 1)


Real: TypeAlias = float | Carrier
"""A float, a `Dual` or a `Rounded`."""
R = TypeVar("R", float, Real)
"""For a function that gives a float for floats."""


def value_of(x: Real) -> float:
    """The number without what it carries."""
    while isinstance(x, Carrier):
        x = x.value
    return x


def continued(formula: Callable[[Real], Real]) -> Callable[[complex], complex]:
    """The formula's analytic continuation: arithmetic, `exp`, `log`, `sqrt` and `Dual` take complex numbers too."""
    return cast("Callable[[complex], complex]", formula)


def exp(x: R) -> R:
    if isinstance(x, _PLAIN):
        return math.exp(x)
    return x.exp() if isinstance(x, Carrier) else cmath.exp(x)


def expm1(x: R) -> R:
    return math.expm1(x) if isinstance(x, _PLAIN) else x.expm1()


def log(x: R) -> R:
    if isinstance(x, _PLAIN):
        return math.log(x)
    return x.log() if isinstance(x, Carrier) else cmath.log(x)


def log1p(x: R) -> R:
    return math.log1p(x) if isinstance(x, _PLAIN) else x.log1p()


def sqrt(x: R) -> R:
    if isinstance(x, _PLAIN):
        return math.sqrt(x)
    return x.sqrt() if isinstance(x, Carrier) else cmath.sqrt(x)


def normal_cdf(x: R) -> R:
    return 0.5 * math.erfc(-x * ROOT_HALF) if isinstance(x, _PLAIN) else x.normal_cdf()


def normal_pdf(x: R) -> R:
    return exp(-0.5 * x * x) / ROOT_TWO_PI


def log_ratio(a: Real, b: Real) -> Real:
    """log(a / b), with full relative accuracy when the two are close."""
    return log1p((a - b) / b) if 0.5 < value_of(a) / value_of(b) < 2 else log(a / b)


def exprel(x: R) -> R:
    """(eˣ − 1) / x, smooth through 0."""
    if abs(value_of(x)) > 0.1:
        return expm1(x) / x
    total: R = 1.0
    for k in range(13, 1, -1):
        total = 1 + total * x / k
    return total
