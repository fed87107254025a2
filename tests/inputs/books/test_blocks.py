"""Nothing that a user sees depends on whether a row was priced in a block of columns or by itself."""

import csv
import io
import json
import math
import pickle
import random
import subprocess
import sys

import numpy as np
import pandas
import pytest

import dslprice
from dslprice.cli import main
from dslprice.inputs.books import blocks, book, whole_columns
from dslprice.inputs.books.numbers import Numbers
from dslprice.language.blocks import blocks_of
from dslprice.language.semantics.trade_builder import TradeBuilder

TODAY = "2027-01-04"
KINDS = ["call", "put", "european put", "american put", "american call", "digital call", "down-and-out call"]
KINDS += ["up-and-in put", "geometric asian call"]
JUNK = ["", " ", "N/A", "-1", "0", "abc", "[1, 2]", "=A1", "1e2", "1.5", "0.3", "12", "$90", "(5)", "?", "1 000"]
HESTON = ("v0", "kappa", "theta", "xi", "rho")


@pytest.fixture
def in_blocks(monkeypatch):
    """Gives a switch between the two paths, with blocks so small that a short book has many."""

    def switch(is_on):
        monkeypatch.setattr(book, "FEWEST_FOR_ARRAYS", 1 if is_on else math.inf)

    monkeypatch.setattr(blocks, "FEWEST_ROWS", 1)
    monkeypatch.setattr(blocks, "MOST_ROWS", 7)
    switch(True)
    return switch


def messy_row(chance, number):
    words = chance.choice(KINDS)
    is_heston = words in ("call", "put") and chance.random() < 0.4
    model = "Heston" if is_heston else chance.choice(["", "", "GBM", "Black76"])
    rate, sigma = chance.uniform(0.005, 0.09), chance.uniform(0.1, 0.5)
    row = {
        "id": chance.choice([f"T{number}", f"-{number}", "=1+1", "a;-b", 'say "x"']),
        "name": chance.choice(["", f"n{number}", "two words", "100% K=1"]),
        "words": words,
        "model": model,
        "S": f"{chance.uniform(80, 120):.2f}",
        "K": chance.choice(["100", "92.5", "108.125", "160"]),
        "T": chance.choice([f"{chance.uniform(0.1, 2):.4f}", "6m", "2027-09-17", "17/12/2027", "20280121"]),
        "r": chance.choice([f"{rate:.5f}", f"{rate:.2%}", "250bp"]),
        "D": "" if model == "Black76" else chance.choice(["", "0.02"]),
        "sigma": "" if is_heston else chance.choice([f"{sigma:.4f}", f"{sigma:.1%}"]),
        "B": {"down": chance.choice(["70", "85"]), "up": chance.choice(["130", "110"])}.get(words.split("-")[0], ""),
        "today": chance.choice(["", "", "2027-02-01"]),
        "qty": chance.choice(["10", "-3", "0", "2.5"]),
        "divident": chance.choice(["", "", "", "1"]),
        "desk": chance.choice("xy"),
    }
    values = ("0.04", "1.5", "0.05", chance.choice(["0.3", "0.6"]), "-0.6") if is_heston else [""] * len(HESTON)
    row |= dict(zip(HESTON, values, strict=True))
    if chance.random() < 0.25 and not is_heston:
        row[chance.choice(["words", "S", "K", "r", "B", "qty", "today", "D"])] = chance.choice(JUNK)
    return row


def messy_book(seed, separator=","):
    chance = random.Random(seed)
    rows = [messy_row(chance, number) for number in range(120)]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow([cell.replace(".", ",") if separator == ";" else cell for cell in row.values()])
        if chance.random() < 0.06:
            text.write(chance.choice(["", "# a comment", "Total", separator.join("x" * 30), "T0"]) + "\n")
    return text.getvalue()


