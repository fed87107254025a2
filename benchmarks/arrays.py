"""`price_arrays` on a million rows, beside fast-vollib's numba back end in the same run, both on one thread.

Run as `python -m benchmarks.arrays [ROWS]`, after `pip install fast-vollib`.
"""

from __future__ import annotations

import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import Any

import numba
import numpy as np

import dslprice
from benchmarks.timing import machine, process

MARKET = "on GBM(S=s, r=r, D=d, sigma=v) T=t"
CALL = f"call K=k {MARKET}"
IMPLIED = "call K=k on GBM(S=s, r=r, D=d, sigma=?) T=t price=quote"
RANGES = {"s": (80, 120), "k": (80, 120), "t": (0.1, 3), "r": (0.01, 0.08), "d": (0, 0.04), "v": (0.1, 0.5)}
ROW_BY_ROW = 1_000
RUNS = 9

Work = Callable[[], Any]


def columns(rows: int) -> dict[str, np.ndarray]:
    """Seeded rows that differ in every number, with their prices as quotes."""
    random = np.random.default_rng(rows)
    drawn = {name: random.uniform(low, high, rows) for name, (low, high) in RANGES.items()}
    return drawn | {"quote": dslprice.price_arrays(CALL, drawn).price}


def peer(given: dict[str, np.ndarray]) -> tuple[list[Work], list[Work]]:
    """Its prices and its implied volatilities: each by its public call, and by the back end with none of its checks."""
    import fast_vollib
    from fast_vollib.backends import numba_backend

    s, k, t, r, d, v, quote = (given[name] for name in (*RANGES, "quote"))
    flags, model = np.full(len(s), "c"), "black_scholes_merton"
    options = {"backend": "numba", "return_as": "numpy"}
    prices: list[Work] = [
        lambda: fast_vollib.fast_black_scholes_merton("c", s, k, t, r, v, d, **options),
        lambda: numba_backend.price_black_scholes_merton(flags, s, k, t, r, v, d),
    ]
    volatilities: list[Work] = [
        lambda: fast_vollib.fast_implied_volatility(quote, s, k, t, r, "c", d, model=model, **options),
        lambda: numba_backend.implied_volatility(model, quote, s, k, t, r, flags, d),
    ]
    return prices, volatilities


def in_turns(works: list[Work]) -> list[float]:
    """The median processor seconds of each. They take turns, so that a busy machine slows all alike."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(1 + RUNS):
        for work, taken in zip(works, times, strict=True):
            started = time.process_time()
            work()
            taken.append(time.process_time() - started)
    return [statistics.median(taken[1:]) for taken in times]


def main(rows: int = 1_000_000) -> None:
    # First, since a child's peak memory starts at its parent's.
    script = f"from benchmarks.arrays import *; dslprice.price_arrays(IMPLIED, columns({rows}))"
    _, megabytes = process([sys.executable, "-c", script])
    numba.set_num_threads(1)
    given = columns(rows)
    peer_prices, peer_volatilities = peer(given)
    few = {name: column[:ROW_BY_ROW] for name, column in given.items()}
    barrier = f"down-and-out call K=k B=70 rebate=1 {MARKET}"
    cases = [
        ("European prices", CALL, given, False, peer_prices),
        ("Their implied volatilities", IMPLIED, given, False, peer_volatilities),
        ("Europeans with Greeks", CALL, given, True, []),
        ("Digitals", f"digital {CALL}", given, False, []),
        ("Barriers with a rebate", barrier, given, False, []),
        ("Lookbacks, which go row by row", f"lookback {CALL}", few, False, []),
    ]
    print(f"{machine()}, fast-vollib {version('fast-vollib')}; {rows:,} rows\n")
    print("| Work | A row | fast-vollib | Its back end alone |\n| --- | --- | --- | --- |")
    for name, text, arrays, greeks, rivals in cases:
        ours, *theirs = in_turns([partial(dslprice.price_arrays, text, arrays, greeks=greeks), *rivals])
        beside = [f"{taken / rows * 1e9:,.0f} ns ({taken / ours:.1f}×)" for taken in theirs] or ["", ""]
        print(f"| {name} | {ours / len(arrays['s']) * 1e9:,.0f} ns | {' | '.join(beside)} |", flush=True)

    print(f"\nPeak memory of a process that finds the prices and their implied volatilities: {megabytes:.0f} MB")
    print(f"Greatest gap between the two libraries' prices: {np.abs(peer_prices[0]() - given['quote']).max():.1e}")
    solved = dslprice.price_arrays(IMPLIED, given).solved["sigma"]
    for name, found in (("dslprice", solved), ("fast-vollib", peer_volatilities[0]())):
        median, tail = np.nanquantile(np.abs(found - given["v"]), [0.5, 0.99])
        print(f"Error in the volatilities of {name}: median {median:.1e}, 99th percentile {tail:.1e}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
