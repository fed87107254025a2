"""Run programs over blocks of paths, on any number of threads, and reduce their results to a mean and its error.

Blocks are laid out, and their results combined, in an order that does not depend on the threads. Nor do the digits.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from dslprice_engines.montecarlo.vm.interpreter import CHUNK
from dslprice_engines.montecarlo.vm.program import Block, Program
from dslprice_engines.numerics.jit import summing_kernel

_BLOCK_WORK = 5e6
_FEWEST_FOR_CONTROLS = 200
_IMPLAUSIBLE = 4.5
"""Standard errors from 0 at which a control's sample mean shows that it has not been sampled well enough to use."""


class Stream(IntEnum):
    """Independent sets of paths."""

    PRICE = 0
    RULE = 1
    BIAS = 2
    GREEKS = 3


class NotFiniteSample(Exception):
    """A path's value is NaN or infinite."""

    def __init__(self, block: Block, program: int) -> None:
        self.block, self.program = block, program


class Mean(NamedTuple):
    value: float
    error: float
    """One standard error."""


class Moments(NamedTuple):
    """Of a sample whose first row is a value, and whose other rows are controls with mean 0."""

    size: int
    means: np.ndarray
    products: np.ndarray
    """Sums of the products of departures from the means."""
    lowest: float
    highest: float

    @classmethod
    def of(cls, rows: np.ndarray, size: int) -> Moments:
        means, products = np.empty(len(rows)), np.empty((len(rows), len(rows)))
        _moments(rows, size, means, products)
        return cls(size, means, products, float(rows[0, :size].min()), float(rows[0, :size].max()))

    def merged(self, other: Moments) -> Moments:
        size, gap = self.size + other.size, other.means - self.means
        products = self.products + other.products + np.outer(gap, gap) * (self.size * other.size / size)
        lowest, highest = min(self.lowest, other.lowest), max(self.highest, other.highest)
        return Moments(size, self.means + gap * (other.size / size), products, lowest, highest)

    def mean(self) -> Mean:
        """The value's mean, less its regression on the controls."""
        norms = np.sqrt(np.diag(self.products))
        plausible = np.abs(self.means) * self.size < _IMPLAUSIBLE * norms
        used = [n for n in range(1, len(norms)) if plausible[n] and self.size >= _FEWEST_FOR_CONTROLS]
        value, residual = self.means[0], self.products[0, 0]
        if used:
            correlations = self.products[np.ix_(used, used)] / np.outer(norms[used], norms[used])
            links = self.products[0, used] / norms[used]
            slopes = np.linalg.solve(correlations + 1e-9 * np.eye(len(used)), links)
            value, residual = value - slopes @ (self.means[used] / norms[used]), residual - slopes @ links
        return Mean(float(value), math.sqrt(max(residual, 0.0) / (self.size * (self.size - 1 - len(used)))))


@summing_kernel
def _moments(rows: np.ndarray, size: int, means: np.ndarray, products: np.ndarray) -> None:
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
    seed: int
    map: Callable[[Callable[[Block], Any], Iterable[Block]], Iterable[Any]]

    def blocks(self, programs: Sequence[Program], stream: int, first: int, end: int) -> list[Block]:
        work = sum(program.work for program in programs) * CHUNK
        size = max(min(int(_BLOCK_WORK / work), *(program.most_chunks for program in programs)), 1)
        if any(program.calls_out for program in programs):  # A call's overhead must be spread over many paths.
            size = max(size, min(8, *(program.most_chunks for program in programs)))
        return [Block(self.seed, stream, chunk, min(size, end - chunk)) for chunk in range(first, end, size)]

    def collect(self, program: Program, stream: int, chunks: int) -> np.ndarray:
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


class Part(NamedTuple):
    program: Program
    rows: list[int]
    """Which of its results to take: the value, then the controls."""

    def run(self, block: Block) -> np.ndarray:
        results = self.program.run(block)
        return results if self.rows == list(range(len(results))) else results[self.rows]


class Sample:
    """Sums of several programs' results on the same random numbers: one sum for each row of `weights`."""

    def __init__(self, runner: Runner, stream: int, parts: Sequence[Part], weights: np.ndarray) -> None:
        self._runner, self._stream, self._parts, self._weights = runner, stream, parts, weights
        programs = self._programs = [part.program for part in parts]
        self._paths_each = 2 if programs[0].antithetic else 1
        self._chunks = 0
        self.work = sum(program.work for program in programs)
        self.moments: list[Moments] = []

    @property
    def paths(self) -> int:
        return self.moments[0].size * self._paths_each if self.moments else 0

    def extend_to(self, paths: int) -> None:
        wanted = -(-(paths - self.paths) // self._paths_each)
        each = CHUNK // self._paths_each
        first, self._chunks = self._chunks, self._chunks + max(-(-wanted // each), 0)

        def measure(block: Block) -> list[Moments]:
            return self._measure(block, min(block.chunks * each, wanted - (block.first_chunk - first) * each))

        for moments in self._runner.map(
            measure, self._runner.blocks(self._programs, self._stream, first, self._chunks)
        ):
            self.moments = list(map(Moments.merged, self.moments, moments)) if self.moments else moments

    def _measure(self, block: Block, size: int) -> list[Moments]:
        results = [part.run(block) for part in self._parts]
        with np.errstate(all="ignore"):
            sums = results if len(results) == 1 else [_combined(row, results) for row in self._weights]
            moments = [Moments.of(rows, size) for rows in sums]
        if not all(math.isfinite(each.products[0, 0]) for each in moments):
            raise NotFiniteSample(block, int(np.argmin([np.isfinite(rows[0]).all() for rows in results])))
        return moments


def _combined(weights: np.ndarray, results: Sequence[np.ndarray]) -> np.ndarray:
    terms = (weight * rows for weight, rows in zip(weights, results, strict=True) if weight)
    return sum(terms, np.zeros(results[0].shape))
