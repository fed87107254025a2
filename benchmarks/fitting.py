"""Fits of Heston and of a local volatility, beside QuantLib's in the same run, on quotes that are made here.

Our time is the whole of `dslprice.fit`, from reading the quotes to measuring the errors, with no starting values.
QuantLib's is its calibration alone, of objects that are already built, and from one start.
"""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import QuantLib as ql

import dslprice
from benchmarks.quantlib.rivals import TODAY, gbm
from benchmarks.timing import duration, machine

MARKET = "S=100, r=3%"
DAYS = (15, 45, 90, 180, 270, 360, 540, 720)
"""Of a year of 360, which is QuantLib's day count here."""
STRIKES = 13
Quotes = list[dict[str, float]]
Run = tuple[float, str]
"""The CPU seconds, and the errors in points of volatility."""


def made_quotes() -> Quotes:
    """Heston's volatilities from QuantLib, with a steeper short end than any Heston has, and a little noise."""
    flat = gbm(r=0.03, dividend=0.0)
    process = ql.HestonProcess(flat.riskFreeRate(), flat.dividendYield(), flat.stateVariable(), 0.09, 3, 0.06, 1, -0.6)
    surface = ql.HestonBlackVolSurface(ql.HestonModelHandle(ql.HestonModel(process)))
    noise = np.random.default_rng(0)
    quotes = []
    for expiry in np.divide(DAYS, 360).tolist():
        for deviations in np.linspace(-2.5, 1.5, STRIKES).tolist():
            strike = round(100 * float(np.exp(0.25 * deviations * expiry**0.5)), 2)
            steeper = 0.002 * deviations**2 / expiry**0.5
            volatility = surface.blackVol(expiry, strike) + steeper + noise.normal(0, 2e-4)
            quotes.append({"expiry": expiry, "strike": strike, "vol": volatility})
    return quotes


def ours(model: str, quotes: Quotes) -> Run:
    started = time.process_time()
    fit = dslprice.fit(model, quotes)
    return time.process_time() - started, f"rmse {100 * fit.rmse:.4f}, worst {100 * fit.worst:.3f}"


def their_heston(quotes: Quotes) -> Run:
    """Levenberg–Marquardt on errors in implied volatility."""
    flat = gbm(r=0.03, dividend=0.0)
    curves = flat.riskFreeRate(), flat.dividendYield()
    model = ql.HestonModel(ql.HestonProcess(*curves, flat.stateVariable(), 0.1, 1.0, 0.1, 0.5, -0.5))
    engine = ql.AnalyticHestonEngine(model, 64)
    helpers: list[Any] = []
    for quote in quotes:
        term = ql.Period(round(360 * quote["expiry"]), ql.Days), ql.NullCalendar()
        quoted = 100.0, quote["strike"], ql.QuoteHandle(ql.SimpleQuote(quote["vol"]))
        helpers.append(ql.HestonModelHelper(*term, *quoted, *curves, ql.BlackCalibrationHelper.ImpliedVolError))
        helpers[-1].setPricingEngine(engine)
    started = time.process_time()
    model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
    taken = time.process_time() - started
    errors = 100 * np.array([helper.calibrationError() for helper in helpers])
    return taken, f"rmse {np.sqrt(np.mean(errors**2)):.4f}, worst {np.abs(errors).max():.3f}"


def their_surface(quotes: Quotes) -> Run:
    """Andreasen and Huge's interpolation, with the errors that it reports for its own grid."""
    flat = gbm(r=0.03, dividend=0.0)
    options = ql.CalibrationSet()
    for quote in quotes:
        expiry = ql.EuropeanExercise(TODAY + round(360 * quote["expiry"]))
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if quote["strike"] > 100 else ql.Option.Put, quote["strike"])
        options.push_back((ql.VanillaOption(payoff, expiry), ql.SimpleQuote(quote["vol"])))
    surface = ql.AndreasenHugeVolatilityInterpl(
        options, flat.stateVariable(), flat.riskFreeRate(), flat.dividendYield()
    )
    started = time.process_time()
    errors = surface.calibrationError()
    return time.process_time() - started, f"worst {100 * errors.second():.3f}"


def compare(title: str, model: str, theirs: Callable[[Quotes], Run], rounds: int) -> None:
    """Print a row. The two take turns, so that a busy host slows both alike."""
    quotes = made_quotes()
    ours(model, quotes)
    runs = [(ours(model, quotes), theirs(quotes)) for _ in range(rounds)]
    sides = list(zip(*runs, strict=True))
    times = [statistics.median(taken for taken, _ in side) for side in sides]
    cells = [f"{duration(taken)}, {side[0][1]}" for taken, side in zip(times, sides, strict=True)]
    print(f"| {title} | {' | '.join(cells)} | {times[1] / times[0]:.2g}× |")


if __name__ == "__main__":
    print(f"{machine()}\n\n| {len(DAYS) * STRIKES} quotes | dslprice | QuantLib | Ratio |\n| --- | --- | --- | --- |")
    compare("Heston", f"Heston({MARKET}, v0=?, kappa=?, theta=?, xi=?, rho=?)", their_heston, rounds=9)
    compare("Local volatility", f"LocalVol({MARKET}, sigma=?)", their_surface, rounds=3)
