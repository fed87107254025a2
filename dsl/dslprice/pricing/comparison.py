"""Set estimates beside each other: which is best, and whether they agree."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

from dslprice.pricing.valuation import Verdict
from dslprice.registry.estimate import TWO_SIDED, Estimate, greeks_among

MARGIN = 2
"""Two estimates disagree when their gap is more than this many times the sum of their errors."""


def best_of(estimates: Sequence[Estimate]) -> Estimate | None:
    """The smallest two-sided bound; else the highest lower bound, the lowest upper one, or the first approximation."""
    priced = [estimate for estimate in estimates if estimate.price is not None]
    return priced[0] if len(priced) == 1 else min(priced, key=_rank, default=None)


def _rank(estimate: Estimate) -> tuple[int, float]:
    """The sort key of `best_of`."""
    if estimate.price is None or estimate.error is None:
        return 3, 0.0
    if estimate.kind == "upper-bound":
        return 2, estimate.price + estimate.error
    return (0, estimate.error) if estimate.kind in TWO_SIDED else (1, estimate.error - estimate.price)


def compare(estimates: Sequence[Estimate]) -> tuple[Verdict, list[str]]:
    """The verdict, and a note for each disagreement. Two estimates with only the same end cannot check each other."""
    if len(estimates) < 2:
        return "unchecked", []
    bounded = sorted((e for e in estimates if e.price is not None and e.error is not None), key=_rank)
    pairs = [pair for pair in combinations(bounded, 2) if max(_excess(*pair), _excess(*pair[::-1])) > -math.inf]
    notes = [note for first, second in pairs for note in _disagreements(first, second)]
    return ("disagree" if notes else "agree" if pairs else "unchecked"), notes


def _disagreements(first: Estimate, second: Estimate) -> Iterator[str]:
    """A note for the price, and for each Greek, on which two estimates disagree."""
    errors = (first.error or 0.0) + (second.error or 0.0)
    gaps = [("price", max(_excess(first, second), _excess(second, first)), errors), *_greek_gaps(first, second)]
    for name, gap, errors in gaps:
        if gap > MARGIN * errors:
            pair = f"{first.engine} and {second.engine}"
            yield f"{pair} disagree on the {name} by {gap:.2g}, though their errors sum to {errors:.2g}"


def _excess(estimate: Estimate, other: Estimate) -> float:
    """By how much one's lower end is above the other's upper end, with their errors left out."""
    if estimate.price is None or other.price is None or estimate.low is None or other.high is None:
        return -math.inf
    least = estimate.low + (estimate.error or 0.0) if estimate.kind == "upper-bound" else estimate.price
    return least - (other.high - (other.error or 0.0) if other.kind == "lower-bound" else other.price)


def _greek_gaps(first: Estimate, second: Estimate) -> Iterator[tuple[str, float, float]]:
    """Each Greek that both bound, with their gap and the sum of their errors. Those of a one-sided bound do not."""
    if {first.kind, second.kind} <= TWO_SIDED and first.greeks and second.greeks:
        errors, others = first.greek_errors or {}, second.greek_errors or {}
        for name in greeks_among([errors]):
            if name in errors and name in others:
                yield name, abs(second.greeks[name] - first.greeks[name]), errors[name] + others[name]
