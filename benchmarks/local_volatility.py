"""The time to fit a local volatility, and its worst error when `fd` reprices every quote from the model's text.

python -m benchmarks.local_volatility
"""

import numpy as np
from scipy.optimize import brentq

import dslprice
from benchmarks.timing import duration, machine, seconds
from dslprice.models.black import black

HESTON = "Heston(S=100, r=0, v0=5%, kappa=2, theta=6%, xi=0.7, rho=-0.7)"
EXPIRIES = np.repeat(np.geomspace(0.025, 6, 12).round(3), 13)
STRIKES = (100 * np.exp(np.tile(np.linspace(-3, 1.5, 13), 12) * 0.22 * np.sqrt(EXPIRIES))).round(2)


def volatilities(model):
    trades = (f"put K={strike} T={expiry} on m" for strike, expiry in zip(STRIKES, EXPIRIES, strict=True))
    prices = [valuation.price for valuation in dslprice.price("\n".join([f"let m = {model}", *trades]))]
    return np.array([implied(*quote) for quote in zip(prices, STRIKES, EXPIRIES, strict=True)])


def implied(price, strike, expiry):
    return brentq(lambda sigma: black(-1, 100.0, strike, sigma * expiry**0.5) - price, 0.01, 2)


def main():
    true, random = volatilities(HESTON), np.random.default_rng(1)
    print(machine(), "\n\n| Noise in the quotes | Time | Worst error from Heston's volatilities |\n| --- | --- | --- |")
    for noise in (0.0, 0.002):
        quoted = true + random.normal(0, noise, true.size)
        quotes = [{"expiry": T, "strike": K, "vol": v} for T, K, v in zip(EXPIRIES, STRIKES, quoted, strict=True)]

        def fit(quotes=quotes):
            return dslprice.fit("LocalVol(S=100, r=0, sigma=?)", quotes)

        worst = np.abs(volatilities(fit().model) - true).max()
        print(f"| {100 * noise:g} points | {duration(seconds(fit))} | {100 * worst:.2g} points |")


if __name__ == "__main__":
    main()
