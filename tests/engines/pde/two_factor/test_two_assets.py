"""Two assets, against formulas, conditioning on one asset, and contracts that come down to one factor."""

import math

import pytest
from scipy.special import ndtr

import dslprice
from tests.two_asset_truth import (
    Market,
    by_conditioning,
    geometric,
    in_units_of_the_second,
    on_one_asset,
    one_of_the_two,
    touch_of_the_first,
    trade,
)

MARKET = Market()
PUT = "pays max(100 - X, 0) at expiry"
PHOENIX = """keeps missed = 0; pays 2 * (1 + missed) when X >= 85 at 3 dates
    sets missed = if X >= 85 then 0 else missed + 1 at 3 dates; ends with 100 when X >= 105 at 3 dates
    pays if X >= 70 then 100 else X at expiry"""
BEST_OF = "Assets(GBM(S=100, r=0.05, D=0.1, sigma=0.2), GBM(S=100, r=0.05, D=0.1, sigma=0.2), rho=0) T=3"


def priced(text, engine="adi", **options):
    valuation = dslprice.price(text, engine, **options)[0]
    assert "adi" in valuation.estimates, (text, valuation.declined, valuation.failed)
    return valuation.estimates["adi"]


def assert_holds(text, true, doubt, tol=2e-3):
    found = priced(text, tol=tol)
    assert abs(found.price - true) <= found.error + doubt
    assert found.error <= tol


@pytest.mark.parametrize(
    ("text", "true", "doubt"),
    [
        # By conditioning on one asset, and the Bermudan by backward quadrature, all computed apart from this project.
        (f"spread call K=5 on {Market(rho=0.77)}", 10.5819614858, 2.1e-8),
        (f"basket call K=101 weights=(0.4, 0.6) on {Market(rho=0.77)}", 8.36534889899, 1.8e-8),
        (f"best-of call K=101 on {Market(rho=0.77)}", 13.7095423663, 2.4e-8),
        (f"worst-of put K=101 on {Market(rho=0.77)}", 17.6395814857, 2.8e-8),
        (f"bermudan best-of call K=100 dates=9 on {BEST_OF}", 13.90182155, 1.1e-4),
    ],
)
def test_reference_values(text, true, doubt):
    assert_holds(text, true, doubt, tol=1e-3)


@pytest.mark.parametrize("rho", [-1, -0.97, -0.6, 0.3, 0.88, 0.97, 1])
@pytest.mark.parametrize(
    ("kind", "strike"),
    [("max(S[1] - S[2] - K, 0)", 5), ("max(K - min(S), 0)", 95), ("if min(S) >= K then 100 else 0", 90)],
)
def test_kinks_and_jumps_across_the_mesh_at_any_correlation(kind, strike, rho):
    assert_holds(*by_conditioning(kind, strike, Market(rho=rho)))


def test_a_range_far_narrower_than_a_cell_is_integrated():
    assert_holds(*by_conditioning("if abs(S[1] - S[2] - K) < 0.1 then 1000 else 0", 5, MARKET))


def test_the_bound_holds_where_a_diagonal_of_nodes_may_fall_in_a_narrow_range():
    market = Market(spots=(100, 100), yields=(0.03, 0.03), sigmas=(0.151, 0.151), rho=-0.4)
    assert_holds(*by_conditioning("if abs(S[1] - S[2] - K) < 0.1 then 1000 else 0", 0.05, market), tol=0.05)


def test_the_error_of_a_jump_falls_evenly_at_second_order():
    text, true, _ = by_conditioning("if min(S) >= K then 100 else 0", 90, MARKET)
    constants = [(row.price - true) * row.fineness**2 for row in priced(text, convergence=True).convergence[1:]]
    assert constants == pytest.approx([constants[-1]] * len(constants), rel=0.02)


@pytest.mark.parametrize(
    "clauses",
    [
        PHOENIX,
        "may stop for max(100 - X, 0) anytime",
        "keeps left = 2; may set left = left - 1 for X - 100 when left > 0 at 3 dates",
        "pays 3 at 4 dates; issuer may stop for 100 at 4 dates; pays min(X + 15, 100) at expiry",
        "costs (if X > 90 and X < 110 then -10 else 0) per year",
        f"costs 1 at 0; may stop for 3 at [0, 0.5]; {PUT}",
    ],
)
def test_a_geometric_basket_is_one_asset(clauses):
    assert_holds(*geometric(clauses, MARKET))


@pytest.mark.parametrize("rho", [0.4, 1])
def test_an_american_exchange_option_is_an_american_call_on_the_ratio(rho):
    assert_holds(
        *in_units_of_the_second("may stop for Y * max(X - 100, 0) anytime", Market(sigmas=(0.2, 0.4), rho=rho))
    )


def test_the_bound_holds_where_the_holder_stops_on_a_kink_across_the_mesh():
    assert_holds(*in_units_of_the_second("may stop for Y * min(X, 130) anytime", Market(yields=(0.0, 0.05))), tol=0.3)


