"""Prices under Heston, against published values, `fourier`, identities and the model's limits."""

import math
import random

import pytest

import dslprice

FTSE = "Heston(S=6721.8, r=0.009, v0=0.05412, kappa=1.4, theta=0.055, xi=0.05, rho=-0.4) T=1"
WILD = "Heston(S=100, r=0.05, v0=0.04, kappa=2.5, theta=0.04, xi=0.66, rho=-0.8) T=1"
CLARKE = "Heston(r=0.1, v0=0.0625, kappa=5, theta=0.16, xi=0.9, rho=0.1) T=0.25"
OWN = """
contract capped_shout(K) { pays max(S - K, 0) at expiry; may stop for min(max(S - K, 0), 10) + call(S) anytime }
contract chooser(K) { pays max(call(K), put(K)) at 0.4 }
contract autocall(K) { pays 2 at 4 dates; ends with 100 when S >= K at [0.25, 0.5]; pays min(S, K) at expiry }
contract window(K) { ends with 1 when S <= (if t > 0.3 and t < 0.6 then 90 else 0) anytime; pays S - K at expiry }
contract early_in(K) { starts when S <= (if t < 0.5 then 90 else 0) anytime else 2; pays max(K - S, 0) at expiry }
contract late(K) { may stop for (if t >= 0.5 then max(K - S, 0) else 0) anytime; pays max(K - S, 0) at expiry }
contract accrual(K) { costs (if S > 95 and S < K then -10 else 0) per year }
contract rising_cap(K) { may stop for min(max(S - K, 0), 10 + 10 * t) anytime; pays min(max(S - K, 0), 20) at expiry }
contract in_and_out(K) { starts when S <= 92 anytime; ends with 3 when S >= 115 anytime; pays max(S - K, 0) at expiry }
contract dead_on_arrival(K) { starts when S <= 85 anytime; ends with 3 when S <= 90 anytime; pays S - K at expiry }
contract funnel(K) { ends with 1 when S <= 80 + 10 * t anytime; ends with S - K when S >= 130 - 15 * t^2 anytime }
contract at_once(K) { costs 1 at 0; may stop for 8 at [0, 0.5]; pays max(S - K, 0) at expiry }
contract spike(K) { pays if abs(S - K) < 0.01 then 1000 else 0 at expiry }
contract two_doors(K) { starts when S <= 90 anytime; starts when S >= K at [0.5]; pays 3 at [0.5]; pays S at expiry }
contract dated_digital(K) { may stop for if S > K then 10 else 0 at 6 dates }
contract guarded_log(K) { ends with 0 when S <= K at expiry; pays log(S - K + 1) at expiry }
contract square(K) { pays S^2 / K at expiry }
contract logarithm(K) { pays K * log(S) at expiry }
"""


def priced(text, engine="adi", **options):
    valuation = dslprice.price(OWN + text, engine, **options)[0]
    assert engine in valuation.estimates, (text, valuation.declined, valuation.failed)
    return valuation.estimates[engine]


def assert_agree(found, true, doubt, spot=100.0):
    assert abs(found.price - true) <= found.error + doubt
    assert found.error <= 2e-5 * spot


def random_market(dice):
    volatility = dice.uniform(0.1, 0.5)
    variances = f"v0={volatility**2}, kappa={dice.uniform(0.5, 4)}, theta={volatility**2 * dice.uniform(0.5, 2)}"
    rates = f"r={dice.uniform(-0.02, 0.1)}, D={dice.uniform(0, 0.05)}"
    shape = f"xi={dice.uniform(0.1, 0.8)}, rho={dice.uniform(-0.85, 0.4)}"
    return f"Heston(S=100, {rates}, {variances}, {shape}) T={dice.uniform(0.1, 3)}"


@pytest.mark.parametrize(
    ("text", "spot", "true", "doubt"),
    [
        # Fine two-factor grids, extrapolated, computed apart from this engine.
        (f"down-and-out call K=6250 B=6050 rebate=30 on {FTSE}", 6721.8, 655.670590, 1.7e-3),
        (f"down-and-in put K=6250 B=6050 rebate=30 on {FTSE}", 6721.8, 383.560139, 8.7e-4),
        (f"up-and-out call K=100 B=135 on {WILD}", 100, 9.154996, 1e-3),
        # Fang and Oosterlee 2011.
        (f"american put K=10 S=9 on {CLARKE}", 9, 1.107621, 1.5e-5),
        (f"american put K=10 S=12 on {CLARKE}", 12, 0.082044, 1.5e-5),
    ],
)
def test_reference_prices_are_met(text, spot, true, doubt):
    assert_agree(priced(text), true, doubt, spot)


