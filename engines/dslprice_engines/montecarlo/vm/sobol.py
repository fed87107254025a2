"""Standard normals from Sobol's points, each scramble of which is an unbiased sample by itself.

The scramble is nested, as Owen's is, but by a hash: with the digits reversed, adding and multiplying let each depend
only on those before it. The direction numbers are scipy's.
"""

from __future__ import annotations

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from dslprice.plugin import Array
from dslprice_engines.numerics.elementary import log, polynomial
from dslprice_engines.numerics.jit import inlined, kernel

Words = NDArray[np.uint32]

_DIGITS = 32
_LEAST, _GREATEST = math.log(math.log(2.0)), math.log(math.log(2.0 ** (_DIGITS + 1)))
"""The range of log(−log p) for a tail's probability p. In that variable the normal quantile is nearly a polynomial."""
_MIDDLE, _RADIUS = 0.5 * (_GREATEST + _LEAST), 0.5 * (_GREATEST - _LEAST)


@np.vectorize
def _exact_quantile(x: float) -> float:
    return NormalDist().inv_cdf(math.exp(-math.exp(_MIDDLE + _RADIUS * x)))


_QUANTILE = tuple(chebyshev.cheb2poly(chebyshev.chebinterpolate(_exact_quantile, 15)).tolist())


def scrambled_normals(random: np.random.Generator, dimensions: int, points: range, scrambles: int) -> Array:
    """Of shape (dimensions, points, scrambles). The same generator gives the same scrambles."""
    keys = random.integers(2**_DIGITS, size=(dimensions, 4, scrambles), dtype=np.uint32)
    normals = np.empty((dimensions, len(points), scrambles))
    _fill(_directions(dimensions, max(points[-1].bit_length(), 12)), keys, points.start, normals)
    return normals


@lru_cache(maxsize=64)
def _directions(dimensions: int, count: int) -> Words:
    """So many for each dimension. In Gray's order the kth is what parts point 2^k from the one before it."""
    from scipy.stats.qmc import Sobol

    sequence = Sobol(dimensions, scramble=False)
    points = sequence.random(4)
    pairs = [points[:2], points[1:3]]
    for k in range(2, count):
        sequence.reset().fast_forward(2**k - 1)
        pairs.append(sequence.random(2))
    words = (np.array(pairs) * 2.0**_DIGITS).astype(np.uint32)
    return np.ascontiguousarray((words[:, 0] ^ words[:, 1]).T)


@inlined
def _reversed(x: np.uint32) -> np.uint32:
    x = np.uint32(((x >> 1) & 0x55555555) | ((x & 0x55555555) << 1))
    x = np.uint32(((x >> 2) & 0x33333333) | ((x & 0x33333333) << 2))
    x = np.uint32(((x >> 4) & 0x0F0F0F0F) | ((x & 0x0F0F0F0F) << 4))
    x = np.uint32(((x >> 8) & 0x00FF00FF) | ((x & 0x00FF00FF) << 8))
    return np.uint32((x >> 16) | (x << 16))


@kernel
def _fill(directions: Words, keys: Words, first: int, normals: Array) -> None:
    for dimension in range(normals.shape[0]):
        key = keys[dimension]
        for point in range(normals.shape[1]):
            digits, row = np.uint32(0), normals[dimension, point]
            for k in range(directions.shape[1]):
                digits = np.uint32(digits ^ (directions[dimension, k] * (((first + point) >> k) & 1)))
            digits = _reversed(digits)
            for n in range(row.size):
                x = np.uint32(digits + key[0, n])  # This alone makes each point uniform.
                x = np.uint32(x ^ np.uint32(x * np.uint32(key[1, n] << 1)))
                x = np.uint32(x + key[2, n])
                x = np.uint32(x ^ np.uint32(x * np.uint32(key[3, n] << 1)))
                row[n] = (np.int32(_reversed(x)) + 0.5) * 2.0**-_DIGITS
        tails = normals[dimension].reshape(-1)  # Each is a tail's probability, and its sign says which tail.
        for n in range(tails.size):
            tails[n] = math.copysign(log(abs(tails[n])), tails[n])
        for n in range(tails.size):
            quantile = polynomial((log(abs(tails[n])) - _MIDDLE) * (1.0 / _RADIUS), _QUANTILE)
            tails[n] = math.copysign(quantile, -tails[n])
