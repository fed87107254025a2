"""The continuous fixed-strike Asian, by Geman and Yor's transform.

The transform in t of E[(∫₀ᵗ S du − k)⁺] is S/(p(p − r + D)) times

    z^a / Γ(a) · ∫₀¹ e^(−zu) u^(a−1) (1 − u)^(c−1) du,

where z = 2S/(σ²k), a = (μ − ν)/2 − 1, c = (μ + ν)/2 + 2, ν = 2(r − D)/σ² − 1 and μ² = 8p/σ² + ν². Along the real
axis, or summed as Kummer's series, that integral cancels away every digit once σ²t is small. Along a contour through
its saddle point it hardly cancels at all. What is lost even so is measured, and goes into the bound.
"""

from __future__ import annotations

import math

import attrs
import numpy as np
from scipy.special import loggamma

from dslprice.plugin import Array, Estimate, HasBlackVolatility, Request, shapes
from dslprice_engines.numerics.inversion import Inverted, euler
from dslprice_engines.numerics.oscillatory import ComplexArray
from dslprice_engines.numerics.reals import exprel
from dslprice_engines.numerics.rounded import UNIT
from dslprice_engines.transforms import error_budget as budget
from dslprice_engines.transforms.laplace.estimates import estimate_from

_BEND = 0.7
"""The most that the contour rises or falls from its saddle."""
_HIGHEST_SADDLE = 2.0
"""With `_BEND`, this keeps the contour short of the poles ±iπ."""
_PROBE_RATIO = 1.3
"""Between the distances from the saddle at which the contour's end is looked for."""
_NODES = (64, 128, 256, 512, 1024, 2048)
_BLOCK = 256
"""Points of the transform that are worked out at once."""


def estimate(shape: shapes.Asian, model: HasBlackVolatility, request: Request, sharpness: float) -> Estimate:
    r, D, sigma = model.constants()
    average, expiry = shape.average, shape.expiry
    carry = r - D
    total = average.total_weight(expiry)
    target = shape.strike * total - average.weight * (average.so_far or 0.0)
    scale = math.exp(-r * expiry) / total

    def transform(points: list[complex]) -> list[tuple[complex, float]]:
        found: list[tuple[complex, float]] = []
        for start in range(0, len(points), _BLOCK):
            p = np.array(points[start : start + _BLOCK])
            with np.errstate(all="ignore"):
                share, error = _kummer(*_parameters(p, carry, sigma**2), 2 * model.S / (sigma**2 * target))
            whole = scale * model.S / (p * (p - carry))
            found += zip((whole * share).tolist(), (np.abs(whole) * error).tolist(), strict=True)
        return found

    asset = scale * model.S * expiry * exprel(carry * expiry)
    cash = scale * target
    growth = max(carry, 0.0)
    size = budget.ASIAN_SIZE * asset * math.exp(-growth * expiry)
    call = euler(transform, expiry, size, request.tol, growth=growth, sharpness=sharpness)
    parity = 0.0 if shape.side > 0 else cash - asset
    steps = tuple(attrs.evolve(step, price=step.price + parity) for step in call.steps)
    error = call.error + budget.PARITY_ROUNDING * (asset + cash)
    return estimate_from(Inverted(call.value + parity, error, call.terms, steps), asset + cash, request, {})


def _parameters(p: ComplexArray, carry: float, variance: float) -> tuple[ComplexArray, ComplexArray]:
    """a and c, each without cancelling μ against ν."""
    nu = 2 * carry / variance - 1
    mu: ComplexArray = np.sqrt(8 * p / variance + nu * nu)
    if nu > 0:
        a = 4 * (p - carry) / variance / (mu + nu + 2)
        c = (mu + nu) / 2 + 2
    else:
        a = (mu - nu) / 2 - 1
        c = 4 * p / variance / (mu - nu) + 2
    return a, c


def _kummer(a: ComplexArray, c: ComplexArray, z: float) -> tuple[ComplexArray, Array]:
    """The factor in the module's formula and its error, by the trapezoidal rule in s = log(u/(1 − u))."""
    contour = _Contour(a[:, None], c[:, None], z)
    log_power, log_gamma, peak = a * math.log(z), loggamma(a), contour.peak[:, 0]
    scale = np.exp(log_power - log_gamma + peak)
    rounding = UNIT * (budget.KUMMER_OPERATIONS + np.abs(log_power) + np.abs(log_gamma) + np.abs(peak))
    left, right = contour.end(-1), contour.end(1)
    for nodes in _NODES:
        step = (right - left) / nodes
        terms = contour.integrand(left + step * np.arange(nodes + 1)) * step
        fine = terms.sum(axis=1)
        size = np.abs(terms).sum(axis=1)
        change = np.abs(fine - 2 * terms[:, ::2].sum(axis=1))
        if np.all(change <= rounding * size):
            break
    return scale * fine, np.abs(scale) * (change + rounding * size)


class _Contour:
    """A steepest-descent contour for each p: a line through the saddle, tilted there, and level again farther out."""

    def __init__(self, a: ComplexArray, c: ComplexArray, z: float) -> None:
        self._a, self._c, self._z = a, c, z
        total = z + a + c
        u = 2 * a / (total + total * np.sqrt(1 - 4 * z * a / total**2))
        curvature = u * (1 - u) * (total - 2 * z * u)
        saddle = np.log(u / (1 - u))
        self._saddle = saddle.real + 1j * np.clip(saddle.imag, -_HIGHEST_SADDLE, _HIGHEST_SADDLE)
        self._tilt = np.tan(-0.5 * np.angle(curvature))
        self._width = np.minimum(np.abs(curvature) ** -0.5, 1.0)
        self.peak = self._exponent(self._saddle)

    def _exponent(self, s: ComplexArray) -> ComplexArray:
        """The log of the integrand, mirrored where need be so that e^s never overflows."""
        right = s.real > 0
        small = np.exp(np.where(right, -s, s))
        u = np.where(right, 1.0, small) / (1 + small)
        return np.where(right, -self._c, self._a) * s - (self._a + self._c) * _log1p(small) - self._z * u

    def integrand(self, y: Array) -> ComplexArray:
        """The integrand over its value at the saddle, at real distances y from it."""
        bend = np.tanh(y * self._tilt / _BEND)
        height = np.exp(self._exponent(self._saddle + y + 1j * _BEND * bend) - self.peak)
        return height * (1 + 1j * self._tilt * (1 - bend**2))

    def end(self, direction: int) -> Array:
        """The first probe beyond which every probe is negligible; NaN if there is none."""
        probes = direction * self._width * 3 * _PROBE_RATIO ** np.arange(32)
        matters = ~(np.abs(self.integrand(probes)) < math.exp(-budget.CONTOUR_DEPTH))
        last = np.max(np.where(matters, np.abs(probes), 3 * self._width), axis=1, keepdims=True)
        return np.where(matters[:, -1:], np.nan, direction * _PROBE_RATIO * last)


def _log1p(x: ComplexArray) -> ComplexArray:
    """log(1 + x). numpy's own forms 1 + x first when x is complex, and so loses a small one."""
    return 0.5 * np.log1p(x.real * (2 + x.real) + x.imag**2) + 1j * np.arctan2(x.imag, 1 + x.real)
