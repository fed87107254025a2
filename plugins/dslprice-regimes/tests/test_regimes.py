import math

import numpy as np
import pytest
from scipy import integrate, linalg, special

import dslprice
from dslprice.plugin import black
from dslprice.testing import KnownPrice, check_engine

MARKET = {"r": 0.04, "D": 0.01, "sigma": 0.15, "other": 0.4, "leave": 1.3, "back": 2.8}


def on(**changes):
    return f"on Regimes(S=100, {', '.join(f'{name}={value}' for name, value in (MARKET | changes).items())})"


def by_occupation_time(side, strike, expiry=1.0, spot=100.0, **changes):
    """Black's formula, averaged over the law of the time spent in today's regime: an atom and a Bessel density."""
    r, dividend_yield, sigma, other, leave, back = (MARKET | changes).values()

    def value(stay):
        deviation = math.sqrt(sigma**2 * stay + other**2 * (expiry - stay))
        return math.exp(-r * expiry) * black(side, spot * math.exp((r - dividend_yield) * expiry), strike, deviation)

    def density(stay):
        away = expiry - stay
        z = 2 * math.sqrt(leave * back * stay * away)
        bessel = leave * special.i0e(z) + math.sqrt(leave * back * stay / away) * special.i1e(z)
        return math.exp(z - leave * stay - back * away) * bessel

    switched, _ = integrate.quad(lambda stay: value(stay) * density(stay), 0, expiry, epsabs=1e-12, epsrel=1e-12)
    return math.exp(-leave * expiry) * value(expiry) + switched


def bermudan_put_by_chain(strike, dates, **changes):
    """A Markov chain on (log spot, regime), moved from date to date by its generator's exponential."""
    r, dividend_yield, sigma, other, leave, back = (MARKET | changes).values()
    logs, cell = np.linspace(-2.4, 2.4, 321, retstep=True)
    up, down, same = np.eye(321, k=1), np.eye(321, k=-1), np.eye(321)

    def diffusion(vol):
        drift = r - dividend_yield - vol**2 / 2
        return vol**2 / 2 * (up - 2 * same + down) / cell**2 + drift * (up - down) / (2 * cell) - r * same

    generator = np.block(
        [[diffusion(sigma) - leave * same, leave * same], [back * same, diffusion(other) - back * same]]
    )
    step = linalg.expm(generator / dates)
    values = payoff = np.tile(np.maximum(strike - 100 * np.exp(logs), 0), 2)
    for _ in range(dates - 1):
        values = np.maximum(step @ values, payoff)
    return (step @ values)[160]


MARKETS = [{}, {"back": 0}, {"sigma": 0.6, "other": 0}, {"leave": 100, "back": 60}, {"leave": 1e-9, "back": 1e-9}]


@pytest.mark.parametrize("engine", ["fourier", "mc"])
def test_europeans_follow_the_law_of_the_occupation_time(engine):
    known = [
        KnownPrice(f"{word} K={strike} {on(**market)} T=1", by_occupation_time(side, strike, **market), 1e-10, "law")
        for market in MARKETS
        for word, side, strike in (("call", 1, 110.0), ("put", -1, 90.0))
    ]
    settings = {"paths": 4096} if engine == "mc" else {}
    assert len(check_engine(engine, known, tolerances=[None], settings=settings).priced) == len(known)


@pytest.mark.parametrize("market", [{"other": 0.15}, {"leave": 0}, {"leave": 0, "back": 0, "other": 0.15}])
def test_equal_volatilities_or_no_switching_make_it_black_scholes(market):
    found = dslprice.price(f"digital call K=105 {on(**market)} T=2", "fourier", tol=1e-10)[0]
    formula = dslprice.price("digital call K=105 on GBM(S=100, r=4%, D=1%, sigma=15%) T=2")[0]
    assert abs(found.price - formula.price) <= found.error + formula.error < 1e-9


def test_the_state_is_carried_from_date_to_date():
    """Were each step to start in today's regime, the call would be worth less."""
    text = f"down-and-out call K=100 B=1 monitoring=12 {on()} T=1 using mc(paths=40000)"
    one, two = (dslprice.price(text, jobs=jobs)[0] for jobs in (1, 2))
    assert abs(one.price - by_occupation_time(1, 100.0)) <= one.error < 0.2
    assert one.price == two.price


@pytest.mark.parametrize("engine", ["fourier", "mc(paths=100000)"])
def test_greeks_are_the_derivatives_of_the_true_price(engine):
    def slope(name, at, step):
        up, down = (by_occupation_time(-1, 100.0, **{name: at + move}) for move in (step, -step))
        return (up - down) / (2 * step)

    prices = [by_occupation_time(-1, 100.0, spot=spot) for spot in (99.99, 100.0, 100.01)]
    true = {
        "delta": slope("spot", 100, 1e-3),
        "gamma": np.diff(prices, 2).item() / 0.01**2,
        "vega": slope("sigma", 0.15, 1e-5),
        "theta": -slope("expiry", 1, 1e-5),
        "rho": slope("r", 0.04, 1e-5),
    }
    found = dslprice.price(f"put K=100 {on()} T=1", engine, greeks=True)[0].best
    for name, value in true.items():
        assert abs(found.greeks[name] - value) <= found.greek_errors[name] + 1e-6 * abs(value), name
        assert found.greek_errors[name] < 0.2 * abs(value), name


def test_the_holder_of_a_right_sees_the_regime():
    """Calm and storm call for very different boundaries, so a policy that is blind to them falls short."""
    market = {"r": 0.1, "D": 0, "sigma": 0.1, "other": 0.6, "leave": 0.6, "back": 0.6}
    true = bermudan_put_by_chain(105, 6, **market)
    found = dslprice.price(f"bermudan put K=105 dates=6 {on(**market)} T=1", "mc(paths=200000)")[0].best
    assert abs(found.price - true) <= found.error + 0.002 * true  # The chain's own error.
    assert true <= found.high < 1.03 * true


def test_with_equal_volatilities_an_american_is_that_of_black_scholes():
    found = dslprice.price(f"american put K=105 {on(other=0.15)} T=1", "mc(paths=10000, steps=16)")[0].best
    true = dslprice.price("american put K=105 on GBM(S=100, r=4%, D=1%, sigma=15%) T=1")[0].price
    assert found.low <= true <= found.high < 1.05 * true


def test_no_engine_takes_its_returns_for_independent():
    assert list(dslprice.price(f"bermudan put K=100 dates=2 {on()} T=1", "all", tol=0.5)[0].estimates) == ["mc"]
