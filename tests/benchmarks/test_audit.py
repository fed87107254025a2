"""A slice of the audit in benchmarks/audit, and checks of the truths on which it stands."""

import csv
from pathlib import Path

import pytest

import dslprice
from benchmarks.audit.formulas import formula_value
from benchmarks.audit.heston import heston_value
from benchmarks.audit.quadrature import quadrature_value
from benchmarks.audit.summary import faults, tables
from benchmarks.audit.trial import BUILT_IN, trials


def test_a_slice_of_the_audit_meets_its_targets():
    done = [trial for index in range(40) for trial in trials(1, BUILT_IN, index)]
    checks = [check for trial in done for check in trial.checks if check.miss is not None]
    report = "\n".join([*faults(done, misses=True), *tables(done)])
    assert len(checks) > 150
    assert sum(check.excess <= 1 for check in checks) >= 0.99 * len(checks), report
    assert max(check.excess for check in checks) < 2, report
    assert not any(trial.failures or trial.verdict == "disagree" for trial in done), report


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
