"""How each model moves the spot over one step."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dslprice.plugin import GBM, Declined, Heston, Model, Values
from dslprice_engines.montecarlo.vm import interpreter as machine
from dslprice_engines.montecarlo.vm.program import Block
from dslprice_engines.montecarlo.vm.tracer import Tape, weigh

_WIDE = 0.36
"""Past this variance of the log of a payoff, its mean rests on paths too rare to trust a standard error."""
_WIDEST = 600.0
"""Past this one, tilted paths overflow."""


class Purpose(IntEnum):
    """What a step's random numbers are for. Crossing barriers takes four, and knock-outs are crossed three times."""

    SPOT = 0
    VARIANCE = 1
    MAXIMUM = 2
    MINIMUM = 3
    TILT = 4
    RELEASE = 5
    SPREAD = 6
    STARTS = 8
    TRIGGER = 12
    ENDS = 16


class Step(NamedTuple):
    start: float
    end: float
    draws: tuple[int, ...]
    """Its place on the finest timeline: one number, or several for a step that spans several of those."""
    date: float
    """The time by which stopping rules know its end. That is `end`, unless the steps were squeezed to find theta."""

    @property
    def length(self) -> float:
        return self.end - self.start

    def draw(self, purpose: int) -> int:
        return 32 * self.draws[0] + purpose

    def normal(self, tape: Tape, purpose: int) -> Values:
        """The standardised Brownian increment over the step."""
        return sum(tape.normal(32 * draw + purpose) for draw in self.draws) * len(self.draws) ** -0.5


class Move(NamedTuple):
    log_return: Values
    """Less the log of the expected growth, so that its exponential has mean 1."""
    variance: Values
    """Of the log return, given the path of the volatility."""
    factor: Values = None
    """The model's second factor after the step, if it has one."""
    surprise: Values = 0.0
    """The second factor's departure from its expectation, in any units."""


