"""Functions of a complex number for kernels, in arithmetic alone as in `elementary`, so that loops vectorise.

Each is good to a few roundings of the result's modulus. None guards against overflow in squaring its argument.
"""

from __future__ import annotations

import math

from dslprice_engines.numerics import elementary
from dslprice_engines.numerics.elementary import bits_of, polynomial
from dslprice_engines.numerics.jit import inlined

_PI_HIGH = 3.1415926534682512  # Its low bits are zero, so that multiples of it up to a million are exact.
_PI_LOW = 1.2154201013012384e-10
_ROUNDER = 1.5 * 2.0**52
# Taylor series in the square of the argument.
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(11))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(12))
_ARCTANGENT = tuple((-1) ** n / (2 * n + 1) for n in range(11))


@inlined
def scaled(z: complex, factor: float) -> complex:
    """z·factor in two multiplications, where numba would take four."""
    return complex(z.real * factor, z.imag * factor)


@inlined
def squared_modulus(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inlined
def reciprocal(z: complex) -> complex:
    return scaled(z.conjugate(), 1.0 / squared_modulus(z))


@inlined
def sqrt(z: complex) -> complex:
    """The principal root of a z that is not 0."""
    larger = math.sqrt(0.5 * (math.sqrt(squared_modulus(z)) + abs(z.real)))
    smaller = 0.5 * abs(z.imag) / larger
    imaginary = smaller if z.real >= 0.0 else larger
    return complex(larger if z.real >= 0.0 else smaller, -imaginary if z.imag < 0.0 else imaginary)


@inlined
def exp(z: complex) -> complex:
    rounded = z.imag * (1.0 / math.pi) + _ROUNDER
    half_turns = rounded - _ROUNDER
    angle = z.imag - half_turns * _PI_HIGH - half_turns * _PI_LOW
    size = elementary.exp(z.real)
    size = -size if bits_of(rounded) & 1 else size
    return complex(size * polynomial(angle * angle, _COSINE), size * angle * polynomial(angle * angle, _SINE))


@inlined
def log(z: complex) -> complex:
    """The principal logarithm. The angle is halved three times, by tan(θ/2) = y/(x + |z|), for the series' sake."""
    square = squared_modulus(z)
    run = abs(z.real) + math.sqrt(square)
    run += math.sqrt(run * run + z.imag * z.imag)
    run += math.sqrt(run * run + z.imag * z.imag)
    tangent = z.imag / run
    angle = 8.0 * tangent * polynomial(tangent * tangent, _ARCTANGENT)
    half_turn = -math.pi if z.imag < 0.0 else math.pi
    return complex(0.5 * elementary.log(square), half_turn - angle if z.real < 0.0 else angle)
