"""Set estimates beside each other: which is best, and whether they agree."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations

from dslprice.pricing.valuation import Verdict
from dslprice.registry.estimate import GREEKS, TWO_SIDED, Estimate

MARGIN = 2
"""Two estimates disagree when their gap is more than this many times the sum of their errors."""


def best_of(estimates: Sequence[Estimate]) -> Estimate | None:
    """The estimate with the smallest two-sided bound; else the highest lower bound; else the first approximation."""
    priced = [estimate for estimate in estimates if estimate.price is not None]
    return priced[0] if len(priced) == 1 else min(priced, key=_rank, default=None)


def _rank(estimate: Estimate) -> tuple[int, float]:
    """The sort key of `best_of`."""
    if estimate.price is None or estimate.error is None:
        return 2, 0.0
    return (0, estimate.error) if estimate.kind in TWO_SIDED else (1, estimate.error - estimate.price)


def compare(estimates: Sequence[Estimate]) -> tuple[Verdict, list[str]]:
    """The verdict, and a note for each disagreement. Two lower bounds cannot check each other."""
    if len(estimates) < 2:
        return "unchecked", []
    bounded = sorted((e for e in estimates if e.price is not None and e.error is not None), key=_rank)
    pairs = [(first, second) for first, second in combinations(bounded, 2) if first.kind in TWO_SIDED]
    notes = [note for first, second in pairs for note in _disagreements(first, second)]
    return ("disagree" if notes else "agree" if pairs else "unchecked"), notes


def _disagreements(first: Estimate, second: Estimate) -> Iterator[str]:
    """A note for the price, and for each Greek, on which two estimates disagree.

    `first` is two-sided. If `second` is a lower bound only a price above counts, and its Greeks bound nothing.
    """
    gaps = [("price", (second.price or 0.0) - (first.price or 0.0), (first.error or 0.0) + (second.error or 0.0))]
    if second.kind in TWO_SIDED and first.greeks and second.greeks and first.greek_errors and second.greek_errors:
        for name in GREEKS:
            if name in first.greek_errors and name in second.greek_errors:
                errors = first.greek_errors[name] + second.greek_errors[name]
                gaps.append((name, second.greeks[name] - first.greeks[name], errors))
    for name, gap, errors in gaps:
        if (abs(gap) if second.kind in TWO_SIDED else gap) > MARGIN * errors:
            pair = f"{first.engine} and {second.engine}"
            yield f"{pair} disagree on the {name} by {abs(gap):.2g}, though their errors sum to {errors:.2g}"
