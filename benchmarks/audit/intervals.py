"""Hold `mc`'s intervals on random trades with a right to stop against the grids."""

from __future__ import annotations

import argparse
import itertools
import random
import re
import statistics
from collections.abc import Iterator
from typing import NamedTuple

import dslprice
from benchmarks.audit.draws import draw, kind_of

_KINDS = re.compile("american|bermudan|shout|installment|heston-clauses")
_GRID_TOLERANCE = {"fd": 1e-5, "adi": 2e-4}
"""As a share of the spot."""
_LEAST_PRICE = 1e-2
"""As a share of the spot. Below it a width is mostly the floor for rare outcomes, and says little beside the price."""


class Outcome(NamedTuple):
    """`mc`'s interval beside a grid's price, all as shares of the spot."""

    text: str
    low: float
    high: float | None
    truth: float
    doubt: float
    """The grid's own bound."""

    @property
    def holds(self) -> bool:
        return self.low <= self.truth + self.doubt and (self.high is None or self.truth - self.doubt <= self.high)


def trades(seed: int) -> Iterator[str]:
    """The audit's trades that have a right to stop. Some of those on GBM get cash dividends, or are moved to CEV."""
    for index in itertools.count():
        if not _KINDS.search(kind_of(seed, index)):
            continue
        text = draw(seed, index)[1]
        (trade,) = dslprice.parse(text)
        if not trade.contract.has_right_to_stop:
            continue
        dice, spot = random.Random(f"market {seed}/{index}"), trade.model.S
        if (chance := dice.random()) < 0.1:
            dividend = f"{trade.contract.expiry * dice.uniform(0.1, 0.9):.4g}: {spot * dice.uniform(0.005, 0.05):.4g}"
            text = re.sub(r"(GBM\([^)]*)", rf"\1, dividends=[{dividend}]", text)
        elif chance < 0.2 and "shout" not in text and (found := re.search(r"GBM\((.*)sigma=([^)]*)", text)):
            beta = round(dice.uniform(0.2, 0.9), 2)
            text = text.replace(
                found[0], f"CEV({found[1]}beta={beta}, sigma={float(found[2]) * spot ** (1 - beta):.5g}"
            )
        yield text


def outcome(text: str, engine: str, seed: int) -> Outcome | None:
    """`None` if either side declines."""
    (trade,) = dslprice.parse(text)
    spot, grid = trade.model.S, "adi" if "Heston" in text else "fd"
    (truth,) = dslprice.price(trade, grid, _GRID_TOLERANCE[grid] * spot)
    (sampled,) = dslprice.price(trade, engine, seed=seed)
    if sampled.failed:
        raise RuntimeError(f"{text}: {sampled.declined}")
    if truth.price is None or truth.error is None or sampled.low is None:
        return None
    high = None if sampled.high is None else sampled.high / spot
    return Outcome(text, sampled.low / spot, high, truth.price / spot, truth.error / spot)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.audit.intervals", description=__doc__)
    parser.add_argument("--trades", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--engine", default="mc", help="with any settings, such as 'mc(paths=20000)'")
    args = parser.parse_args()
    outcomes = []
    for index, text in enumerate(itertools.islice(trades(args.seed), args.trades)):
        if found := outcome(text, args.engine, index):
            outcomes.append(found)
            print("held  " if found.holds else "MISSED", *found[1:], text, flush=True)
    widths = [(each.high - each.low) / each.truth for each in outcomes if each.high and each.truth > _LEAST_PRICE]
    print(f"{sum(each.holds for each in outcomes)} of {len(outcomes)} held")
    print(f"{sum(each.high is None for each in outcomes)} have no upper end")
    print(f"width of {len(widths)}: median {statistics.median(widths):.2%}, worst {max(widths):.2%} of the price")


if __name__ == "__main__":
    main()
