"""Run programs over blocks of paths, on any number of threads, and reduce their results to a mean and its error.

Blocks are laid out, and their results combined, in an order that does not depend on the threads. Nor do the digits.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.montecarlo.error_budget import FEWEST_FOR_CONTROLS, IMPLAUSIBLE_CONTROL, SCRAMBLES, STUDENT
from dslprice_engines.montecarlo.vm.interpreter import CHUNK
from dslprice_engines.montecarlo.vm.program import Program
from dslprice_engines.montecarlo.vm.tracer import Block
from dslprice_engines.numerics.jit import summing_kernel

_BLOCK_WORK = 5e6


class Mean(NamedTuple):
    """A sample mean."""

    value: float
    standard_error: float


class Moments(NamedTuple):
    """Of a sample whose first row is a value, and whose other rows are controls with mean 0."""

    size: int
    means: Array
    products: Array
    """Sums of the products of departures from the means."""
    lowest: float
    highest: float
    by_scramble: Array | None = None
    """For Sobol points, the sums of each row over each scramble."""

    @classmethod
    def of(cls, rows: Array, size: int, is_scrambled: bool = False) -> Moments:
        means, products = np.empty(len(rows)), np.empty((len(rows), len(rows)))
        _moments(rows, size, means, products)
        sums = np.einsum("rps->rs", rows[:, :size].reshape(len(rows), -1, SCRAMBLES)) if is_scrambled else None
        return cls(size, means, products, float(rows[0, :size].min()), float(rows[0, :size].max()), sums)

    def merged(self, other: Moments) -> Moments:
        size = self.size + other.size
        gap = other.means - self.means
        products = self.products + other.products + np.outer(gap, gap) * (self.size * other.size / size)
        lowest, highest = min(self.lowest, other.lowest), max(self.highest, other.highest)
        sums = None if self.by_scramble is None or other.by_scramble is None else self.by_scramble + other.by_scramble
        return Moments(size, self.means + gap * (other.size / size), products, lowest, highest, sums)

    def mean(self) -> Mean:
        """The value's mean, less its regression on the controls."""
        norms = np.sqrt(np.diag(self.products))
        plausible = np.abs(self.means) * self.size < IMPLAUSIBLE_CONTROL * norms
        used = [n for n in range(1, len(norms)) if plausible[n] and self.size >= FEWEST_FOR_CONTROLS]
        value, residual = self.means[0], self.products[0, 0]
        slopes = np.empty(0)
        if used:
            correlations = self.products[np.ix_(used, used)] / np.outer(norms[used], norms[used])
            covariances = self.products[0, used] / norms[used]
            slopes = np.linalg.solve(correlations + 1e-9 * np.eye(len(used)), covariances)
            value -= slopes @ (self.means[used] / norms[used])
            residual -= slopes @ covariances
        if self.by_scramble is not None:
            estimates = (self.by_scramble[0] - (slopes / norms[used]) @ self.by_scramble[used]) * SCRAMBLES / self.size
            return Mean(float(value), STUDENT * float(estimates.std(ddof=1)) / math.sqrt(SCRAMBLES))
        return Mean(float(value), math.sqrt(max(residual, 0.0) / (self.size * (self.size - 1 - len(used)))))


@summing_kernel
def _moments(rows: Array, size: int, means: Array, products: Array) -> None:
    for j in range(rows.shape[0]):
        total = 0.0
        for i in range(size):
            total += rows[j, i]
        means[j] = total / size
        for k in range(j + 1):
            total, mean_j, mean_k = 0.0, means[j], means[k]
            for i in range(size):
                total += (rows[j, i] - mean_j) * (rows[k, i] - mean_k)
            products[j, k] = products[k, j] = total


class Runner(NamedTuple):
    """A seed, and the `map` that spreads blocks over threads."""

    seed: int
    map: Callable[[Callable[[Block], Any], Iterable[Block]], Iterable[Any]]

    def blocks(self, programs: Sequence[Program], stream: int, first: int, end: int) -> list[Block]:
        """The chunks from `first` up to `end`, in blocks of a few milliseconds' work."""
        work = sum(program.work for program in programs) * CHUNK
        size = max(min(int(_BLOCK_WORK / work), *(program.most_chunks for program in programs)), 1)
        if any(program.calls_python for program in programs):  # A call's overhead must be spread over many paths.
            size = max(size, min(8, *(program.most_chunks for program in programs)))
        return [Block(self.seed, stream, chunk, min(size, end - chunk)) for chunk in range(first, end, size)]

    def collect(self, program: Program, stream: int, chunks: int) -> Array:
        """Every path's results."""
        results = np.empty((program.rows, chunks * CHUNK))

        def fill(block: Block) -> None:
            results[:, block.first_chunk * CHUNK : (block.first_chunk + block.chunks) * CHUNK] = program.run(block)

        list(self.map(fill, self.blocks([program], stream, 0, chunks)))
        return results


@contextmanager
def runner_for(seed: int, jobs: int) -> Iterator[Runner]:
    if jobs <= 1:
        yield Runner(seed % 2**64, map)
        return
    pool = ThreadPoolExecutor(jobs)
    try:
        yield Runner(seed % 2**64, pool.map)
    finally:
        pool.shutdown(cancel_futures=True)
