"""Random trades over all words, their mixes and both models."""

from __future__ import annotations

import math
import random

import dslprice

KINDS = {
    "european": 6,
    "digital": 4,
    "american": 10,
    "american-near-boundary": 4,
    "perpetual": 2,
    "bermudan": 5,
    "shout": 6,
    "installment": 6,
    "american-installment": 3,
    "dated-installment": 3,
    "barrier": 10,
    "digital-barrier": 2,
    "double-barrier": 4,
    "growing-barrier": 2,
    "dated-barrier": 4,
    "american-barrier": 4,
    "asian": 5,
    "dated-asian": 4,
    "geometric-asian": 3,
    "lookback": 3,
    "path-mix": 1,
    "heston": 5,
    "heston-clauses": 2,
    "heston-steady": 2,
}
"""Each kind's weight in the draw."""


def kind_of(seed: int, index: int) -> str:
    return random.Random(f"kind {seed}/{index}").choices(list(KINDS), list(KINDS.values()))[0]


def draw(seed: int, index: int) -> tuple[str, str]:
    """The kind and the text of one trade. It depends on nothing but the seed and the index."""
    kind = kind_of(seed, index)
    return kind, getattr(Dice(f"{seed}/{index}"), kind.replace("-", "_"))()


class Dice(random.Random):
    """A market, and a method for each kind of trade on it."""

    def __init__(self, seed: str) -> None:
        super().__init__(seed)
        self.spot = self.spread(0.01, 1e5)
        self.expiry = self.spread(1 / 365, 30)
        self.sigma = self.spread(0.01, 1.5)
        self.r = round(self.uniform(-0.03, 0.2), 4)
        self.dividend = self.choice([0.0, self.r, *(round(self.uniform(0, 0.12), 4) for _ in range(4))])
        self.side = self.choice(["call", "put"])
        self.deviation = min(self.sigma * math.sqrt(self.expiry), 1.0)
        self.strike = self.level(self.gauss(0, 1) * self.choice([0.5, 1, 1, 3]))

    def spread(self, low: float, high: float) -> float:
        return float(f"{math.exp(self.uniform(math.log(low), math.log(high))):.5g}")

    def level(self, deviations: float) -> float:
        return float(f"{self.spot * math.exp(deviations * self.deviation):.8g}")

    def distance(self) -> float:
        """To a barrier, in deviations: a third are very close."""
        return self.spread(0.003, 0.1) if self.random() < 1 / 3 else self.uniform(0.1, 2.5)

    def on(self, words: str, expires: bool = True) -> str:
        market = f"GBM(S={self.spot}, r={self.r}, D={self.dividend}, sigma={self.sigma})"
        return f"{words} on {market}" + (f" T={self.expiry}" if expires else "")

    def option(self) -> str:
        return f"{self.side} E={self.strike}"

    def knock(self, words: str = "", knocks: tuple[str, ...] = ("in", "out")) -> str:
        way = self.choice([-1, 1])
        word = f"{'up' if way > 0 else 'down'}-and-{self.choice(knocks)}"
        return f"{words} {word} {self.option()} B={self.level(way * self.distance())} {self.rebate()}".strip()

    def rebate(self) -> str:
        return f"rebate={self.choice([0, 0.1 * self.spot * self.deviation]):.4g}"

    def fee(self) -> str:
        return f"{self.spot * self.deviation / self.expiry * self.spread(0.01, 1):.4g}"

    def european(self) -> str:
        return self.on(self.option())

    def digital(self) -> str:
        return self.on(f"digital {self.option()} cash={self.spot}")

    def american(self) -> str:
        return self.on(f"american {self.option()}")

    def american_near_boundary(self) -> str:
        self.r, self.dividend = abs(self.r) + 0.01, abs(self.dividend) + 0.01
        boundary = dslprice.price(self.american(), "integral", 1e-4 * self.spot, boundary=True)[0].boundary
        edges = [edge for span in boundary[0].stop for edge in span if edge] if boundary else []
        if edges:
            inward = 1 if self.side == "put" else -1
            self.spot = float(f"{edges[0] * math.exp(inward * self.deviation * self.uniform(-0.02, 0.1)):.6g}")
        return self.american()

    def perpetual(self) -> str:
        self.r, self.dividend = abs(self.r) + 0.005, abs(self.dividend) + 0.005
        return self.on(f"perpetual {self.option()}", expires=False)

    def bermudan(self) -> str:
        return self.on(f"bermudan {self.option()} dates={self.choice([2, 3, 4, 6, 12])}")

    def shout(self) -> str:
        style = self.choice(["", "deferred ", "modified " if self.side == "call" else ""])
        return self.on(f"{style}shout {self.option()}")

    def installment(self) -> str:
        return self.on(f"installment {self.option()} L={self.fee()}")

    def american_installment(self) -> str:
        return f"american {self.installment()}"

    def dated_installment(self) -> str:
        count = self.choice([2, 3, 5])
        amount = float(self.fee()) * self.expiry / count
        payments = ", ".join(f"{self.expiry * k / count:.6g}: {amount:.4g}" for k in range(1, count))
        return self.on(f"installment {self.option()} payments=[{payments}]")

    def barrier(self) -> str:
        return self.on(self.knock())

    def digital_barrier(self) -> str:
        return self.on(f"{self.knock('digital')} cash={self.spot}")

    def double_barrier(self) -> str:
        levels = f"lower={self.level(-self.distance())} upper={self.level(self.uniform(0.5, 2.5))}"
        return self.on(f"double-knock-{self.choice(['in', 'out'])} {self.option()} {levels} {self.rebate()}")

    def growing_barrier(self) -> str:
        growth = round(self.uniform(-1, 1) * min(0.1, self.deviation / self.expiry), 5)
        way = self.choice([-1, 1])
        level = self.level(way * self.distance()) * math.exp(growth * self.expiry)
        word = f"{'up' if way > 0 else 'down'}-and-{self.choice(['in', 'out'])}"
        return self.on(f"{word} {self.option()} B={level:.10g} growth={growth} {self.rebate()}")

    def dated_barrier(self) -> str:
        return self.on(f"{self.knock()} monitoring={self.choice([1, 2, 4, 12])}")

    def american_barrier(self) -> str:
        if self.random() < 0.25:
            return self.on(f"{self.knock('american installment', ('out',))} L={self.fee()}")
        return self.on(self.knock("american"))

    def average(self, words: str, fixings: int | None) -> str:
        text = f"floating {words} {self.side}" if self.random() < 0.25 else f"{words} {self.option()}"
        text += f" fixings={fixings}" if fixings else ""
        if (chance := self.random()) < 0.25:
            weight = f"past={self.randint(1, 6)}" if fixings else f"elapsed={self.expiry * self.uniform(0.1, 2):.4g}"
            text += f" average={self.level(self.gauss(0, 0.5))} {weight}"
        elif chance < 0.4:
            text += f" start={self.expiry * self.uniform(0.1, 0.8):.4g}"
        return text

    def asian(self) -> str:
        return self.on(self.average("asian", None))

    def dated_asian(self) -> str:
        return self.on(self.average("asian", self.choice([2, 2, 2, 4, 12, 26])))

    def geometric_asian(self) -> str:
        return self.on(self.average("geometric asian", self.choice([None, 3, 12])))

    def lookback(self) -> str:
        floating = self.random() < 0.5
        way = 1 if (self.side == "call") != floating else -1
        extreme = f" extreme={self.level(way * self.distance())}" if self.random() < 0.5 else ""
        return self.on(f"floating lookback {self.side}{extreme}" if floating else f"lookback {self.option()}{extreme}")

    def path_mix(self) -> str:
        mixes = [f"american asian {self.option()} fixings=6", f"{self.knock('asian')} fixings=6"]
        return self.choice([self.on(mixes[0]), self.on(mixes[1]), self.on_heston(f"asian {self.option()} fixings=6")])

    def on_heston(self, words: str, steady: bool = False) -> str:
        """A steady variance makes it GBM in disguise, which gives barriers and rights to stop a true value."""
        variance = self.sigma**2
        theta = variance if steady else variance * self.spread(0.4, 2.5)
        xi = 0 if steady else self.sigma * self.spread(0.2, 4)
        variances = f"v0={variance!r}, kappa={self.spread(0.2, 6)}, theta={theta!r}, xi={xi:.4g}"
        market = f"S={self.spot}, r={self.r}, D={self.dividend}, {variances}, rho={self.uniform(-0.95, 0.5):.2f}"
        return f"{words} on Heston({market}) T={self.expiry}"

    def clauses(self) -> str:
        rights = [f"american {self.option()}", f"bermudan {self.option()} dates=4"]
        return self.choice([self.knock(), self.knock(), *rights, f"installment {self.option()} L={self.fee()}"])

    def heston(self) -> str:
        return self.on_heston(self.option() if self.random() < 0.75 else f"digital {self.option()} cash={self.spot}")

    def heston_clauses(self) -> str:
        return self.on_heston(self.clauses())

    def heston_steady(self) -> str:
        return self.on_heston(self.clauses(), steady=True)
