"""Large contract files are refused, or read, with little work."""

import difflib
import tracemalloc

import pytest

import dslprice
from dslprice.language.reader import read
from dslprice.language.semantics.trade_builder import TradeBuilder
from dslprice.registry.loading import default_registry

MARKET = "on GBM(S=100, r=5%, sigma=20%) T=1\n"


def calls_of(monkeypatch, owner, name):
    """A list that grows by one with each call of that method."""
    calls, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args, **keywords: calls.append(name) or method(*args, **keywords))
    return calls


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (f"bermudan put K=1..1000 step 1 dates=10000 {MARKET}" * 20, "30,000,000 dates"),
        (f"call K=1..100000 step 1 {MARKET}" * 11, "1,000,000 trades"),
        (f"contract c(n, K) {{ pays K at n dates }}; c n=[1, 10000] K=1..5000 step 1 {MARKET}", "10,000,000"),
    ],
    ids=["dates", "trades", "swept count"],
)
def test_a_file_past_a_limit_is_refused_before_its_sweeps_are_built(monkeypatch, text, limit):
    built = calls_of(monkeypatch, TradeBuilder, "trade")
    reading = read(text, "big.opt", default_registry())
    assert (reading.trades, len(reading.diagnostics)) == ([], 1)
    assert limit in reading.diagnostics[0].message
    assert len(built) < 10


def test_blank_lines_take_no_room_of_their_own():
    dslprice.parse(f"call K=1 {MARKET}")
    text = f"call K=1 {MARKET}" + "\n" * 2_000_000 + f"call K=2 {MARKET}"
    tracemalloc.start()
    try:
        trades = dslprice.parse(text)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert [trade.place.line for trade in trades] == [1, 2_000_002]
    assert peak < 4 * len(text)


@pytest.mark.parametrize(
    ("defines", "uses"),
    [
        ("let strike{} = 1\n", "call K=strik{} " + MARKET),
        ("let strike{} = 1\n", "contract c {{ pays strik{} at expiry }}\n"),
        ("let market{} = GBM(r=0, sigma=.2)\n", "call K=1 on markt{} T=1\n"),
        ("contract note{} {{ pays 1 at expiry }}\n", "not{} " + MARKET),
    ],
)
def test_an_unknown_name_costs_no_more_among_many(monkeypatch, defines, uses):
    compared = calls_of(monkeypatch, difflib.SequenceMatcher, "set_seq1")

    def comparisons_a_name(count):
        compared.clear()
        text = "".join(line.format(n) for line in (defines, uses) for n in range(count))
        assert len(read(text, "names.opt", default_registry()).diagnostics) == count
        return len(compared) / count

    assert comparisons_a_name(200) < 1.5 * comparisons_a_name(40)
