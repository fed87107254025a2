"""Built-in words against independent values."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr

import dslprice

PLAIN = "on GBM(S=100, r=0.05, D=0.02, sigma=0.25)"
THESIS = "on GBM(S=10, r=0.15, D=0.09, sigma=0.2) T=1"


# Computed apart from this package: on very fine grids, extrapolated, or by quadrature.
@pytest.mark.parametrize("engine", ["fd", "psor"])
@pytest.mark.parametrize(
    ("text", "truth", "slack"),
    [
        (f"shout call E=10 {THESIS}", 1.43996052821805, 1e-6),
        (f"modified shout call E=10 {THESIS}", 1.30486145441992, 1e-6),
        (f"deferred shout call E=10 {THESIS}", 1.2175758246126, 1e-6),
        ("american put E=100 on GBM(S=80, r=-0.005, D=-0.05, sigma=0.2) T=5", 21.8948476341139, 8e-6),
        ("american installment put E=90 L=3.797 on GBM(S=100, r=0.099, D=0.0515, sigma=0.49) T=2", 11.43002885, 1e-5),
        ("bermudan put K=4480 dates=12 on GBM(S=4200, r=0.063, D=0.0025, sigma=0.29) T=2", 631.410056754, 4.2e-4),
        ("american down-and-out put K=104 B=86 on GBM(S=100, r=0.097, D=0.0695, sigma=0.26) T=0.5", 8.70368546, 1e-5),
        ("american down-and-in put K=104 B=86 on GBM(S=100, r=0.097, D=0.0695, sigma=0.26) T=0.5", 7.40359375, 2e-5),
        (
            "american put K=56.5 on GBM(S=48, r=0.024, sigma=0.44, dividends=[0.1: 1.2, 0.35: 1.2]) T=0.5",
            12.84692797,
            1e-5,
        ),
        (
            "american put K=48.9 on GBM(S=48, r=[1: 0.051, 2: 0.063], D=0.0385, sigma=[1: 0.2, 2: 0.23]) T=2",
            5.48836939,
            5e-6,
        ),
    ],
)
def test_rights_to_stop_match_independent_values(agree, engine, text, truth, slack):
    agree(text, truth, slack, engine)


def test_a_jump_exactly_on_a_node_keeps_second_order(agree):
    text = "up-and-out call K=1.22 B=1.625 monitoring=52 on GBM(S=1.25, r=0.068, D=0.0325, sigma=0.36) T=1"
    agree(text, 0.0202182415353587, 1.3e-9)  # By quadrature.


@pytest.mark.parametrize(
    "text",
    [
        f"digital put K=104 cash=100 {PLAIN} T=1",
        f"double-knock-in call K=100 lower=80 upper=130 rebate=2 {PLAIN} T=1",
        f"down-and-out call K=99 B=80 growth=0.05 rebate=1 {PLAIN} T=1",
        f"down-and-out call K=95 B=99.99 {PLAIN} T=1",
        "down-and-in put K=45.1 B=37 rebate=0.96 on GBM(S=48, r=0.071, D=0.0135, sigma=0.28) T=0.25",
        "call K=9000 on GBM(S=100, r=0.2, D=0.05, sigma=0.01) T=30",
        "up-and-out call K=100 B=9100 rebate=5 on GBM(S=100, r=0.2, D=0.05, sigma=0.01) T=30",
        "up-and-out call K=95 B=102 rebate=3 on GBM(S=100, r=0.05, D=0.02, sigma=0) T=1",
        "call K=100 on GBM(S=100, r=0.05, D=0.02, sigma=1.5) T=30",
        "call K=100 on GBM(S=1e-9, r=0.05, sigma=0.25) T=1",
        f"put K=100 {PLAIN} T=1e-9",
        "american put K=100 on GBM(S=100, r=0, sigma=0) T=1",
        "american call K=100 on GBM(S=100, r=0.1, D=0.05, sigma=0) T=20",
        "american digital call K=102 on GBM(S=100, r=0.05, D=0.02, sigma=0) T=1",
        f"perpetual put K=100 {PLAIN}",
        "perpetual call K=100 on GBM(S=101, r=0.17, D=0.087, sigma=0.037)",
        "perpetual call K=100 on GBM(S=100, r=0.05, sigma=0.2)",
    ],
)
def test_hard_inputs_match_their_formulas(agree, text):
    agree(text, text)


@pytest.mark.parametrize(
    "text",
    [
        "american put K=100 on GBM(S=100, r=0.2, sigma=0.01) T=30",
        "american put K=100 on GBM(S=100, r=0.05, D=0.02, sigma=1e-7) T=1",
        "american put K=100 on GBM(S=100, r=0.05, D=0.02, sigma=1e-5) T=1",
        "american put K=100 on GBM(S=100, r=0.1294, sigma=0.0012163) T=9.725",
        "american call K=100 on GBM(S=100, r=-0.0195, D=0.1365, sigma=3.3e-5) T=1.28",
        "american put K=100 on GBM(S=100, r=0.05, D=0.02, sigma=1.5) T=30",
        "american put K=100 on GBM(S=76.2, r=0.1, sigma=0.3) T=1",
        "american put K=57.44857 on GBM(S=54.147, r=0.0363, D=0.0005, sigma=0.15537) T=0.9041",
        "american put K=4781.28513 on GBM(S=4598.62542, r=0.12922, D=0.06708, sigma=0.14061) T=13.21567",
    ],
)
def test_free_boundaries_match_the_integral_equation(agree, text):
    agree(text, text, other="integral")


def test_a_perpetual_mix_is_the_limit_of_long_expiries(agree):
    market = "on GBM(S=100, r=0.2, D=0.15, sigma=0.3)"
    for words in ("installment call K=100 L=2", "down-and-in put K=100 B=80", "down-and-out call K=100 B=80 rebate=3"):
        agree(f"perpetual {words} {market}", f"american {words} {market} T=100", 1e-6, other="fd")


def test_a_perpetual_with_a_dividend_is_the_limit_of_long_expiries(agree):
    market = "on GBM(S=100, r=[1: 0.1, 2: 0.15], D=0.15, sigma=0.3, dividends=[0.5: 5])"
    agree(f"perpetual call K=100 {market}", f"american call K=100 {market} T=100", 1e-6, other="fd")


def test_a_holder_who_leaves_at_once_gets_exactly_nothing_with_a_note(estimate):
    found = estimate("installment put E=100 L=15 on GBM(S=100, r=0.05, sigma=0.2) T=0.5")
    assert found.price == 0
    assert found.notes == ("the holder does best to stop at once",)


@pytest.mark.parametrize("fee", [1e3, 1e5])
def test_a_waiting_region_thinner_than_a_coarse_cell_is_found(agree, fee):
    # So dear a fee confines waiting to a sliver, where ½σ²S²·V'' = L and V' rises from 0 to 1.
    value = (0.25 * 100) ** 2 / (16 * fee)
    agree(f"american installment call K=100 L={fee} on GBM(S=100, r=0, sigma=0.25) T=1", value, 1e-4 * value)


def test_a_dividend_that_wipes_out_the_spot_leaves_a_put_its_strike(agree):
    agree("put K=100 on GBM(S=100, r=0.05, sigma=0.2, dividends=[0.5: 1000]) T=1", 100 * math.exp(-0.05))


@pytest.mark.parametrize("engine", ["fd", "psor"])
def test_a_spots_digits_are_the_same_alone_and_in_a_sweep(estimate, engine):
    swept = dslprice.price(f"american put K=100 {PLAIN} T=1 S=90..110 step 2", engines=engine)
    for spot, valuation in zip(range(90, 111, 2), swept, strict=True):
        alone = estimate(f"american put K=100 {PLAIN} T=1 S={spot}", engine)
        assert (valuation.price, valuation.error) == (alone.price, alone.error)


def test_the_example_gives_the_table_of_puzarova():
    table = [0.19, 1.00, 5.14, 10, 20, 30, 40]
    table += [0.49, 1.30, 5.86, 11.07, 21.60, 32.13, 42.66]
    table += [0.80, 1.44, 6.51, 12.01, 23.01, 34.02, 45.02]
    example = Path(__file__).parents[4] / "examples" / "shout-table.opt"
    report = dslprice.price(dslprice.load(example))
    assert [round(valuation.price, 2) for valuation in report] == table
    assert abs(report[0].price - 0.184942611) <= report[0].error < 2e-3


@pytest.mark.parametrize(
    "text",
    [
        "american call E=358.16348 on GBM(S=338.86, r=0.1111, D=0.0522, sigma=0.016313) T=17.176",
        "american call E=86.971 on GBM(S=100, r=0.1628, D=0.0693, sigma=0.0376) T=26.8",
        "american put E=105.59 on GBM(S=100, r=0.1238, D=0.1919, sigma=0.0183) T=14.7",
    ],
)
def test_the_bound_holds_when_a_strong_drift_carries_paths_across_the_boundary(agree, text):
    agree(text, text, other="integral")


@pytest.mark.parametrize("share", [1e-3, 1e-6])
@pytest.mark.parametrize(
    ("spot", "strike", "r", "D", "sigma", "expiry"),
    [(1966.0, 1861.337, 0.1382, 0.0183, 0.04478, 18.499), (100.0, 108.454, 0.1658, 0.006, 0.0319, 5.25)],
)
def test_the_bound_holds_when_all_paths_stop_at_the_same_time(estimate, share, spot, strike, r, D, sigma, expiry):
    # The amount is linear in the spot, so the best time to stop is known today: maximise over it.
    left = np.linspace(1e-9, expiry, 1_000_001)
    d1 = (r - D + 0.5 * sigma**2) * np.sqrt(left) / sigma
    received = np.exp(-D * left) * ndtr(d1) + np.exp(-r * left) * ndtr(sigma * np.sqrt(left) - d1)
    true = np.max(spot * np.exp(-D * (expiry - left)) * received) - strike * math.exp(-r * expiry)
    market = f"GBM(S={spot}, r={r}, D={D}, sigma={sigma}) T={expiry}"
    found = estimate(f"deferred shout call E={strike} on {market}", tol=share * spot)
    assert abs(found.price - true) <= found.error <= share * spot


def test_the_bound_holds_where_the_errors_of_cells_and_steps_cancel():
    text = "installment put E=1.2394488 L=0.03082 on GBM(S=0.98173, r=-0.025, sigma=0.5925) T=9.8535"
    grid, true = dslprice.price(text, "fd")[0], dslprice.price(text, "integral", 1e-10)[0]
    assert abs(grid.price - true.price) <= grid.error <= 1e-6
