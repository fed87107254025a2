"""Price one drawn trade with every engine, and hold each bound against the truth."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import attrs

import dslprice
from benchmarks.audit.areas import AREAS
from benchmarks.audit.case import Case, Truth
from dslprice.plugin import Estimate

BUILT_IN = ("closed-form", "fourier", "laplace", "integral", "vecer", "fd", "psor", "quad", "adi", "mc(paths=20000)")
LOOSE = 1e-3
"""As a share of the spot, the tolerance of every second trade. The others have the default."""
TIGHT = 4
"""A truth can confirm a bound that is this many times its own error. A looser one can still refute it."""
NEGLIGIBLE = 1e-8
"""As a share of the spot: a truth this good confirms any bound."""


@attrs.frozen
class Check:
    """One bound on a price, a Greek or an edge, against the truth."""

    engine: str
    figure: str
    bound: float
    excess: float
    """The true error over the bound, with the truth's own error given away."""
    confirmed: bool
    """The truth was made apart from the engines, and is tight."""


@attrs.frozen
class Trial:
    index: int
    text: str
    checks: tuple[Check, ...] = ()
    false_verdict: bool = False
    """Any `disagree`; or `agree` although the best price's bound fails."""
    methods: int = 0
    """How many independent methods gave both bounds."""
    failures: tuple[str, ...] = ()
    """Engines that raised or returned NaN; or why nothing priced the trade."""
    declined: dict[str, str] = attrs.field(factory=dict)


def trial(area: str, seed: int, engines: Sequence[str], index: int) -> Trial:
    case = AREAS[area](seed, index)
    try:
        (trade,) = dslprice.parse(case.text)
    except dslprice.InputError as error:
        return Trial(index, case.text, failures=(error.diagnostics[0].message,))
    tol = LOOSE * trade.model.S if index % 2 else None
    (valuation,) = dslprice.price(
        trade, engines, tol, seed=index, greeks=len(case.truths) > 1, boundary=bool(case.edges)
    )
    bounded = [each for each in valuation.estimates.values() if each.price is not None and each.error is not None]
    found = tuple(check for estimate in bounded for check in checks(case, estimate, trade.model.S, bounded))
    best_fails = any(c.excess > 1 and (c.engine, c.figure) == (valuation.engine, "price") for c in found)
    failures = [f"{name} {valuation.declined[name]}" for name in valuation.failed]
    return Trial(
        index,
        case.text,
        found,
        false_verdict=valuation.verdict == "disagree" or (valuation.verdict == "agree" and best_fails),
        methods=valuation.methods,
        failures=(*failures, *([valuation.problem] if valuation.problem and engines == BUILT_IN else [])),
        declined=valuation.declined,
    )


def checks(case: Case, estimate: Estimate, spot: float, others: Sequence[Estimate] = ()) -> Iterator[Check]:
    """Those of one estimate. Where the case has no true price, the tightest of another method stands in."""

    def check(figure: str, value: float, bound: float, truth: Truth, apart: bool = True) -> Check:
        miss = max(abs(value - truth[0]) - truth[1], 0.0)
        excess = miss / bound if bound else math.inf if miss else 0.0
        return Check(
            estimate.engine, figure, bound, excess, apart and truth[1] <= max(bound / TIGHT, NEGLIGIBLE * spot)
        )

    rivals = [
        (other.price or 0.0, other.error or 0.0)
        for other in others
        if other.kind in ("exact", "numerical")
        and (other.family or other.engine) != (estimate.family or estimate.engine)
    ]
    if truth := case.truths.get("price") or min(rivals, key=lambda rival: rival[1], default=None):
        error = estimate.error or 0.0
        low = -math.inf if estimate.low is None else estimate.low + error
        high = math.inf if estimate.high is None else estimate.high - error
        nearest = estimate.price if estimate.kind in ("exact", "numerical") else min(max(truth[0], low), high)
        yield check("price", nearest or 0.0, error, truth, apart="price" in case.truths)
    if estimate.kind not in ("lower-bound", "upper-bound"):
        for name, bound in (estimate.greek_errors or {}).items():
            if name in case.truths and estimate.greeks:
                yield check(name, estimate.greeks[name], bound, case.truths[name])
    for point in estimate.boundary or ():
        true = next((edges for time, edges in case.edges.items() if math.isclose(time, point.t)), None)
        if true is None or point.errors is None:
            continue
        ends = zip(sum(point.stop, ()), sum(point.errors, ()), strict=True)
        given = [(edge, bound) for edge, bound in ends if edge]
        for edge, bound in given:  # No edge is made up, and none is missing.
            if case.spots[0] + bound < edge < case.spots[1] - bound:
                yield check("edge", edge, bound, min(true, key=lambda each: abs(each[0] - edge), default=(0.0, 0.0)))
        for truth in true:
            candidates = (check("edge", edge, bound, truth) for edge, bound in given or [(0.0, 0.0)])
            if (nearest_given := min(candidates, key=lambda candidate: candidate.excess)).excess > 1:
                yield nearest_given
