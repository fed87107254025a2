"""A slice of the audit in benchmarks/audit, and checks of the truths on which it stands."""

import csv
from pathlib import Path

import pytest

import dslprice
from benchmarks.audit.formulas import formula_value
from benchmarks.audit.heston import heston_value
from benchmarks.audit.induction import FINE, Induction, Nested
from benchmarks.audit.markets import Lognormal
from benchmarks.audit.quadrature import quadrature_value
from benchmarks.audit.sheets import Clause, Dates, Sheet
from benchmarks.audit.summary import faults
from benchmarks.audit.trial import BUILT_IN, trial


@pytest.mark.parametrize(
    ("area", "trades"), [("words", 24), ("memory", 2), ("rights", 2), ("schedules", 2), ("under-way", 2), ("curves", 2)]
)
def test_a_slice_of_the_audit_finds_no_fault(area, trades):
    done = [trial(area, 1, BUILT_IN, index) for index in range(trades)]
    report = [(each.text, *faults(each)) for each in done]
    assert sum(len(each.checks) for each in done) >= 2 * trades
    assert all(check.excess <= 1 for each in done for check in each.checks), report
    assert not any(each.failures or each.false_verdict for each in done), report


@pytest.mark.parametrize("method", [Induction, Nested])
def test_the_induction_on_a_sheet_matches_the_quadrature_on_words(method):
    put, market = "max(104 - S, 0)", Lognormal(S=100, r={1: 0.05}, D={1: 0.01}, sigma={1: 0.3})
    sheet = Sheet([Clause("may stop for", put, Dates([0.25, 0.5, 0.75], "at 3 dates"))])
    (trade,) = dslprice.parse(f"bermudan put K=104 dates=3 on {market} T=0.75")
    assert method(sheet, market, FINE).price() == pytest.approx(quadrature_value(trade)[0], abs=1e-6)


def test_the_audits_own_truths_match_the_table_of_true_prices():
    with open(Path(__file__).parents[1] / "data" / "true_prices.csv", encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["group"] not in ("market", "edge", "defined")]
    checked = 0
    for row in (row for row in rows if "touched" not in row["source"]):
        (trade,) = dslprice.parse(row["contract"])
        is_heston = trade.model.name == "Heston"
        value = None if is_heston else formula_value(trade)
        if value is None and (found := (heston_value if is_heston else quadrature_value)(trade)):
            value = found[0]
        if value is not None:
            checked += 1
            assert value == pytest.approx(float(row["value"]), abs=float(row["uncertainty"])), row["contract"]
    assert checked > 50
