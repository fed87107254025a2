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
CEV = "CEV(S=100, r=5%, sigma=2, beta=.5)"
LOCAL = "LocalVol(S=100, r=5%, sigma=20% * (S / 100)^-0.5)"
TWO = f"Assets({GBM}, {GBM}, rho=.5)"
THREE = f"Assets({GBM}, {GBM}, {GBM}, rho=.5)"
CASES = [
    ("put", "K=100", GBM),
    ("american put", "K=100", GBM),
    ("bermudan put", "K=100 dates=4", GBM),
    ("perpetual put", "K=100", GBM),
    ("shout call", "K=100", GBM),
    ("installment put", "K=100 L=2", GBM),
    ("down-and-in put", "K=100 B=90", GBM),
    ("down-and-in put monitoring=12", "K=100 B=90", GBM),
    ("asian call", "K=100", GBM),
    ("american asian call", "K=100", GBM),
    ("lookback call", "K=100", GBM),
    ("phoenix", "", GBM),
    ("callable-note", "", GBM),
    ("cliquet", "", GBM),
    ("put", "K=100", CURVES),
    ("asian call", "K=100", CURVES),
    ("put", "K=100", DIVIDENDS),
    ("american put", "K=100", DIVIDENDS),
    ("put", "K=100", CEV),
    ("american put", "K=100", LOCAL),
    ("asian call", "K=100", LOCAL),
    ("put", "K=100", HESTON),
    ("american put", "K=100", HESTON),
    ("phoenix", "", HESTON),
    ("asian call", "K=100", HESTON),
    ("worst-of put", "K=100", TWO),
    ("american basket put", "K=100", TWO),
    ("phoenix", "", TWO),
    ("phoenix", "", THREE),
    ("american basket put", "K=100", THREE),
]
MARKETS = {
    GBM: "GBM",
    CURVES: "curves",
    DIVIDENDS: "cash dividends",
    CEV: "CEV",
    LOCAL: "LocalVol",
    HESTON: "Heston",
    TWO: "two assets",
    THREE: "three assets",
}
COLUMNS = {"lower-bound": "one-sided", "upper-bound": "one-sided", "approximation": "approximation"}


def row(words, arguments, model):
    registry = default_registry()
    (trade,) = dslprice.parse(f"{words} {arguments} on {model}" + ("" if "perpetual" in words else " T=1"))
    columns = {"two-sided": [], "one-sided": [], "approximation": []}
    for name, refusal in answers(trade, Options(), registry):
        engine = registry.engines[name]
        if refusal is None and registry.package_of(engine) == "dslprice":
            columns[COLUMNS.get(engine.kind_for(trade.contract, trade.model), "two-sided")].append(f"`{name}`")
    return f"| `{words}` | {MARKETS[model]} | {' | '.join(', '.join(names) for names in columns.values())} |"


def test_the_table_of_which_engine_prices_what_comes_from_the_registry():
    table = "\n".join(row(*case) for case in CASES)
    assert table in (ROOT / "docs" / "engines.md").read_text(encoding="utf-8"), f"the table should read:\n{table}"
