"""The Bermudan call on the best of two assets to 1e-3, by `adi` and by QuantLib's two-dimensional grid.

python -m benchmarks.two_assets

QuantLib gives no bound, so it gets the smallest of many grids whose price, and that of the next finer one of the same
shape, is within the tolerance. `adi` must prove its own.
"""

from functools import partial

import QuantLib as ql

import dslprice
from benchmarks.timing import duration, machine, seconds

ASSET = "GBM(S=100, r=5%, D=10%, sigma=20%)"
TRADE = f"bermudan best-of call K=100 dates=9 on Assets({ASSET}, {ASSET}, rho=0) T=3"
TRUE = 13.9018
"""By backward quadrature, to 1e-4."""
TOLERANCE = 1e-3
NODES = (100, 140, 200, 240, 280, 340, 400, 480)
STEPS_PER_NODE = (0.125, 0.25, 0.5)


def by_quantlib(nodes, steps):
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2025)
    days = ql.Thirty360(ql.Thirty360.BondBasis)
    rate, dividend_yield = (ql.YieldTermStructureHandle(ql.FlatForward(today, x, days)) for x in (0.05, 0.1))
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days))
    asset = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), dividend_yield, rate, volatility)
    dates = [today + ql.Period(4 * k, ql.Months) for k in range(1, 10)]
    option = ql.BasketOption(ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, 100)), ql.BermudanExercise(dates))
    option.setPricingEngine(ql.Fd2dBlackScholesVanillaEngine(asset, asset, 0.0, nodes, nodes, steps))
    return option.NPV()


def least_grid(steps_per_node):
    """The first grid of this shape that is within the tolerance together with the next."""
    passed = None
    for nodes in NODES:
        grid = nodes, round(steps_per_node * nodes)
        is_within = abs(by_quantlib(*grid) - TRUE) <= TOLERANCE
        if is_within and passed:
            break
        passed = grid if is_within else None
    return passed


def main():
    ours = partial(dslprice.price, TRADE, "adi", tol=TOLERANCE)
    grids = filter(None, map(least_grid, STEPS_PER_NODE))
    nodes, steps = min(grids, key=lambda grid: grid[0] ** 2 * grid[1])
    theirs = partial(by_quantlib, nodes, steps)
    own_time, their_time, found = seconds(ours), seconds(theirs), ours()[0].estimates["adi"]
    print(machine(), "\n\n| `adi` | QuantLib | Ratio |\n| --- | --- | --- |")
    print(
        f"| {duration(own_time)}, off by {abs(found.price - TRUE):.0e} with a bound of {found.error:.0e} "
        f"| {duration(their_time)}, off by {abs(theirs() - TRUE):.0e} ({steps} steps × {nodes} × {nodes} nodes) "
        f"| {their_time / own_time:.3g}× |"
    )


if __name__ == "__main__":
    main()
