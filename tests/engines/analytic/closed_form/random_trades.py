"""Seeded trades over the audit's ranges and past them, each with the textbook formula that prices it."""

import math
from typing import NamedTuple

from dslprice.plugin import GBM, Binary, Contract, Ends, If, Number, Path, Pays, S, Starts, maximum
from tests.engines.analytic.closed_form import textbook


class Case(NamedTuple):
    contract: Contract
    model: GBM
    formula: object
    terms: tuple

    @property
    def market(self):
        return self.model.S, *self.model.constants(), self.contract.expiry


def spread(random, low, high):
    return math.exp(random.uniform(math.log(low), math.log(high)))


def draw_market(random, least_volatility):
    sigma = spread(random, least_volatility, 0.02) if random.random() < 0.15 else spread(random, 0.01, 1.5)
    r = random.choice([random.uniform(-0.03, 0.2), random.uniform(-0.05, 0.02), 0.0, max(-0.5 * sigma**2, -0.1)])
    D = random.choice([random.uniform(-0.03, 0.15), 0.0, r, r + spread(random, 1e-12, 1e-3)])
    return GBM(spread(random, 0.01, 1e5), r, D, sigma), spread(random, 1 / 365, 30)


def draw(random, kind, least_volatility=1e-7):
    """`kind` is european, digital, single, double or lookback."""
    model, expiry = draw_market(random, least_volatility)
    r, D, sigma = model.constants()
    deviation, carry, side = sigma * math.sqrt(expiry), (r - D) * expiry, random.choice([1, -1])
    strike = model.S * math.exp(random.choice([0, carry]) + random.gauss(0, 1.5) * min(deviation, 1.0))
    cash = model.S if kind == "digital" or (kind == "double" and random.random() < 0.3) else None
    digital = If(Binary(">" if side > 0 else "<", S, Number(strike)), Number(model.S), Number(0.0))
    pays = Pays(digital if cash else maximum(S - strike if side > 0 else strike - S, 0))
    if kind in ("european", "digital"):
        return Case(Contract(expiry, (pays,)), model, textbook.european, (side, strike, cash))

    def level(direction):
        drift = max(direction * carry, 0) * random.choice([0, 1]) * (kind != "double")
        return model.S * math.exp(direction * (drift + spread(random, 1e-3, 4) * min(deviation, 1.0)))

    if kind == "lookback":
        strike = random.choice([strike, None])
        direction = side if strike else -side
        extreme = random.choice([level(direction), None])
        path = Path("maximum" if direction > 0 else "minimum", so_far=extreme)
        gain = direction * (path - (strike or S))
        return Case(Contract(expiry, (Pays(maximum(gain, 0)),)), model, textbook.lookback, (side, strike, extreme))
    knock_in, rebate = random.random() < 0.5, random.choice([0.0, 0.1 * model.S])
    levels = {d: level(d) for d in ((-1, 1) if kind == "double" else (random.choice([1, -1]),))}
    watches = [(Starts if knock_in else Ends)(Number(rebate), d, Number(at)) for d, at in levels.items()]
    terms = (side, strike, *levels.values(), knock_in, rebate)
    if kind == "single":
        return Case(Contract(expiry, (*watches, pays)), model, textbook.single_barrier, terms)
    return Case(Contract(expiry, (*watches, pays)), model, textbook.double_barrier, (*terms, cash))
