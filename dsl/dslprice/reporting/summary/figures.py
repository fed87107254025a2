"""Numbers as a table shows them: never a digit that the bound does not support."""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

MOST_DIGITS = 15
UNBOUNDED_DIGITS = 7
"""For a number that has no bound."""


def supported(value: float, error: float | None, most: int = MOST_DIGITS) -> str:
    """The value down to the place of its error's leading digit, in at most `most` significant digits."""
    if not math.isfinite(value):  # Never a price, but a step of a refinement may have blown up.
        return "not finite"
    if not error or not math.isfinite(error) or abs(value) > 1e305:
        return f"{value + 0.0:.{most if error == 0 else min(most, UNBOUNDED_DIGITS)}g}"
    _, last = _rounded_up(error)  # Places are powers of ten.
    size = math.floor(math.log10(abs(value))) if value else last
    last = max(last, size - most + 1)
    if not (rounded := round(value, -last)):
        return f"{0:.{-last}f}" if -9 < last < 0 else "0"
    if size < -5 or size >= 15 or last > 3:
        return f"{rounded:.{max(math.floor(math.log10(abs(rounded))) - last, 0)}e}"
    return f"{rounded:.{max(-last, 0)}f}"


def bound(error: float | None) -> str:
    """An error to one digit, rounded up, so that what is shown is still a bound."""
    if error is None or not math.isfinite(error):
        return "no bound"
    if error == 0:
        return "±0"
    digit, place = _rounded_up(error)
    return f"±{digit}e{place:+03d}"


def interval(low: float, high: float) -> str:
    """Two ends, rounded outward at the second digit of their distance, so that what is shown still holds."""
    width = Decimal(high) - Decimal(low)
    size = Decimal(max(abs(low), abs(high)))
    last = Decimal(1).scaleb(max(width.adjusted() - 1 if width else -MOST_DIGITS, size.adjusted() - MOST_DIGITS + 1))
    ends = (
        Decimal(repr(low + 0.0)).quantize(last, ROUND_FLOOR),
        Decimal(repr(high + 0.0)).quantize(last, ROUND_CEILING),
    )
    return " to ".join(f"{end:f}" if -9 < last.adjusted() <= 3 else f"{end:g}" for end in ends)


def _rounded_up(error: float) -> tuple[int, int]:
    """The digit and the power of ten of the error, rounded up to one digit."""
    mantissa, exponent = f"{error:.9e}".split("e")
    digit = math.ceil(float(mantissa))
    return (1, int(exponent) + 1) if digit == 10 else (digit, int(exponent))


def gap(difference: float) -> str:
    return f"{difference:+.1e}" if difference else "0"


def duration(seconds: float) -> str:
    if seconds >= 0.9995:
        return f"{seconds:.1f} s"
    milliseconds = seconds * 1e3
    decimals = 0 if milliseconds >= 10 else 1 if milliseconds >= 1 else 2
    return f"{milliseconds:.{decimals}f} ms"
