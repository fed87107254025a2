"""Random trades under local volatilities, on a spot of 100."""

from __future__ import annotations

import math
import random
from collections.abc import Callable
from typing import Any

import numpy as np

import dslprice
from benchmarks.audit.case import Case
from benchmarks.audit.local_truth import LATTICE, Cev, Homogeneous, by_resolvent

SIDES = {"call": 1, "put": -1}


def _uniform(dice: random.Random, low: float, high: float) -> float:
    return round(dice.uniform(low, high), 4)


def _rates(dice: random.Random) -> tuple[float, float]:
    return _uniform(dice, -0.01, 0.1), _uniform(dice, 0.0, 0.08)


def _under_gbm(text: str, greeks: tuple[str, ...] = ()) -> dict[str, tuple[float, float]]:
    """By a formula or the integral equation where there is one, and otherwise by a far finer grid."""
    best = dslprice.price(text, tol=1e-5, greeks=bool(greeks))[0].best
    errors = best.greek_errors or {}
    return {"price": (best.price, best.error)} | {
        name: (best.greeks[name], errors[name]) for name in greeks if name in errors
    }


def cev(dice: random.Random) -> Case:
    """The noncentral chi-square formula, up to volatilities and expiries at which most paths are absorbed."""
    beta = dice.choice([_uniform(dice, -3, 0), _uniform(dice, 0, 0.9), _uniform(dice, 1.1, 3), 0.0, 0.5])
    sigma = _uniform(dice, 0.05, dice.choice([0.4, 1.2])) * 100 ** (1 - beta)
    model = Cev(100.0, *_rates(dice), sigma, beta, dice.choice([0.02, 0.25, 1, 3, 10]))
    on = f"on CEV(S=100, r={model.r}, D={model.D}, sigma={sigma!r}, beta={beta}) T={model.T}"
    strike = round(100 * math.exp(dice.gauss(0, min(sigma * 100 ** (beta - 1) * math.sqrt(model.T), 0.7))), 2)
    word, form = dice.choice(list(SIDES)), dice.choice(["plain", "plain", "digital", "absorbed", "inside"])
    discount = math.exp(-model.r * model.T)
    if form == "digital":
        text = f"contract c() {{ pays if S > {strike} then 10 else 0 at expiry }}\nc {on}"
        return Case(text, {"price": (10 * discount * model.chances_above(strike)[0], 1e-9)})
    if form == "absorbed" and beta < 1:
        text = f"contract c() {{ pays if S > 0 then 0 else 10 at expiry }}\nc {on}"
        return Case(text, {"price": (10 * discount * model.absorbed(), 1e-9)})
    truths = {"price": (model.european(SIDES[word], strike), 1e-9)}
    if form == "inside":
        date = round(dice.uniform(0.1, 0.99) * model.T, 4)
        return Case(f"contract c() {{ pays {word}({strike}) at {date} }}\nc {on}", truths)
    for name, field, unit in (
        ("delta", "S", 100),
        ("vega", "sigma", 100 ** (1 - beta)),
        ("rho", "r", 1),
        ("theta", "T", 1),
    ):
        step = 1e-5 * unit

        def slope(h: float, field: str = field) -> float:
            up, down = (model._replace(**{field: getattr(model, field) + shift}) for shift in (h, -h))
            return (up.european(SIDES[word], strike) - down.european(SIDES[word], strike)) / (2 * h)

        factor = {"vega": unit, "theta": -1}.get(name, 1)
        truths[name] = (factor * slope(step), abs(factor) * (abs(slope(2 * step) - slope(step)) + 1e-11 / step))
    return Case(f"{word} K={strike} {on}", truths)


def displaced(dice: random.Random) -> Case:
    """With r = D, the spot less a floor is lognormal: any contract is one under GBM, with its levels moved."""
    floor, rate, sigma = dice.randint(5, 70), _uniform(dice, 0.01, 0.1), _uniform(dice, 0.1, 0.7)
    strike, low, high = dice.randint(85, 120), dice.randint(75, 98), dice.randint(103, 150)
    word, expiry = dice.choice(list(SIDES)), dice.choice([0.1, 0.5, 1, 3])
    form = dice.choice(
        [
            "american {word} K={K} {on} T={T}",
            "american {word} K={K} {on} T={T}",
            "perpetual {word} K={K} {on}",
            "bermudan {word} K={K} dates=4 {on} T={T}",
            "down-and-out {word} K={K} B={low} rebate=2 {on} T={T}",
            "up-and-in {word} K={K} B={high} {on} T={T}",
            "up-and-out {word} K={K} B={high} monitoring=6 {on} T={T}",
            "american down-and-in {word} K={K} B={low} {on} T={T}",
            "shout {word} K={K} {on} T={T}",
            "deferred shout {word} K={K} {on} T={T}",
        ]
    )

    def text(shift: int, model: str) -> str:
        return form.format(word=word, K=strike - shift, low=low - shift, high=high - shift, T=expiry, on=f"on {model}")

    truths = _under_gbm(
        text(floor, f"GBM(S={100 - floor}, r={rate}, D={rate}, sigma={sigma})"),
        () if "shout" in form else ("delta", "gamma", "theta"),
    )
    return Case(text(0, f"LocalVol(S=100, r={rate}, D={rate}, sigma={sigma} * (S - {floor}) / S)"), truths)


