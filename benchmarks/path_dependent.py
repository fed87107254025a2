"""`fd` on contracts with continuous state. Run `python -m benchmarks.path_dependent`."""

from __future__ import annotations

from functools import partial

import dslprice
from benchmarks.timing import duration, machine, seconds

GBM = "on GBM(S=100, r=4.9%, D=2.2%, sigma=19%)"
CLIQUET = "cliquet low=-4% high=7% floor=3% notional=100 obs=every 6m"
TRADES = (
    ("Six-period cliquet, notional 100", f"{CLIQUET} {GBM} T=3", 1e-3),
    ("Bermudan Asian put, 12 fixings", f"bermudan asian put K=104 fixings=12 dates=12 {GBM} T=1", 1e-3),
    ("Continuous Asian call", f"asian call K=104 {GBM} T=1", 1e-4),
    ("American Asian put", f"american asian put K=104 {GBM} T=1", 1e-2),
    ("American lookback put", f"american lookback put K=104 {GBM} T=1", 1e-3),
)


def main() -> None:
    print(machine(), "", "| Trade | Tolerance | Bound | Time |", "| --- | --- | --- | --- |", sep="\n")
    for name, text, tol in TRADES:
        price = partial(dslprice.price, dslprice.parse(text), "fd", tol=tol)
        print(f"| {name} | {tol:g} | {price()[0].error:.1g} | {duration(seconds(price))} |")


if __name__ == "__main__":
    main()
