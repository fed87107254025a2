"""The manual's table of which engine prices what is the registry's own answer."""

import dslprice
from dslprice.pricing.options import Options
from dslprice.pricing.selection import answers
from dslprice.registry.loading import default_registry
from tests.support import ROOT

GBM = "GBM(S=100, r=5%, sigma=25%)"
HESTON = "Heston(S=100, r=5%, v0=.04, kappa=2, theta=.04, xi=.3, rho=-.5)"
CURVES = "GBM(S=100, r=[6m: 4%, 1y: 5%], sigma=[6m: 20%, 1y: 25%])"
DIVIDENDS = "GBM(S=100, r=5%, sigma=25%, dividends=[6m: 2])"
CASES = [
    ("put", "K=100", GBM),
    ("digital put", "K=100", GBM),
    ("american put", "K=100", GBM),
    ("bermudan put", "K=100 dates=4", GBM),
    ("perpetual put", "K=100", GBM),
    ("shout call", "K=100", GBM),
    ("installment put", "K=100 L=2", GBM),
    ("american installment put", "K=100 L=2", GBM),
    ("down-and-in put", "K=100 B=90", GBM),
    ("down-and-in put monitoring=12", "K=100 B=90", GBM),
    ("double-knock-out put", "K=100 lower=80 upper=120", GBM),
    ("american down-and-in put", "K=100 B=90", GBM),
    ("asian call", "K=100", GBM),
    ("asian call fixings=12", "K=100", GBM),
    ("floating asian call", "", GBM),
    ("geometric asian call", "K=100", GBM),
    ("american asian call", "K=100", GBM),
    ("lookback call", "K=100", GBM),
    *((words, "K=100", model) for model in (CURVES, DIVIDENDS) for words in ("put", "american put", "asian call")),
    ("put", "K=100", HESTON),
    ("american put", "K=100", HESTON),
    ("shout call", "K=100", HESTON),
    ("down-and-in put", "K=100 B=90", HESTON),
    ("asian call", "K=100", HESTON),
]
MARKETS = {GBM: "GBM", HESTON: "Heston", CURVES: "GBM with curves", DIVIDENDS: "GBM with cash dividends"}


def row(words, arguments, model):
    registry = default_registry()
    (trade,) = dslprice.parse(f"{words} {arguments} on {model}" + ("" if "perpetual" in words else " T=1"))
    columns = {"two-sided": [], "lower-bound": [], "approximation": []}
    for name, refusal in answers(trade, Options(), registry):
        engine = registry.engines[name]
        if refusal is None and registry.package_of(engine) == "dslprice":
            columns.get(engine.kind_for(trade.contract, trade.model), columns["two-sided"]).append(f"`{name}`")
    return f"| `{words}` | {MARKETS[model]} | {' | '.join(', '.join(names) for names in columns.values())} |"


def test_the_table_of_which_engine_prices_what_comes_from_the_registry():
    table = "\n".join(row(*case) for case in CASES)
    assert table in (ROOT / "docs" / "engines.md").read_text(encoding="utf-8"), f"the table should read:\n{table}"
