"""Verdicts between intervals, and the count of independent methods."""

import json

import pytest

import dslprice
from dslprice import Report, Valuation
from dslprice.plugin import Estimate
from dslprice.pricing.comparison import best_of, compare
from dslprice.reporting.summary.figures import interval

PUT = "american put K=100 on GBM(S=100, r=5%, sigma=20%) T=1"
SAMPLED = Estimate("lower-bound", 6.0, 0.01, high=6.1, engine="mc")


def grid(price, error=1e-6, engine="fd"):
    return Estimate("numerical", price, error, engine=engine)


def valued(*estimates):
    verdict, notes = compare(estimates)
    by_engine = {estimate.engine: estimate for estimate in estimates}
    return Valuation(dslprice.parse(PUT)[0], by_engine, best_of(estimates), verdict, tuple(notes))


@pytest.mark.parametrize(
    ("price", "verdict"), [(5.97, "disagree"), (5.985, "agree"), (6.05, "agree"), (6.105, "agree"), (6.12, "disagree")]
)
def test_both_ends_of_an_interval_count(price, verdict):
    assert valued(grid(price), SAMPLED).verdict == verdict


@pytest.mark.parametrize(("price", "verdict"), [(1.0, "agree"), (6.05, "agree"), (6.2, "disagree")])
def test_an_interval_checks_a_bare_lower_bound_from_above_only(price, verdict):
    valuation = valued(Estimate("lower-bound", price, 0.01, engine="bare"), SAMPLED)
    assert (valuation.verdict, valuation.methods, valuation.confirmed_within) == (verdict, 1, None)


@pytest.mark.parametrize(
    ("price", "verdict"), [(5.88, "disagree"), (5.895, "agree"), (6.015, "agree"), (6.03, "disagree")]
)
def test_both_ends_of_an_upper_bound_count(price, verdict):
    assert valued(grid(price), Estimate("upper-bound", 6.0, 0.01, low=5.9, engine="mc")).verdict == verdict


@pytest.mark.parametrize(
    ("other", "verdict", "ends"),
    [
        (Estimate("upper-bound", 9.0, 1.0, engine="other"), "unchecked", (None, 7.0)),
        (Estimate("lower-bound", 5.0, 1.0, engine="other"), "agree", (4.0, 7.0)),
        (Estimate("exact", 20.0, 0.0, engine="other"), "disagree", (None, 20.0)),
        (Estimate("approximation", 5.0, low=4.0, high=8.0, engine="other"), "unchecked", (4.0, 7.0)),
    ],
)
def test_a_bare_upper_bound_can_only_be_too_low(other, verdict, ends):
    valuation = valued(other, Estimate("upper-bound", 6.0, 1.0, engine="mc"))
    assert (valuation.verdict, valuation.interval) == (verdict, ends)


@pytest.mark.parametrize(
    ("engines", "methods"),
    [("fd, psor", 1), ("fd, fd(n=200, m=50)", 1), ("fd, psor, integral", 2), ("fd, laplace", 1), ("laplace", 0)],
)
def test_engines_that_share_a_method_count_once_in_every_format(engines, methods):
    report = dslprice.price(PUT, engines)
    assert report[0].methods == json.loads(report.to_json())["results"][0]["methods"] == methods
    assert list(report.to_records()[0].items())[-1] == ("methods", methods)


def test_the_verdict_line_gives_the_reach_of_the_second_best_method():
    two = valued(grid(6.05), SAMPLED)
    three = valued(grid(6.05), grid(6.0501, 2.5e-4, "quad"), SAMPLED)
    assert "5.99 to 6.10" in str(Report((two,)))
    assert str(Report((two,))).rstrip().endswith("2 independent methods agree to within 6e-02")
    assert str(Report((three,))).rstrip().endswith("3 independent methods agree, the best two to within 4e-04")


def test_a_table_of_trades_says_how_many_have_a_second_method():
    text = str(Report((valued(grid(6.05), SAMPLED),) * 20 + (valued(grid(6.05)),)))
    assert "2 independent methods agree to within 6e-02 on 20 of 21 trades; the rest" in " ".join(text.split())


def test_a_price_with_an_interval_is_not_called_only_a_lower_bound():
    (valuation,) = dslprice.price(f"bermudan {PUT.removeprefix('american')} dates=2", "mc(paths=2000)")
    assert valuation.methods == 1
    assert valuation.notes[0].endswith("anywhere in its interval")


def test_many_declines_are_counted():
    report = dslprice.price(PUT, "fd, closed-form, fourier, vecer, levy")
    assert str(report).rstrip().endswith("4 engines declined (--explain says why)")


@pytest.mark.parametrize(
    ("low", "high", "shown"),
    [
        (1.43612, 1.45101, "1.436 to 1.452"),
        (-1e-4, 2.51e-3, "-0.0001 to 0.0026"),
        (12345.6, 12987.1, "12340 to 12990"),
        (1.01e-20, 1.5e-20, "1.01e-20 to 1.50e-20"),
    ],
)
def test_an_interval_is_rounded_outward(low, high, shown):
    assert interval(low, high) == shown
