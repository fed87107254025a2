"""Every engine against values computed apart from the product.

A row's `source` says how its value was found and, where it was recomputed, by what method and how closely. That gap
includes the second method's own error, so it can exceed the row's `uncertainty`.
"""

import csv
from pathlib import Path

import pytest

import dslprice

with open(Path(__file__).parent / "data" / "true_prices.csv", encoding="utf-8", newline="") as file:
    ROWS = list(csv.DictReader(file))
REGISTRY = dslprice.Registry.installed()
SAMPLED_EVERY = 4  # Monte Carlo takes half a second a row.


@pytest.mark.parametrize(("index", "row"), list(enumerate(ROWS)), ids=[row["contract"] for row in ROWS])
def test_every_bound_holds_and_the_best_meets_the_tolerance(index, row):
    engines = [name for name, engine in REGISTRY.engines.items() if REGISTRY.package_of(engine) == "dslprice"]
    if index % SAMPLED_EVERY and row["group"] != "edge":
        engines.remove("mc")
    (valuation,) = dslprice.price(row["contract"], engines)
    true, doubt, model = float(row["value"]), float(row["uncertainty"]), valuation.trade.model
    tol = model.S * (2e-5 if model.name == "Heston" else 1e-6)

    assert not valuation.failed
    assert valuation.verdict != "disagree"
    assert abs(valuation.price - true) <= tol + doubt
    assert set(row["engines"].split()) & set(engines) <= set(valuation.estimates)
    for name, estimate in valuation.estimates.items():
        if estimate.kind in ("exact", "numerical"):
            assert abs(estimate.price - true) <= estimate.error + doubt, name
            assert estimate.error <= tol or name not in row["engines"].split(), name
        elif estimate.kind == "statistical":  # Three standard errors are passed once in 370 draws; six never.
            assert abs(estimate.price - true) <= 2 * estimate.error + doubt, name
        elif estimate.kind == "lower-bound":
            assert estimate.price - true <= 2 * estimate.error + doubt, name
            assert row["group"] == "edge" or true - estimate.price <= 0.01 * true + 5e-4 * model.S + estimate.error