class Dynamics:
    exact = True
    """Whether a step of any length is drawn from the right law."""
    drivers = 0
    """How many independent normals drive a step. With none, paths can be neither mirrored nor tilted."""
    dividends: tuple[tuple[float, float], ...] = ()
    first_factor: float | None = None
    skew = 0.0
    """The expected rise in the variance rate for each unit by which the log of the spot rises."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def variance(self, time: Values) -> Values:
        """About the variance of the log return from today."""
        raise NotImplementedError

    def is_heavy(self, power: float, expiry: float) -> bool:
        """Whether S^power at expiry is too heavy-tailed for plain sampling."""
        return bool(power**2 * self.variance(expiry) > _WIDE)

    def can_tilt(self, power: float, expiry: float) -> bool:
        """Whether tilting the paths tames S^power."""
        return power**2 * self.variance(expiry) < _WIDEST

    def fewest_steps(self, expiry: float) -> int:
        return 1

    def usual_steps(self, expiry: float) -> int:
        return self.fewest_steps(expiry)

    def loadings(self, step: Step, factor: Values) -> Sequence[Values]:
        """How far each driving normal moves the log of the spot."""
        return ()

    def move(self, tape: Tape, step: Step, factor: Values, normals: Sequence[Values]) -> Move:
        raise NotImplementedError


class Lognormal(Dynamics):
    model: GBM
    drivers = 1

    def __init__(self, model: GBM) -> None:
        self.model, self.dividends = model, model.dividends

    def variance(self, time: Values) -> Values:
        return self.model.variance(0.0, time)

    def loadings(self, step: Step, factor: Values) -> Sequence[Values]:
        return (math.sqrt(self.model.variance(step.start, step.end)),)

    def move(self, tape: Tape, step: Step, factor: Values, normals: Sequence[Values]) -> Move:
        variance = self.model.variance(step.start, step.end)
        return Move(math.sqrt(variance) * normals[0] - 0.5 * variance, variance)


class QuadraticExponential(Dynamics):
    """Andersen's QE scheme for Heston's model, with the martingale correction.

    The variance accrued in a step is taken as its expectation given both ends, were it Gaussian: w·(v + v′) +
    theta·(h − 2w) with w = tanh(kappa·h/2)/kappa. That is Andersen's trapezoid for a small kappa·h, and unlike it
    stays right for a large one, and exact at xi = 0.
    """

    model: Heston
    exact = False
    drivers = 2

    def __init__(self, model: Heston) -> None:
        self.model, self.first_factor, self.skew = model, model.v0, model.rho * model.xi

    def variance(self, time: Values) -> Values:
        return np.vectorize(self.model.total_variance)(self.model.v0, time)[()]

    def is_heavy(self, power: float, expiry: float) -> bool:
        return super().is_heavy(power, expiry) or (power > 0 and 2 * expiry > self._explosion(4 * power))

    def can_tilt(self, power: float, expiry: float) -> bool:
        model = self.model
        pull = model.kappa - model.rho * model.xi * power  # The tilt weakens mean reversion, and can reverse it.
        memory = -math.expm1(min(-pull * expiry, 50.0)) / pull if abs(pull) * expiry > 1e-9 else expiry
        extreme = (model.v0 + model.kappa * model.theta * expiry) * memory + 8 * (model.xi * memory) ** 2
        return power**2 * extreme < _WIDEST and (power == 1 or 2 * expiry < self._explosion(2 * power))

    def _explosion(self, power: float) -> float:
        """When E[S^power] becomes infinite: the time that its Riccati equation takes to blow up."""
        model = self.model
        pull = model.kappa - model.rho * model.xi * power
        discriminant = pull**2 - model.xi**2 * power * (power - 1)
        root = math.sqrt(abs(discriminant))
        if discriminant < 0:
            return 2 * math.atan2(root, -pull) / root
        if pull >= 0 or root >= -pull:
            return math.inf
        return 2 * math.atanh(root / -pull) / root if root else 2 / -pull

    def fewest_steps(self, expiry: float) -> int:
        """The correction exists only while rho·xi·h is below about 1, and the bias is judged on steps twice as long."""
        return max(math.ceil(4 * self.model.rho * self.model.xi * expiry), 1)

    def usual_steps(self, expiry: float) -> int:
        pace = max(8 * self.model.xi, 2 * self.model.kappa) * expiry
        return max(self.fewest_steps(expiry), min(math.ceil(pace), 256))

    def loadings(self, step: Step, factor: Values) -> Sequence[Values]:
        deviation = np.sqrt(self.model.total_variance(factor, step.length))
        return math.sqrt(1 - self.model.rho**2) * deviation, self.model.rho * deviation

    def move(self, tape: Tape, step: Step, factor: Values, normals: Sequence[Values]) -> Move:
        kappa, theta, xi, rho, h = self.model.kappa, self.model.theta, self.model.xi, self.model.rho, step.length
        decay = math.exp(-kappa * h)
        memory = -math.expm1(-kappa * h) / kappa if kappa * h > 1e-300 else h
        w = memory / (1 + decay)
        mean = decay * factor + theta * kappa * memory
        spread = memory * (decay * factor + 0.5 * theta * kappa * memory)
        shock = tape.write(machine.SHOCK, mean, spread, normals[Purpose.VARIANCE], parameter=xi)
        following = np.maximum(mean + xi * shock, 0.0)
        accrued = w * (factor + following) + theta * max(h - 2 * w, 0.0)
        # The variance's own noise, ∫√v dZ, is (1 + kappa·w)·shock and a part that the ends do not reveal.
        hidden = theta * max(h - 2 * w, 0.0)
        own = (1 - rho**2) * accrued + rho**2 * hidden
        loading = rho * (1 + kappa * w) - 0.5 * rho**2 * w * xi
        correction = tape.write(machine.CORRECTION, mean, spread, loading, parameter=xi)
        log_return = weigh(loading * shock - correction - 0.5 * own, np.sqrt(own), normals[Purpose.SPOT])
        return Move(log_return, accrued, following, shock)


class OwnReturns(Dynamics):
    """A plugin's model, which draws its returns from a numpy generator that is keyed by the block and the step."""

    def __init__(self, model: Any, expiry: float) -> None:
        self.model, self._expiry = model, expiry

    @cached_property
    def _pilot(self) -> np.ndarray:
        """Draws of the log of the spot at expiry over its forward."""
        if self._expiry == 0:
            return np.zeros(1)
        return self._returns(Block(0, 0, 0, 64), 0, 0.0, self._expiry) - math.log(self.model.growth(0.0, self._expiry))

    def _dispersion(self, power: float) -> float:
        """The variance of the log of a lognormal number that is as dispersed as S^power."""
        values = np.exp(power * self._pilot - np.max(power * self._pilot))
        return max(math.log(np.mean(values**2) / np.mean(values) ** 2), 0.0)

    def variance(self, time: Values) -> Values:
        return self._spot_dispersion * time / (self._expiry or 1.0)

    @cached_property
    def _spot_dispersion(self) -> float:
        return self._dispersion(1.0)

    def is_heavy(self, power: float, expiry: float) -> bool:
        """There is no remedy here, so only bad cases count. A mean short of the forward betrays jumps not yet seen."""
        spots = np.exp(np.minimum(self._pilot, 300.0))
        unseen = power > 0 and 1.0 - spots.mean() > 6 * spots.std() / math.sqrt(spots.size) + 1e-4
        return bool(unseen or self._dispersion(power) > 2)

    def can_tilt(self, power: float, expiry: float) -> bool:
        return False

    def move(self, tape: Tape, step: Step, factor: Values, normals: Sequence[Values]) -> Move:
        ends = np.linspace(step.start, step.end, len(step.draws) + 1).tolist()

        def draw(block: Block, *_: np.ndarray) -> Values:
            return sum(self._returns(block, *part) for part in zip(step.draws, ends, ends[1:], strict=False))

        log_growth = math.log(self.model.growth(step.start, step.end))
        return Move(tape.call(draw, 25.0 * len(step.draws)) - log_growth, math.nan)

    def _returns(self, block: Block, draw: int, start: float, end: float) -> np.ndarray:
        counter = np.array([0, block.first_chunk, draw, block.stream], dtype=np.uint64)
        random = np.random.Generator(np.random.Philox(key=block.seed, counter=counter))
        count = block.chunks * machine.CHUNK
        returns = np.asarray(self.model.log_returns(start, end, count, random), dtype=float)
        if returns.shape != (count,) or not (returns < math.inf).all():
            raise Declined(f"{self.model.name}.log_returns did not give the {count} numbers asked of it")
        return np.maximum(returns, -50.0)  # A default is a return of −∞.


def dynamics_of(model: Model, expiry: float) -> Dynamics:
    if type(model) is GBM:
        return Lognormal(model)
    return QuadraticExponential(model) if type(model) is Heston else OwnReturns(model, expiry)
