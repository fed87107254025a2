"""Random quadrature rules for the expectation over one step. Each is unbiased, which keeps the martingale a true one.

The trapezoid rule against a normal density converges exponentially, and a uniform shift of its nodes makes it unbiased
for any integrand. A model that draws its own returns has its nodes mapped to the quantiles of a pool of its draws.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.montecarlo.error_budget import NESTED_DEVIATIONS
from dslprice_engines.montecarlo.processes.base import Increment, Market, Process
from dslprice_engines.montecarlo.time_grid import Step
from dslprice_engines.montecarlo.vm.sobol import scrambled_normals
from dslprice_engines.montecarlo.vm.tracer import Traced, Tracer

_WIDEST_SPACING = (1.1, 1.75)
"""In one dimension and in two. The rule's error in a constant is 2·exp(−2π²/spacing²), and normalising the weights
leaves a bias of the order of its square."""
_SOBOL_NODES_PER_NODE, _FEWEST_SOBOL_NODES = 4, 16
_MOST_SOBOL_NUMBERS = 768
"""Nodes times dimensions, for each path: all are in memory at once."""


class Nodes(NamedTuple):
    """A rule for each path."""

    shocks: Array
    """Of shape (dimensions, nodes, paths)."""
    weights: Array
    """Of shape (nodes, paths)."""

    def mean(self, values: Array) -> Array:
        """Of values whose last two axes are those of the weights."""
        return np.asarray(np.einsum("...np,np->...p", values, self.weights))

    def controlled_mean(self, values: Array, control: Array) -> Array:
        """Less each path's regression on a control with mean 0. That has a slight bias, and so serves only for fits."""
        centred = control - self.mean(control)
        # Over the mean square, since the variance is 0 where the spot is absorbed at every node.
        slopes = self.mean(values * centred) / (self.mean(control * control) + 1e-300)
        return self.mean(values) - slopes * self.mean(control)


class Trapezoid(NamedTuple):
    """The product of shifted trapezoid rules for independent standard normals; with none, plain sampling."""

    dimensions: int
    points: int
    """In each dimension."""
    spacing: float

    @classmethod
    def of(cls, dimensions: int, nodes: float, deviation: float) -> Trapezoid:
        """With about so many nodes, or as many as it takes, for a step whose log return has this deviation."""
        span = 2 * (NESTED_DEVIATIONS + (deviation if deviation > 0.1 else 0.0))
        fewest = math.ceil(span / _WIDEST_SPACING[dimensions > 1])
        points = max(round(nodes ** (1 / max(dimensions, 1))), fewest)
        return cls(dimensions, points, span / points)

    @property
    def size(self) -> int:
        return int(self.points ** max(self.dimensions, 1))

    @property
    def heaviest_weight(self) -> float:
        return (self.spacing / math.sqrt(2 * math.pi)) ** self.dimensions if self.dimensions else 1 / self.points

    def draw(self, random: np.random.Generator, paths: int) -> Nodes:
        if not self.dimensions:
            return Nodes(np.empty((0, self.size, paths)), np.full((self.size, paths), 1 / self.size))
        places = np.arange(self.points)[:, None] - 0.5 * self.points
        axes = self.spacing * (places + random.random((self.dimensions, 1, paths)))
        densities = np.exp(-0.5 * axes * axes)
        densities /= densities.sum(axis=1, keepdims=True)
        if self.dimensions == 1:
            return Nodes(axes, densities[0])
        on_axes = (
            np.arange(self.dimensions)[:, None],
            np.indices([self.points] * self.dimensions).reshape(-1, self.size),
        )
        return Nodes(axes[on_axes], densities[on_axes].prod(axis=0))


class SobolRule(NamedTuple):
    """Sobol's points and their mirror images, scrambled anew for each path: for too many dimensions for a product."""

    dimensions: int
    size: int

    @classmethod
    def of(cls, dimensions: int, nodes: float) -> SobolRule:
        size = max(min(_SOBOL_NODES_PER_NODE * nodes, _MOST_SOBOL_NUMBERS / dimensions), _FEWEST_SOBOL_NODES)
        return cls(dimensions, 2 ** int(math.log2(size)))

    @property
    def heaviest_weight(self) -> float:
        return 1 / self.size

    def draw(self, random: np.random.Generator, paths: int) -> Nodes:
        half = scrambled_normals(random, self.dimensions, range(self.size // 2), paths)
        return Nodes(np.concatenate([half, -half], axis=1), np.full((self.size, paths), 1 / self.size))


def through_pools(nodes: Nodes, pools: Array) -> Nodes:
    """The nodes as quantiles of log returns. Each row of `pools` serves an equal share of the paths."""
    from scipy.special import ndtr

    count, size = pools.shape
    paths = nodes.weights.shape[1]
    ranks = np.minimum((ndtr(nodes.shocks) * size).astype(np.intp), size - 1)
    return nodes._replace(shocks=np.sort(pools).ravel()[ranks + np.arange(paths) * count // paths * size])


class GivenReturns(Process):
    """Stands in for a process that draws its own returns: its one driver is the log return itself."""

    drivers = 1

    def __init__(self, drawn: Process) -> None:
        super().__init__(drawn.model, drawn.expiry)
        self._drawn = drawn

    def evolve(self, tracer: Tracer, step: Step, start: Market, normals: Sequence[Traced]) -> Increment:
        return Increment(normals[0], variance=math.nan)

    def variance(self, time: float) -> float:
        return self._drawn.variance(time)
