"""Time `fd` on contracts that remember: python -m benchmarks.term_sheets"""

from __future__ import annotations

import dslprice
from benchmarks.timing import duration, machine, seconds
from dslprice.timeline.enumeration import enumerated_timeline
from dslprice.timeline.lowering import timeline_of, with_plain_memory

PHOENIX = """contract note(n) {
  keeps missed = 0
  pays 2 * (1 + missed) when S >= 70 at n dates
  sets missed = if S >= 70 then 0 else missed + 1 at n dates
  ends with 100 when S >= 100 at n dates
  pays if S >= 60 then 100 else S at expiry
}
note n=DATES on GBM(S=100, r=3%, D=2%, sigma=25%) T=3"""
SHOUT = "shout call E=100 shouts=SHOUTS on GBM(S=100, r=5%, D=2%, sigma=25%) T=1"


def timed(text: str, tol: float | None = None) -> tuple[float, float | None]:
    """The time to price a parsed trade, with its states listed afresh, and the bound."""
    trades = dslprice.parse(text)

    def price() -> float | None:
        for cached in timeline_of, enumerated_timeline, with_plain_memory:
            cached.cache_clear()
        return dslprice.price(trades, "fd", tol=tol)[0].error

    return seconds(price), price()


def main() -> None:
    print(machine())
    print("\n| Phoenix, dates | States × dates | Time | For each | Bound |\n| --- | --- | --- | --- | --- |")
    for dates in 12, 36, 156:
        time, bound = timed(PHOENIX.replace("DATES", str(dates)), tol=1e-4 * 100)
        solves = dates * (dates + 1) // 2
        print(f"| {dates} | {solves:,} | {duration(time)} | {duration(time / solves)} | {bound:.0e} |")
    print("\n| Shouts | Time | Against n single shouts | Bound |\n| --- | --- | --- | --- |")
    for shouts in 1, 2, 3, 5, 10, 30:
        one, _ = timed(SHOUT.replace("SHOUTS", "1"))
        time, bound = timed(SHOUT.replace("SHOUTS", str(shouts)))
        print(f"| {shouts} | {duration(time)} | {time / (shouts * one):.1f}× | {bound:.0e} |")


if __name__ == "__main__":
    main()
