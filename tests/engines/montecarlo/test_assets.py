"""Several assets, and figures of one: against formulas, and against contracts on one asset that are worth the same."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

from dslprice_engines.montecarlo.vm.sobol import scrambled_normals
from tests.engines.montecarlo.simulated import HESTON, assert_holds, by, mc, own, refusal

A, B, C = "GBM(S=100, r=5%, D=2%, sigma=30%)", "GBM(S=100, r=5%, sigma=20%)", "GBM(S=100, r=5%, D=4%, sigma=25%)"
FEW, COARSE = "paths=16384", "paths=16384, steps=48"


def assets(*models, rho=0.5):
    return f"Assets({', '.join(models)}, rho={rho})"


THREE = assets(A, B, C)
VARIANCE = (0.09 + 0.04 + 0.0625 + 0.06 + 0.075 + 0.05) / 9
GEOMETRIC = f"GBM(S=100, r=5%, D={0.02 + 0.5 * ((0.09 + 0.04 + 0.0625) / 3 - VARIANCE)}, sigma={VARIANCE**0.5})"
"""The geometric mean of the three."""
TWO = assets("GBM(S=100, r=0.045, D=0.018, sigma=0.28)", "GBM(S=91, r=0.045, D=0.036, sigma=0.31)", rho=0.77)
NOTE = (
    "contract note(initial) { ends with 100 + 10 * t when min(S / initial) >= 1 at 4 dates; "
    "pays if min(S / initial) >= 60% then 100 else 100 * min(S / initial) at expiry }; "
    "note initial=(4300, 5000, 40) on Assets(GBM(S=4200, r=0.045, D=0.031, sigma=0.3), "
    "GBM(S=5100, r=0.045, D=0.016, sigma=0.18), GBM(S=38.5, r=0.045, D=0.008, sigma=0.15), "
    "rho=((1, 0.7, 0.4), (0.7, 1, 0.43), (0.4, 0.43, 1))) T=2"
)
DIVIDEND_PAYER = "GBM(S=100, r=5%, D=10%, sigma=20%)"


def margrabe(first=100.0, second=100.0, sigma=0.3, other=0.2, rho=0.5):
    """The right to give B for A in a year."""
    deviation, forward = math.sqrt(sigma**2 + other**2 - 2 * rho * sigma * other), first * math.exp(-0.02)
    d = math.log(forward / second) / deviation + 0.5 * deviation
    return forward * ndtr(d) - second * ndtr(d - deviation)


@pytest.mark.parametrize(
    ("trade", "truth", "widest"),
    [
        # By conditioning on one asset.
        (f"spread call K=5 on {TWO} T=1", 10.5819614858, 0.03),
        (f"basket call K=101 weights=(0.4, 0.6) on {TWO} T=1", 8.36534889899, 0.03),
        (f"best-of call K=101 on {TWO} T=1", 13.7095423663, 0.03),
        (f"worst-of put K=101 on {TWO} T=1", 17.6395814857, 0.02),
        # Krekel and others (2004), with digits from QuantLib. Its tail is heavy.
        (f"basket call K=100 on {assets(*['GBM(S=100, r=0, sigma=40%)'] * 4)} T=5", 28.0073695, 0.7),
        (NOTE, 90.19955, 0.1),  # From another program's Sobol points, to 0.011.
        *((f"spread call K=0 on {assets(A, B, rho=rho)} T=1", margrabe(rho=rho), 0.05) for rho in (-1, 0.5, 1)),
        (own("pays S[1] / S[2] at expiry", assets(A, B), 10), math.exp(10 * (0.04 - 0.03 - 0.02 - 0.05)), 0.02),
    ],
)
def test_known_prices(trade, truth, widest):
    assert_holds(mc(trade, "paths=65536"), truth, widest)


@pytest.mark.parametrize(
    ("words", "terms"),
    [("down-and-out", "call K=100 B=90 rebate=3"), ("up-and-in", "put K=100 B=110"), ("floating lookback", "put")],
)
def test_a_geometric_basket_is_one_asset(words, terms):
    truth = by("closed-form", f"{words} {terms} on {GEOMETRIC} T=1").price
    assert_holds(mc(f"{words} geometric basket {terms} on {THREE} T=1", COARSE), truth, 0.4)


@pytest.mark.parametrize("model", ["CEV(S=100, r=5%, sigma=4, beta=.5)", A.replace("D=2%", "dividends=[6m: 5]")])
def test_twins_meet_a_barrier_together(model):
    truth = by("fd", f"down-and-in put K=100 B=80 on {model} T=1", tol=1e-2).price
    assert_holds(mc(f"down-and-in worst-of put K=100 B=80 on {assets(model, model, rho=1)} T=1", COARSE), truth, 0.4)


def test_independent_assets_survive_independently():
    def no_touch(model, figure="S"):
        return own(f"ends with 0 when {figure} <= 85 anytime; pays exp(0.05) at expiry", model)

    truth = by("fd", no_touch(A)).price * by("fd", no_touch(B)).price
    assert_holds(mc(no_touch(assets(A, B, rho=0), "min(S)"), COARSE), truth, 0.03)


def test_a_touch_by_one_asset_pays_the_other_as_it_is_then():
    """With the second as the numeraire, the first drifts by their covariance."""
    shifted = f"GBM(S=100, r=5%, D={0.02 - 0.8 * 0.3 * 0.2}, sigma=30%)"
    truth = by("fd", own("ends with 100 * exp(0.05 * t) when S <= 85 anytime", shifted)).price
    assert_holds(mc(own("ends with S[2] when S[1] <= 85 anytime", assets(A, B, rho=0.8)), COARSE), truth, 1.5)


def test_each_asset_has_its_own_model_and_dividends():
    payer, cev = "GBM(S=50, r=5%, sigma=30%, dividends=[3m: 4])", "CEV(S=100, r=5%, sigma=4, beta=.5)"
    truth = by("fd", f"call K=50 on {payer} T=1").price + by("fd", f"put K=90 on {cev} T=1").price
    assert_holds(
        mc(own("pays max(S[1] - 50, 0) + max(90 - S[2], 0) at expiry", assets(payer, cev)), "paths=65536"), truth, 0.2
    )


def test_an_asset_that_can_fall_to_zero_does_not_swell_the_floor_of_a_spread():
    trade = f"spread call K=3 on {assets(A, 'CEV(S=100, r=5%, sigma=4.5, beta=.5)')} T=2"
    assert_holds(mc(trade, FEW), by("adi", trade, tol=0.05).price, 1.0)


def test_fifty_assets():
    variance = 0.04 * (1 + 49 * 0.3) / 50
    truth = by("closed-form", f"call K=100 on GBM(S=100, r=5%, D={0.5 * (0.04 - variance)}, sigma={variance**0.5}) T=1")
    assert_holds(mc(f"geometric basket call K=100 on {assets(*[B] * 50, rho=0.3)} T=1", FEW), truth.price, 0.1)


@pytest.mark.parametrize(
    ("on_figure", "on_spot", "model", "engine"),
    [
        ("ends with 1 when S^2 >= 14400 anytime", "ends with 1 when S >= 120 anytime", A, "fd"),
        ("ends with 1 when log(S / 85) <= 0 anytime", "ends with 1 when S <= 85 anytime", HESTON, "adi"),
    ],
)
def test_a_barrier_on_a_figure_of_one_asset(on_figure, on_spot, model, engine):
    assert_holds(mc(own(on_figure, model), COARSE), by(engine, own(on_spot, model), tol=1e-3).price, 0.05)


def test_statistics_of_a_figure_of_one_asset():
    lookback = by("closed-form", f"floating lookback put on {B} T=1").price
    assert_holds(mc(own("pays 1 / minimum(1 / S) - S at expiry", B), COARSE), lookback, 0.6)
    squares = sum(1e4 * math.exp(0.14 * month / 12) for month in range(1, 13)) / 12 * math.exp(-0.05)
    assert_holds(mc(own("pays average(S^2, 12 dates) at expiry", B), FEW), squares, 30)


def test_rights_on_two_assets_and_on_five():
    """By backward quadrature; and Andersen and Broadie's interval."""
    two = mc(f"bermudan best-of call K=100 dates=9 on {assets(*[DIVIDEND_PAYER] * 2, rho=0)} T=3", "paths=262144")
    assert 13.75 < two.low < 13.90182 < two.high < 14.3
    five = mc(f"bermudan best-of call K=100 dates=9 on {assets(*[DIVIDEND_PAYER] * 5, rho=0)} T=3", "paths=65536")
    assert 25.9 < five.low < 26.292
    assert 26.109 < five.high < 26.4


