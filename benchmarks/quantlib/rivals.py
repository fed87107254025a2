"""QuantLib's side of each task. Instruments are built once, as our trades are parsed once; only pricing is timed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import QuantLib as ql

TODAY = ql.Date(4, 1, 2027)
DAY_COUNT = ql.Actual360()  # A year of 360 days puts twelve equal fixings on whole days.
YEAR = TODAY + 360
ql.Settings.instance().evaluationDate = TODAY

Rung = tuple[str, Callable[[], Any]]
"""A setting, and the call that prices with it."""


def _curve(rate: float) -> Any:
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAY_COUNT))


def gbm(r: float = 0.05, dividend: float = 0.02, sigma: float = 0.25, spot: float = 100.0) -> Any:
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), sigma, DAY_COUNT))
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), _curve(dividend), _curve(r), volatility)


def heston() -> Any:
    return ql.HestonProcess(_curve(0.05), _curve(0.0), ql.QuoteHandle(ql.SimpleQuote(100)), 0.04, 2.5, 0.04, 0.66, -0.8)


def american(side: int, strike: float = 100.0, days: int = 360) -> Any:
    return ql.VanillaOption(ql.PlainVanillaPayoff(side, strike), ql.AmericanExercise(TODAY, TODAY + days))


def knock_out() -> Any:
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, 100)
    return ql.BarrierOption(ql.Barrier.DownOut, 90, 0, payoff, ql.EuropeanExercise(YEAR))


def pricer(option: Any, engine: Any) -> Callable[[], float]:
    option.setPricingEngine(engine)

    def price() -> float:
        option.recalculate()
        return option.NPV()

    return price


def _sizes(first: int, last: int) -> Iterator[int]:
    """Rising by √2."""
    step = 0
    while (size := round(first * 2 ** (step / 2))) <= last:
        yield size
        step += 1


def _grids(option: Callable[[], Any], engine: Callable[[int, int], Any], fewest_steps: int = 50) -> Iterator[Rung]:
    """Every pair of sizes in order of work: its early exercise is first order in time, so squares would be unfair."""
    pairs = [(t, x) for t in _sizes(fewest_steps, 150_000) for x in _sizes(200, 3200) if t * x <= 1e8]
    for steps, nodes in sorted(pairs, key=lambda pair: pair[0] * pair[1]):
        yield f"{steps} steps × {nodes} nodes", pricer(option(), engine(steps, nodes))


def american_grids() -> Iterator[Rung]:
    return _grids(lambda: american(ql.Option.Put), lambda t, x: ql.FdBlackScholesVanillaEngine(gbm(), t, x))


def smile_grids(sigma: Callable[[float, float], float], strike: float, r: float, dividend: float) -> Iterator[Rung]:
    """An American put on a table of sigma(S, t), which it interpolates linearly between spots 0.1% apart."""
    spots, times = [10 * 1.001**k for k in range(4600)], [k / 4 for k in range(5)]
    table = ql.Matrix([[sigma(spot, time) for time in times] for spot in spots])
    surface = ql.LocalVolTermStructureHandle(ql.FixedLocalVolSurface(TODAY, times, spots, table, DAY_COUNT))
    flat = gbm(r, dividend, sigma(strike, 1.0))  # Its Black volatility only sizes the grid.
    curves = flat.dividendYield(), flat.riskFreeRate(), flat.blackVolatility()
    process = ql.GeneralizedBlackScholesProcess(flat.stateVariable(), *curves, surface)
    return _grids(
        lambda: american(ql.Option.Put, strike),
        lambda t, x: ql.FdBlackScholesVanillaEngine(process, t, x, 0, ql.FdmSchemeDesc.Douglas(), True),
        fewest_steps=12_800,  # The steps alone leave it about 1.2 over their number too low, and the nodes add to that.
    )


def shout_grids() -> Iterator[Rung]:
    return _grids(
        lambda: american(ql.Option.Call), lambda t, x: ql.FdBlackScholesShoutEngine(gbm(0.15, 0.09, 0.2), t, x)
    )


def american_trees() -> Iterator[Rung]:
    for steps in _sizes(50, 30_000):
        yield (
            f"Leisen–Reimer tree, {steps | 1} steps",
            pricer(american(-1), ql.BinomialVanillaEngine(gbm(), "lr", steps | 1)),
        )


def fixed_point(scheme: str, process: Any) -> Any:
    return ql.QdFpAmericanEngine(process, getattr(ql.QdFpAmericanEngine, f"{scheme}Scheme")())


def american_fixed_points() -> Iterator[Rung]:
    for scheme in ("fast", "accurate", "highPrecision"):
        yield f"QdFp, {scheme} scheme", pricer(american(ql.Option.Put), fixed_point(scheme, gbm()))


def heston_grids() -> Iterator[Rung]:
    sizes = [(round(n * a), n, round(n * b)) for n in _sizes(50, 1200) for a in (0.25, 0.5) for b in (0.125, 0.25, 0.5)]
    for steps, nodes, variances in sorted(sizes, key=lambda size: size[0] * size[1] * size[2]):
        engine = ql.FdHestonBarrierEngine(ql.HestonModel(heston()), steps, nodes, variances)
        yield f"{steps} steps × {nodes} × {variances} nodes", pricer(knock_out(), engine)


def choi() -> Iterator[Rung]:
    fixings = [TODAY + 30 * month for month in range(1, 13)]
    for fineness in (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25):
        payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(YEAR)
        option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, fixings, payoff, exercise)
        yield f"lambda {fineness}", pricer(option, ql.ChoiAsianEngine(gbm(), fineness))


def sampled_barrier() -> Any:
    """`isBiased` watches the barrier on the steps alone, which is the contract."""
    option = knock_out()
    options = {"timeSteps": 50, "antitheticVariate": True, "requiredSamples": 100_000, "isBiased": True, "seed": 1}
    option.setPricingEngine(ql.MCBarrierEngine(gbm(), "pseudorandom", **options))
    return option


def sampled_heston() -> Any:
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(YEAR))
    options = {"timeSteps": 50, "antitheticVariate": True, "requiredSamples": 50_000, "seed": 1}
    option.setPricingEngine(ql.MCEuropeanHestonEngine(heston(), "pseudorandom", **options))
    return option
