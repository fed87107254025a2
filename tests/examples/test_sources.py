"""The examples give the figures that their comments and their index quote."""

import re

import pytest

import dslprice
from tests.support import ROOT

EXAMPLES = ROOT / "examples"


def priced(name, *engines, **options):
    return dslprice.price(dslprice.load(EXAMPLES / name), *engines, **options)


def test_the_index_names_every_example_and_no_other():
    named = re.findall(r"`([\w-]+\.(?:opt|csv|py))`", (EXAMPLES / "README.md").read_text(encoding="utf-8"))
    assert set(named) == {file.name for file in EXAMPLES.iterdir() if file.suffix in (".opt", ".csv", ".py")}


def test_the_barriers_without_rebates_are_those_of_seibtova():
    table = [534.4507, 0.2384, 0, 534.6891, 1.9893, 4.9023, 0, 6.8915]
    report = priced("ftse-table.opt", 'closed-form, mc(paths=100000), fd(n=400, m=400, scheme="implicit")')
    assert [round(valuation.price, 4) for valuation in report] == table
    assert {valuation.verdict for valuation in report} == {"agree"}


def test_the_true_american_boundaries_are_those_of_the_integral_equation():
    trades = dslprice.load(EXAMPLES / "shout-boundary-table.opt")[:6]
    edges = [valuation.boundary[0].stop[0][0] for valuation in dslprice.price(trades, "integral", boundary=True)]
    assert edges == pytest.approx([18.60, 20.29, 20.76, 20.91, 20.92, 20.92], abs=0.005)
