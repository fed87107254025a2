"""A plugin's model that draws its own returns."""

import math

import attrs
import numpy as np
import pytest

import dslprice
from dslprice.plugin import RATE, SPOT, YIELD, Declined, HasReturns, Model, Request, black
from dslprice_engines.montecarlo.engine import MonteCarlo
from tests.engines.montecarlo.simulated import GBM


@attrs.frozen
class Ruin(Model, HasReturns):
    """Black–Scholes at 20% until a jump to nothing. A call is then worth its formula at the rate r + hazard."""

    name = "Ruin"
    parameters = (SPOT, RATE, YIELD)
    hazard: float = 0.03
    sigma: float = 0.2

    def log_returns(self, start, end, count, random):
        span = end - start
        drift = (self.r - self.D + self.hazard - self.sigma**2 / 2) * span
        returns = drift + self.sigma * math.sqrt(span) * random.standard_normal(count)
        return np.where(random.random(count) < math.exp(-self.hazard * span), returns, -np.inf)


def contract_of(words):
    return dslprice.parse(f"{words} on {GBM} T=1")[0].contract


@pytest.mark.parametrize(
    "words", ["call K=100", "down-and-out call K=100 B=1 monitoring=4", "bermudan call K=100 dates=4"]
)
def test_a_plugins_model_is_priced_from_its_own_returns(words):
    truth = math.exp(-0.05) * black(1, 100 * math.exp(0.05), 100.0, 0.2)
    one, two = (
        MonteCarlo().price(contract_of(words), Ruin(100.0, 0.02, 0.0), Request(0, {"paths": 100000}, jobs=jobs))
        for jobs in (1, 2)
    )
    assert one == two
    assert abs(one.price - truth) <= one.error < 0.15


@pytest.mark.parametrize(
    ("words", "reason"),
    [("down-and-out call K=100 B=90", "barrier"), ("lookback call K=100", "extremes"), ("shout call K=100", "call(K)")],
)
def test_what_returns_alone_cannot_show_is_declined(words, reason):
    assert reason in MonteCarlo().decline(contract_of(words), Ruin(100.0, 0.02, 0.0), Request(0))


def test_a_plugins_heavy_tail_is_declined():
    with pytest.raises(Declined, match="too heavy"):
        MonteCarlo().price(contract_of("call K=100"), Ruin(100.0, 0.02, 0.0, sigma=6.0), Request(0))