def chain(seed):
    """Quotes around the true prices, some of them empty, crossed or below the intrinsic value."""
    chance = random.Random(seed)
    lines = ["Type,Style,Underlying Price,Strike,Expiration Date,Bid,Ask"]
    for _ in range(40):
        side, strike = chance.choice("CP"), chance.choice([80, 95, 100, 110])
        middle = max((100 - strike) * (1 if side == "C" else -1), 0) + chance.uniform(3, 8)
        bid, ask = f"{middle - 0.1:.2f}", f"{middle + 0.1:.2f}"
        bid, ask = chance.choice([(bid, ask)] * 8 + [("0", ask), (ask, bid), ("0.01", ask), ("-", ask)])
        lines.append(f"{side},{chance.choice('AE')},100,{strike},09/17/2027,{bid},{ask}")
    return "\n".join(lines) + "\n"


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main([*map(str, arguments), "--today", TODAY])
    out, err = capsys.readouterr()
    return stop.value.code, out, [line for line in err.splitlines() if "compiling" not in line]


def assert_alike(first, second, where=""):
    """Records or JSON objects are equal, but for each figure's digits within its bound, and for the effort taken."""
    if isinstance(first, list):
        assert len(first) == len(second), where
        for one, other in zip(first, second, strict=True):
            assert_alike(one, other, where)
    elif not isinstance(first, dict):
        assert first == second and type(first) is type(second), where
    else:
        assert list(first) == list(second), where
        for key, one in first.items():
            other, bounds = second[key], (bound_of(key, first), bound_of(key, second))
            if key in ("greeks", "solved", "solved_bid", "solved_ask") and one:
                assert list(one) == list(other)
                for name in one:
                    room = sum(bound[name] if isinstance(bound, dict) else bound for bound in bounds)
                    assert abs(one[name] - other[name]) <= room, (first, second)
            elif key in ("seconds", "evaluations", "greek_errors") or key.endswith("error"):
                assert type(one) is type(other) and (one == "") == (other == ""), (key, first, second)
            elif all(bound not in (None, "") for bound in bounds) and one != other:
                assert abs(float(one) - float(other)) <= 2 * sum(map(float, bounds)), (key, first, second)
            else:
                assert_alike(one, other, f"{key} in {first} and {second}")


def bound_of(key, fields):
    if key == "value" and fields.get("kind") == "incomplete":
        return 1e-4 * fields["positions"]  # It has no bound of its own, and no position's is wider than this.
    if key in ("price", "low", "high") or (key == "value" and "value_error" not in fields):
        return fields.get("error")
    stem = "value" if key.startswith("value") else key.replace("_sigma", "")
    return fields.get("greek_errors" if key == "greeks" else f"{stem}_error")


def assert_paths_agree(capsys, in_blocks, *arguments):
    for form, parse in (("csv", lambda text: list(csv.DictReader(io.StringIO(text)))), ("json", json.loads)):
        in_blocks(True)
        code, out, err = run(capsys, *arguments, "--format", form)
        in_blocks(False)
        single_code, single_out, single_err = run(capsys, *arguments, "--format", form)
        assert (code, err) == (single_code, single_err)
        assert_alike(parse(out), parse(single_out))
    in_blocks(True)


def count_in_blocks(report):
    return sum(len(block) for _, block in blocks_of(report.results))


@pytest.mark.parametrize(
    ("seed", "separator", "flags"), [(1, ",", []), (2, ";", ["--by", "desk"]), (3, "\t", ["--greeks"])]
)
def test_a_messy_book_gives_the_same_on_both_paths(seed, separator, flags, tmp_path, capsys, in_blocks):
    path = tmp_path / "book.csv"
    path.write_text(messy_book(seed, separator))
    assert_paths_agree(capsys, in_blocks, path, *flags)
    report = dslprice.price(path, today=TODAY)
    assert count_in_blocks(report) > 60 and len(report.errors) > 5
    assert {block.figures.engine for _, block in blocks_of(report.results)} == {"closed-form", "integral", "fourier"}


