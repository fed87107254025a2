"""Random contracts that are hard for a grid or a quadrature, on extreme markets."""

from __future__ import annotations

from benchmarks.audit.case import Case
from benchmarks.audit.draws import Dice

HARD = ("american_digital", "capped", "narrow_range", "narrow_bump", "close_dates", "dividends", "power", "running")


class _HardDice(Dice):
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


def draw(seed: int, index: int) -> Case:
    dice = _HardDice(f"{seed}/{index}")
    return Case(getattr(dice, dice.choice(HARD))())
