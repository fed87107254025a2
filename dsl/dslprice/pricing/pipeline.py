"""Price trades in this process: select engines, run each on all of its trades at once, bump, and compare."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import takewhile

import attrs

from dslprice.language.semantics.trade import ALL, AUTO, EngineChoice, Trade
from dslprice.models.assets import Assets
from dslprice.models.spellings import rho_moves_yield
from dslprice.pricing.comparison import best_of, compare
from dslprice.pricing.options import Options
from dslprice.pricing.running import Refusal, refusal_of, run_many
from dslprice.pricing.scale import scale_of
from dslprice.pricing.selection import (
    Candidate,
    auto_is_done,
    auto_order,
    auto_skips,
    candidates,
    repeated_engine,
    states_cost,
)
from dslprice.pricing.valuation import Valuation
from dslprice.prose import listed, named_error
from dslprice.registry.engine import Task
from dslprice.registry.estimate import TWO_SIDED, Estimate
from dslprice.registry.loading import Registry
from dslprice.timeline.today import as_of_today

_MOST_REASONS = 4


def price_trades(trades: Sequence[Trade], options: Options, registry: Registry) -> list[Valuation]:
    """One valuation for each trade, in order. Nothing that a trade or an engine does raises from here."""
    cases = [_Case(trade) for trade in trades]
    groups: dict[tuple[EngineChoice, ...], list[_Case]] = {}
    for case in cases:
        groups.setdefault(() if options.engines else case.trade.engines, []).append(case)
    valuations: dict[_Case, Valuation] = {}
    for group in groups.values():
        choices = options.engines_for(group[0].trade)
        auto = choices == AUTO
        if auto:
            _offer_by_cost(candidates(choices, registry), group, options, registry)
        else:
            for candidate in candidates(choices, registry):
                cases_for_it = _without_repeats(candidate, group) if choices == ALL else group
                _offer(candidate, cases_for_it, options, auto, registry)
        valuations.update((case, case.valuation(options, auto, registry)) for case in group)
    return [valuations[case] for case in cases]


def _without_repeats(candidate: Candidate, cases: list[_Case]) -> list[_Case]:
    """`all`: the cases on which the engine would not just repeat an estimate. The others record that as its reason."""
    fresh = []
    for case in cases:
        other = repeated_engine(candidate, case.contract, case.model)
        if any(estimate.engine == other for estimate in case.found):
            case.refusals[candidate.label] = Refusal(f"would only repeat the method of {other} on this trade")
        else:
            fresh.append(case)
    return fresh


def _offer_by_cost(chosen: list[Candidate], cases: list[_Case], options: Options, registry: Registry) -> None:
    """`auto`: each case goes to the cheapest engines first. Costs are weighed only for those that get so far."""
    fixed = list(takewhile(lambda candidate: not states_cost(candidate), chosen))
    remaining = chosen[len(fixed) :]
    by_order: dict[tuple[int, ...], list[_Case]] = {}
    for case in _offer_in_turn(fixed, cases, options, registry):
        by_order.setdefault(auto_order(remaining, case.contract, case.model, options, case.scale), []).append(case)
    for order, alike in by_order.items():
        _offer_in_turn([remaining[place] for place in order], alike, options, registry)


def _offer_in_turn(chosen: list[Candidate], cases: list[_Case], options: Options, registry: Registry) -> list[_Case]:
    """Offer each engine the cases that are not yet done, and return those that are left."""
    for candidate in chosen:
        _offer(candidate, cases, options, auto=True, registry=registry)
        if not (cases := [case for case in cases if not case.done]):
            break
    return cases


def _offer(candidate: Candidate, cases: list[_Case], options: Options, auto: bool, registry: Registry) -> None:
    """Run one engine on the cases that it accepts, and record each outcome in its case."""
    engine, label = candidate.engine, candidate.label
    accepted: list[_Case] = []
    tasks: list[Task] = []
    for case in cases:
        task = candidate.task(case.contract, case.model, options, case.scale)
        if (refusal := refusal_of(engine, task)) is not None:
            case.refusals[label] = _attributed(refusal, candidate, registry)
        elif not auto or case.needs(candidate, options):
            accepted.append(case)
            tasks.append(task)
    for case, task, outcome in zip(accepted, tasks, run_many(engine, label, tasks), strict=True):
        if isinstance(outcome, Refusal):
            case.refusals[label] = _attributed(outcome, candidate, registry)
            case.done = outcome.blame == "contract"
            continue
        if options.greeks and outcome.price is not None:
            outcome = _with_greeks(outcome, candidate, task, case.trade)
        case.found.append(_with_dates(outcome, case.trade) if outcome.cashflows else outcome)
        case.has_price = case.has_price or (auto and auto_is_done(case.found, task))
        case.done = case.has_price and not case.lacks_cashflows(options)


def _with_dates(estimate: Estimate, trade: Trade) -> Estimate:
    """The estimate with the calendar dates of its cash flows."""
    flows = tuple(
        attrs.evolve(
            flow, date=trade.date_at(flow.t), start_date=None if flow.start is None else trade.date_at(flow.start)
        )
        for flow in estimate.cashflows or ()
    )
    return attrs.evolve(estimate, cashflows=flows)


def _with_greeks(estimate: Estimate, candidate: Candidate, task: Task, trade: Trade) -> Estimate:
    """The estimate with bumped Greeks. If the model, perhaps a plugin's, raises on a bump, the price still stands."""
    from dslprice.pricing.greeks import with_greeks

    _, model, _ = task
    written = trade.model.as_written if type(trade.model) is Assets else (trade.model,)
    held = [index for index, asset in enumerate(written) if rho_moves_yield(type(asset))]
    try:
        return with_greeks(estimate, candidate.engine, task, forwards_held=held)
    except Exception as error:
        note = f"gives no Greeks, as moving the model {model.name} failed: {named_error(error)}"
        return attrs.evolve(estimate, notes=(*estimate.notes, note))


