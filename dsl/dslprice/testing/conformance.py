"""Hold one engine to the rules, through the same matching and running as any price."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import attrs

from dslprice.api import parse
from dslprice.contracts.contract import Contract
from dslprice.contracts.terms import Term
from dslprice.models.assets import Assets
from dslprice.models.cev import CEV
from dslprice.models.gbm import GBM
from dslprice.models.local_vol import LocalVol
from dslprice.models.model import Model
from dslprice.pricing.comparison import MARGIN
from dslprice.pricing.running import Refusal, refusal_of, run, run_many
from dslprice.prose import named_error
from dslprice.registry.engine import Engine, Request, Task
from dslprice.registry.estimate import TWO_SIDED, BoundaryPoint, Estimate
from dslprice.registry.loading import Registry, default_registry
from dslprice.registry.matching import takes_batches
from dslprice.testing.known import KNOWN_PRICES, KnownPrice
from dslprice.testing.one_row import in_arrays
from dslprice.testing.unknown_inputs import Diffusion, Disguised, Stateful, unknown_inputs
from dslprice.timeline.today import as_of_today

_GREEK_UNCERTAINTY = 1e-3


@attrs.frozen
class Conformance:
    """What the kit found."""

    engine: str
    priced: tuple[str, ...]
    """The trades that the engine priced."""
    declined: dict[str, str]
    """Its reason for each of the others."""
    faults: tuple[str, ...]


class NotConforming(AssertionError):
    """The engine broke a rule. The message lists every fault, and `result` holds them."""

    def __init__(self, result: Conformance) -> None:
        super().__init__("\n  ".join([f"the engine {result.engine} does not conform:", *result.faults]))
        self.result = result


def check_engine(
    engine: Engine | str,
    known: Iterable[KnownPrice] = KNOWN_PRICES,
    *,
    tolerances: Sequence[float | None] = (None, 1e-3),
    settings: Mapping[str, Any] | None = None,
    slack: float = 0.05,
    registry: Registry | None = None,
) -> Conformance:
    """Check an engine, or the installed one of that name, on those of the `known` prices that it accepts.

    Each is priced at each of the `tolerances`: shares of the spot, with `None` for the engine's default. An
    approximation, or a lower bound from below, may miss by the share `slack` of the price plus a tenth of that share
    of the spot. `registry` supplies the words and models. Raises `NotConforming`.
    """
    __tracebackhide__ = True  # pytest then shows the caller's line.
    registry = registry or default_registry()
    if not tolerances:
        raise ValueError("tolerances cannot be empty")
    if isinstance(engine, str):
        if engine.lower() not in registry.engines:
            raise LookupError("; ".join([f"no engine '{engine}' is installed", *registry.problems]))
        engine = registry.engines[engine.lower()]
    if not isinstance(engine, Engine):
        raise TypeError(f"check_engine takes an instance of Engine or an engine's name, not {engine!r}")
    examination = _Examination(engine, dict(settings or {}), tolerances, slack)
    for case in _cases(known, registry):
        examination.offer(case)
    result = examination.result()
    if result.faults:
        raise NotConforming(result)
    return result


@attrs.frozen
class _Case:
    """A known price, with its trade as engines receive it."""

    label: str
    known: KnownPrice
    contract: Contract
    model: Model


def _cases(known: Iterable[KnownPrice], registry: Registry) -> Iterator[_Case]:
    """Each known price, and then in disguise if its clauses do not read the model's own parameters."""
    disguises = 0
    replaced = [model.name for model in (CEV, LocalVol, Assets) if registry.models.get(model.name.lower()) is not model]
    if not all(map(registry.word_gives_way, ("best-of", "worst-of", "basket", "spread"))):
        replaced.append(Assets.name)
    for row in known:
        if row in KNOWN_PRICES and any(f" on {name}(" in row.contract for name in replaced):
            continue  # A plugin's own model or word has that name.
        trades = parse(row.contract, registry=registry)
        if len(trades) != 1 or trades[0].unknown is not None:
            raise ValueError(f"a known price must be one trade, with no sweep and no '?': {row.contract}")
        contract, model, _ = as_of_today(trades[0].contract, trades[0].model)
        yield _Case(row.contract, row, contract, model)
        if type(model) is GBM and not (model.terms() or contract.terms) and disguises < 2:
            disguises += 1
            label = f"{row.contract} (as a model known only by its characteristic function and its returns)"
            yield _Case(label, row, contract, Disguised(model.S, *model.constants()))
            label = f"{row.contract} (as a model known only by the transitions of its state)"
            yield _Case(label, row, contract, Stateful(model.S, *model.constants()))
        if type(model) is CEV and not (model.terms() or Term.MARKET_RATES in contract.terms):
            diffusion = Diffusion(model.S, model.r, model.D, model.volatility_level(), model.S, model.beta - 1)
            yield _Case(f"{row.contract} (as a model known only by its local variance)", row, contract, diffusion)


