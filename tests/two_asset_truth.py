"""Trades on two assets whose value is known another way. Each function gives (the text, the value, its error)."""

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import quad
from scipy.special import ndtr

import dslprice


class Market(NamedTuple):
    spots: tuple = (100.0, 91.0)
    yields: tuple = (0.018, 0.036)
    sigmas: tuple = (0.28, 0.31)
    rho: float = 0.5
    r: float = 0.045
    T: float = 1.0

    def asset(self, i):
        return f"GBM(S={self.spots[i]}, r={self.r}, D={self.yields[i]}, sigma={self.sigmas[i]})"

    def __str__(self):
        return f"Assets({self.asset(0)}, {self.asset(1)}, rho={self.rho}) T={self.T}"


def trade(clauses, market):
    return f"contract own() {{ {clauses} }}\nown on {market}"


def on_one_asset(clauses, market):
    """The price by `fd` of clauses on X."""
    found = dslprice.price(trade(clauses.replace("X", "S"), market), "fd", tol=2e-5)[0].estimates["fd"]
    return found.price, found.error


def geometric(clauses, market, powers=(0.5, 0.5)):
    """X is a product of powers of the spots, scaled to start at 100. It is lognormal."""
    (a, b), (s, u) = powers, market.sigmas
    variance = (a * s) ** 2 + (b * u) ** 2 + 2 * market.rho * a * s * b * u
    drift = sum(p * (market.r - q - v**2 / 2) for p, q, v in zip(powers, market.yields, market.sigmas, strict=True))
    alone = f"GBM(S=100, r={market.r}, D={market.r - drift - variance / 2}, sigma={variance**0.5}) T={market.T}"
    figure = f"(100 * (S[1] / {market.spots[0]})^({a}) * (S[2] / {market.spots[1]})^({b}))"
    return trade(clauses.replace("X", figure), market), *on_one_asset(clauses, alone)


def in_units_of_the_second(clauses, market):
    """Amounts are multiples of S[2]/100, written Y, and X is 100·S[1]/S[2]: Margrabe's change of numeraire."""
    (s, u), (first, second) = market.sigmas, market.spots
    sigma = math.sqrt(s * s + u * u - 2 * market.rho * s * u)
    alone = f"GBM(S={100 * first / second}, r={market.yields[1]}, D={market.yields[0]}, sigma={sigma}) T={market.T}"
    value, error = on_one_asset(clauses.replace("Y", "1"), alone)
    text = trade(clauses.replace("X", "(100 * S[1] / S[2])").replace("Y", "(S[2] / 100)"), market)
    return text, value * second / 100, error * second / 100


def one_of_the_two(clauses, market, axis, model=None):
    """X is one asset, which may have a model of its own."""
    models = [market.asset(0), market.asset(1)]
    models[axis] = model or models[axis]
    both = f"Assets({models[0]}, {models[1]}, rho={market.rho}) T={market.T}"
    return trade(clauses.replace("X", f"S[{axis + 1}]"), both), *on_one_asset(clauses, f"{models[axis]} T={market.T}")


def touch_of_the_first(level, market):
    """The second asset is paid unless the first has touched a level. As numeraire, it changes the first's drift."""
    (s, u), side = market.sigmas, "<=" if level < market.spots[0] else ">="
    yield_ = market.yields[0] + market.yields[1] - market.r - market.rho * s * u
    alone = f"GBM(S={market.spots[0]}, r={market.yields[1]}, D={yield_}, sigma={s}) T={market.T}"
    value, error = on_one_asset(f"ends with 0 when X {side} {level} anytime; pays {market.spots[1]} at expiry", alone)
    return trade(f"ends with 0 when S[1] {side} {level} anytime; pays S[2] at expiry", market), value, error


def by_conditioning(kind, strike, market):
    """Given the second asset, the first is lognormal, and each payoff is made of its calls and digitals."""
    (s, u), rho, T = market.sigmas, market.rho, market.T
    first, second = (x * math.exp((market.r - q) * T) for x, q in zip(market.spots, market.yields, strict=True))
    left = max(s * math.sqrt(T * (1 - rho**2)), 1e-9)

    def integrand(z):
        y = second * math.exp(u * T**0.5 * z - u * u * T / 2)
        forward = first * math.exp(rho * s * T**0.5 * z - (rho * s) ** 2 * T / 2)

        def above(k, shift=-0.5):
            return ndtr(math.log(forward / k) / left + shift * left) if k > 0 else 1.0

        def call(k):
            return forward * above(k, 0.5) - k * above(k)

        value = {
            "max(S[1] - S[2] - K, 0)": lambda: call(y + strike),
            "max(S[1] + S[2] - 2 * K, 0)": lambda: call(2 * strike - y),
            "max(max(S) - K, 0)": lambda: max(y - strike, 0) + call(max(y, strike)),
            "max(K - min(S), 0)": lambda: strike - forward + call(min(y, strike)),
            "if min(S) >= K then 100 else 0": lambda: 100 * above(strike) * (y >= strike),
            "if mean(S) >= K then 100 else 0": lambda: 100 * above(2 * strike - y),
            "if abs(S[1] - S[2] - K) < 0.1 then 1000 else 0": lambda: (
                1000 * (above(y + strike - 0.1) - above(y + strike + 0.1))
            ),
        }[kind]()
        return value * math.exp(-z * z / 2 - market.r * T) / math.sqrt(2 * math.pi)

    kink = (math.log(max(strike, 1e-9) / second) + u * u * T / 2) / (u * T**0.5)
    points = sorted({*np.linspace(-6, 6, 49), min(max(kink, -8), 8)})
    value, error = quad(integrand, -9, 9, points=points, limit=500, epsabs=1e-8, epsrel=1e-10)
    return trade(f"pays {kind.replace('K', f'({strike})')} at expiry", market), value, error + 1e-7
