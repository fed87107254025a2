"""Run dslprice and QuantLib side by side: one thread, warm, both answers checked against the true value.

QuantLib gets the cheapest setting on a ladder that reaches the accuracy. Our time is the whole of `dslprice.price`
on a parsed trade, bound included.
"""

from __future__ import annotations

import argparse
import random
import statistics
import sys
from collections.abc import Callable, Iterator
from typing import Any

import dslprice
from benchmarks.quantlib import rivals
from benchmarks.timing import COMMAND, duration, machine, process, seconds

ACCURACY = 1e-4
GBM = "on GBM(S=100, r=5%, D=2%, sigma=25%) T=1"
HESTON = "on Heston(S=100, r=.05, D=0, v0=.04, kappa=2.5, theta=.04, xi=.66, rho=-.8) T=1"
PUT = f"american put K=100 {GBM}", 8.5652288
SHOUT = "deferred shout call K=100 on GBM(S=100, r=.15, D=.09, sigma=.2) T=1", 12.175758
SMILE = "0.16 + 0.24 * (1 + t) * (S / 100 - 1.1)^2 / ((S / 100)^2 + 1.2)"
SMILE_PUT = f"american put K=103 on LocalVol(S=100, r=0.1025, D=0.018, sigma={SMILE}) T=1", 5.234187
KNOCK_OUT = f"down-and-out call K=100 B=90 {HESTON}", 8.094482
ASIAN = f"asian call K=100 fixings=12 {GBM}", 6.683247

Row = tuple[str, str, float]
"""Our side, QuantLib's side, and how many times better ours is."""


def to_accuracy(case: tuple[str, float], engine: str, ladder: Callable[[], Iterator[rivals.Rung]]) -> Row:
    text, true = case
    trades = dslprice.parse(text)
    (valuation,) = dslprice.price(trades, engine, ACCURACY)
    if not (abs(valuation.price - true) <= ACCURACY and valuation.error <= ACCURACY):
        raise SystemExit(f"{engine} gives {valuation.price} ± {valuation.error} for {text}")
    for setting, price in ladder():  # noqa: B007
        if (miss := abs(price() - true)) <= ACCURACY:
            break
    theirs, ours = seconds(price), seconds(lambda: dslprice.price(trades, engine, ACCURACY))
    return (
        f"`{engine}` {duration(ours)}, off by {abs(valuation.price - true):.0e}",
        f"{duration(theirs)}, off by {miss:.0e} ({setting}{'' if miss <= ACCURACY else '; the ladder ends here'})",
        theirs / ours,
    )


def smile() -> Row:
    def sigma(spot: float, time: float) -> float:
        return 0.16 + 0.24 * (1 + time) * (spot / 100 - 1.1) ** 2 / ((spot / 100) ** 2 + 1.2)

    ours, theirs, ratio = to_accuracy(SMILE_PUT, "fd", lambda: rivals.smile_grids(sigma, 103, 0.1025, 0.018))
    local = dslprice.parse(SMILE_PUT[0])
    flat = dslprice.parse(SMILE_PUT[0].replace(SMILE, "0.16").replace("LocalVol", "GBM"))
    slower = seconds(lambda: dslprice.price(local, "fd", ACCURACY)) / seconds(
        lambda: dslprice.price(flat, "fd", ACCURACY)
    )
    return f"{ours}, {slower:.1f}× its time under `GBM`", theirs, ratio


def book(scheme: str) -> Row:
    dice = random.Random(1)
    ranges = ((80, 120), (0.01, 0.08), (0.0, 0.05), (0.1, 0.5))
    rows = [(*(dice.uniform(*span) for span in ranges), dice.randint(30, 1080)) for _ in range(2000)]
    line = "american put K={} on GBM(S=100, r={}, D={}, sigma={}) T={}/360"
    trades = dslprice.parse("\n".join(line.format(*row) for row in rows))

    def pricers(name: str) -> list[Callable[[], float]]:
        engines = (rivals.fixed_point(name, rivals.gbm(*row[1:4])) for row in rows)
        return [rivals.pricer(rivals.american(-1, row[0], row[4]), e) for row, e in zip(rows, engines, strict=True)]

    true, timed = [price() for price in pricers("highPrecision")], pricers(scheme)
    our_miss = max(abs(v.price - x) for v, x in zip(dslprice.price(trades, "integral", ACCURACY), true, strict=True))
    their_miss = max(abs(price() - x) for price, x in zip(timed, true, strict=True))
    if our_miss > ACCURACY:
        raise SystemExit(f"integral is off by {our_miss} in the book")
    ours = seconds(lambda: dslprice.price(trades, "integral", ACCURACY), 1.5)
    theirs = seconds(lambda: [price() for price in timed], 1.5)
    return (
        f"`integral` {duration(ours)}, worst off by {our_miss:.0e}",
        f"{duration(theirs)}, worst off by {their_miss:.0e} (QdFp, {scheme} scheme)",
        theirs / ours,
    )