class _Examination:
    """One engine's run through the known prices, with the faults found so far."""

    def __init__(self, engine: Engine, settings: dict[str, Any], tolerances: Sequence[float | None], slack: float):
        self.engine = engine
        self.settings = settings
        self.tolerances = tolerances
        self.slack = slack
        self.name = getattr(engine, "name", type(engine).__name__)
        self.priced: list[tuple[_Case, Task, Estimate]] = []
        self.declined: dict[str, str] = {}
        self.faults: list[str] = []
        self.narrow: dict[str, str] = {}
        """Bounds that the true error passed by less than the margin at which engines disagree."""

    def offer(self, case: _Case) -> None:
        """Price one case at each tolerance, and judge the estimates."""
        last = None
        for share in self.tolerances:
            tol = (share or self.engine.tolerance) * case.model.S
            boundary = self.engine.kind == "approximation"  # Some give nothing else.
            request = Request(tol, self.settings, greeks=bool(case.known.greeks), boundary=boundary)
            task = (case.contract, case.model, request)
            if (estimate := self._estimate(case, task)) is not None:
                self._judge(case, estimate)
                last = (case, task, estimate)
        if last:
            self.priced.append(last)
            self.declined.pop(case.label, None)

    def result(self) -> Conformance:
        if self.priced:
            self._repeat()
            self._offer_arrays()
            self._offer_unknowns()
        else:
            self.faults.append("it prices none of the known trades: pass some that it does as `known`")
        # An honest bound is still passed narrowly about once in a hundred.
        if len(self.narrow) > max(1, len(self.priced) // 100):
            self.faults += self.narrow.values()
        priced = tuple(case.label for case, _, _ in self.priced)
        return Conformance(self.name, priced, self.declined, tuple(dict.fromkeys(self.faults)))

    def _estimate(self, case: _Case, task: Task) -> Estimate | None:
        outcome = refusal_of(self.engine, task) or run(self.engine, self.name, task)
        if not isinstance(outcome, Refusal):
            return outcome
        if outcome.blame != "nobody":
            self.faults.append(f"{case.label}: failed: {outcome.reason}")
        elif not outcome.reason.strip():
            self.faults.append(f"{case.label}: declined without a reason")
        self.declined[case.label] = outcome.reason
        return None

    def _judge(self, case: _Case, estimate: Estimate) -> None:
        """Hold an estimate to the known price and Greeks."""
        known = case.known
        promised = self.engine.kind_for(case.contract, case.model)
        if promised in TWO_SIDED and estimate.kind not in TWO_SIDED:
            self.faults.append(f"{case.label}: its kind is {estimate.kind}, where it promised {promised}")
        if estimate.boundary is not None and not _is_boundary(estimate.boundary):
            self.faults.append(f"{case.label}: its boundary is not rising times from 0, with rising intervals of spots")
        if estimate.price is None:
            return
        gap = estimate.price - known.value
        said = f"{case.label}: gives {estimate.price:.12g}, but the price is {known.value:.12g} ({known.source})"
        allowance = self.slack * (abs(known.value) + 0.1 * case.model.S) + (estimate.error or 0.0)
        if estimate.kind not in TWO_SIDED and abs(gap) > allowance:
            self.faults.append(f"{said}: too far even for its kind, {estimate.kind}")
        elif estimate.error is not None:
            excess = {"lower-bound": gap, "upper-bound": -gap}.get(estimate.kind, abs(gap)) - known.uncertainty
            self._check_bound(known.contract, excess, estimate.error, f"{said}: off by {gap:.2g}, outside its bound")
        if estimate.kind in ("lower-bound", "approximation") and estimate.high is not None:
            excess, reach = -gap - known.uncertainty, estimate.high - estimate.price
            self._check_bound(known.contract, excess, reach, f"{said}: short by {-gap:.2g}, outside its upper bound")
        if estimate.kind in ("upper-bound", "approximation") and estimate.low is not None:
            excess, reach = gap - known.uncertainty, estimate.price - estimate.low
            self._check_bound(known.contract, excess, reach, f"{said}: over by {gap:.2g}, outside its lower bound")
        for name, error in (estimate.greek_errors or {}).items():
            if estimate.kind in TWO_SIDED and estimate.greeks and (true := known.greeks.get(name)) is not None:
                excess = abs(estimate.greeks[name] - true) - _GREEK_UNCERTAINTY * abs(true)
                said = f"{case.label}: gives a {name} of {estimate.greeks[name]:.6g}, not {true:.6g}, outside its bound"
                self._check_bound(known.contract, excess, error, said)

    def _check_bound(self, trade: str, excess: float, error: float, said: str) -> None:
        """Record a true error, less the known value's uncertainty, that passes the engine's bound."""
        if excess > MARGIN * error:
            self.faults.append(f"{said} of {error:.2g}")
        elif excess > error:
            self.narrow.setdefault(trade, f"{said} of {error:.2g}")

    def _repeat(self) -> None:
        """The same request must give the same digits, and a batch must be as right as its trades one by one."""
        case, task, first = self.priced[0]
        again = self._estimate(case, task)
        if again is None or (again.price, again.error) != (first.price, first.error):
            self.faults.append(f"{case.label}: the same request gave {first.price} and then {again and again.price}")
        if not takes_batches(self.engine):
            return
        tasks = [
            (case.contract, case.model, attrs.evolve(request, greeks=False)) for case, (*_, request), _ in self.priced
        ]
        for (case, _, _), outcome in zip(self.priced, run_many(self.engine, self.name, tasks), strict=True):
            batched = attrs.evolve(case, label=f"{case.label} (in a batch)")
            if isinstance(outcome, Refusal):
                self.faults.append(f"{batched.label}: failed: {outcome.reason}")
            else:
                self._judge(batched, outcome)

    def _offer_arrays(self) -> None:
        """Prices in arrays must be as right as those of single trades."""
        for case, task, _ in self.priced:
            labelled = attrs.evolve(case, label=f"{case.label} (in arrays)")
            try:
                estimate = in_arrays(self.engine, task)
            except Exception as error:
                self.faults.append(f"{labelled.label}: failed: {named_error(error)}")
                continue
            if estimate is not None:
                self._judge(labelled, estimate)

    def _offer_unknowns(self) -> None:
        """Check that the engine declines models and terms that it cannot know."""
        by_model = {type(case.model): (case, task) for case, task, _ in reversed(self.priced)}
        for case, (contract, model, request) in by_model.values():
            for what, *changed in unknown_inputs(contract, model):
                refusal = refusal_of(self.engine, (*changed, request))  # type: ignore[arg-type]
                if refusal is None or refusal.blame != "nobody":
                    self.faults.append(f"{case.label}: does not decline {what}")


def _is_boundary(points: tuple[BoundaryPoint, ...]) -> bool:
    """Whether the times rise from 0, for each chooser and state, and the intervals of the spot at each rise too."""
    rising = (a.t < b.t or (a.chooser, a.state) != (b.chooser, b.state) for a, b in pairwise(points))
    if not points or points[0].t != 0 or not all(rising):
        return False
    edges = [[0.0, *(math.inf if x is None else x for span in point.stop for x in span)] for point in points]
    return all(low <= high for row in edges for low, high in pairwise(row))
