"""Which engines a trade goes to, and in what order."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from attrs import frozen

from dslprice.contracts.contract import Contract
from dslprice.language.semantics.trade import ALL, AUTO, EngineChoice, Trade
from dslprice.models.model import Model
from dslprice.pricing.options import Options
from dslprice.pricing.running import Refusal, refusal_of
from dslprice.registry.engine import Engine, Request, Task
from dslprice.registry.estimate import SAMPLED, Estimate
from dslprice.registry.loading import Registry
from dslprice.timeline.today import as_of_today

_MOST_AUTO_ESTIMATES = 2


@frozen
class Candidate:
    """An engine as it was asked for: with its settings, and the label under which its estimate is shown."""

    engine: Engine
    label: str
    settings: Mapping[str, Any]

    def task(self, contract: Contract, model: Model, options: Options, scale: float | None = None) -> Task:
        """What the engine is asked. Its default tolerance is a share of `scale`, by default the spot."""
        tol = options.tol or self.engine.tolerance * (scale or model.S)
        wishes = (options.greeks, options.boundary, options.convergence, options.profiles)
        request = Request(tol, self.settings, options.seed, *wishes, jobs=options.threads, cashflows=options.cashflows)
        return contract, model, request


def candidates(choices: tuple[EngineChoice, ...], registry: Registry) -> list[Candidate]:
    """The engines asked for. For `auto`: those that give a bound, the fastest first."""
    if choices == ALL:
        return [Candidate(engine, engine.name, {}) for engine in sorted(registry.engines.values(), key=_preference)]
    if choices == AUTO:
        bounding = [engine for engine in registry.engines.values() if engine.kind != "approximation"]
        return [Candidate(engine, engine.name, {}) for engine in sorted(bounding, key=_preference)]
    names = [choice.name for choice in choices]
    return [
        Candidate(registry.engines[c.name.lower()], c.name if names.count(c.name) == 1 else str(c), dict(c.settings))
        for c in choices
    ]


def _preference(engine: Engine) -> tuple[int, float]:
    """The sort key that puts two-sided bounds first and approximations last, and the cheaper first among equals."""
    return {"approximation": 2, "lower-bound": 1, "upper-bound": 1}.get(engine.kind, 0), engine.cost


def states_cost(candidate: Candidate) -> bool:
    """Whether the engine has its own `cost_for`."""
    return type(candidate.engine).cost_for is not Engine.cost_for


def auto_order(
    remaining: list[Candidate], contract: Contract, model: Model, options: Options, scale: float
) -> tuple[int, ...]:
    """The order in which to try these engines on one trade, as places in the list.

    Those that state a cost for the trade take each other's places, the cheapest first. The others keep theirs.
    """

    def cost(place: int) -> tuple[int, float]:
        engine = remaining[place].engine
        rank, usual = _preference(engine)
        try:
            return rank, float(engine.cost_for(*remaining[place].task(contract, model, options, scale)))
        except Exception:  # It may not be made for this trade, which matching will find.
            return rank, usual

    stating = [place for place, candidate in enumerate(remaining) if states_cost(candidate)]
    moved = dict(zip(stating, sorted(stating, key=cost), strict=True))
    return tuple(moved.get(place, place) for place in range(len(remaining)))


def auto_skips(candidate: Candidate, contract: Contract, model: Model, found: list[Estimate]) -> bool:
    """Whether `auto` passes over the engine: an approximation, or sampling once there is any other answer.

    So a trade on which sampling gives only an approximation gets that, if no other engine prices it.
    """
    try:
        kind = candidate.engine.kind_for(contract, model)
    except Exception:  # The engine's own `price` will show what is wrong with it.
        return False
    if kind in SAMPLED or (kind == "approximation" and candidate.engine.kind in SAMPLED):
        return bool(found)
    return kind == "approximation"


def repeated_engine(candidate: Candidate, contract: Contract, model: Model) -> str | None:
    """The engine whose method this one says that it repeats on the trade, if any."""
    try:
        return candidate.engine.repeats(contract, model)
    except Exception:  # As in `auto_skips`.
        return None


def auto_is_done(found: list[Estimate], task: Task) -> bool:
    """Whether `auto` stops here, or tries one more engine for the tolerance or for the boundary."""
    contract, _, request = task
    last = found[-1]
    lacks_boundary = request.boundary and last.boundary is None and contract.has_right_to_stop
    return (last.meets(request.tol) and not lacks_boundary) or len(found) >= _MOST_AUTO_ESTIMATES


def answers(trade: Trade, options: Options, registry: Registry) -> Iterator[tuple[str, Refusal | None]]:
    """Each engine's refusal or, as `None`, its yes, without pricing: the engines named, or else all of them."""
    contract, model, _ = as_of_today(trade.contract, trade.model)
    choices = options.engines_for(trade)
    for candidate in candidates(ALL if choices == AUTO else choices, registry):
        yield candidate.label, refusal_of(candidate.engine, candidate.task(contract, model, options))
