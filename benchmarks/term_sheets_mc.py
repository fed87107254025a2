"""`mc` on a three-year quarterly phoenix with memory, beside a plain numpy script.

Run `python -m benchmarks.term_sheets_mc`. The measure is variance × time, which does not depend on the number of paths.
"""

from __future__ import annotations

import math

import numpy as np

import dslprice
from benchmarks.timing import duration, machine, seconds

PATHS, DATES, EXPIRY = 1_000_000, 12, 3.0
RATE, YIELD, VOLATILITY = 0.03, 0.02, 0.22
COUPON, BARRIER, TRIGGER, FLOOR = 0.02, 0.7, 1.0, 0.6
TRADE = (
    f"phoenix coupon={COUPON} barrier={BARRIER} trigger={TRIGGER} floor={FLOOR} "
    f"on GBM(S=100, r={RATE}, D={YIELD}, sigma={VOLATILITY}) T={EXPIRY}"
)
_BATCH = 20_000
"""Paths at a time, so that the script's arrays stay in the cache."""


def by_numpy() -> tuple[float, float]:
    """The price and its standard error."""
    random = np.random.default_rng(1)
    values = np.concatenate([_discounted_payoffs(random) for _ in range(PATHS // _BATCH)])
    return float(values.mean()), float(values.std(ddof=1)) / math.sqrt(PATHS)


def _discounted_payoffs(random: np.random.Generator) -> np.ndarray:
    step = EXPIRY / DATES
    drift, deviation = (RATE - YIELD - 0.5 * VOLATILITY**2) * step, VOLATILITY * math.sqrt(step)
    ratio, missed, value = np.ones(_BATCH), np.zeros(_BATCH), np.zeros(_BATCH)
    alive = np.ones(_BATCH, dtype=bool)
    for date in range(1, DATES + 1):
        ratio *= np.exp(drift + deviation * random.standard_normal(_BATCH))
        earns, ends = ratio >= BARRIER, ratio >= TRIGGER
        value += math.exp(-RATE * step * date) * alive * (COUPON * (1 + missed) * earns + ends)
        missed = (missed + 1) * ~earns
        alive &= ~ends
    return 100 * (value + math.exp(-RATE * EXPIRY) * alive * np.where(ratio >= FLOOR, 1.0, ratio))


def by_mc() -> tuple[float, float]:
    estimate = dslprice.price(TRADE, f"mc(paths={PATHS})")[0].estimates["mc"]
    assert estimate.price is not None
    return estimate.price, estimate.details["standard_error"]


def main() -> None:
    print(machine())
    print("| Method | Price | Standard error | Time | Variance × time |\n| --- | --- | --- | --- | --- |")
    costs = []
    for name, method in (("numpy", by_numpy), ("`mc`", by_mc)):
        (price, error), time_taken = method(), seconds(method, budget=1.5)
        costs.append(error**2 * time_taken)
        print(f"| {name} | {price:.4f} | {error:.2g} | {duration(time_taken)} | {costs[-1]:.2g} |")
    print(f"`mc` is {costs[0] / costs[1]:.1f} times better")


if __name__ == "__main__":
    main()