def test_rights_on_a_geometric_basket_are_those_on_one_asset():
    clauses = "pays 2 at 4 dates; issuer may stop for 103 at 4 dates; pays min({}, 100) at expiry"
    truth = by("fd", own(clauses.format("S"), GEOMETRIC)).price
    callable_note = mc(own(clauses.format("exp(mean(log(S)))"), THREE), FEW)
    assert truth - 0.3 < callable_note.low < truth < callable_note.high < truth + 0.3
    truth = by("fd", f"american put K=100 on {GEOMETRIC} T=1").price
    american = mc(f"american geometric basket put K=100 on {THREE} T=1", "paths=16384, steps=12")
    assert truth - 0.3 < american.low < truth < american.high < truth + 0.4


def test_greeks_for_each_asset():
    estimate = mc(f"spread call K=0 on {assets(A, B)} T=1", "paths=131072", greeks=True)

    def slope(name, at):
        return (margrabe(**{name: at + 1e-4}) - margrabe(**{name: at - 1e-4})) / 2e-4

    truths = {"delta[1]": slope("first", 100), "delta[2]": slope("second", 100), "correlation": slope("rho", 0.5)}
    truths |= {"vega[1]": slope("sigma", 0.3), "vega[2]": slope("other", 0.2)}
    truths["gamma[2]"] = (margrabe(second=100.01) - 2 * margrabe() + margrabe(second=99.99)) / 1e-4
    for name, truth in truths.items():
        assert abs(estimate.greeks[name] - truth) <= estimate.greek_errors[name] <= 0.03 * abs(truth), name


