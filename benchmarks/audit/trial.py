"""Price one drawn trade with every engine, at the default tolerance and at a loose one."""

from __future__ import annotations

import attrs

import dslprice
from benchmarks.audit.draws import draw
from benchmarks.audit.truth import judge, truths

BUILT_IN = ("closed-form", "fourier", "laplace", "integral", "vecer", "fd", "psor", "quad", "adi", "mc")
LOOSE = 1e-3
"""The loose tolerance, as a share of the spot."""
FULL_MC_EVERY = 8
FEW_PATHS = 20_000
"""Monte Carlo runs its default number of paths on every eighth trade, and this many on the rest, to save hours."""


@attrs.frozen
class Check:
    """One estimate against the truth. `miss` is `None` where no truth is tight enough to judge it."""

    engine: str
    kind: str
    bound: float
    met: bool
    seconds: float
    miss: float | None = None
    doubt: float = 0.0
    """The truth's own error."""
    independent: bool = False

    @property
    def excess(self) -> float:
        """The true error over the bound, with the truth's own error given away."""
        beyond = max((self.miss or 0.0) - self.doubt, 0.0)
        return beyond / self.bound if self.bound else float("inf") if beyond else 0.0


@attrs.frozen
class Trial:
    index: int
    kind: str
    text: str
    loose: bool
    checks: tuple[Check, ...]
    verdict: str
    failures: tuple[str, ...]
    """Engines that raised or returned NaN; or that nothing priced the trade."""


def trials(seed: int, engines: tuple[str, ...], index: int) -> list[Trial]:
    kind, text = draw(seed, index)
    (trade,) = dslprice.parse(text)
    asked = [e if e != "mc" or index % FULL_MC_EVERY == 0 else f"mc(paths={FEW_PATHS})" for e in engines]
    valuations = [dslprice.price(trade, asked, tol, seed=index)[0] for tol in (None, LOOSE * trade.model.S)]
    found = truths(trade) if any(valuation.estimates for valuation in valuations) else []
    results = []
    for loose, valuation in enumerate(valuations):
        checks = []
        tol = trade.model.S * (LOOSE if loose else 2e-5 if trade.model.name == "Heston" else 1e-6)
        for name, estimate in valuation.estimates.items():
            if estimate.price is None or estimate.error is None:
                continue
            met = estimate.meets(tol)
            check = Check(name, estimate.kind, estimate.error, met, estimate.seconds)
            # A bound of next to nothing, as in a stopping region, can still be refuted by a looser truth.
            if judged := judge(found, name, max(estimate.error, 1e-9 * trade.model.S)):
                gap = estimate.price - judged[0].price
                miss = max(gap, 0.0) if estimate.kind == "lower-bound" else abs(gap)
                check = attrs.evolve(check, miss=miss, doubt=judged[0].error, independent=judged[1])
            checks.append(check)
        failures = [f"{name} {valuation.declined[name]}" for name in valuation.failed]
        failures += [valuation.problem] if valuation.problem and engines == BUILT_IN else []
        results.append(Trial(index, kind, text, bool(loose), tuple(checks), valuation.verdict, tuple(failures)))
    return results
