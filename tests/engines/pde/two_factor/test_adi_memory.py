"""State, conditions and the issuer's right under Heston, against identities and the limit of a constant variance."""

import pytest

import dslprice

HESTON = "Heston(S=100, r=0.05, D=0.02, v0=0.05, kappa=2, theta=0.06, xi=0.5, rho=-0.6) T=1"
CONSTANT = "Heston(S=100, r=0.05, D=0.02, v0=0.0625, kappa=1, theta=0.0625, xi=0, rho=0) T=1"
LOGNORMAL = "GBM(S=100, r=0.05, D=0.02, sigma=0.25) T=1"
PUT = "pays max(100 - S, 0) at expiry"
CONTRACTS = {
    "phoenix": """keeps missed = 0; pays 2 * (1 + missed) when S >= 85 at 4 dates
        sets missed = if S >= 85 then 0 else missed + 1 at 4 dates; ends with 100 when S >= 105 at 4 dates
        pays if S >= 70 then 100 else S at expiry""",
    "touch": "keeps hit = 0; sets hit = 1 when S <= 80 anytime; pays if hit == 1 then min(S, 100) else 108 at expiry",
    "window": f"ends with 1 when S <= 85 and t >= 0.25 and t <= 0.6 anytime; {PUT}",
    "swing": "keeps left = 2; may set left = left - 1 for S - 100 when left > 0 at 4 dates",
    "two_puts": "keeps left = 2; may set left = left - 1 for max(100 - S, 0) when left > 0 anytime",
    "switch": "keeps side = 1; may set side = -1 for -3 when side > 0 anytime; pays max(side * (S - 100), 0) at expiry",
    "late": f"may stop for 100 - S when t >= 0.5 anytime; {PUT}",
    "early": f"may stop for 100 - S when t <= 0.5 anytime; {PUT}",
    "deep": f"may stop for 100 - S when S <= 70 anytime; {PUT}",
    "callable": "pays 3 at 4 dates; issuer may stop for 100 at [0.25, 0.5, 0.75]; pays min(S + 15, 100) at expiry",
    "soft_call": "issuer may stop for 112 when S >= 115 anytime; pays max(S, 100) at expiry",
    "convertible": "may stop for S anytime; issuer may stop for 120 anytime; pays max(S, 100) at expiry",
    "game": f"may stop for max(105 - S, 0) anytime; issuer may stop for max(105 - S, 0) + 4 anytime; {PUT}",
    "set_today": "keeps up = 0; sets up = if S > 90 then 1 else 2 at 0; pays up * max(S - 100, 0) at expiry",
}


def valuation(clauses, market, engine="adi", **options):
    return dslprice.price(f"contract own() {{ {clauses} }}\nown on {market}", engine, **options)[0]


def priced(clauses, market, engine="adi", **options):
    found = valuation(clauses, market, engine, **options)
    assert engine in found.estimates, (found.declined, found.failed)
    return found.estimates[engine]


@pytest.mark.parametrize("name", CONTRACTS)
def test_a_constant_variance_gives_the_one_factor_price(name):
    found, true = priced(CONTRACTS[name], CONSTANT), priced(CONTRACTS[name], LOGNORMAL, "fd")
    assert abs(found.price - true.price) <= found.error + true.error
    assert found.error <= 2e-3


@pytest.mark.parametrize(
    ("clauses", "same", "times"),
    [
        (CONTRACTS["two_puts"], "may stop for max(100 - S, 0) anytime", 2),
        ("issuer may stop for S - 100 anytime", "may stop for max(100 - S, 0) anytime", -1),
        (
            "keeps hit = 0; sets hit = 1 when S <= 80 anytime; pays hit * max(100 - S, 0) at expiry",
            f"starts when S <= 80 anytime; {PUT}",
            1,
        ),
    ],
)
def test_state_and_the_issuer_come_down_to_plain_contracts(clauses, same, times):
    found, plain = priced(clauses, HESTON), priced(same, HESTON)
    assert abs(found.price - times * plain.price) <= found.error + abs(times) * plain.error


def test_a_count_of_dates_above_a_level_is_a_sum_of_digitals():
    found = priced("keeps n = 0; sets n = n + 1 when S >= 95 at [0.5, 1]; pays n at expiry", HESTON, tol=1e-4)
    market = HESTON.removesuffix("T=1")
    half, whole = (dslprice.price(f"digital call K=95 on {market} T={T}", "fourier")[0].price for T in (0.5, 1))
    assert abs(found.price - (half * 0.9753099120283326 + whole)) <= found.error <= 1e-4  # e^(−r/2).


@pytest.mark.parametrize("name", ["convertible", "swing"])
def test_each_boundary_has_its_chooser_and_state(name):
    found, true = (
        {(point.chooser, point.state, point.t): point for point in priced(*trade, boundary=True).boundary}
        for trade in ((CONTRACTS[name], CONSTANT), (CONTRACTS[name], LOGNORMAL, "fd"))
    )
    assert {key[:2] for key in found} == {key[:2] for key in true}
    assert len({key[:2] for key in found}) == 2
    for key in found.keys() & true.keys():
        assert [low for low, _ in found[key].stop] == pytest.approx([low for low, _ in true[key].stop], rel=0.01)


@pytest.mark.parametrize(
    ("clauses", "reason"),
    [
        ("pays max(S - S(0.5), 0) at expiry", "no axis for kept values that follow the spot"),
        (f"may stop for 100 - S when put(100) > 20 anytime; {PUT}", "runs across the variance"),
        (CONTRACTS["switch"] + "; issuer may stop for 30 anytime", "meets the issuer's right"),
        (CONTRACTS["switch"] + "; ends with 0 when S <= 80 + 5 * side anytime", "cannot follow a barrier"),
    ],
)
def test_what_does_not_suit_the_grid_is_declined_with_the_reason(clauses, reason):
    assert reason in valuation(clauses, HESTON).declined["adi"]


@pytest.mark.parametrize(
    "clauses",
    [
        "keeps side = 1; may set side = -1 for -3 when side > 0 anytime; pays max(side * (S - 100), 0) at expiry",
        "issuer may stop for 112 anytime; pays max(S, 100) at expiry",
        "may stop for -7 anytime; pays S - 100 at expiry",
    ],
)
def test_a_right_that_is_best_used_at_expiry_leaves_an_error_that_falls_evenly(clauses):
    true = priced(clauses, LOGNORMAL, "fd", tol=1e-6).price
    rows = priced(clauses, CONSTANT, tol=2e-4, convergence=True).convergence[1:]
    constants = [(row.price - true) * row.fineness**2 for row in rows]
    assert max(constants) - min(constants) < 0.01