@pytest.mark.parametrize("option", ["call K=103", "digital put K=97 cash=20"])
@pytest.mark.parametrize(
    "market",
    [
        "r=0, v0=0.04, kappa=0.5, theta=0.04, xi=1, rho=-0.9) T=10",
        "r=0.05, v0=0, kappa=1.5, theta=0.04, xi=0.5, rho=-0.7) T=1",
        "r=0.05, v0=0.04, kappa=0, theta=0, xi=0.3, rho=0.5) T=1",
        "r=0.05, v0=0.04, kappa=2, theta=0.04, xi=0.3, rho=-1) T=1",
        "r=0.05, v0=0, kappa=1, theta=0, xi=0.5, rho=0) T=1",
        "r=0.05, v0=1, kappa=10, theta=0.001, xi=0, rho=0) T=1",
        "r=-0.03, v0=2, kappa=1.5, theta=2, xi=1, rho=0.5) T=30",
        "r=0.05, v0=0.09, kappa=1.5, theta=0.04, xi=0.5, rho=-0.7) T=1d",
    ],
)
def test_hard_markets_agree_with_fourier(option, market):
    text = f"{option} on Heston(S=100, {market}"
    assert_agree(priced(text), priced(text, "fourier").price, 1e-9)


@pytest.mark.parametrize(
    "contract",
    [
        *(f"{line.split()[1].partition('(')[0]} K=104" for line in OWN.strip().splitlines()),
        "american digital up-and-out put K=90 B=115 growth=0.05 cash=10",
        "american down-and-in put K=100 B=90 rebate=1",
        "american up-and-out call K=100 B=130",
        "double-knock-in call K=100 lower=80 upper=120 rebate=2 monitoring=4",
        "american installment call K=100 L=5",
    ],
)
def test_with_a_steady_variance_any_contract_has_its_gbm_price(contract):
    true = priced(f"{contract} on GBM(S=100, r=0.05, D=0.02, sigma=0.2) T=1", "fd", tol=2e-4)
    found = priced(
        f"{contract} on Heston(S=100, r=0.05, D=0.02, v0=0.04, kappa=1, theta=0.04, xi=0, rho=-0.8) T=1", tol=5e-3
    )
    assert abs(found.price - true.price) <= found.error + true.error
    assert found.error <= 5e-3


