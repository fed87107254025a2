"""The one kernel that runs every simulation: an interpreter whose registers each hold a chunk of paths.

An instruction is one loop over the chunk, which vectorises and stays in the cache; decoding it costs little beside
that. So a new contract needs no compilation, and a whole block of paths runs without the interpreter lock.

An instruction reads up to three operands, each as scale × register + shift. The multiplication is free while the
loop waits for memory, and it spares every instruction that would add or multiply by a number. Register 0 holds zeros.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from dslprice.plugin import Array
from dslprice_engines.montecarlo.vm.philox import two_normals, two_uniforms
from dslprice_engines.montecarlo.vm.quadratic_exponential import martingale_correction, variance_shock
from dslprice_engines.numerics.elementary import exp, log, normal_cdf
from dslprice_engines.numerics.jit import inlined, kernel

CHUNK = 512
"""Paths in a register. With antithetic sampling its second half mirrors its first."""

ADD, MULTIPLY, ADD_PRODUCT, DIVIDE, MAXIMUM, LESS, LESS_EQUAL, EQUAL, SELECT = range(9)
SQRT, EXP, LOG, CDF, POWER, LOOK_UP, QE_SHOCK, QE_CORRECTION, UNIFORM, NORMAL, LOAD, STORE, CALL = range(9, 22)

_LANES, _HALF, _QUARTER = np.uint64(CHUNK), np.uint64(CHUNK // 2), np.uint64(CHUNK // 4)


@inlined
def interpolate(tables: Array, first: int, last_knot: float, position: float) -> float:
    """The broken line through tables[first], tables[first + 1], … at a position counted in knots; flat outside."""
    position = position if position > 0.0 else 0.0
    position = position if position < last_knot - 1e-9 else last_knot - 1e-9
    knot = np.int32(position)
    left = tables[np.uint64(first + knot)]
    return left + (position - knot) * (tables[np.uint64(first + knot + 1)] - left)


@kernel
def execute(
    code: NDArray[np.int64],
    numbers: Array,
    tables: Array,
    r: Array,
    stride: int,
    inputs: Array,
    results: Array,
    source: NDArray[np.uint64],
    antithetic: bool,
) -> None:
    """Run the instructions on as many chunks as fill the columns of `results`.

    A row of `code` is the operation, where its result and three operands begin in the registers `r`, and an integer
    argument. A row of `numbers` is each operand's scale and shift, and a float argument. Each chunk's registers begin
    `stride` after the last's. `source` is the seed, the stream, and the number of the first chunk. `inputs` has the
    rows that are loaded, with a column for each path.
    """
    fresh = _HALF if antithetic else _LANES  # The paths in a chunk that have random numbers of their own.
    pairs = _QUARTER if antithetic else _HALF
    seed, stream, first_chunk = source[0], source[1], source[2]
    for chunk in range(results.shape[1] // np.int64(fresh)):
        base = chunk * stride
        for n in range(code.shape[0]):
            operation, argument, parameter = code[n, 0], code[n, 5], numbers[n, 6]
            # Unsigned indices spare numba's test for negative ones, which would stop the loops from vectorising.
            out, a = np.uint64(base + code[n, 1]), np.uint64(base + code[n, 2])
            b, c = np.uint64(base + code[n, 3]), np.uint64(base + code[n, 4])
            a1, a0, b1, b0 = numbers[n, 0], numbers[n, 1], numbers[n, 2], numbers[n, 3]
            c1, c0 = numbers[n, 4], numbers[n, 5]
            if operation == ADD:
                for i in range(_LANES):
                    r[out + i] = (a1 * r[a + i] + a0) + (b1 * r[b + i] + b0)
            elif operation == MULTIPLY:
                for i in range(_LANES):
                    r[out + i] = (a1 * r[a + i] + a0) * (b1 * r[b + i] + b0)
            elif operation == ADD_PRODUCT:
                for i in range(_LANES):
                    x, y = a1 * r[a + i] + a0, b1 * r[b + i] + b0
                    r[out + i] = (c1 * r[c + i] + c0) + (0.0 if x == 0.0 else x * y)
            elif operation == DIVIDE:
                for i in range(_LANES):
                    r[out + i] = (a1 * r[a + i] + a0) / (b1 * r[b + i] + b0)
            elif operation == MAXIMUM:
                for i in range(_LANES):
                    x, y = a1 * r[a + i] + a0, b1 * r[b + i] + b0
                    r[out + i] = x if (x > y) | (x != x) else y
            elif operation in (LESS, LESS_EQUAL, EQUAL):
                if_less, if_equal = np.float64(operation != EQUAL), np.float64(operation != LESS)
                for i in range(_LANES):
                    x, y = a1 * r[a + i] + a0, b1 * r[b + i] + b0
                    r[out + i] = if_less if x < y else (if_equal if x == y else 0.0)
            elif operation == SELECT:
                for i in range(_LANES):
                    x, y = b1 * r[b + i] + b0, c1 * r[c + i] + c0
                    r[out + i] = y if a1 * r[a + i] + a0 == 0.0 else x
            elif operation == SQRT:
                for i in range(_LANES):
                    r[out + i] = math.sqrt(a1 * r[a + i] + a0)
            elif operation == EXP:
                for i in range(_LANES):
                    r[out + i] = exp(a1 * r[a + i] + a0)
            elif operation == LOG:
                for i in range(_LANES):
                    r[out + i] = log(a1 * r[a + i] + a0)
            elif operation == CDF:
                for i in range(_LANES):
                    r[out + i] = normal_cdf(a1 * r[a + i] + a0)
            elif operation == POWER:
                for i in range(_LANES):
                    r[out + i] = (a1 * r[a + i] + a0) ** (b1 * r[b + i] + b0)
            elif operation == LOOK_UP:
                for i in range(_LANES):
                    r[out + i] = interpolate(tables, argument, parameter, a1 * r[a + i] + a0)
            elif operation == QE_SHOCK:
                for i in range(_LANES):
                    r[out + i] = variance_shock(a1 * r[a + i] + a0, b1 * r[b + i] + b0, c1 * r[c + i] + c0, parameter)
            elif operation == QE_CORRECTION:
                for i in range(_LANES):
                    r[out + i] = martingale_correction(a1 * r[a + i] + a0, b1 * r[b + i] + b0, c0, parameter)
            elif operation == LOAD:
                row, column = np.uint64(argument), np.uint64(chunk) * _LANES
                for i in range(_LANES):
                    r[out + i] = inputs[row, column + i]
            elif operation == STORE:
                row, column = np.uint64(argument), np.uint64(chunk) * fresh
                mirror = a + _LANES - fresh
                for i in range(fresh):
                    results[row, column + i] = a1 * (0.5 * (r[a + i] + r[mirror + i])) + a0
            else:  # UNIFORM or NORMAL. A CALL never gets here: `Program.run` stops the kernel before it.
                index = (first_chunk + np.uint64(chunk)) * _HALF
                draw = np.uint64(argument)
                for i in range(pairs):
                    r[out + i], r[out + pairs + i] = two_uniforms(index + i, draw, stream, seed)
                if operation == NORMAL:
                    for i in range(pairs):  # Two short loops overlap their work better than one long one.
                        r[out + i] = -2.0 * log(r[out + i])
                    for i in range(pairs):
                        r[out + i], r[out + pairs + i] = two_normals(r[out + i], r[out + pairs + i])
                if antithetic:
                    centre = np.float64(operation == UNIFORM)
                    for i in range(_HALF):
                        r[out + _HALF + i] = centre - r[out + i]
