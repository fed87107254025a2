"""Paths from scrambled Sobol points, by the Brownian bridge construction.

The first coordinates, which are the most even, settle where each driver ends, the next where it is halfway, and so on.
The finest detail is left to plain random numbers.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.montecarlo.error_budget import SCRAMBLES
from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.random_numbers import Purpose
from dslprice_engines.montecarlo.time_grid import TimeGrid
from dslprice_engines.montecarlo.vm import interpreter
from dslprice_engines.montecarlo.vm.sobol import scrambled_normals
from dslprice_engines.montecarlo.vm.tracer import Block, Tracer, Vector

_MOST_DIMENSIONS = 64


class SobolTracer(Tracer):
    """A tracer whose drivers, and whose choice of a drift for importance sampling, are the `inputs` of its program."""

    def __init__(self, problem: Problem, grid: TimeGrid) -> None:
        super().__init__()
        self._drivers = problem.process.drivers
        self._reserved = 1 if problem.drift_powers else 0
        self._dimensions = 1
        steps = grid.steps[-1].fine_steps[-1] + 1
        self._increments: dict[int, Iterator[Vector]] = {}
        """By draw. A driver's draws are asked for once each, in the order of time."""
        for driver in range(self._drivers):
            increments = self._split(math.sqrt(steps) * self._normal_at(0, 0, driver), range(steps), 1, driver)
            self._increments |= dict.fromkeys((Purpose.DRIVER.draw(step, driver) for step in range(steps)), increments)

    def normal(self, draw: int) -> Vector:
        return next(self._increments[draw]) if draw in self._increments else super().normal(draw)

    def uniform(self, draw: int) -> Vector:
        if draw == Purpose.MIXTURE_COMPONENT.draw():
            return self.emit(interpreter.CDF, self.load(0))
        return super().uniform(draw)

    def inputs(self, block: Block, antithetic: bool) -> Array:
        return _inputs(block, self._dimensions, antithetic)

    def _split(self, total: Vector, steps: range, node: int, driver: int) -> Iterator[Vector]:
        """Independent standard normals for these steps, given their sum. Few of them are held at any time."""
        if len(steps) == 1:
            yield total
            return
        early, late = steps[: len(steps) // 2], steps[len(steps) // 2 :]
        deviation = math.sqrt(len(early) * len(late) / len(steps))
        first = total * (len(early) / len(steps)) + deviation * self._normal_at(node, late.start, driver)
        yield from self._split(first, early, 2 * node, driver)
        yield from self._split(total - first, late, 2 * node + 1, driver)

    def _normal_at(self, node: int, step: int, driver: int) -> Vector:
        dimension = self._reserved + node * self._drivers + driver
        if dimension >= _MOST_DIMENSIONS:
            return super().normal(Purpose.DRIVER.draw(step, driver))
        self._dimensions = max(self._dimensions, dimension + 1)
        return self.load(dimension)


@lru_cache(maxsize=2)
def _inputs(block: Block, dimensions: int, antithetic: bool) -> Array:
    """A row for each dimension, and a column for each path. Neighbouring paths take turns among the scrambles.

    All the scenarios of the Greeks ask for the same.
    """
    per_chunk = interpreter.CHUNK // SCRAMBLES // (2 if antithetic else 1)
    points = range(block.first_chunk * per_chunk, (block.first_chunk + block.chunks) * per_chunk)
    normals = scrambled_normals(np.random.default_rng([block.seed, block.stream]), dimensions, points, SCRAMBLES)
    if antithetic:
        normals = normals.reshape(dimensions, block.chunks, 1, -1) * np.array([[1.0], [-1.0]])
    return normals.reshape(dimensions, -1)
