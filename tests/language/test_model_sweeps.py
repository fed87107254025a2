"""`m(sigma=30%)` and `on [a, b]`."""

import json

import pytest

import dslprice
from dslprice.analytics.model_differences import differences
from dslprice.plugin import GBM

NAMED = "let m = GBM(S=100, r=5%, D=1%, sigma=20%)\n"


def models_of(text):
    return [trade.model for trade in dslprice.parse(NAMED + text)]


def test_a_named_model_takes_changes_and_keeps_its_other_values():
    assert models_of("call K=100 on m(vol=30%) T=1; call K=100 on m T=1") == [
        GBM(100, 0.05, 0.01, 0.3),
        GBM(100, 0.05, 0.01, 0.2),
    ]
    assert models_of("let n = m(r=0); let n = n(S=[90, 95]); call K=100 on n(D=0) T=1") == [
        GBM(90, 0, 0, 0.2),
        GBM(95, 0, 0, 0.2),
    ]


def test_a_name_that_a_model_has_too_means_the_model_only_with_all_its_values():
    text = "let gbm = m; call K=90 on gbm(sigma=30%) T=1; call K=90 on gbm(r=0, sigma=30%) T=1"
    assert models_of(text) == [GBM(100, 0.05, 0.01, 0.3), GBM(90, 0, 0, 0.3)]


def test_models_combine_with_other_sweeps_in_the_order_written():
    trades = dslprice.parse(NAMED + "call K=[90, 80] on [m, m( sigma=30% ), Black76(r=0, sigma=.1)] T=[1, 2]")
    labels = ("m", "m( sigma=30% )", "Black76")
    assert [t.sweep for t in trades] == [
        (("E", strike), ("model", label), ("T", expiry)) for strike in (90, 80) for label in labels for expiry in (1, 2)
    ]
    assert all(dslprice.parse(str(trade)) == [trade] for trade in trades)


def test_each_model_is_compared_with_the_first_at_the_same_point():
    report = dslprice.price(NAMED + "call K=[90, 100] on [m, m(sigma=[25%, 30%])] T=1")
    points = list(report)
    gaps = differences(points)
    assert [gap is None for gap in gaps] == [True, False, False] * 2
    assert gaps[5] == (points[5].price - points[3].price, points[5].error + points[3].error)
    table = str(report)
    assert "on [m, m(sigma=[25%, 30%])]" in table
    assert "less m" in table
    assert f"{gaps[5].value:.7f}"[:-1] in table


def test_json_and_records_say_which_model():
    report = dslprice.price(NAMED + "call K=100 on [m, BlackScholes(r=0, sigma=.1)] T=1")
    assert [result["sweep"] for result in json.loads(report.to_json())["results"]] == [
        {"model": "m"},
        {"model": "BlackScholes"},
    ]
    assert [row["model"] for row in report.to_records()] == ["m", "BlackScholes"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("call K=100 on [m, m] T=1", "the model m is repeated"),
        ("call K=100 on [m, mm] T=1", "unknown model 'mm'"),
        ("call K=100 on [] T=1", "expected a name"),
        ("call K=-1 on [m, m(r=0)] T=1", "cannot be negative"),
        ("call K=100 on [m, m(r=0)]", "needs T"),
        ("call K=100 on m(xi=1) T=1", "unknown parameter 'xi' for GBM"),
        ("call K=1..300 step 1 on [m, m(r=0)] T=1..300 step 1", "180,000 trades, past the limit"),
    ],
)
def test_a_mistake_is_reported_once(text, message):
    with pytest.raises(dslprice.InputError, match=message) as raised:
        models_of(text)
    assert len(raised.value.diagnostics) == 1
