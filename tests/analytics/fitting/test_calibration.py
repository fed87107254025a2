"""Quotes that are made from known parameters give those parameters back."""

import math

import attrs
import numpy as np
import pytest
from scipy.special import ndtr

import dslprice
from dslprice.analytics.fitting import least_squares
from dslprice.plugin import GBM, HasCharacteristic, Parameter, ParameterError, hookimpl

MARKET = "S=100, r=3%, D=1%"
STRIKES = (80, 90, 100, 110, 120)
HESTON = {"v0": (0.01, 0.2), "kappa": (0.3, 6), "theta": (0.02, 0.2), "xi": (0.1, 1.5), "rho": (-0.95, 0.5)}
UNKNOWN_HESTON = "v0=?, kappa=?, theta=?, xi=?, rho=?"
AMERICANS = ("american call", "american put")


def prices(model, words=("call", "put"), strikes=STRIKES, expiries=(0.25, 1, 2), engines=None):
    rows = [{"words": word, "strike": k, "expiry": t} for word in words for k in strikes for t in expiries]
    report = dslprice.price("\n".join("{words} K={strike} on {0} T={expiry}".format(model, **r) for r in rows), engines)
    return [row | {"price": valuation.price} for row, valuation in zip(rows, report, strict=True)]


def black_scholes_call(strike, sigma, expiry=1.0):
    d1 = math.log(100 / strike) / (sigma * expiry**0.5) + sigma * expiry**0.5 / 2
    return 100 * ndtr(d1) - strike * ndtr(d1 - sigma * expiry**0.5)


def volatilities(*levels):
    return [{"strike": 90 + 5 * k, "expiry": 1, "vol": level} for k, level in enumerate(levels)]


@pytest.mark.parametrize("seed", range(8))
def test_hestons_prices_give_back_its_parameters(seed):
    draw = np.random.default_rng(seed)
    true = {name: draw.uniform(*span) for name, span in HESTON.items()}
    market = "S=100, r=[6m: 2%, 2y: 5%], D=1%"
    quotes = prices(f"Heston({market}, {', '.join(f'{name}={value}' for name, value in true.items())})")
    fit = dslprice.fit(f"Heston({market}, {UNKNOWN_HESTON})", quotes)
    assert fit.parameters == pytest.approx(true, rel=1e-4)
    assert (fit.quotes, len(fit.dropped)) == (15, 15)
    assert fit.worst < 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_the_prices_of_cev_give_back_its_parameters(seed):
    draw = np.random.default_rng(seed)
    beta = draw.uniform(-1, 1.4)
    sigma = draw.uniform(0.1, 0.5) * 100 ** (1 - beta)
    fit = dslprice.fit(f"CEV({MARKET}, sigma=?, beta=?)", prices(f"CEV({MARKET}, sigma={sigma}, beta={beta})"))
    assert fit.parameters == pytest.approx({"sigma": sigma, "beta": beta}, rel=1e-5)


def test_one_volatility_is_the_mean_of_the_quotes_with_the_standard_error_of_a_mean():
    levels = np.array([0.25, 0.22, 0.2, 0.19, 0.21])
    fit = dslprice.fit(f"GBM({MARKET}, sigma=?)", volatilities(*levels))
    assert fit.parameters["sigma"] == pytest.approx(levels.mean(), rel=1e-7)
    assert fit.standard_errors["sigma"] == pytest.approx(levels.std(ddof=1) / 5**0.5, rel=1e-5)
    assert (fit.rmse, fit.worst) == pytest.approx((levels.std(), 0.036), rel=1e-6)


