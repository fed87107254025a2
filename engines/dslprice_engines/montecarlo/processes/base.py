"""What the path generator asks of a process."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Model
from dslprice_engines.montecarlo.displaced import DisplacedStep
from dslprice_engines.montecarlo.error_budget import HEAVY_VARIANCE, OVERFLOWING_VARIANCE, STEP_BIAS
from dslprice_engines.montecarlo.time_grid import Step
from dslprice_engines.montecarlo.vm.linear_map import LinearMap
from dslprice_engines.montecarlo.vm.tracer import Traced, Tracer


class Market(NamedTuple):
    """The paths at a step's start: all on which a process's coefficients may depend, besides time."""

    spot: Traced
    log_spot: Traced
    """Of the ratio to today's spot."""
    factor: Traced | None
    minimum_uniform: Traced = 0.5
    """For a process that is absorbed: the number from which the step's minimum is drawn."""


class Increment(NamedTuple):
    """What a process does over one step."""

    log_return: Traced
    """Less the log of the expected growth, so that its exponential has mean 1."""
    variance: Traced
    """Of the log return, given the path of the volatility."""
    factor: Traced | None = None
    """The second factor after the step."""
    factor_shock: Traced = 0.0
    """The second factor's departure from its expectation, in any units."""
    displaced: DisplacedStep | None = None
    """What the spot does within the step, if its log is not a Brownian bridge."""


class Process(ABC):
    """The discretised law of a model's spot up to an expiry, and of its second factor (a variance) if it has one."""

    is_exact = True
    """Whether a step of any length is drawn from the right law."""
    drivers = 0
    """How many independent normals drive a step. With none there is no antithetic or importance sampling."""
    initial_factor: float | None = None
    skew = 0.0
    """The expected rise in the variance rate for each unit by which the log of the spot rises."""
    is_absorbed = False
    """Whether the spot can diffuse to 0. The log return of the step in which it does is −∞."""
    step_bias = STEP_BIAS
    """The bias to allow for, as a multiple of the change under steps twice as long."""
    correlation = factor = LinearMap(np.ones((1, 1)))
    """Of the assets' Brownian motions; and a matrix that makes normals with that correlation from independent ones."""

    def __init__(self, model: Model, expiry: float) -> None:
        self.model = model
        self.expiry = expiry

    @property
    def assets(self) -> Sequence[Process]:
        """The process of each asset."""
        return (self,)

    def by_asset(self, normals: Sequence[Traced]) -> Sequence[Sequence[Traced]]:
        """The normals that drive each asset, from the independent ones."""
        return (normals,)

    def by_driver(self, loadings: Sequence[Sequence[Traced]]) -> Sequence[Traced]:
        """Loadings on each asset's normals as loadings on the independent ones."""
        return loadings[0]

    def under(self, model: Model) -> Process:
        """The process of a bumped model."""
        return type(self)(model, self.expiry)

    @abstractmethod
    def evolve(self, tracer: Tracer, step: Step, start: Market, normals: Sequence[Traced]) -> Increment:
        """One step, with one standard normal for each driver."""

    @abstractmethod
    def variance(self, time: float) -> float:
        """About the variance of the log return from today."""

    def extent(self, time: float, side: int, deviations: float) -> float:
        """How far the log of the spot strays by this time, on one side, as often as a normal strays `deviations`."""
        return deviations * math.sqrt(self.variance(time))

    def loadings(self, step: Step, start: Market) -> Sequence[Traced]:
        """How far each driver's normal moves the log of the spot."""
        return ()

    def has_heavy_tail(self, power: float) -> bool:
        """Whether S^power at expiry is too heavy-tailed for plain sampling."""
        return power**2 * self.variance(self.expiry) > HEAVY_VARIANCE

    def can_tame(self, power: float) -> bool:
        """Whether importance sampling gives S^power at expiry a light tail."""
        return power**2 * self.variance(self.expiry) < OVERFLOWING_VARIANCE

    def fewest_steps(self) -> int:
        return 1

    def usual_steps(self) -> int:
        return self.fewest_steps()
