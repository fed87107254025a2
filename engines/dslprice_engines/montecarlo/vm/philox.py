"""The counter-based generator Philox4x32-10 of Salmon, Moraes, Dror and Shaw.

A draw is a pure function of the seed and of what it is for, so paths can be run in any order, on any number of
threads, and again under a bumped model. Each 32-bit word is held in 64 bits, where its product fits.
"""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np

from dslprice_engines.numerics.elementary import from_bits, polynomial
from dslprice_engines.numerics.jit import inlined

Word: TypeAlias = Any
"""An unsigned integer of 64 bits, in numba's arithmetic."""

PAGE = 2**32
"""Draws are numbered in pages of this size. A page's number shares a word of the counter with the stream's."""
_STREAM_BITS = np.uint64(8)

_MULTIPLIER_0, _MULTIPLIER_1 = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_KEY_STEP_0, _KEY_STEP_1 = np.uint64(0x9E3779B9), np.uint64(0xBB67AE85)
_LOW_WORD, _WORD_BITS = np.uint64(0xFFFFFFFF), np.uint64(32)
_BITS_OF_ONE = np.uint64(0x3FF0000000000000)
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(11))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(11))


@inlined
def philox(c0: Word, c1: Word, c2: Word, c3: Word, k0: Word, k1: Word) -> tuple[Word, Word, Word, Word]:
    """Four random words from four words of counter and two of key."""
    for _ in range(10):
        first, second = _MULTIPLIER_0 * (c0 & _LOW_WORD), _MULTIPLIER_1 * (c2 & _LOW_WORD)
        c0, c1, c2, c3 = (second >> _WORD_BITS) ^ c1 ^ k0, second, (first >> _WORD_BITS) ^ c3 ^ k1, first
        k0, k1 = k0 + _KEY_STEP_0, k1 + _KEY_STEP_1
    return c0 & _LOW_WORD, c1 & _LOW_WORD, c2 & _LOW_WORD, c3 & _LOW_WORD


@inlined
def two_uniforms(index: Word, draw: Word, stream: Word, seed: Word) -> tuple[float, float]:
    """Two numbers of 52 random bits, strictly inside (0, 1) and placed symmetrically about ½."""
    page_and_stream = ((draw >> _WORD_BITS) << _STREAM_BITS) | stream
    w0, w1, w2, w3 = philox(index, index >> _WORD_BITS, draw, page_and_stream, seed, seed >> _WORD_BITS)
    first = from_bits(np.int64(_BITS_OF_ONE | (w0 << np.uint64(20)) | (w1 >> np.uint64(12))))
    second = from_bits(np.int64(_BITS_OF_ONE | (w2 << np.uint64(20)) | (w3 >> np.uint64(12))))
    return first - (1.0 - 2.0**-53), second - (1.0 - 2.0**-53)


@inlined
def two_normals(squared_radius: float, uniform: float) -> tuple[float, float]:
    """Box and Muller's pair of independent normals, from −2 ln u for one uniform number u, and another.

    It costs under half as much as inverting the normal distribution. Taylor's series serve for half the angle.
    """
    half_angle = math.pi * (uniform - 0.5)
    sine = half_angle * polynomial(half_angle * half_angle, _SINE)
    cosine = polynomial(half_angle * half_angle, _COSINE)
    radius = math.sqrt(squared_radius)
    return radius * (cosine - sine) * (cosine + sine), radius * 2.0 * sine * cosine