def _attributed(refusal: Refusal, candidate: Candidate, registry: Registry) -> Refusal:
    """The refusal with the engine's package named, if the engine failed."""
    if refusal.blame != "engine":
        return refusal
    return Refusal(f"failed (package {registry.package_of(candidate.engine)}): {refusal.reason}", "engine")


class _Case:
    """A trade on its way through the engines."""

    __slots__ = ("contract", "done", "found", "has_price", "model", "notes", "refusals", "scale", "trade")

    def __init__(self, trade: Trade) -> None:
        self.trade = trade
        self.contract, self.model, self.notes = as_of_today(trade.contract, trade.model)
        self.scale = scale_of(self.contract, self.model)
        self.found: list[Estimate] = []
        self.refusals: dict[str, Refusal] = {}
        self.has_price = False
        """Whether `auto` would stop here, but for cash flows."""
        self.done = False

    def lacks_cashflows(self, options: Options) -> bool:
        return options.cashflows and all(estimate.cashflows is None for estimate in self.found)

    def needs(self, candidate: Candidate, options: Options) -> bool:
        """Whether `auto` runs an engine that accepts the trade: for the cash flows, or else for the price."""
        if candidate.engine.gives_cashflows and self.lacks_cashflows(options):
            return True
        return not (self.has_price or auto_skips(candidate, self.contract, self.model, self.found))

    def valuation(self, options: Options, auto: bool, registry: Registry) -> Valuation:
        """The estimates compared, with the notes and refusals that the user should see."""
        trade, found = self.trade, self.found
        notes = notes_on(trade, self.notes)
        declined: dict[str, str] = {}
        failed: tuple[str, ...] = ()
        for label, refusal in self.refusals.items():
            if refusal.blame == "contract":  # Another engine that never met the fault has priced a meaningless trade.
                return Valuation(trade, notes=notes, problem=refusal.reason)
            if refusal.blame == "engine":
                failed += (label,)
            if refusal.blame == "engine" or not (auto and found):
                declined[label] = refusal.reason
        if not found:
            problem = _nobody_prices(self.refusals)
            return Valuation(trade, notes=notes, declined=declined, failed=failed, problem=problem)
        best = best_of(found)
        verdict, disagreements = compare(found)
        if auto and best is not None:
            notes += tuple(f"auto fell back on {best.engine}, as {label} {declined[label]}" for label in failed)
        notes += (*disagreements, *_remarks(best))
        if options.boundary and not self.contract.has_right_to_stop:
            notes += ("this contract has no right to stop, so it has no boundary",)
        elif options.boundary and all(estimate.boundary is None for estimate in found):
            notes += ("none of these engines gives a boundary for this trade",)
        if self.lacks_cashflows(options):
            notes += (self._why_no_cashflows(registry),)
        missed = options.tol is not None and best is not None and not best.meets(options.tol)
        estimates = {estimate.engine: estimate for estimate in found}
        return Valuation(trade, estimates, best, verdict, notes, declined=declined, failed=failed, missed_tol=missed)

    def _why_no_cashflows(self, registry: Registry) -> str:
        able = [engine.name for engine in registry.engines.values() if engine.gives_cashflows]
        if reasons := [f"{name}: {self.refusals[name].reason}" for name in able if name in self.refusals]:
            return f"no engine gives cash flows for this trade ({'; '.join(reasons)})"
        others = [name for name in able if all(estimate.engine != name for estimate in self.found)]
        return "none of these engines gives cash flows" + (f"; add {listed(others, 'or')}" if others else "")


def notes_on(trade: Trade, settled: tuple[str, ...] = ()) -> tuple[str, ...]:
    """The notes that come before any engine's: the trade's own, those on what today settles, and the date."""
    dated = () if trade.today is None else (f"dates are counted from today, {trade.today}",)
    if dated and trade.age:
        dated = (f"today is {trade.today}; the trade's own times count from its issue",)
    return (*trade.notes, *settled, *dated)


_OPEN_ENDED = {
    "lower-bound": "only a lower bound: the true one may be higher",
    "upper-bound": "only an upper bound: the true one may be lower",
    "approximation": "an approximation, with no error bound",
}
_IN_INTERVAL = {
    "lower-bound": "a low estimate: the true one may be anywhere in its interval",
    "upper-bound": "a high estimate: the true one may be anywhere in its interval",
    "approximation": "an approximation: the true one may be anywhere in its interval",
}


def _remarks(best: Estimate | None) -> tuple[str, ...]:
    """What the user must know of the price that stands for the trade."""
    if best is None or (best.kind in TWO_SIDED and not best.notes):
        return ()
    labels = _OPEN_ENDED if best.low is None or best.high is None else _IN_INTERVAL
    label = (f"this price is {labels[best.kind]}",) if best.kind in labels else ()
    return (*label, *(f"{best.engine}: {note}" for note in best.notes))


def _nobody_prices(refusals: dict[str, Refusal]) -> str:
    """The problem of a trade that every engine refused. Of many reasons, those out of scope are left out."""
    many = len(refusals) > _MOST_REASONS
    reasons = [f"{label}: {why.reason}" for label, why in refusals.items() if not (many and why.out_of_scope)]
    if many:
        reasons.append("--explain gives every engine's reason")
    return f"no engine prices this trade ({'; '.join(reasons) or 'none is installed that gives a bound'})"
