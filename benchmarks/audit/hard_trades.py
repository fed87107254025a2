"""Hold one general engine's bounds on the random one-factor trades, and on contracts that are hard for it.

The truth is the tightest other engine. Run as `python -m benchmarks.audit.hard_trades`.
"""

from __future__ import annotations

import argparse
import math
from collections import Counter

import dslprice
from benchmarks.audit.draws import _Dice

ORDINARY = (
    *("european", "digital", "american", "american_near_boundary", "bermudan", "shout", "installment"),
    *("american_installment", "dated_installment", "barrier", "digital_barrier", "double_barrier"),
    *("growing_barrier", "dated_barrier", "american_barrier"),
)
HARD = ("american_digital", "capped", "narrow_range", "narrow_bump", "close_dates", "dividends", "power", "running")
TRUTHS = {"closed-form": 1e-12, "integral": 1e-8, "fd": 1e-7}
"""The tolerance, as a share of the spot, at which each engine serves as truth."""


class _HardDice(_Dice):
    def own(self, clauses: str) -> str:
        return f"contract hard() {{\n{clauses}\n}}\n{self.on('hard')}"

    def payoff(self) -> str:
        return f"max({'' if self.side == 'call' else '-'}(S - {self.strike}), 0)"

    def american_digital(self) -> str:
        return self.on(f"american digital {self.option()} cash={self.spot}")

    def capped(self) -> str:
        cap = self.spot * self.deviation * self.spread(0.03, 2)
        return self.own(f"may stop for min({self.payoff()}, {cap:.5g}) anytime")

    def narrow(self, amount: str) -> str:
        return self.own(self.choice([f"pays {amount} at expiry", f"may stop for {self.payoff()} + {amount} anytime"]))

    def width(self) -> str:
        return f"{self.strike * self.deviation * self.spread(1e-4, 1):.5g}"

    def narrow_range(self) -> str:
        return self.narrow(f"(if abs(S - {self.strike}) < {self.width()} then {self.spot * 0.1:.5g} else 0)")

    def narrow_bump(self) -> str:
        return self.narrow(f"{self.spot * 0.1:.5g} * exp(-((S - {self.strike}) / {self.width()})^2)")

    def close_dates(self) -> str:
        first = self.choice([0.0, self.uniform(0.1, 0.9)])
        times = (self.expiry * (first + k * self.spread(1e-6, 1e-2)) for k in (1, 2))
        return self.on(f"bermudan {self.option()} dates=[{', '.join(map(repr, sorted(times)))}]")

    def dividends(self) -> str:
        times = sorted(self.uniform(0.05, 1) * self.expiry for _ in range(self.randint(1, 3)))
        cash = ", ".join(f"{time:.6g}: {self.spot * self.spread(0.005, 1.2):.4g}" for time in times)
        text = self.choice([self.european, self.american, self.bermudan, self.barrier, self.dated_barrier])()
        curve = f"[{self.expiry / 2:.6g}: {self.sigma}, {self.expiry}: {self.sigma * self.uniform(0.8, 1.5):.4g}]"
        return text.replace(f"sigma={self.sigma})", f"sigma={curve}, dividends=[{cash}])")

    def power(self) -> str:
        amount = f"{self.spot} * max((S / {self.strike})^{self.choice([-3, -1, 0.5, 2, 3, 6])} - 1, 0)"
        return self.own(self.choice([f"pays {amount} at expiry", f"may stop for {amount} anytime"]))

    def running(self) -> str:
        cost = self.choice([f"(if S > {self.strike} then {self.fee()} else 0)", f"{self.payoff()} / {self.expiry}"])
        barrier = self.choice(["", f"\nends with {self.fee()} * tau when S <= {self.level(-self.distance())} anytime"])
        return self.own(f"pays {self.payoff()} at expiry\ncosts {cost} per year{barrier}")


def truth_of(trade: dslprice.Trade, bound: float) -> tuple[float, float]:
    """A price and its error, from the first engine that is well within the bound, or else the tightest."""
    best = (math.nan, math.inf)
    for engine, share in TRUTHS.items():
        found = dslprice.price(trade, engine, max(share * trade.model.S, bound / 20))[0]
        if found.price is not None and found.error is not None and found.error < best[1]:
            best = (found.price, found.error)
        if best[1] <= bound / 4:
            break
    return best


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.audit.hard_trades", description=__doc__)
    parser.add_argument("--engine", default="quad")
    parser.add_argument("--trades", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--kinds", nargs="+", choices=ORDINARY + HARD, default=ORDINARY + HARD)
    args = parser.parse_args()
    counts: Counter[str] = Counter()
    worst = 0.0
    for index in range(args.trades):
        text = getattr(_HardDice(f"{args.seed}/{index}"), args.kinds[index % len(args.kinds)])()
        (trade,) = dslprice.parse(text)
        found = dslprice.price(trade, args.engine)[0]
        if found.price is None or found.error is None:
            counts["failed" if found.failed else "declined"] += 1
            print(f"{index}: {found.problem}: {text!r}", flush=True)
            continue
        truth, doubt = truth_of(trade, found.error)
        excess = max(abs(found.price - truth) - doubt, 0.0) / found.error if doubt < math.inf else 0.0
        worst = max(worst, excess)
        counts.update(priced=1, held=excess <= 1, judged_tightly=doubt <= found.error)
        counts.update(met_tolerance=found.error <= 1e-5 * trade.model.S)
        if excess > 0.5:
            print(f"{index}: error/bound {excess:.3g}: {found.price} ± {found.error:.2g}, not {truth}: {text!r}")
        if (index + 1) % 100 == 0 or index + 1 == args.trades:
            print(f"after {index + 1}: {dict(counts)}, worst error/bound {worst:.3g}", flush=True)


if __name__ == "__main__":
    main()