@pytest.mark.parametrize(
    ("clauses", "axis", "model"),
    [
        (f"starts when X <= 80 anytime else 1; {PUT}", 1, None),
        ("ends with 2 when X >= 120 anytime; may stop for max(100 - X, 0) anytime", 1, None),
        (f"ends with 1 when X <= 70 + 9 * t anytime; ends with 3 when X >= 125 and t >= 0.5 anytime; {PUT}", 0, None),
        ("may stop for (if X >= 120 then 10 else 0) anytime", 0, None),
        ("may stop for (if X >= 120 then 10 else 0) anytime", 1, None),
        ("keeps n = 2; may set n = n - 1 for max(100 - X, 0) when n > 0 anytime", 0, None),
        (f"ends with 1 when X <= 80 anytime; {PUT}", 1, "GBM(S=100, r=0.045, sigma=0.3, dividends=[0.4: 5])"),
        (
            "may stop for max(X - 100, 0) anytime",
            0,
            "GBM(S=100, r=0.045, sigma=[0.5: 0.2, 1: 0.3], dividends=[0.4: 5])",
        ),
        (PUT, 1, "CEV(S=100, r=0.045, sigma=6, beta=0.5)"),
        (PUT, 0, "LocalVol(S=100, r=0.045, sigma=0.2 + 0.2 * max(1 - S / 100, 0) + 0.1 * t)"),
    ],
)
def test_a_contract_on_either_asset_has_its_one_factor_price(clauses, axis, model):
    assert_holds(*one_of_the_two(clauses, MARKET, axis, model))


def test_a_barrier_on_one_asset_feels_the_correlation_with_the_other():
    assert_holds(*touch_of_the_first(80, Market(rho=-0.7)))


def test_no_touch_of_the_worst_of_independent_assets_is_a_product():
    market = Market(rho=0)
    clauses = "ends with 0 when X <= 75 anytime; pays 10 at expiry"
    (first, a), (second, b) = (on_one_asset(clauses, f"{market.asset(i)} T=1") for i in (0, 1))
    assert_holds(trade(clauses.replace("X", "min(S)"), market), first * second * math.exp(market.r) / 10, a + b)


def test_in_and_out_on_the_worst_add_up_to_the_plain_put():
    knock_in, knock_out = (priced(f"worst-of down-and-{way} put K=95 B=70 on {MARKET}") for way in ("in", "out"))
    _, true, doubt = by_conditioning("max(K - min(S), 0)", 95, MARKET)
    assert abs(knock_in.price + knock_out.price - true) <= knock_in.error + knock_out.error + doubt


@pytest.mark.parametrize("rho", [0.5, 0.97])
def test_deltas_and_gammas_are_margrabes(rho):
    market = Market(rho=rho)
    (x, y), (p, q), (s, u) = market.spots, market.yields, market.sigmas
    deviation = math.sqrt(s * s + u * u - 2 * rho * s * u)
    d = (math.log(x / y) + q - p) / deviation + deviation / 2
    bend = math.exp(-p - d * d / 2) / math.sqrt(2 * math.pi) * x / deviation
    true = {
        "delta[1]": math.exp(-p) * ndtr(d),
        "delta[2]": -math.exp(-q) * ndtr(d - deviation),
        "gamma[1]": bend / x**2,
        "gamma[2]": bend / y**2,
    }
    found = priced(f"spread call K=0 on {market}", greeks=True)
    for name, value in true.items():
        assert abs(found.greeks[name] - value) <= found.greek_errors[name] <= 5e-3 * abs(value), name


def test_a_jump_along_the_one_line_of_perfect_correlation_widens_the_bound():
    twins = Market(spots=(100, 100), yields=(0, 0), sigmas=(0.2, 0.2), rho=1)
    found = priced(trade("pays if S[1] >= S[2] then 1 else 0 at expiry", twins), tol=0.1)
    assert abs(found.price - math.exp(-twins.r)) <= found.error


def test_a_pinned_grid_has_its_size_and_a_bound_that_holds():
    text, true, _ = by_conditioning("max(max(S) - K, 0)", 100, MARKET)
    found = priced(text, "adi(n=30, nv=24, m=10)")
    assert found.details == {"n": 30, "nv": 24, "m": 10}
    assert abs(found.price - true) <= found.error < 0.2


@pytest.mark.parametrize(
    ("clauses", "market", "reason"),
    [
        ("ends with 0 when mean(S) <= 80 anytime; pays 1 at expiry", MARKET, "each continuous barrier on one spot"),
        ("ends with 0 when min(S) <= 80 anytime; pays 1 at expiry", Market(rho=1), "beyond a correlation of ±0.95"),
        ("may stop for (if mean(S) > 110 then 1 else 0) anytime", MARKET, "a jump that lies on no line"),
        ("pays exp(-((S[1] - S[2]) / 0.01)^2) at expiry", MARKET, "narrow step or peak"),
        ("pays if (S[1] - S[2])^2 < 0.01 then 1 else 0 at expiry", MARKET, "narrow step or peak"),
        ("pays max(S) at expiry", Market(sigmas=(0.2, 0)), "volatility"),
        ("pays max(S) at expiry", f"Assets({', '.join([MARKET.asset(0)] * 3)}, rho=0) T=1", "two assets, not 3"),
    ],
)
def test_what_cannot_be_bounded_is_declined_with_the_reason(clauses, market, reason):
    assert reason in dslprice.price(trade(clauses, market), "adi")[0].declined["adi"]