def in_time(dice: random.Random) -> Case:
    """A volatility that depends on time alone: a power, a brief smooth burst, or steps as GBM's curves have."""
    (r, D), word, strike = _rates(dice), dice.choice(list(SIDES)), dice.randint(80, 125)
    first, second, date = _uniform(dice, 0.02, 0.6), _uniform(dice, 0.02, 0.6), _uniform(dice, 0.1, 0.9)
    words, market = f"{word} K={strike}", f"S=100, r={r}, D={D}"
    if (choice := dice.random()) < 0.25:
        power = _uniform(dice, 0.05, 2)
        surface = f"{second} * t^{power}"
        quotes = repr(second / math.sqrt(2 * power + 1))
    elif choice < 0.6:
        width = dice.choice([0.001, 0.01, 0.02])
        surface = f"sqrt({first}^2 + {second} * exp(-((t - {date}) / {width})^2))"
        area = width * math.sqrt(math.pi) * (math.erf(date / width) + math.erf((1 - date) / width)) / 2
        quotes = repr(math.sqrt(first**2 + second * area))
    else:
        surface = f"if t < {date} then {first} else {second}"
        quotes = f"[{date}: {first}, 1: {math.sqrt(first**2 * date + second**2 * (1 - date))!r}]"
        words = dice.choice(["american {}", "down-and-out {} B=85", "shout {}"]).format(f"{word} K={strike}")
        market = f"S=100, r=[6m: 3%, 1y: {r}], D={D}" + dice.choice(["", ", dividends=[4m: 2, 10m: 3]"])
    truths = _under_gbm(f"{words} on GBM({market}, sigma={quotes}) T=1")
    return Case(f"{words} on LocalVol({market}, sigma={surface}) T=1", truths)


def rough(dice: random.Random) -> Case:
    """Jumps, kinks, cusps, narrow bands and narrow bumps in the spot, often right at the spot or the strike."""

    def level(x: int) -> float:
        return 100 * math.exp(x * LATTICE)

    (r, D), expiry, word = _rates(dice), dice.choice([0.1, 0.5, 2]), dice.choice(list(SIDES))
    x = dice.choice([0, dice.randint(-200, 200), dice.randint(-30, 30)])
    strike, at, top = level(dice.choice([x, dice.randint(-200, 200)])), level(x), level(x + dice.choice([1, 4, 30]))
    a, b, width = _uniform(dice, 0.1, 0.4), _uniform(dice, 0.04, 0.6), dice.choice([0.2, 1, 5])
    surfaces: dict[str, Callable[[Any], Any]] = {
        f"if S < {at!r} then {a} else {b}": lambda s: np.where(s < at, a, b),
        f"if S > {at!r} and S < {top!r} then {b} else {a}": lambda s: np.where((s > at) & (s < top), b, a),
        f"{a} + min(abs(S - {at!r}) / 50, {b})": lambda s: a + np.minimum(abs(s - at) / 50, b),
        f"{a} + min(abs(S - {at!r}) / 50, {b}^2)^0.5": lambda s: a + np.minimum(abs(s - at) / 50, b**2) ** 0.5,
        f"{a} + {b - a!r} * exp(-((S - {at!r}) / {width})^2)": lambda s: (
            a + (b - a) * np.exp(-(((s - at) / width) ** 2))
        ),
    }
    surface = dice.choice(list(surfaces))
    payoffs: dict[str, Callable[[Any], Any]] = {
        f"max({SIDES[word]} * (S - {strike!r}), 0) at expiry": lambda s: np.maximum(SIDES[word] * (s - strike), 0),
        f"if S > {strike!r} then 10 else 0 at expiry": lambda s: 10.0 * (s > strike),
    }
    clause, far = dice.choice(list(payoffs)), round(9 * math.sqrt(expiry) + 1)
    low = dice.choice([-far, -far, -dice.randint(20, 300) * LATTICE])
    claim = Homogeneous(surfaces[surface], r, D, expiry, payoffs[clause], low, far)
    if low > -far:
        clause += f"; ends with 0 when S <= {100 * math.exp(low)!r} anytime"
    elif clause.startswith("max") and dice.random() < 0.4:
        clause = f"{word}({strike!r}) at {expiry / 2}"
    text = f"contract c() {{ pays {clause} }}\nc on LocalVol(S=100, r={r}, D={D}, sigma={surface}) T={expiry}"
    return Case(text, {"price": by_resolvent(claim)})


KINDS = {kind.__name__: kind for kind in (cev, displaced, in_time, rough)}


def draw(kind: str, seed: int, index: int) -> Case:
    return KINDS[kind](random.Random(f"{kind} {seed} {index}"))
