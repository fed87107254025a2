"""Move the paths through time: the spot, the model's second factor, the path's statistics and the sampling weight."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Contract, Values
from dslprice_engines.montecarlo.bridge import Bridge
from dslprice_engines.montecarlo.options import Options
from dslprice_engines.montecarlo.path_statistics import Extreme, observer_of
from dslprice_engines.montecarlo.processes.base import Dynamics, Purpose, Step
from dslprice_engines.montecarlo.variance_reduction.importance_sampling import Tilt
from dslprice_engines.montecarlo.vm.tracer import Tape


class Setup(NamedTuple):
    """What is simulated, whatever the timeline."""

    contract: Contract
    dynamics: Dynamics
    powers: tuple[float, ...]
    options: Options


class Point(NamedTuple):
    """All that an amount or a stopping rule may depend on. Every field but `before_dividend` may differ by path."""

    time: Values
    discount: Values
    spot: Values
    log_spot: Values
    """Of the ratio to today's spot."""
    factor: Values
    paths: list[Values]
    """In the order of the contract's `paths`."""
    before_dividend: bool = False


class Leg(NamedTuple):
    """One step as it was travelled."""

    step: Step
    start: Point
    end: Point
    bridge: Bridge
    extremes: dict[int, Values]
    """By side, the uniform numbers from which the step's maximum and minimum were drawn."""
    gain: Values
    """What one share gained beyond its expected growth, discounted and weighted: its mean is 0."""
    surprise: Values
    """Likewise for the model's second factor."""
    reweighting: Values
    """The change in the sampling weight, whose mean is 0 too."""


class Motion:
    def __init__(self, tape: Tape, setup: Setup, today: float, spread: float) -> None:
        """Paths start from the spot or, to fit a rule that holds around it, with a `spread` in its log."""
        self._tape, self._dynamics, self._model = tape, setup.dynamics, setup.dynamics.model
        self._today, self._dividends = today, dict(setup.dynamics.dividends)
        self._observers = [observer_of(path, self._model.S) for path in setup.contract.paths]
        self._tilt = Tilt(tape, setup.powers, setup.contract.expiry, early=bool(self._observers))
        log_spot = spread * tape.normal(Purpose.SPREAD) if spread else 0.0
        spot = self._model.S * np.exp(log_spot)
        for observer in self._observers:
            observer.observe(0.0, spot, log_spot)
            observer.wait(today, spot, log_spot)
        self.point = Point(today, 1.0, spot, log_spot, self._dynamics.first_factor, self._statistics(spot))

    @property
    def weight(self) -> Values:
        return self._tilt.weight

    def travel(self, step: Step) -> Leg:
        """Go to the moment just before the step's end date: its dividend and its fixings are still to come."""
        tape, dynamics, start, weight = self._tape, self._dynamics, self.point, self.weight
        normals = [step.normal(tape, purpose) for purpose in range(dynamics.drivers)]
        normals_drawn = self._tilt.shifted(step, normals, dynamics.loadings(step, start.factor))
        move = dynamics.move(tape, step, start.factor, normals_drawn)
        growth = self._model.growth(step.start, step.end)
        log_spot = start.log_spot + move.log_return + math.log(growth)
        spot = self._model.S * np.exp(log_spot)
        bridge = Bridge(0.0, start.spot, start.log_spot, log_spot, move.variance, dynamics.skew * step.length)
        extremes = {
            observer.side: tape.uniform(step.draw(Purpose.MAXIMUM if observer.side > 0 else Purpose.MINIMUM))
            for observer in self._observers
            if type(observer) is Extreme and observer.path.times is None
        }
        for observer in self._observers:
            observer.travel(step, bridge, spot, extremes)
        discount = self._model.discount(self._today, step.end)
        self.point = Point(step.end, discount, spot, log_spot, move.factor, self._statistics(spot), True)
        gain = start.discount * (spot * (1.0 / growth) - start.spot) * self.weight
        return Leg(step, start, self.point, bridge, extremes, gain, move.surprise * self.weight, self.weight - weight)

    def open_date(self) -> None:
        """Let the date's dividend fall, and take its fixings."""
        time, spot, log_spot = self.point.time, self.point.spot, self.point.log_spot
        if time in self._dividends:
            spot = np.maximum(spot - self._dividends[time], 0.0)
            log_spot = np.log(np.maximum(spot * (1.0 / self._model.S), 1e-150))  # Nothing, with a finite log.
        for observer in self._observers:
            observer.observe(time, spot, log_spot)
        self.point = Point(time, self.point.discount, spot, log_spot, self.point.factor, self._statistics(spot))

    def within(self, leg: Leg, rest: Bridge) -> Point:
        """The point where `rest` begins. Averages are those of the step's start, and the factor is its forecast."""
        start = leg.start
        discount = start.discount * np.exp(rest.fraction * math.log(leg.end.discount / start.discount))
        paths = list(start.paths)
        for n, observer in enumerate(self._observers):
            if type(observer) is Extreme and observer.path.times is None and start.time >= observer.path.start:
                paths[n] = observer.further(paths[n], rest.spot)
        time = start.time + leg.step.length * rest.fraction
        factor = start.factor
        if self._dynamics.skew:
            factor = np.maximum(factor + self._dynamics.skew * (rest.log_start - start.log_spot), 0.0)
        return Point(time, discount, rest.spot, rest.log_start, factor, paths)

    def _statistics(self, spot: Values) -> list[Values]:
        return [observer.value(spot) for observer in self._observers]
