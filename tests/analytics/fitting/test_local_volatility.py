"""The fit of a local volatility table, against formulas for the quotes and `fd` for the fitted model."""

import attrs
import numpy as np
import pytest
from scipy.optimize import brentq

import dslprice
from dslprice.analytics.fitting.local_volatility import fit_local_volatility
from dslprice.models.black import black, normal_pdf
from dslprice.models.dupire import ForwardEquation
from dslprice.plugin import ParameterError, surface_at

EXPIRIES = np.repeat([1 / 12, 0.5, 1.5], 7)
STRIKES = (100 * np.exp(np.tile(np.linspace(-2.5, 2, 7), 3) * 0.2 * np.sqrt(EXPIRIES))).round(2)
ALIKE = np.ones(EXPIRIES.size)
MARKET = "S=100, r=3%, D=1%"
UNEVEN_MARKET = "S=100, r=[3m: 2%, 1y: 6%], dividends=[2m: 2, 6m: 3, 5y: 1]"
HESTON = "v0=4%, kappa=2, theta=5%, xi=0.5, rho=-0.6"


def model_of(market):
    return dslprice.parse(f"call K=100 T=1 on LocalVol({market}, sigma=20%)")[0].model


def written(market, model):
    return f"LocalVol({market}, sigma={model.sigma})"


def puts(model, **options):
    trades = (f"put K={strike} T={expiry} on m" for strike, expiry in zip(STRIKES, EXPIRIES, strict=True))
    return dslprice.price("\n".join([f"let m = {model}", *trades]), **options)


def implied(model_text):
    """The Black volatilities of the engines' prices."""

    def of(valuation, strike, expiry):
        model = valuation.trade.model
        paid = sum(cash / model.growth(0.0, time) for time, cash in model.cash_dividends() if time <= expiry)
        forward, price = (model.S - paid) * model.growth(0.0, expiry), valuation.price / model.discount(0.0, expiry)
        return brentq(lambda sigma: black(-1, forward, strike, sigma * expiry**0.5) - price, 0.01, 2)

    return np.array([of(*each) for each in zip(puts(model_text), STRIKES, EXPIRIES, strict=True)])


def fit(volatilities, weights=ALIKE, market=MARKET):
    return fit_local_volatility(model_of(market), EXPIRIES, STRIKES, volatilities, weights)


def error_from_cev(model):
    """The greatest error of the local volatility within a deviation and a half of the spot."""
    times = np.array([[0.05], [0.3], [1.0]])
    spots = 100 * np.exp(np.linspace(-1.5, 1.5, 31) * 0.2 * np.sqrt(times))
    return np.abs(surface_at(model.sigma, spots, times) - 2 / np.sqrt(spots)).max()


@pytest.fixture(scope="module")
def cev():
    return implied(f"CEV({MARKET}, sigma=2, beta=0.5)")


def test_the_quotes_of_cev_give_back_its_local_volatility_and_its_barrier_price(cev):
    fitted = fit(cev)
    assert error_from_cev(fitted) < 1e-3
    barrier = f"down-and-out call K=100 B=85 T=1 on [CEV({MARKET}, sigma=2, beta=0.5), {written(MARKET, fitted)}]"
    true, found = dslprice.price(barrier)
    assert found.price == pytest.approx(true.price, rel=5e-4)


@pytest.mark.parametrize(
    ("market", "source"), [(MARKET, f"Heston({{}}, {HESTON})"), (UNEVEN_MARKET, "GBM({}, sigma=20%)")]
)
def test_fd_reprices_clean_quotes_to_a_hundredth_of_a_point(market, source):
    quotes = implied(source.format(market))
    assert implied(written(market, fit(quotes, market=market))) == pytest.approx(quotes, abs=1e-4)


def test_the_fit_is_nearer_to_the_truth_than_noisy_quotes_are(cev):
    noise = np.random.default_rng(1).normal(0, 0.005, cev.size)
    assert np.linalg.norm(implied(written(MARKET, fit(cev + noise))) - cev) < np.linalg.norm(noise)


def test_a_quote_of_little_weight_is_let_go(cev):
    is_stale = np.arange(cev.size) == 10
    assert error_from_cev(fit(cev + 0.03 * is_stale, np.where(is_stale, 1e-4, 1.0))) < 1e-3


def test_quotes_with_an_arbitrage_give_a_surface_on_which_the_engines_agree(cev):
    quotes = cev * np.where(EXPIRIES == 1.5, 0.5, 1.0) + 0.04 * (np.arange(cev.size) == 10)
    (valuation,) = dslprice.price(f"put K=95 T=2 on {written(MARKET, fit(quotes))} using fd, mc")
    fd, mc = valuation.estimates.values()
    assert fd.error < 1e-4
    assert abs(fd.price - mc.price) <= mc.error < 0.05


def test_the_vega_of_a_quoted_option_is_blacks_also_when_the_model_is_read_from_text():
    quotes = implied(f"Heston({MARKET}, {HESTON})")
    forwards, deviations = 100 * np.exp(0.02 * EXPIRIES), quotes * np.sqrt(EXPIRIES)
    densities = normal_pdf(np.log(forwards / STRIKES) / deviations + deviations / 2)
    vegas = [valuation.greeks["vega"] for valuation in puts(written(MARKET, fit(quotes)), greeks=True)]
    assert vegas == pytest.approx(100 * np.exp(-0.01 * EXPIRIES) * densities * np.sqrt(EXPIRIES), rel=3e-3)


def test_the_jacobian_is_the_derivative_of_the_volatilities(cev):
    model = attrs.evolve(model_of(UNEVEN_MARKET), sigma=fit(cev).sigma)
    equation = ForwardEquation(model, model.sigma, EXPIRIES, STRIKES)
    logs = np.log([value for _, _, value in model.sigma.entries()])
    step = 1e-5 * np.random.default_rng(2).normal(size=logs.size)
    change = equation.volatilities(logs + step) - equation.volatilities(logs)
    assert equation.jacobian(logs) @ step == pytest.approx(change, abs=0.03 * np.abs(change).max())


def test_one_quote_for_each_expiry_gives_the_forward_volatilities():
    fitted = fit_local_volatility(
        model_of(MARKET), np.array([1.0, 2.0]), np.full(2, 100.0), np.array([0.2, 0.25]), ALIKE[:2]
    )
    assert surface_at(fitted.sigma, 100.0, np.array([0.5, 1.5])) == pytest.approx([0.2, 0.085**0.5], abs=2e-3)


def test_quotes_that_are_all_worthless_are_refused():
    with pytest.raises(ParameterError, match="too far from the money"):
        fit_local_volatility(model_of(MARKET), EXPIRIES, 100 * STRIKES, 0.2 * ALIKE, ALIKE)
