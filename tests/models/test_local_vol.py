"""`LocalVol`: how its surface is read, printed, evaluated and moved."""

import pickle

import numpy as np
import pytest

import dslprice
from dslprice.plugin import BadVolatility, checked_local_variance
from dslprice.pricing.time_shift import shifted_in_time
from dslprice.timeline.today import as_of_today


def trade_on(sigma, before="", words="call K=100", **options):
    (trade,) = dslprice.parse(f"{before}\n{words} on LocalVol(S=100, r=5%, sigma={sigma}) T=1", **options)
    return trade


def volatility(model, spot, time):
    return np.sqrt(checked_local_variance(model, spot, time))


@pytest.mark.parametrize(
    ("sigma", "at_25_and_one_year"),
    [
        ("20%", 0.2),
        ("20% * (S / 100)^-0.5", 0.4),
        ("if t < 6m and 1 < 2 then 10% else if S > 50 or false then 20% else 30%", 0.3),
        ("max(10%, -log(S / 25) + exp(-t / 6m)) * 2 * N(0)", np.exp(-2)),
    ],
)
def test_a_surface_has_its_value_and_survives_printing_and_pickling(sigma, at_25_and_one_year):
    trade = trade_on(sigma)
    assert dslprice.parse(str(trade)) == [trade]
    copy = pickle.loads(pickle.dumps(trade))
    assert copy == trade
    assert volatility(copy.model, 25.0, 1.0) == pytest.approx(at_25_and_one_year)


def test_a_surface_may_come_from_let_from_python_or_from_a_book():
    model = trade_on("2 / sqrt(S)").model
    assert trade_on("a / root", "let a = 2; let root = sqrt(S)").model == model
    assert trade_on("skew", names={"a": 2, "skew": "a / sqrt(S)"}).model == model
    assert trade_on("skew", names={"skew": model.sigma}).model == model
    row = {"words": "call", "K": 100, "T": 0, "model": "LocalVol", "S": 100, "r": "5%", "sigma": "2 / sqrt(S)"}
    assert dslprice.price([row])[0].trade.model == model


def test_a_let_of_s_keeps_its_meaning_outside_a_surface():
    before = "let S = 100; let t = 1; let flat = 2 / sqrt(S) * t"
    assert trade_on("flat", before).model.sigma == 0.2
    assert trade_on("2 / sqrt(S)", before).model == trade_on("2 / sqrt(S)").model


def test_dates_in_a_named_surface_count_from_the_trades_today():
    named = "today 2030-01-01; let step = if t < 2030-03-15 then 20% else 30%"
    assert trade_on("step", named).model.breaks() == [73 / 365]
    assert trade_on("2 * step", f"{named}; today 2030-03-14").model.breaks() == [1 / 365]
    assert volatility(trade_on("step", f"{named}; today 2030-04-01").model, 100.0, 0.0) == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("sigma", "breaks"),
    [
        ("if t < 6m then 20% else if 9m >= t then 25% else 30%", [0.5, 0.75]),
        ("if abs(t - 10) < 1d then 90% else 20%", [10 - 1 / 365, 10, 10 + 1 / 365]),
        ("if (t - 10)^2 < 1e-6 then 90% else 20%", [9.999, 10.001]),
        ("max(10%, 30% - t / 4) * (S / 100)", [0.8]),
        ("if S < 100 * exp(t) or t < -1 then 30% else 20%", []),
    ],
)
def test_breaks_are_the_times_at_which_the_branch_changes(sigma, breaks):
    assert trade_on(sigma).model.breaks() == pytest.approx(breaks, rel=1e-12)


def test_a_break_is_one_time_with_a_date_that_is_equal_on_paper():
    trade = trade_on("if t <= 0.1 + 0.2 then 20% else 30%", words="bermudan put K=100 dates=[0.3]")
    _, model, _ = as_of_today(trade.contract, trade.model)
    assert model.breaks() == [0.3]
    assert volatility(model, 100.0, np.array([np.nextafter(0.3, 0), 0.3])) == pytest.approx([0.2, 0.3])


def test_vega_moves_the_whole_surface_and_theta_its_clock():
    trade = trade_on("if t < 6m then 2 / sqrt(S) else t / 2")
    spots = np.array([25.0, 100.0, 1e6])
    assert volatility(trade.model.with_volatility_shift(-0.01), spots, 0.0) == pytest.approx([0.39, 0.19, 0])
    _, later = shifted_in_time(trade.contract, trade.model, 0.1)
    assert later.breaks() == [0.4]
    assert volatility(later, 100.0, np.array([0.39, 0.5])) == pytest.approx([0.2, 0.3])


def test_a_negative_volatility_is_not_squared_away():
    with pytest.raises(BadVolatility, match="negative at S=130"):
        checked_local_variance(trade_on("1.2 - S / 100").model, np.array([100.0, 130.0]), 0.0)


@pytest.mark.parametrize(
    ("sigma", "message"),
    [
        ("20% - S / 100", "negative at S=100, t=0"),
        ("sqrt(90 - S)", "not a finite number at S=100, t=0"),
        ("S * tau", "a model knows no expiry"),
        ("S * x", "unknown name 'x'"),
        ("S > 100", "a comparison stands where a number belongs"),
        ("if S then 1 else 2", "a comparison is expected"),
        ("S * call(100)", "unknown function"),
        ("[20%, 2 / sqrt(S)]", "a list cannot depend on S or t"),
        ("[1y: 20%]", "takes a number or an expression in S and t"),
        ("S / 0", "division by zero"),
        ('"S +"', "sigma cannot be read"),
    ],
)
def test_a_bad_surface_is_refused_when_read(sigma, message):
    with pytest.raises(dslprice.InputError, match=message):
        trade_on(sigma)


def test_names_cannot_multiply_a_surface_without_limit():
    with pytest.raises(dslprice.InputError, match="more terms than the limit"):
        trade_on("a", "let a = S\n" + "let a = a + a\n" * 40)


def test_in_price_arrays_a_column_named_s_is_not_the_surfaces_spot():
    text = "let level = a * t + 1; call K=90 on LocalVol(S=S, r=0, sigma=level * 2 / sqrt(S)) T=0"
    assert dslprice.price_arrays(text, {"S": [100, 110], "a": [1, 2]}).price.tolist() == [10, 20]


@pytest.mark.parametrize("engine", ["fd", "mc"])
def test_a_surface_in_time_alone_has_the_greeks_of_its_total_variance(engine):
    best = dslprice.price([trade_on("if t < 6m then 10% else 30%")], engine, greeks=True)[0].best
    black = f"call K=100 on GBM(S=100, r=5%, sigma=[6m: 10%, 1y: {0.05**0.5}]) T=1"
    true = dslprice.price(black, greeks=True)[0].greeks
    true["vega"] *= 0.2 / 0.05**0.5  # The Black volatility's slope in a shift of both halves.
    for name, value in true.items():
        assert abs(best.greeks[name] - value) <= best.greek_errors[name], name


def test_a_volatility_that_turns_negative_where_the_spot_can_go_is_the_trades_problem():
    (valuation,) = dslprice.price([trade_on("if S > 120 then -20% else 20%")])
    assert valuation.problem.startswith("the local volatility is negative at S=12")
    assert not valuation.failed
