"""A process is all that a new kind of model needs, and a model is known by its abilities alone."""

import math

import attrs
import pytest

import dslprice
from dslprice.plugin import RATE, SPOT, YIELD, HasBlackVolatility, HasSquareRootVariance, Request
from dslprice_engines.montecarlo import problem
from dslprice_engines.montecarlo.engine import MonteCarlo
from dslprice_engines.montecarlo.processes.base import Increment
from dslprice_engines.montecarlo.processes.lognormal import Lognormal
from tests.engines.montecarlo.simulated import GBM, HESTON, assert_holds, by, mc


class ThreeDrivers(Lognormal):
    drivers = 3

    def evolve(self, tracer, step, start, normals):
        return super().evolve(tracer, step, start, [sum(normals) / math.sqrt(3)])

    def loadings(self, step, start):
        return [super().loadings(step, start)[0] / math.sqrt(3)] * 3


class Bachelier(Lognormal):
    """A local volatility of sigma × today's spot/S, by Euler's scheme in the log."""

    is_exact = False

    def evolve(self, tracer, step, start, normals):
        (deviation,) = self.loadings(step, start)
        return Increment(deviation * normals[0] - 0.5 * deviation**2, deviation**2)

    def loadings(self, step, start):
        return [super().loadings(step, start)[0] * self.model.S / start.spot]


def test_a_third_driver_is_independent_of_the_draws_for_the_maximum(monkeypatch):
    monkeypatch.setattr(problem, "process_of", ThreeDrivers)
    trade = f"lookback call K=110 on {GBM} T=1"
    assert_holds(mc(trade, "paths=200000"), by("closed-form", trade).price, 0.15)


def test_a_volatility_may_depend_on_the_spot(monkeypatch):
    monkeypatch.setattr(problem, "process_of", Bachelier)
    # A Brownian motion ends below its start half of the time. A lognormal spot would 53% of it.
    assert_holds(mc("digital put K=100 on GBM(S=100, r=0, sigma=15%) T=1", "paths=200000"), 0.5, 0.01)


@attrs.frozen
class OwnLognormal(HasBlackVolatility):
    name = "OwnLognormal"
    parameters = (SPOT, RATE, YIELD)

    def black_volatility(self):
        return 0.25


@attrs.frozen
class OwnSquareRoot(HasSquareRootVariance):
    name = "OwnSquareRoot"
    parameters = (SPOT, RATE, YIELD)

    def variance_process(self):
        return dslprice.parse(f"call K=1 on {HESTON} T=1")[0].model.variance_process()


@pytest.mark.parametrize("words", ["american down-and-out put K=100 B=80", "asian call K=100 fixings=4"])
@pytest.mark.parametrize(
    ("model", "built_in"), [(OwnLognormal(100.0, 0.05, 0.02), GBM), (OwnSquareRoot(100.0, 0.05, 0.0), HESTON)]
)
def test_a_plugins_model_is_priced_as_the_built_in_one_with_its_ability(words, model, built_in):
    (trade,) = dslprice.parse(f"{words} on {built_in} T=1")
    request = Request(0, {"paths": 4000, "steps": 8})
    engine = MonteCarlo()
    assert engine.decline(trade.contract, model, request) is None
    assert engine.price(trade.contract, model, request) == engine.price(trade.contract, trade.model, request)
