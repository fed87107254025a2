"""A book of European options: from CSV to CSV by the whole command beside pandas, and from a frame.

pandas reads the same book, and writes a table with our output's columns and values, which it is given ready made.
Start-up counts on both sides: Python, the imports and, for us, loading the compiled kernel. A second ratio leaves out
pandas' start-up, but not ours.

Run as `python -m benchmarks.books [ROWS]`.
"""

from __future__ import annotations

import random
import statistics
import sys
import tempfile
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import dslprice
from benchmarks.timing import COMMAND, duration, machine, process, seconds

RUNS = 3
_READY_MADE = """
import sys, pandas
pandas.read_csv(sys.argv[1], float_precision="round_trip").to_pickle(sys.argv[2])
"""
_PANDAS = """
import pathlib, sys, time, pandas
book, table, output, timing = sys.argv[1:]
started = time.perf_counter()
table = pandas.read_pickle(table)
loaded = time.perf_counter()
pandas.read_csv(book)
table.to_csv(output, index=False)
pathlib.Path(timing).write_text(f"{loaded - started} {time.perf_counter() - loaded}")
"""


def write_book(path: Path, rows: int, words: tuple[str, ...] = ("call", "put"), using: str = "") -> Path:
    """Seeded rows that all differ, so that nothing is gained by remembering a cell."""
    chance = random.Random(rows)
    lines = ["id,words,using,S,K,T,r,D,sigma"]
    for row in range(rows):
        spot, strike, expiry = chance.uniform(80, 120), chance.uniform(80, 120), chance.uniform(0.1, 3)
        rate, dividend, sigma = chance.uniform(0.01, 0.08), chance.uniform(0, 0.04), chance.uniform(0.1, 0.5)
        market = f"{rate:.6f},{dividend:.6f},{sigma:.4%}"
        lines.append(f"T{row},{chance.choice(words)},{using},{spot:.4f},{strike:.4f},{expiry:.6f},{market}")
    path.write_text("\n".join(lines) + "\n")
    return path


def against_pandas(book: Path, prices: Path) -> tuple[float, float]:
    """The seconds that pandas takes to read the book and to write our own output table: as a process, and within it."""
    table, timing = prices.with_suffix(".pickle"), prices.with_suffix(".time")
    process([sys.executable, "-c", _READY_MADE, str(prices), str(table)])
    whole, _ = process([sys.executable, "-c", _PANDAS, *map(str, (book, table, prices.with_name("peer.csv"), timing))])
    unpickling, work = map(float, timing.read_text().split())
    return whole - unpickling, work


def by_command(folder: Path, most: int) -> None:
    print("| Rows | Whole command | pandas, whole process | Ratio | Ratio to pandas' calls alone | Peak memory |")
    print("| --- | --- | --- | --- | --- | --- |")
    book, prices = folder / "book.csv", folder / "prices.csv"
    for rows in (1, most // 10, most):
        command = [COMMAND, str(write_book(book, rows)), "--format", "csv", "--output", str(prices)]
        process(command)  # Any kernel is compiled now.
        if len(prices.read_text().splitlines()) != rows + 1:
            sys.exit(f"the output does not have {rows} rows")
        runs = [(*process(command), *against_pandas(book, prices)) for _ in range(RUNS)]
        ours, megabytes, peer, work = map(statistics.median, zip(*runs, strict=True))
        ratios = f"{ours / peer:.2g}× | {f'{ours / work:.2g}×' if rows == most else ''}"
        print(f"| {rows:,} | {duration(ours)} | {duration(peer)} | {ratios} | {megabytes:.0f} MB |", flush=True)


def from_a_frame(folder: Path, rows: int) -> None:
    import pandas  # Not before, since a child's peak memory counts its parent's.

    frame = pandas.read_csv(write_book(folder / "book.csv", rows)).drop(columns="using").rename(columns={"T": "expiry"})
    frame["sigma"] = frame["sigma"].str.rstrip("%").astype(float) / 100
    text = "call K=K on GBM(S=S, r=r, D=D, sigma=sigma) T=expiry"
    tasks: dict[str, Callable[[], object]] = {
        "price_arrays": lambda: dslprice.price_arrays(text, frame),
        "price(frame).prices": lambda: dslprice.price(frame).prices,
        "price(frame).to_frame()": lambda: dslprice.price(frame).to_frame(),
    }
    print(f"\n| {rows:,} rows of a frame, warm | Time |\n| --- | --- |")
    for name, task in tasks.items():
        print(f"| `{name}` | {duration(seconds(task))} |", flush=True)


def main(most: int = 100_000) -> None:
    print(f"{machine()}, pandas {version('pandas')}; the median of {RUNS} runs\n")
    with tempfile.TemporaryDirectory() as folder:
        by_command(Path(folder), most)
        from_a_frame(Path(folder), most)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