def test_standard_errors_are_the_scatter_of_fits_to_noisy_quotes():
    model = "Heston(S=100, r=0, v0={}, kappa=2, theta=.06, xi={}, rho=-.6)"
    clean = dslprice.fit("GBM(S=100, r=0, sigma=?)", prices(model.format(0.04, 0.5))).points
    draw = np.random.default_rng(0)

    def noisy():
        return [{"K": p.strike, "T": p.expiry, "vol": p.volatility + draw.normal(0, 0.002)} for p in clean]

    fits = [dslprice.fit(model.format("?", "?"), noisy()) for _ in range(30)]
    for name in ("v0", "xi"):  # The deviation of 30 draws is itself uncertain by 13%.
        scatter = np.std([fit.parameters[name] for fit in fits], ddof=1)
        assert np.mean([fit.standard_errors[name] for fit in fits]) == pytest.approx(scatter, rel=0.35)


def test_an_error_counts_by_the_inverse_of_its_spread():
    def quote(strike, sigma, spread):
        bid, ask = (black_scholes_call(strike, sigma + side * spread / 2) for side in (-1, 1))
        return {"type": "call", "strike": strike, "expiry": 1, "bid": bid, "ask": ask}

    fit = dslprice.fit("GBM(S=100, r=0, sigma=?)", [quote(100, 0.2, 0.002), quote(105, 0.3, 0.004)])
    assert fit.parameters["sigma"] == pytest.approx((4 * 0.2 + 0.3) / 5, abs=2e-6)


def test_parity_gives_a_yield_for_each_expiry():
    quotes = prices("GBM(S=100, r=3%, D=[3m: 4%, 1y: 1%, 2y: -1%], sigma=[3m: 30%, 2y: 20%])")
    found = dslprice.fit("GBM(S=100, r=3%, D=?, sigma=[3m: ?, 2y: ?])", quotes).parameters
    assert np.array(found["D"]) == pytest.approx(np.array([(0.25, 0.04), (1, 0.01), (2, -0.01)]), abs=1e-8)
    assert np.array(found["sigma"]) == pytest.approx(np.array([(0.25, 0.3), (2, 0.2)]), abs=1e-7)


def test_parity_gives_a_forward_and_a_rate():
    fit = dslprice.fit("Black76(F=?, r=?, sigma=?)", prices("Black76(F=103, r=5%, sigma=20%)"))
    assert fit.parameters == pytest.approx({"F": 103, "r": 0.05, "sigma": 0.2}, rel=1e-7)


def test_a_cash_dividend_is_found_and_the_fit_allows_for_it():
    quotes = prices("CEV(S=100, r=6%, sigma=3, beta=.5, dividends=[6m: 3])", expiries=(0.25, 1))
    found = dslprice.fit("CEV(S=100, r=6%, sigma=?, beta=?, dividends=[6m: ?])", quotes).parameters
    assert found["dividends"][0] == pytest.approx((0.5, 3), abs=1e-3)
    assert (found["sigma"], found["beta"]) == pytest.approx((3, 0.5), rel=2e-3)


def test_american_quotes_lose_their_premium_also_in_parity():
    quotes = prices("GBM(S=100, r=8%, D=5%, sigma=30%)", AMERICANS, expiries=(1,), engines="fd")
    found = dslprice.fit("GBM(S=100, r=8%, D=?, sigma=?)", quotes).parameters
    assert (found["sigma"], found["D"][0][1]) == pytest.approx((0.3, 0.05), abs=1e-5)
    as_european = dslprice.fit("GBM(S=100, r=8%, D=5%, sigma=?)", [q | {"words": q["words"][9:]} for q in quotes])
    assert as_european.parameters["sigma"] > 0.302


def test_american_quotes_lose_their_premium_under_a_cash_dividend():
    model = "GBM(S=100, r=6%, sigma={}, dividends=[11m: 5])"
    quotes = prices(model.format("30%"), AMERICANS, strikes=(90, 105), expiries=(1,))
    assert dslprice.fit(model.format("?"), quotes).parameters["sigma"] == pytest.approx(0.3, abs=1e-4)