def test_an_american_that_is_exercised_today_has_the_same_engine_on_both_paths(in_blocks):
    rates = [(r, D) for r in (-0.02, 0.0, 0.05) for D in (-0.2, 0.0, 0.08)]
    rows = [
        {"words": f"american {side}", "S": 100, "K": strike, "T": 0.5, "r": r, "D": D, "sigma": 0.2}
        for side, strike in (("put", 105), ("put", 200), ("call", 40), ("call", 95))
        for r, D in rates + [(D, r) for r, D in rates]
    ]
    report = dslprice.price(rows)
    in_blocks(False)
    assert_alike(json.loads(report.to_json()), json.loads(dslprice.price(rows).to_json()))
    assert sum(valuation.best.details.get("formula") == "exercised" for valuation in report) > 10


def test_a_chain_gives_the_same_on_both_paths(tmp_path, capsys, in_blocks):
    path = tmp_path / "chain.csv"
    path.write_text(chain(1))
    assert_paths_agree(capsys, in_blocks, path, "--set", "r=4%", "--set", "sigma=?")
    assert count_in_blocks(dslprice.price(path, today=TODAY, values={"r": 0.04, "sigma": "?"})) > 20


def test_books_keep_their_order_and_their_names_among_other_inputs(tmp_path, capsys, in_blocks):
    texts = {
        "before.opt": "let k = 95\nlet m = GBM(S=100, r=3%, sigma=20%)\nput K=k on m T=1",
        "first.csv": 'words,model,K,T,using\ncall,m,k,1,\nput,m,"[90, 91]",1,\ncall,m,99,1,fd\nput,m,98,1,closed-form',
        "after.opt": "let k = 50\nput K=k on m T=1",
        "second.csv": "today,2027-01-04 09:30\nwords,S,K,T,r,sigma,price\n"
        "call,100,100,2027-01-04 16:00,0,?,0.3\ncall,100,100,2027-01-05 16:00,0,?,0.3\ncall,100,100,1,0,?,95",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    assert_paths_agree(capsys, in_blocks, *(tmp_path / name for name in texts))


@pytest.mark.parametrize(("decimal", "mark"), [("point", "."), ("comma", ",")])
def test_a_column_of_plain_numbers_is_read_as_the_general_reader_reads_each(decimal, mark):
    chance = random.Random(1)
    numbers = (f"{chance.uniform(-2000, 2000):.{chance.randrange(18)}f}{chance.choice(['', '%'])}" for _ in range(500))
    cells = [number.replace(".", mark) for number in numbers]
    assert whole_columns.plain_numbers(cells, mark).tolist() == list(map(Numbers(list, decimal, False).read, cells))
    others = ["1,250.5", "1.250,5", "1_0", "nan", "inf", "1 2", "", "\uff11", "1\n", True, 10**30]
    assert np.isnan(whole_columns.plain_numbers(others, mark)).all()


def typed_frame():
    chance = np.random.default_rng(1)
    frame = pandas.DataFrame(
        {
            "words": chance.choice(["call", "put", "digital put"], 60),
            "S": chance.uniform(80, 120, 60),
            "K": chance.integers(90, 110, 60),
            "T": pandas.Timestamp(TODAY) + pandas.to_timedelta(chance.choice([-1, 0, 30, 90, 400], 60), "D"),
            "r": chance.choice([0.03, 0.04, 0.05, 0.3, 2.0, np.nan, np.inf], 60, p=[0.3, 0.3, 0.2, *[0.05] * 4]),
            "sigma": pandas.Series([0.2, "25%", 1, True, [0.1, 0.2], 0.3, 20.0, None, 0.0, 0.4] * 6),
            "quantity": chance.choice([1.0, -20.0, np.nan], 60),
            "underlying": chance.choice(["ABC", "XYZ"], 60),
            "ccy": chance.choice(["usd", "EUR"], 60),
        }
    )
    return frame.set_axis(range(160, 100, -1))


def test_a_frame_gives_the_same_on_both_paths(in_blocks):
    frame = typed_frame()
    report = dslprice.price(frame, today=TODAY, greeks=True)
    in_blocks(False)
    single = dslprice.price(frame, today=TODAY, greeks=True)
    assert count_in_blocks(report) > 10 and not count_in_blocks(single)
    frame.loc[:, "S"] = 1.0  # The report has its own copy.
    assert_alike(report.to_records(), single.to_records())
    np.testing.assert_allclose(report.prices, single.prices, atol=1e-11)
    pandas.testing.assert_frame_equal(report.to_frame(), single.to_frame(), atol=1e-8)
    assert [(v.trade, v.trade.place, v.trade.row) for v in report] == [
        (v.trade, v.trade.place, v.trade.row) for v in single
    ]
    assert report[-1] is report.valuations[-1] and report[2:4] == report.valuations[2:4]
    assert pickle.loads(pickle.dumps(report)) == report


def test_totals_are_the_same_on_both_paths(in_blocks):
    frame = typed_frame().assign(T=1.0, r=0.03, sigma=[0.2, 0.3, 4.0] * 20)
    report = dslprice.price(frame, greeks=True)
    in_blocks(False)
    single = dslprice.price(frame, greeks=True)
    for by in ("underlying", "K", "D", "words"):
        totals, singles = ({None: each.total, **each.subtotals(by)} for each in (report, single))
        assert list(totals) == list(singles)
        for total, other in zip(totals.values(), singles.values(), strict=True):
            assert total.low <= other.value <= total.high
            assert total.greeks == pytest.approx(other.greeks)
            assert (total.notes, total.positions, list(total.underlyings)) == (
                other.notes,
                other.positions,
                list(other.underlyings),
            )


def test_a_large_frame_is_priced_with_no_object_for_each_row(monkeypatch):
    strikes = np.linspace(50, 150, book.FEWEST_FOR_ARRAYS)
    frame = pandas.DataFrame({"words": "call", "S": 100, "K": strikes, "T": 1, "r": 0.05, "sigma": 0.2, "qty": 2})
    built, build = [], TradeBuilder.trade
    monkeypatch.setattr(TradeBuilder, "trade", lambda *args, **fields: built.append(1) or build(*args, **fields))
    report = dslprice.price(frame)
    prices, table, total = report.prices, report.to_frame(), report.total
    assert not report.errors and len(built) < 20
    truth = dslprice.price_arrays("call K=k on GBM(S=100, r=5%, sigma=20%) T=1", {"k": strikes}).price
    assert (prices == truth).all() and (table["price"] == truth).all()
    assert total.value == pytest.approx(2 * truth.sum(), rel=1e-13)


def test_jobs_and_a_cluster_give_the_same_digits(tmp_path, in_blocks):
    from distributed import Client

    from tests.parallel.test_cluster import local_cluster

    path = tmp_path / "book.csv"
    path.write_text(messy_book(5))
    here = dslprice.price(path, today=TODAY).to_records()
    assert dslprice.price(path, today=TODAY, jobs=2).to_records() == here
    with local_cluster(1) as cluster, Client(cluster, set_as_default=False) as client:
        report = dslprice.price(path, today=TODAY, scheduler=client)
    assert count_in_blocks(report) > 60 and report.to_records() == here


def test_a_small_book_loads_no_numpy(tmp_path):
    path = tmp_path / "book.csv"
    path.write_text("words,S,K,T,r,sigma\n" + "call,100,100,1,5%,20%\n" * 50)
    script = "import sys, dslprice, pathlib; dslprice.price(pathlib.Path(sys.argv[1])).to_records()"
    subprocess.run([sys.executable, "-c", f"{script}; assert 'numpy' not in sys.modules", path], check=True)