def sampled(text: str, option: Any) -> Row:
    """Variance × time, which does not depend on the number of paths. The truth is a deterministic engine's."""
    trades = dslprice.parse(text)
    true, estimate = dslprice.price(trades)[0].price, dslprice.price(trades, "mc")[0].best
    ours, theirs = seconds(lambda: dslprice.price(trades, "mc")), seconds(option.recalculate)
    our_spread, their_spread = estimate.details["standard_error"], option.errorEstimate()
    if abs(estimate.price - true) > estimate.error or abs(option.NPV() - true) > 4 * their_spread:
        raise SystemExit(f"{estimate.price} or {option.NPV()} is too far from {true} for {text}")
    return (
        f"`mc` {duration(ours)}, standard error {our_spread:.1e}",
        f"{duration(theirs)}, standard error {their_spread:.1e}",
        their_spread**2 * theirs / (our_spread**2 * ours),
    )


def start_up() -> Row:
    commands = [COMMAND, "-e", f"call K=100 {GBM}"], [sys.executable, "-c", "import QuantLib"]
    runs = [[process(command)[0] for command in commands] for _ in range(21)]
    ours, theirs = (statistics.median(times) for times in zip(*runs, strict=True))
    return f"`closed-form` {duration(ours)}", f"{duration(theirs)} (`import QuantLib` alone)", theirs / ours


TASKS: dict[str, tuple[str, str, Callable[[], Row]]] = {
    "put": ("American put, grid", lambda: to_accuracy(PUT, "fd", rivals.american_grids)),
    "shout": ("Deferred shout call, grid", lambda: to_accuracy(SHOUT, "fd", rivals.shout_grids)),
    "smile": ("American put, local volatility, grid", smile),
    "book": ("Book of 2,000 American puts", lambda: book("accurate")),
    "heston": ("Heston down-and-out call, grid", lambda: to_accuracy(KNOCK_OUT, "adi", rivals.heston_grids)),
    "asian": ("Asian call, 12 fixings", lambda: to_accuracy(ASIAN, "vecer", rivals.choi)),
    "mc-barrier": (
        "Down-and-out call, 50 dates: variance × time",
        lambda: sampled(f"down-and-out call K=100 B=90 monitoring=50 {GBM}", rivals.sampled_barrier()),
    ),
    "mc-heston": (
        "Heston call: variance × time",
        lambda: sampled(f"call K=100 {HESTON}", rivals.sampled_heston()),
    ),
    "start": ("The whole command, one European call", start_up),
    "tree": ("American put, against its tree", lambda: to_accuracy(PUT, "fd", rivals.american_trees)),
    "fastest": (
        "American put, its fastest way",
        lambda: to_accuracy(PUT, "integral", rivals.american_fixed_points),
    ),
    "book-fast": ("The book, its fastest way", lambda: book("fast")),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.quantlib", description=__doc__)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=TASKS)
    names = parser.parse_args().tasks
    print(f"{machine()}\n\n| Task | dslprice | QuantLib | Ratio |\n{'| --- ' * 4}|")
    for name in names:
        title, run = TASKS[name]
        ours, theirs, ratio = run()
        shown = f"{ratio:,.0f}" if ratio >= 20 else f"{ratio:.2g}" if ratio < 1 else f"{ratio:.1f}"
        print(f"| {title} | {ours} | {theirs} | {shown}× |", flush=True)


if __name__ == "__main__":
    main()
