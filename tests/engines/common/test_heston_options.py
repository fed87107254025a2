"""`call(K)` and `put(K)` on arrays, against one `fourier` price at a time."""

import attrs
import numpy as np
import pytest

from dslprice.plugin import Heston, Request, shapes
from dslprice_engines.common.heston_options import HestonOptions
from dslprice_engines.transforms.fourier.lewis import estimate

MODEL = Heston(100.0, 0.05, 0.02, 0.04, 1.0, 0.05, 0.8, -0.8)


def one(side, spot, strike, variance, time_left):
    model = attrs.evolve(MODEL, S=float(spot), v0=float(variance))
    return estimate(shapes.European(side, float(strike), time_left), model, Request(1e-9)).price


@pytest.mark.parametrize("time_left", [1e-3, 3.0])
@pytest.mark.parametrize("side", [1, -1])
def test_a_grid_of_spots_and_variances_is_right(side, time_left):
    spots, variances = np.array([[20.0], [99.0], [101.0], [400.0]]), np.array([0.0, 0.04, 1.0])
    options = HestonOptions(MODEL, time_left)
    for strike in (100.0, spots):
        true = np.vectorize(one)(side, spots, strike, variances, time_left)
        assert (abs(options.european(spots, variances)(side, strike) - true) <= options.error * spots + 1e-12).all()
    assert options.error < 1e-8


@pytest.mark.parametrize("time_left", [0.01, 2.0])
@pytest.mark.parametrize("at_the_money", [True, False])
def test_scattered_points_are_within_the_stated_error(at_the_money, time_left):
    random = np.random.default_rng(1)
    spots, variances = 100 * np.exp(random.normal(0, 0.2 * time_left**0.5, 5000)), random.gamma(0.5, 0.1, 5000)
    strikes = spots if at_the_money else random.uniform(90, 110, 5000)
    options = HestonOptions(MODEL, time_left)
    values = options.value(-1, spots, strikes, variances)
    true = np.vectorize(one)(-1, spots[:30], strikes[:30], variances[:30], time_left)
    assert (abs(values[:30] - true) <= options.error * spots[:30]).all()
    assert options.error < 2e-5


def test_limits_are_the_payoff_and_the_forward():
    spots = np.array([90.0, 110.0])
    assert HestonOptions(MODEL, 0.0).value(1, spots, 100.0, 0.04).tolist() == [0.0, 10.0]
    options = HestonOptions(MODEL, 1.0)
    assert options.value(1, spots, -5.0, 0.04) == pytest.approx(spots * np.exp(-0.02) + 5 * np.exp(-0.05))
    assert options.value(-1, spots, 0.0, 0.04).tolist() == [0.0, 0.0]
    assert options.value(-1, 0.0, 100.0, 0.04) == pytest.approx(100 * np.exp(-0.05))
