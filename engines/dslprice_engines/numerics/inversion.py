"""Invert Laplace transforms, and say how many digits survive.

`euler` sums the Bromwich integral by the trapezoidal rule (Abate and Whitt) and bounds its error. `stehfest` needs the
transform on the real axis only (Gaver; Stehfest), keeps about half the digits of a smooth function, and can only
estimate its error. Both amplify the transform's own rounding enormously, so each counts that in.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from time import perf_counter
from typing import NamedTuple

from dslprice.plugin import Refinement
from dslprice_engines.numerics.rounded import UNIT

Transform = Callable[[list[complex]], Sequence[tuple[complex, float]]]
"""The transform at each point, with a bound on that value's own error."""

_MOST_TERMS = 12_000
_LEAST_TERMS = 32
_TERMS_PER_SHARPNESS = 3
_MOST_AVERAGED = 48
"""The highest order of Euler summation."""
_LEAST_DAMPING, _MOST_DAMPING = 14.0, 25.0
"""Beyond the greater, rounding grows by more than aliasing falls."""
_DAMPING_MARGIN = 7
"""Aliasing is aimed at e⁻⁷, about a thousandth, of the tolerance."""
_NEGLIGIBLE = 1e-3
"""No terms are added once truncation is below this share of the aliasing that the damping allows."""
_STEHFEST_SAMPLES = 18

# The safety factors are empirical.
_ROUNDING = 4 * UNIT
"""Of a value that takes a few operations, as a share of itself."""
_LATER_ALIASES = 4
"""The aliases from five times the time on, as a multiple of the first of them at its greatest."""
_SAFETY = 2
"""On aliasing and truncation, which are estimated and not proved."""
_EARLIER_CHANGE = 0.25
"""The share of Stehfest's change over two orders that counts: two estimates can meet by luck, but three seldom do."""


class Inverted(NamedTuple):
    """The inverse transform at one time, with its error and the number of terms summed."""

    value: float
    error: float
    terms: int
    steps: tuple[Refinement, ...] = ()


def pointwise(function: Callable[[complex], complex], size: float) -> Transform:
    """A transform that is good to a few roundings of itself, or of the transform of a constant `size`."""
    return lambda points: [(value := function(p), _ROUNDING * (abs(value) + size / abs(p))) for p in points]


def euler(
    transform: Transform, time: float, size: float, tol: float, *, growth: float = 0.0, sharpness: float = 0.0
) -> Inverted:
    """Abate and Whitt's Euler algorithm: f(time), for a real function with |f(t)| about `size`·e^(growth·t) at most.

    `sharpness` is `time` over the width of the narrowest feature that f can have near it. Too few terms would settle
    on a smoothed f, so this sets their least number.
    """
    size *= math.exp(growth * time)
    # The rule adds e^(−damping)·f(3·time) to the answer, and multiplies rounding by e^(damping/2).
    damping = min(max(math.log(size / tol) + _DAMPING_MARGIN, _LEAST_DAMPING), _MOST_DAMPING)
    aliasing = math.exp(-damping)
    series = _Series(transform, time, damping, growth)
    terms = min(_LEAST_TERMS + _TERMS_PER_SHARPNESS * math.ceil(sharpness), _MOST_TERMS)
    steps = []
    while True:
        started = perf_counter()
        value, truncation, rounding = series.total(terms)
        steps.append(Refinement(f"{terms} terms", value, perf_counter() - started, terms, truncation + rounding))
        if not truncation > max(rounding, _NEGLIGIBLE * aliasing * size) or terms == _MOST_TERMS:
            break
        terms = min(terms * 3 // 2, _MOST_TERMS)
    alias, *alias_errors = _Series(transform, 3 * time, damping, growth).total(terms)
    aliases = (abs(alias) + sum(alias_errors)) * math.exp(-2 * growth * time) + _LATER_ALIASES * aliasing * size
    error = _SAFETY * (aliasing * aliases + truncation) + rounding
    resolved = error < math.inf and _TERMS_PER_SHARPNESS * sharpness < _MOST_TERMS
    return Inverted(value, error if resolved else math.inf, terms, tuple(steps))


class _Series:
    """The trapezoidal rule on the Bromwich line. Its terms alternate in sign once past the function's features."""

    def __init__(self, transform: Transform, time: float, damping: float, growth: float) -> None:
        self._transform = transform
        self._time = time
        self._abscissa = growth + 0.5 * damping / time
        self._scale = math.exp(self._abscissa * time) / time
        self._terms: list[float] = []
        self._rounding = 0.0

    def total(self, count: int) -> tuple[float, float, float]:
        """The sum from so many terms, its change since three quarters of them, and its rounding."""
        fresh = range(len(self._terms), count)
        points = [complex(self._abscissa, k * math.pi / self._time) for k in fresh]
        for k, (value, rounding) in zip(fresh, self._transform(points), strict=True):
            weight = self._scale * (0.5 if k == 0 else 1.0)
            self._terms.append((-weight if k % 2 else weight) * value.real)
            self._rounding += weight * rounding
        if not math.isfinite(sum(map(abs, self._terms)) + self._rounding):
            return math.nan, math.inf, math.inf
        total = self._averaged(count)
        return total, abs(total - self._averaged(3 * count // 4)), self._rounding

    def _averaged(self, count: int) -> float:
        """Euler's binomial average of the last partial sums, which is the sum with its last terms tapered off."""
        taper = _taper(min(count // 2, _MOST_AVERAGED))
        tapered = (share * term for share, term in zip(taper, self._terms[count - len(taper) : count], strict=True))
        return math.fsum([*self._terms[: count - len(taper)], *tapered])


@cache
def _taper(order: int) -> tuple[float, ...]:
    """The weights of the last terms in Euler summation: the tails of a binomial distribution."""
    return tuple(sum(math.comb(order, j) for j in range(k, order + 1)) / 2**order for k in range(1, order + 1))


def stehfest(transform: Callable[[float], float], time: float, growth: float = 0.0) -> Inverted:
    """The Gaver–Stehfest algorithm: f(time), from the order at which the estimates are steadiest.

    Higher orders are lost to rounding or to a kink. The transform is sampled to the right of `growth`, which must not
    lie left of any of its poles.
    """
    step = math.log(2) / time
    samples = [step * math.exp(growth * time) * transform(growth + k * step) for k in range(1, _STEHFEST_SAMPLES + 1)]
    if not math.isfinite(sum(map(abs, samples))):
        return Inverted(math.nan, math.inf, _STEHFEST_SAMPLES)
    values: list[float] = []
    found = []
    for count in range(2, _STEHFEST_SAMPLES + 1, 2):
        terms = [weight * sample for weight, sample in zip(_stehfest_weights(count), samples, strict=False)]
        values.append(math.fsum(terms))
        if len(values) > 2:
            change = max(abs(values[-1] - values[-2]), _EARLIER_CHANGE * abs(values[-1] - values[-3]))
            found.append(Inverted(values[-1], change + _ROUNDING * sum(map(abs, terms)), count))
    return min(found, key=lambda inverted: inverted.error)


@cache
def _stehfest_weights(count: int) -> tuple[float, ...]:
    half = count // 2

    def weight(k: int) -> int:
        ranks = range((k + 1) // 2, min(k, half) + 1)
        return sum(j ** (half + 1) * math.comb(half, j) * math.comb(2 * j, j) * math.comb(j, k - j) for j in ranks)

    return tuple((-1) ** (half + k) * weight(k) / math.factorial(half) for k in range(1, count + 1))
