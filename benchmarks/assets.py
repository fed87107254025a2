"""`mc` on several assets, beside QuantLib's Monte Carlo engines.

Run `python -m benchmarks.assets`. The basket is that of Krekel and others (2004). Its measure is variance × time, on
equal numbers of paths. QuantLib's Sobol points give no variance, so their squared error against the true price stands
for it. The Bermudan call on the best of five is Andersen and Broadie's.
"""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable
from functools import partial

import QuantLib as ql

import dslprice
from benchmarks.timing import duration, machine, seconds

PATHS = 2**20
BASKET = f"basket call K=100 on Assets({', '.join(['GBM(S=100, r=0, sigma=40%)'] * 4)}, rho=.5) T=5"
BASKET_PRICE = 28.0073695
BEST_OF_FIVE = (
    f"bermudan best-of call K=100 dates=9 on Assets({', '.join(['GBM(S=100, r=5%, D=10%, sigma=20%)'] * 5)}, rho=0) T=3"
)
PUBLISHED = (26.109, 26.292)
_SEEDS = 16


def by_quantlib(numbers: str) -> float:
    """The variance of its estimate. With Sobol's points it takes 2^n − 1 of them, as suits them best."""
    today, clock = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    rates = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, clock))
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.4, clock))
    asset = ql.BlackScholesProcess(ql.QuoteHandle(ql.SimpleQuote(100.0)), rates, volatility)
    process = ql.StochasticProcessArray([asset] * 4, [[1.0 if i == j else 0.5 for j in range(4)] for i in range(4)])
    payoff = ql.AverageBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100.0), 4)
    option = ql.BasketOption(payoff, ql.EuropeanExercise(today + 5 * 365))
    is_random = numbers == "pseudorandom"
    samples = PATHS // 2 if is_random else PATHS - 1
    option.setPricingEngine(
        ql.MCEuropeanBasketEngine(
            process, numbers, timeSteps=1, antitheticVariate=is_random, requiredSamples=samples, seed=1
        )
    )
    price = option.NPV()
    return float(option.errorEstimate() if is_random else price - BASKET_PRICE) ** 2


def by_mc(seed: int = 0) -> float:
    """The squared error of its estimate."""
    price = dslprice.price(BASKET, f"mc(paths={PATHS})", seed=seed)[0].estimates["mc"].price
    assert price is not None
    return (price - BASKET_PRICE) ** 2


def main() -> None:
    print(machine())
    print("| Method | Error | Time | Variance × time, against `mc` |\n| --- | --- | --- | --- |")
    variance, time_taken = statistics.fmean(map(by_mc, range(_SEEDS))), seconds(by_mc)
    cost = variance * time_taken
    print(f"| `mc` | {variance**0.5:.1e} | {duration(time_taken)} | |")
    for name, numbers in (("antithetic", "pseudorandom"), ("Sobol", "lowdiscrepancy")):
        rival: Callable[[], float] = partial(by_quantlib, numbers)
        variance, time_taken = rival(), seconds(rival, least=1)
        ratio = variance * time_taken / cost
        print(f"| QuantLib, {name} | {variance**0.5:.1e} | {duration(time_taken)} | {ratio:,.0f}× worse |")

    started = time.perf_counter()
    estimate = dslprice.price(BEST_OF_FIVE, "mc")[0].estimates["mc"]
    time_taken = time.perf_counter() - started
    print(f"\nThe best of five: {estimate.low:.3f} to {estimate.high:.3f} in {duration(time_taken)}")
    print(f"Andersen and Broadie: {PUBLISHED[0]} to {PUBLISHED[1]}")


if __name__ == "__main__":
    main()
