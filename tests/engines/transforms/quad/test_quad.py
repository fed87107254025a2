"""`quad` against formulas, the integral equation and the grids. tests/test_against_naive_pricer.py covers clauses."""

import math

import pytest

import dslprice

GBM = "on GBM(S=100, r=5%, D=2%, sigma=20%) T=1"
DIVIDENDS = "on GBM(S=100, r=5%, sigma=[6m: 20%, 1: 30%], dividends=[4m: 3, 10m: {last}]) T=1"


def estimate(text, engine="quad", **options):
    (valuation,) = dslprice.price(text, engine, **options)
    assert valuation.problem is None
    return valuation.estimates[engine]


def own(clauses, market=GBM):
    return f"contract own() {{ {clauses} }}; own {market}"


def check(text, other, widest, tol=None):
    found, true = estimate(text, tol=tol), estimate(text, other)
    assert abs(found.price - true.price) <= found.error + true.error
    assert found.error <= widest


@pytest.mark.parametrize(
    "text",
    [
        f"digital put K=97 {GBM}",
        f"down-and-out call K=100 B=99.9 rebate=2 {GBM}",
        f"up-and-in put K=100 B=110 rebate=1 {GBM}",
        f"double-knock-out call K=100 lower=90 upper=120 rebate=1 {GBM}",
        f"up-and-out call K=100 B=130 growth=0.1 {GBM}",
        "up-and-out call K=100 B=170 rebate=5 on GBM(S=100, r=10%, sigma=2%) T=5",
        "call K=100 on GBM(S=100, r=5%, sigma=100%) T=25",
    ],
)
def test_it_meets_a_formula_to_1e_8_of_the_spot(text):
    check(text, "closed-form", 1e-6)


@pytest.mark.parametrize("power", [-6, 8])
def test_a_power_of_the_spot_has_its_moment(power):
    found = estimate(own(f"pays (S / 100)^({power}) at expiry", "on GBM(S=100, r=0, sigma=50%) T=2"))
    moment = math.exp(power * (power - 1) * 0.25)
    assert abs(found.price - moment) <= found.error <= 1e-8 * moment


def test_a_narrow_smooth_feature_is_found():
    found = estimate(own("pays 1000 * exp(-(log(S / 100) / 1e-5)^2) at expiry", "on GBM(S=100, r=0, sigma=20%) T=1"))
    spread = 2 * 0.04 + 1e-10
    assert abs(found.price - 1e-2 * math.exp(-(0.02**2) / spread) / math.sqrt(spread)) <= found.error <= 1e-6


@pytest.mark.parametrize(
    "text",
    [
        f"bermudan put K=100 dates=[0.5, 0.500001, 0.9] {GBM}",
        f"down-and-in put K=100 B=90 monitoring=12 {DIVIDENDS.format(last=4)}",
        f"bermudan put K=100 dates=4 {DIVIDENDS.format(last=95)}",
    ],
)
def test_dated_contracts_reach_1e_8_of_the_spot(text):
    check(text, "fd", 1e-6)


@pytest.mark.parametrize("words", ["american put K=100", "installment call K=100 L=3"])
def test_anytime_rights_reach_1e_5_of_the_spot(words):
    check(f"{words} {GBM}", "integral", 1e-3)


def test_the_bound_holds_beside_the_exercise_boundary_where_the_runs_agree_by_chance():
    text = "american put E=13.317692 on GBM(S=12.1435, r=0.0569, D=0.0383, sigma=0.073981) T=2.5972"
    check(text, "integral", 1e-3, tol=1e-3)


def test_an_american_digital_is_a_one_touch():
    found = estimate(f"american digital call K=110 cash=10 {GBM}", tol=0.1)
    touch = estimate(f"up-and-out call K=200 B=110 rebate=10 {GBM}", "closed-form")
    assert abs(found.price - touch.price) <= found.error <= 0.1


def test_a_peak_that_paths_cross_between_dates_widens_the_bound():
    found = estimate(own("may stop for max(100 - S, 0) + (if abs(S - 101) < 1e-7 then 20 else 0) anytime"), tol=40)
    on_touch = estimate(f"up-and-out call K=200 B=101 rebate=20 {GBM}", "closed-form").price
    assert found.low <= on_touch <= found.high


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("put K=100 on GBM(S=100, r=5%, sigma=0) T=1", "needs some volatility"),
        ("american put K=100 on GBM(S=100, r=20%, sigma=0.5%) T=10", "the drift too strong"),
        (f"double-knock-out put K=100 lower=99.9 upper=100.1 {GBM}", "two barriers too close"),
        (own("may stop for if S == 110 then 10 else 0 anytime"), "one exact spot"),
        (own("may stop for if abs(S - 110) > 0 then 0 else 10 anytime"), "one exact spot"),
        ("put K=100 on Heston(S=100, r=0, v0=.04, kappa=1, theta=.04, xi=.3, rho=0) T=1", "way to draw its returns"),
    ],
)
def test_it_declines_what_it_cannot_bound(text, reason):
    assert reason in dslprice.price(text, "quad")[0].declined["quad"]


def test_greeks_beside_a_barrier_are_the_formula_s():
    text = f"down-and-out call K=100 B=98 rebate=1 {GBM}"
    found, true = estimate(text, greeks=True), estimate(text, "closed-form", greeks=True)
    for name, value in true.greeks.items():
        assert abs(found.greeks[name] - value) <= found.greek_errors[name] <= 1e-3, name


@pytest.mark.parametrize("words", ["american installment call K=100 L=3", "bermudan put K=100 dates=[0, 6m]"])
def test_todays_regions_are_the_grid_s(words):
    found, true = (estimate(f"{words} {GBM}", engine, boundary=True).boundary[0] for engine in ("quad", "fd"))
    assert found.stop
    for region, errors, true_region, true_errors in zip(found.stop, found.errors, true.stop, true.errors, strict=True):
        for edge, error, true_edge, true_error in zip(region, errors, true_region, true_errors, strict=True):
            assert edge == pytest.approx(true_edge, abs=error + true_error)
            assert error < 0.05


def test_a_bermudan_value_falls_short_of_the_american_as_one_over_the_dates():
    true = estimate(f"american put K=100 {GBM}", "integral").price
    *_, coarse, fine = estimate(f"american put K=100 {GBM}", convergence=True).convergence
    assert fine.fineness == 2 * coarse.fineness
    assert (true - coarse.price) / (true - fine.price) == pytest.approx(2, abs=0.1)


def test_a_sweep_over_the_spot_has_the_digits_of_its_single_trades():
    text = "bermudan put K=100 dates=4 on GBM(S={}, r=5%, sigma=20%) T=1"
    together = dslprice.price("\n".join(map(text.format, (80, 99, 100, 130))), "quad")
    assert [each.price for each in together] == [estimate(text.format(spot)).price for spot in (80, 99, 100, 130)]


@pytest.mark.parametrize(
    ("words", "tol", "engine"),
    [
        ("bermudan put K=100 dates=12", None, "fd"),
        ("bermudan put K=100 dates=12", 1e-6, "quad"),
        ("down-and-out call K=100 B=90 monitoring=52", None, "quad"),
        ("shout call K=100", None, "fd"),
    ],
)
def test_auto_takes_the_cheaper_of_quad_and_fd(words, tol, engine):
    assert list(dslprice.price(f"{words} {GBM}", tol=tol)[0].estimates) == [engine]