def test_cash_flows_add_up_and_threads_change_no_digit():
    alone, spread = (mc(NOTE, "paths=300000", cashflows=True, jobs=jobs) for jobs in (1, 2))
    assert (alone.price, alone.error, alone.cashflows) == (spread.price, spread.error, spread.cashflows)
    assert sum(flow.present_value for flow in alone.cashflows) == pytest.approx(alone.price)
    assert sum(flow.ends for flow in alone.cashflows) == pytest.approx(1)


def test_the_scrambles_give_an_honest_standard_error_which_is_less():
    trade = f"spread call K=0 on {assets(A, B)} T=1"
    runs = [mc(trade, "paths=4096", seed=seed) for seed in range(40)]
    scores = [(run.price - margrabe()) / run.details["standard_error"] for run in runs]
    assert 0.6 < math.sqrt(np.mean(np.square(scores))) < 1.3
    plain, sobol = (
        mc(f"best-of call K=100 on {THREE} T=1", f"paths=65536, sobol={flag}") for flag in ("false", "true")
    )
    assert sobol.details["standard_error"] < 0.3 * plain.details["standard_error"]


def test_scrambled_points_keep_one_in_each_stratum():
    uniforms = ndtr(scrambled_normals(np.random.default_rng(1), 40, range(4096), 3))
    assert (np.sort(np.floor(4096 * uniforms), axis=1) == np.arange(4096)[:, None]).all()
    cells = np.floor(64 * uniforms[0]) * 64 + np.floor(64 * uniforms[1])
    assert (np.sort(cells, axis=0) == np.arange(4096)[:, None]).all()


def test_an_amount_that_fails_on_several_assets_is_named_as_such():
    assert "not a finite number" in refusal(own("pays sqrt(S[1] - S[2]) at expiry", assets(A, B)))
