"""Expected cash flows by date, against formulas and quadrature."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import dslprice

RATE, SIGMA = 0.05, 0.25
DRIFT = RATE - SIGMA**2 / 2
MARKET = "on GBM(S=100, r=5%, sigma=25%)"
HESTON = "on Heston(S=100, r=5%, v0=0.04, kappa=2, theta=0.04, xi=0.3, rho=-0.6)"


def flows_of(text, settings="paths=20000", **options):
    """The cash flows, once they are seen to add up."""
    valuation = dslprice.price(text, f"mc({settings})", cashflows=True, **options)[0]
    flows = valuation.cashflows
    assert flows, valuation.declined
    assert sum(flow.present_value for flow in flows) == pytest.approx(valuation.price, rel=1e-11)
    assert sum(flow.ends for flow in flows) == pytest.approx(1, abs=1e-4)
    return flows


def assert_holds(flow, **truths):
    for name, truth in truths.items():
        assert abs(getattr(flow, name) - truth) <= getattr(flow, f"{name}_error") + 1e-12, (name, truth, flow)


def first_passage_density(t, level):
    distance = math.log(level / 100)
    return abs(distance) / (SIGMA * t**1.5) * norm.pdf((distance - DRIFT * t) / (SIGMA * math.sqrt(t)))


def test_a_bond_has_its_coupons_and_its_running_cost_exactly():
    flows = flows_of(
        f"contract bond() {{ pays 3 at 2 dates; costs 1 per year; pays 100 at expiry }}; bond {MARKET} T=1"
    )
    assert [(flow.t, flow.ends) for flow in flows if flow.start is None] == [(0.5, 0), (1, 1)]
    assert len(flows) == 14
    for flow in flows:
        discount = math.exp(-RATE * flow.t)
        if flow.start is None:
            paid = 3 if flow.t < 1 else 103
            assert_holds(flow, payment=paid, present_value=paid * discount)
        else:
            assert_holds(
                flow, payment=flow.start - flow.t, present_value=(discount - math.exp(-RATE * flow.start)) / RATE
            )
        assert flow.present_value_error < 1e-9


@pytest.mark.parametrize("settings", ["paths=100000", "paths=50001, antithetic=false, control=false"])
def test_an_autocall_is_called_with_the_chances_that_quadrature_gives(settings):
    *calls, _ = flows_of(f"autocall coupon=8% {MARKET} T=4", settings)
    width = 0.002
    below = np.arange(-3 + width / 2, 0, width)  # The log spots at which it goes on, by the midpoint rule.
    starts, masses = np.zeros(1), np.ones(1)
    for year, flow in enumerate(calls, 1):
        chance = masses @ norm.cdf((starts + DRIFT) / SIGMA)
        paid = chance * (100 + 8 * year)
        assert_holds(flow, ends=chance, payment=paid, present_value=paid * math.exp(-RATE * year))
        assert flow.t == year and flow.ends_error < 0.01
        starts, masses = below, width * norm.pdf(below[:, None], starts + DRIFT, SIGMA) @ masses


@pytest.mark.parametrize(
    "trade",
    [
        "down-and-out call K=100 B=85 rebate=7",
        "contract c() { keeps B = 85; sets B = 0 at [2]; ends with 7 when S <= B anytime; pays B at expiry }; c",
    ],
)
def test_a_knock_out_falls_in_each_period_as_the_first_passage_density_says(trade):
    *periods, _ = flows_of(f"{trade} {MARKET} T=2")
    assert [flow.start for flow in periods] == [0, *(flow.t for flow in periods[:-1])]
    for flow in periods:
        chance = quad(first_passage_density, flow.start, flow.t, (85,))[0]
        value = quad(lambda t: 7 * math.exp(-RATE * t) * first_passage_density(t, 85), flow.start, flow.t)[0]
        assert_holds(flow, ends=chance, present_value=value)
        assert flow.payment == pytest.approx(7 * flow.ends, rel=1e-9)


def test_too_few_steps_are_in_the_errors():
    sheet = "contract c() { costs exp(20 * t) per year; pays 0 at expiry }"
    for flow in flows_of(f"{sheet}; c {MARKET} T=1", "paths=2000, steps=1")[:-1]:
        assert_holds(flow, payment=(math.exp(20 * flow.start) - math.exp(20 * flow.t)) / 20)


def test_a_strip_of_calls_under_heston_has_the_value_of_each():
    flows = flows_of(f"contract strip() {{ pays max(S - 100, 0) at 4 dates }}; strip {HESTON} T=2")
    for flow, call in zip(flows, dslprice.price(f"call K=100 {HESTON} T=[0.5, 1, 1.5, 2]", "fourier"), strict=True):
        assert_holds(flow, present_value=call.price)


def test_importance_sampling_leaves_the_chances_as_they_are():
    sheet = "contract c() { ends with S when S >= 100 at [4]; pays S at expiry }"
    called, _ = flows_of(f"{sheet}; c on GBM(S=100, r=0, sigma=100%) T=8")
    assert_holds(called, ends=norm.cdf(-1), present_value=100 * norm.cdf(1))


@pytest.mark.parametrize(("right", "called"), [("may", "S < 100"), ("issuer may", "S > 100")])
def test_a_right_is_used_where_it_pays_its_owner(right, called):
    # The share is worth its spot whenever it is delivered, so the choice is between that and 100.
    stop, _ = flows_of(f"contract c() {{ {right} stop for 100 at [1]; pays S at expiry }}; c {MARKET} T=2")
    chance = norm.cdf(DRIFT / SIGMA * (1 if called == "S > 100" else -1))
    assert (stop.ends, stop.payment / 100) == pytest.approx((chance, chance), abs=0.015)


@pytest.mark.parametrize("trade", ["american put K=200", "down-and-out put K=100 B=100 rebate=100"])
def test_what_is_settled_today_has_one_row(trade):
    (flow,) = flows_of(f"{trade} {MARKET} T=1", "paths=4000, steps=8")
    assert (flow.t, flow.payment, flow.ends) == (0, 100, 1)


def test_dates_that_only_set_values_have_no_row_and_the_digits_depend_on_nothing_else():
    text = f"cliquet {MARKET} T=2"
    (flow,) = flows_of(text)
    assert flow.present_value == pytest.approx(dslprice.price(text, "mc(paths=20000)")[0].price, rel=1e-12)
    assert flows_of(text, jobs=2) == (flow,)
