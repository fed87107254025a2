"""American options and Heston's Europeans through `price_arrays`, beside QuantLib in the same run, on one thread.

Our time is the whole call, bounds included. QuantLib's is pricing alone, of instruments that are already built.
"""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import QuantLib as ql

import dslprice
from benchmarks.quantlib import rivals
from benchmarks.timing import duration, machine

COUNT = 2000
ACCURACY = 1e-4
PUT = "american put K=k on GBM(S=100, r=rate, D=carry, sigma={}) T=life"
CALL = "call K=k on Heston(S=100, r=5%, v0=now, kappa=2.5, theta=.04, xi=.66, rho=-.8) T=life"


def in_turn(works: Mapping[str, Callable[[], object]], rounds: int = 9) -> dict[str, float]:
    """Each work's median CPU seconds for one row. They take turns, so that a busy host slows all alike."""
    times: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(rounds):
        for name, work in works.items():
            started = time.process_time()
            work()
            times[name].append((time.process_time() - started) / COUNT)
    return {name: statistics.median(each) for name, each in times.items()}


def americans(draw: np.random.Generator) -> None:
    ranges = {"k": (80, 120), "rate": (0.01, 0.08), "carry": (0.0, 0.05), "vol": (0.1, 0.5)}
    book = {name: draw.uniform(*span, COUNT) for name, span in ranges.items()}
    days = draw.integers(30, 1081, COUNT)
    rows = list(zip(*(column.tolist() for column in book.values()), days.tolist(), strict=True))
    book["life"] = days / 360

    def theirs(scheme: str) -> Callable[[], list[float]]:
        pricers = [
            rivals.pricer(rivals.american(-1, strike, days), rivals.fixed_point(scheme, rivals.gbm(*market)))
            for strike, *market, days in rows
        ]
        return lambda: [price() for price in pricers]

    def ours(**options: Any) -> Any:
        return dslprice.price_arrays(PUT.format("vol"), book, tol=ACCURACY, **options)

    true, fast = np.array(theirs("highPrecision")()), theirs("fast")
    quotes = {name: column for name, column in book.items() if name != "vol"} | {"quote": ours().price}

    def implied() -> Any:
        return dslprice.price_arrays(PUT.format("?") + " price=quote", quotes, tol=ACCURACY)

    miss, their_miss = abs(ours().price - true).max(), abs(fast() - true).max()
    sigma_miss = np.nanmax(abs(implied().solved["sigma"] - book["vol"]))
    if not miss <= ACCURACY:
        raise SystemExit(f"integral is off by {miss} in the book")
    times = in_turn({"ours": ours, "theirs": fast, "implied": implied, "greeks": lambda: ours(greeks=True)})
    price = times["ours"]
    print(
        f"| American put | {duration(price)}, worst off by {miss:.0e} "
        f"| {duration(times['theirs'])}, worst off by {their_miss:.0e} (QdFp, fast scheme) "
        f"| {times['theirs'] / price:.1f}× |\n"
        f"| its implied volatility | {duration(times['implied'])}, worst off by {sigma_miss:.0e} | "
        f"| {times['implied'] / price:.1f} prices |\n"
        f"| with five Greeks | {duration(times['greeks'])} | | {times['greeks'] / price:.0f} prices |"
    )


def hestons(draw: np.random.Generator, title: str, variances: Any, days: Any) -> None:
    book = {"k": draw.uniform(70, 130, COUNT), "now": variances, "life": days / 360}
    market = rivals.heston()
    pricers = []
    for strike, variance, day in zip(book["k"].tolist(), variances.tolist(), days.tolist(), strict=True):
        curves = market.riskFreeRate(), market.dividendYield(), market.s0()
        engine = ql.AnalyticHestonEngine(ql.HestonModel(ql.HestonProcess(*curves, variance, 2.5, 0.04, 0.66, -0.8)))
        option = ql.VanillaOption(ql.PlainVanillaPayoff(1, strike), ql.EuropeanExercise(rivals.TODAY + day))
        pricers.append(rivals.pricer(option, engine))
    works = {"ours": lambda: dslprice.price_arrays(CALL, book).price, "theirs": lambda: [price() for price in pricers]}
    gap = abs(works["ours"]() - works["theirs"]()).max()
    if not gap <= ACCURACY:
        raise SystemExit(f"fourier and QuantLib differ by {gap}")
    times = in_turn(works)
    print(
        f"| Heston call, {title} | {duration(times['ours'])} "
        f"| {duration(times['theirs'])}, within {gap:.0e} of ours (AnalyticHestonEngine) "
        f"| {times['theirs'] / times['ours']:.1f}× |"
    )


def main() -> None:
    draw = np.random.default_rng(1)
    print(f"{machine()}\n\n| A row of {COUNT:,} | dslprice | QuantLib | Ratio |\n{'| --- ' * 4}|")
    americans(draw)
    hestons(draw, "one model and 12 expiries", np.full(COUNT, 0.04), 90 * draw.integers(1, 13, COUNT))
    hestons(draw, "every row its own", draw.uniform(0.01, 0.1, COUNT), draw.integers(30, 1081, COUNT))


if __name__ == "__main__":
    main()