def test_a_local_volatility_has_the_errors_that_fd_finds_for_its_text():
    quotes = prices("Heston(S=100, r=0, v0=.04, kappa=2, theta=.06, xi=.5, rho=-.6)", ("call",), expiries=(0.5, 1))
    quotes[4]["price"] += 0.3
    fit = dslprice.fit("LocalVol(S=100, r=0, sigma=?)", quotes)
    for point in fit.points:
        (call,) = dslprice.price(f"call K={point.strike} on {fit} T={point.expiry} using fd")
        assert call.price == pytest.approx(black_scholes_call(point.strike, point.fitted, point.expiry), abs=2e-3)
    assert fit.worst < 0.01


def test_a_parameter_on_its_limit_or_left_loose_gets_a_warning():
    flat = dslprice.fit(f"Heston({MARKET}, v0=.04, kappa=1, theta=.04, xi=?, rho=-.5)", volatilities(0.19, 0.2, 0.21))
    assert flat.warnings == ("xi sits on its limit, 0",)
    idle = dslprice.fit(f"Heston({MARKET}, v0=?, kappa=0, theta=?, xi=.3, rho=-.5)", volatilities(0.21, 0.2, 0.19))
    assert idle.warnings == ("the quotes do not determine theta; give it a value",)


@pytest.mark.parametrize(
    ("model", "quotes", "message"),
    [
        (
            f"Heston({MARKET}, {UNKNOWN_HESTON})",
            volatilities(0.2, 0.2),
            "2 quotes can be used, and the fit needs at least 5",
        ),
        ("GBM(S=100, r=0, D=?, sigma=?)", volatilities(0.2), "no strike has prices for a call and a put"),
        ("GBM(r=0, sigma=?)", volatilities(0.2), "neither the model nor the quotes give the spot"),
        ("GBM(S=100, r=0, sigma=?, dividends=[6m: 200])", volatilities(0.2), "worth more than the spot"),
    ],
)
def test_a_fit_that_cannot_be_made_says_why(model, quotes, message):
    with pytest.raises(dslprice.InputError, match=message):
        dslprice.fit(model, quotes)


def test_parity_cannot_tell_the_spot_from_a_yield():
    with pytest.raises(dslprice.InputError, match=r"cannot find S=\? and D=\?"):
        dslprice.fit("GBM(S=?, r=3%, D=?, sigma=?)", prices(f"GBM({MARKET}, sigma=20%)"))


def test_a_search_that_is_cut_short_is_an_error(monkeypatch):
    for name in ("_ROUGH", "_FINE"):
        monkeypatch.setattr(least_squares, name, getattr(least_squares, name)._replace(steps=1, gain=1e-15))
    with pytest.raises(dslprice.InputError, match=r"did not converge, and was still moving at v0="):
        dslprice.fit(f"Heston({MARKET}, v0=?, kappa=1, theta=.04, xi=.3, rho=0)", volatilities(0.3, 0.25, 0.2))


def test_a_plugins_model_may_refuse_some_of_the_values_tried():
    @attrs.frozen
    class Scaled(GBM, HasCharacteristic):
        name = "Scaled"
        parameters = (*GBM.parameters, Parameter("scale", required=True, minimum=0))
        scale: float = attrs.field(kw_only=True)

        def __attrs_post_init__(self):
            if self.scale > 1.6:
                raise ParameterError("too large", "scale")

        def characteristic(self, u, expiry):
            return np.exp(-0.5 * math.pow(self.sigma * self.scale, 2) * expiry * u * (u + 1j))

    class Plugin:
        @hookimpl
        def dslprice_models(self):
            return [Scaled]

    registry = dslprice.Registry.installed()
    registry.register(Plugin(), "scaled")
    fit = dslprice.fit(f"Scaled({MARKET}, sigma=.2, scale=?)", volatilities(0.3, 0.3), registry=registry)
    assert fit.parameters["scale"] == pytest.approx(1.5, rel=1e-6)
