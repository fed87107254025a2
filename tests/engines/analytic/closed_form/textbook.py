"""The textbook forms of the formulas in 100-digit arithmetic, where their overflow and cancellation do no harm.

Each takes the market as (S, r, D, sigma, T) and shares no code with the engine.
"""

import mpmath
from mpmath import exp, log, mpf, pi, sin, sqrt

mp = mpmath.mp
DIGITS = 100


def N(x):
    return mpmath.erfc(-x / sqrt(2)) / 2


def european(S, r, D, sigma, T, side, K, cash=None):
    v = sigma * sqrt(T)
    d2 = (log(S / K) + (r - D) * T) / v - v / 2
    if cash is not None:
        return cash * exp(-r * T) * N(side * d2)
    return side * (S * exp(-D * T) * N(side * (d2 + v)) - K * exp(-r * T) * N(side * d2))


def single_barrier(S, r, D, sigma, T, side, K, B, knock_in, rebate):
    """Reiner and Rubinstein's terms A to F."""
    eta, v, mu = (1 if B < S else -1), sigma * sqrt(T), (r - D) / sigma**2 - 0.5
    lam, ratio = sqrt(mu**2 + 2 * r / sigma**2), B / S
    x1, x2, y1, y2 = (log(x) / v + (1 + mu) * v for x in (S / K, S / B, ratio * B / K, ratio))

    def term(x, sign, weight):
        asset = S * exp(-D * T) * weight ** (2 * mu + 2) * N(sign * x)
        return side * (asset - K * exp(-r * T) * weight ** (2 * mu) * N(sign * (x - v)))

    a, b, c, d = term(x1, side, 1), term(x2, side, 1), term(y1, eta, ratio), term(y2, eta, ratio)
    strike_beyond, strike_short = (c, a - b + d) if side == eta else (a, b - c + d)
    value_in = strike_beyond if side * (K - B) > 0 else strike_short
    if knock_in:
        return value_in + rebate * exp(-r * T) * (N(eta * (x2 - v)) - ratio ** (2 * mu) * N(eta * (y2 - v)))
    z = log(ratio) / v + lam * v
    hit = ratio ** (mu + lam) * N(eta * z) + ratio ** (mu - lam) * N(eta * (z - 2 * lam * v))
    return a - value_in + rebate * mpmath.re(hit)


def double_barrier(S, r, D, sigma, T, side, K, lower, upper, knock_in, rebate, cash=None):
    """By the sine series of the corridor, where the engine sums images."""
    width, x, mu = log(mpf(upper) / lower), log(S / lower), (r - D) / sigma**2 - 0.5
    strike = min(max(log(mpf(K) / lower), 0), width)
    low, high = (strike, width) if side > 0 else (0, strike)
    lam = sqrt(mu**2 + 2 * r / sigma**2)

    def projection(power, k, a, b):
        return mpmath.im((exp((power + 1j * k) * b) - exp((power + 1j * k) * a)) / (power + 1j * k))

    out = alive = 0
    hit = exp(-mu * x) * mpmath.sinh(lam * (width - x)) + exp(mu * (width - x)) * mpmath.sinh(lam * x)
    hit = mpmath.re(hit / mpmath.sinh(lam * width))
    for n in range(1, 3 + int(width / pi / (sigma * sqrt(T)) * sqrt(2 * (120 + abs(mu) * width)))):
        k = n * pi / width
        mode = 2 / width * sin(k * x) * exp(-mu * x - (r + sigma**2 * (mu**2 + k**2) / 2) * T)
        paid = projection(mu, k, low, high)
        out += mode * (side * (lower * projection(mu + 1, k, low, high) - K * paid) if cash is None else cash * paid)
        alive += mode * projection(mu, k, 0, width)
        hit -= mode * k * (1 - (-1) ** n * exp(mu * width)) / (mu**2 + k**2 + 2 * r / sigma**2)
    return european(S, r, D, sigma, T, side, K, cash) - out + rebate * alive if knock_in else out + rebate * hit


def lookback(S, r, D, sigma, T, side, K, extreme):
    """Conze and Viswanathan's, with r = D moved aside by less than any double can show."""
    s, b, v = (-side if K is None else side), (r - D) or mpf("1e-30"), sigma * sqrt(T)
    best = max if s > 0 else min
    level = best(x for x in (K, extreme, S) if x is not None)
    d1 = (log(S / level) + b * T) / v + v / 2
    bracket = exp(b * T) * N(s * d1) - (S / level) ** (-2 * b / sigma**2) * N(s * (d1 - 2 * b * T / v))
    locked = 0 if K is None else exp(-r * T) * side * (level - K)
    return locked + european(S, r, D, sigma, T, side, level) + s * S * exp(-r * T) * sigma**2 / (2 * b) * bracket


def exactly(formula, market, *terms):
    with mp.workdps(DIGITS):
        return formula(*map(mpf, market), *_widened(terms))


def greeks(formula, market, *terms):
    """Central differences, with a step so short that they are exact to far more than a double's digits."""
    with mp.workdps(DIGITS):

        def at(index, step):
            return formula(*(mpf(x) + (step if i == index else 0) for i, x in enumerate(market)), *_widened(terms))

        h = mpf("1e-20")
        up, down = at(0, h), at(0, -h)
        slopes = {"rho": (1, 1), "vega": (3, 1), "theta": (4, -1)}
        found = {name: sign * (at(i, h) - at(i, -h)) / (2 * h) for name, (i, sign) in slopes.items()}
        return found | {"delta": (up - down) / (2 * h), "gamma": (up - 2 * at(0, 0) + down) / h**2}


def _widened(terms):
    return [mpf(term) if isinstance(term, float) else term for term in terms]