@pytest.mark.parametrize("seed", range(12))
def test_heston_reduces_to_gbm_as_xi_vanishes(seed):
    dice = random.Random(seed)
    sigma, expiry, way = dice.uniform(0.05, 0.6), dice.uniform(0.05, 5), dice.choice(["down", "up"])
    level = 100 * math.exp((1 if way == "up" else -1) * dice.uniform(0.1, 1.5) * sigma * expiry**0.5)
    words = [f"{way}-and-out B={level} rebate=2", f"{way}-and-in B={level} rebate=2", "american", "bermudan dates=5"]
    word, _, arguments = words[seed % 4].partition(" ")
    contract = f"{word} {dice.choice(['call', 'put'])} K={dice.uniform(85, 115)} {arguments} T={expiry}"
    rates = f"S=100, r={dice.uniform(-0.02, 0.1)}, D={dice.uniform(0, 0.06)}"
    variances = f"v0={sigma**2}, theta={sigma**2}, kappa={dice.uniform(0, 5)}, xi=1e-8, rho={dice.uniform(-1, 1)}"
    true = dslprice.price(f"{contract} on GBM({rates}, sigma={sigma})")[0]
    assert_agree(priced(f"{contract} on Heston({rates}, {variances})"), true.price, true.error + 1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_a_knock_in_and_its_knock_out_make_the_plain_option(seed):
    dice = random.Random(seed)
    lower, upper = dice.uniform(70, 98), dice.uniform(102, 140)
    word, levels = [
        ("down-and", f"B={lower}"),
        ("up-and", f"B={upper} growth=0.002"),
        ("double-knock", f"lower={lower} upper={upper}"),
        ("down-and", f"B={lower} monitoring=4"),
    ][seed % 4]
    option, market = f"{dice.choice(['call', 'put'])} K={dice.uniform(85, 115)}", random_market(dice)
    knocked_in, knocked_out = (priced(f"{word}-{way} {option} {levels} on {market}") for way in ("in", "out"))
    plain = priced(f"{option} on {market}", "fourier")
    assert_agree(knocked_in, plain.price - knocked_out.price, knocked_out.error)


def test_without_drift_or_correlation_a_barrier_reflects():
    """The spot is then GBM on a random clock, so that put-call symmetry prices a knock-in for any xi."""
    market = "Heston(S=100, r=0.03, D=0.03, v0=0.04, kappa=1, theta=0.06, xi=1, rho=0) T=2"
    true = 105 / 90 * priced(f"put K={90**2 / 105} on {market}", "fourier").price
    assert_agree(priced(f"down-and-in call K=105 B=90 on {market}"), true, 1e-9)


def test_an_option_received_is_valued_under_heston():
    """By parity a chooser is a call, and a put that expires when the choice is made."""
    call = priced(f"call K=104 on {WILD}", "fourier")
    put = priced(f"put K={104 * math.exp(-0.05 * 0.6)} on {WILD.replace('T=1', 'T=0.4')}", "fourier")
    assert_agree(priced(f"chooser K=104 on {WILD}"), call.price + put.price, 1e-9)


@pytest.mark.parametrize("spot", [77.9, 78.5, 79, 80])
@pytest.mark.parametrize("tol", [0.1, 2e-3])
def test_the_bound_holds_beside_a_stopping_boundary(spot, tol):
    option, rates = f"american put K=100 S={spot} T=1", "r=0.05, D=0.02"
    found = priced(f"{option} on Heston({rates}, v0=0.04, kappa=1, theta=0.04, xi=0, rho=0)", tol=tol)
    assert abs(found.price - priced(f"{option} on GBM({rates}, sigma=0.2)", "integral").price) <= found.error <= tol


@pytest.mark.parametrize(
    ("engine", "model"),
    [
        ("adi", "Heston(S=100, r=0.05, D=0.02, v0=0.04, kappa=0, theta=0.04, xi=0, rho=0)"),
        ("fd", "GBM(S=100, r=0.05, D=0.02, sigma=0.2)"),
    ],
)
def test_two_barriers_that_cross_are_one_whose_rebate_changes_then(engine, model):
    two = "ends with 1 when S <= 85 anytime; ends with 5 when S <= 70 + 25 * t anytime"
    one = "ends with (if t < 0.6 then 1 else 5) when S <= max(85, 70 + 25 * t) anytime"
    found, true = (priced(f"contract c() {{ {c}; pays S at expiry }}\nc on {model} T=1", engine) for c in (two, one))
    assert found.price == pytest.approx(true.price, abs=1e-6)


def test_a_shout_is_worth_more_than_the_american_option():
    shout, american = (priced(f"{word} put K=100 on {WILD}", tol=0.02) for word in ("shout", "american"))
    assert shout.price - shout.error > american.price + american.error


def test_a_variance_that_lingers_at_zero_sends_no_wiggles_from_a_barrier():
    market = "Heston(S=100, r=0.137, v0=0.0011, kappa=0.239, theta=0.00213, xi=1.29, rho=0.196) T=1.8428"
    found = priced(f"down-and-out put K=95.9 B=91.5 on {market}", convergence=True)
    assert found.error < 2e-3
    assert all(abs(step.price - found.price) < 2e-3 for step in found.convergence)


def test_a_payoff_that_grows_fast_gets_a_domain_to_match():
    market = "Heston(S=100, r=0, v0=0.3, kappa=2, theta=0.3, xi=0.5, rho=-0.3) T=3"
    constant, slope = dslprice.parse(f"call K=1 on {market}")[0].model.exponents(-2j, 3.0)
    found = priced(f"square K=100 on {market}")
    assert_agree(found, 100 * math.exp((constant + 0.3 * slope).real), 0.0)


@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_prices_scale_with_the_spot(scale):
    def price(unit):
        return priced(
            f"american down-and-out put K={105 * unit} B={80 * unit} S={100 * unit} on {WILD}", tol=0.02 * unit
        ).price

    assert price(scale) == pytest.approx(scale * price(1.0), rel=1e-8)


@pytest.mark.parametrize("distance", [0, 1e-11, 1e-3, 0.5, 10])
@pytest.mark.parametrize(
    ("side", "sign", "touch"), [("call", -1, "up-and-out call K=1000"), ("put", 1, "down-and-out put K=1")]
)
def test_an_american_digital_is_worth_its_cash_at_the_first_touch(side, sign, touch, distance):
    market = f"Heston(S={100 + sign * distance}, r=0.05, v0=0.04, kappa=2.5, theta=0.04, xi=0.4, rho=-0.6) T=1"
    true = priced(f"{touch} B=100 rebate=10 on {market}")
    assert_agree(priced(f"american digital {side} K=100 cash=10 on {market}"), true.price, true.error)


def test_a_spot_right_on_a_jump_of_the_stop_amount_has_the_greeks_of_its_better_side():
    found = priced(f"contract c() {{ may stop for if S < 100 then 210 - S else 2 anytime }}; c on {WILD}", greeks=True)
    assert_agree(found, 110.0, 0.0)
    assert (found.greeks["delta"], found.greeks["gamma"]) == pytest.approx((-1.0, 0.0), abs=1e-6)


def test_a_spot_that_rests_on_a_jump_with_no_volatility_is_declined():
    text = "american digital call K=100 on Heston(S=100, r=0, v0=0, kappa=1, theta=0, xi=0, rho=0) T=1"
    assert "right on a jump" in dslprice.price(text, "adi")[0].declined["adi"]


@pytest.mark.parametrize(
    "ends",
    [
        "ends with 1 when S >= 107 anytime",
        "ends with 1 when S >= 104 anytime",
        "ends with 1 when S >= 105 anytime; ends with 3 when S >= 103 anytime",
    ],
)
def test_a_contract_that_starts_on_or_past_its_knock_out_cannot_be_stopped_first(ends):
    clauses = f"{ends}; starts when S >= 107 anytime; may stop for S / 10 anytime"
    true = priced(f"up-and-out call K=1000 B=107 rebate=1 on {WILD}")
    assert_agree(priced(f"contract c() {{ {clauses} }}; c on {WILD}"), true.price, true.error)


@pytest.mark.parametrize("level", [95, 100])
def test_a_contract_that_starts_today_on_or_past_its_knock_out_ends_at_once(level):
    clauses = f"ends with 1 when S >= {level} anytime; starts when S >= 90 at [0]; may stop for S / 10 anytime"
    assert_agree(priced(f"contract c() {{ {clauses} }}; c on {WILD}"), 1.0, 0.0)


def test_the_bound_counts_a_kink_that_no_variance_smooths():
    text = "call K=100 on Heston(S=100, r=0, v0=0, kappa=1, theta=0, xi=.3, rho=0) T=1"
    (valuation,) = dslprice.price(text, "adi", 1e-2)
    assert abs(valuation.price) <= valuation.error <= 1e-4


@pytest.mark.parametrize(
    ("words", "market"),
    [
        ("call E=107.67 T=0.32225", "r=0.079, v0=0.0513, kappa=1.6213, theta=0.0261, xi=0.464, rho=-1"),
        (
            "digital call E=107.34 cash=100 T=0.81832",
            "r=0.088, v0=0.0418, kappa=0.567, theta=0.0805, xi=0.384, rho=0.95",
        ),
        (
            "digital call E=103.83 cash=100 T=0.35589",
            "r=0.078, v0=0.0179, kappa=1.4731, theta=0.0327, xi=0.41, rho=0.99",
        ),
        ("digital call E=92.64 cash=100 T=1.017", "r=0.074, v0=0.0184, kappa=0.921, theta=0.0485, xi=0.469, rho=0.95"),
        ("call E=108.35 T=0.2339", "r=0.0772, v0=0.0264, kappa=1.1721, theta=0.0883, xi=0.768, rho=-0.99"),
    ],
)
def test_the_tolerance_is_met_near_perfect_correlation(words, market):
    text = f"{words} on Heston(S=100, {market})"
    true = priced(text, "fourier")
    assert_agree(priced(text), true.price, true.error)


def test_the_bound_holds_beside_a_stopping_boundary_that_diffusion_runs_along():
    """The true value is by `benchmarks.audit.correlation.bermudan_put`, extrapolated in its dates and variances."""
    market = "Heston(S=92.65, r=0.046, v0=0.0191, kappa=2.3615, theta=0.0242, xi=0.656, rho=-0.95) T=1.0049"
    found = priced(f"american put E=99.13 on {market}")
    assert_agree(found, 6.5022, 1e-4, spot=92.65)
    assert found.price == pytest.approx(6.5022, abs=5e-4)


def test_a_tolerance_out_of_reach_gives_no_wider_bound_than_the_default(monkeypatch):
    text = f"digital call K=100 cash=100 on {WILD}"
    usual = priced(text)
    n, nv, m = usual.details.values()
    monkeypatch.setattr("dslprice_engines.pde.two_factor.hierarchy._WORK_LIMIT", m * (n * nv + 5000))
    assert priced(text, tol=1e-7).error <= usual.error
