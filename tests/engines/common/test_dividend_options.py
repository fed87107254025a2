import math

import numpy as np
import pytest
from scipy.integrate import quad

from dslprice.plugin import GBM, normal_pdf
from dslprice_engines.common.dividend_options import DividendOptions

MODEL = GBM(100.0, 0.05, 0.01, 0.4, ((0.3, 4.0), (0.9, 6.0)))
SPOTS = np.array([3.0, 60.0, 100.0, 140.0])


def by_quadrature(side, spot, strike, time, dividends):
    """Integrate over the spot on each dividend's eve."""
    if not dividends:
        return MODEL.european(side, spot, strike, time, 1.0)
    (date, cash), *later = dividends
    deviation = math.sqrt(MODEL.variance(time, date))
    median = spot * MODEL.growth(time, date) * math.exp(-0.5 * deviation**2)

    def integrand(z):
        return normal_pdf(z) * by_quadrature(
            side, max(median * math.exp(deviation * z) - cash, 0.0), strike, date, later
        )

    wiped_out = min(max(math.log(cash / median) / deviation, -8), 8) if spot else 0.0
    return MODEL.discount(time, date) * quad(integrand, -8, 8, points=[wiped_out], epsabs=1e-8, limit=100)[0]


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("time", [0.1, 0.5, 0.899])
@pytest.mark.parametrize("strike", [100.0, SPOTS])
def test_values_match_quadrature_within_their_bound(side, time, strike):
    options = DividendOptions(MODEL, 1.0)
    found = options.european(SPOTS, time)(side, strike)
    due = [pair for pair in MODEL.dividends if pair[0] > time]
    truth = [by_quadrature(side, float(s), float(k), time, due) for s, k in np.broadcast(SPOTS, strike)]
    assert (np.abs(found - truth) <= options.error * SPOTS + 1e-7).all()
    assert options.error < 3e-6


def test_the_value_does_not_jump_along_a_path_across_a_dividend():
    options = DividendOptions(MODEL, 1.0)
    before = options.european(SPOTS, 0.3, before_dividend=True)(-1, 90.0)
    assert before == pytest.approx(options.european(np.maximum(SPOTS - 4, 0), 0.3)(-1, 90.0), abs=1e-5)


def test_a_dividend_at_expiry_raises_the_strike():
    options = DividendOptions(GBM(100.0, 0.05, 0.01, 0.4, ((1.0, 4.0),)), 1.0)
    times = np.array([[0.2], [1.0]])
    strikes = np.array([[104.0], [100.0]])  # At expiry itself the dividend has fallen.
    assert options.european(SPOTS, times)(1, 100.0) == pytest.approx(MODEL.european(1, SPOTS, strikes, times, 1.0))
