"""Greeks by bumping, for whichever of them an engine does not give itself. So a plugin's engine needs no code."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from time import perf_counter

import attrs

from dslprice.contracts.clauses import MayStop
from dslprice.contracts.contract import Contract
from dslprice.contracts.parameters import ParameterError
from dslprice.models.gbm import GBM
from dslprice.models.model import Model
from dslprice.pricing.running import refusal_of, run
from dslprice.pricing.time_shift import aged, first_date
from dslprice.registry.engine import Engine, Task
from dslprice.registry.estimate import GREEKS, Estimate
from dslprice.timeline.today import as_of_today

Move = Callable[[float], tuple[Contract, Model] | None]
"""The trade moved by so much; `None` if it cannot move that far."""

# Each stencil is listed so that leaving off its last two points leaves a cruder one, against which it is judged.
_ONE_SIDED = ((0, 1, 2, 3, 4), (0, -1, -2, -3, -4))
_STENCILS = ((0, -1, 1, -2, 2), *_ONE_SIDED)
_LEAST_SPREAD = 1e-3
"""Below this the steps may straddle a payoff's kink or jump, which no volatility has smoothed."""
_EXACT_STEP = 1e-4
"""Exact prices show a kink over this share of the usual step, so their Greeks stand until that close to it."""


def with_greeks(estimate: Estimate, engine: Engine, task: Task) -> Estimate:
    """The estimate with all the Greeks that can be had. The rest are left out, and a note names them."""
    greeks, errors = dict(estimate.greeks or {}), dict(estimate.greek_errors or {})
    started = perf_counter()
    may_kink = bool(task[0].anytime(MayStop)) or _spread(task[0], task[1]) < _LEAST_SPREAD
    moves = _moves(task, estimate)
    for names, move, step in moves:
        if all(name in greeks for name in names):
            continue
        points = _prices(estimate, engine, task, move, step)
        for order, name in enumerate(names, 1):
            if points and name not in greeks:
                greeks[name], errors[name] = _derivative(points, order, may_kink)
    notes = tuple(estimate.notes)
    if "delta" in errors and _uses_todays_spot(task[0]) and (kink := _kink(estimate, engine, task, *moves[0][1:])):
        greeks["delta"], errors["delta"] = kink
        greeks.pop("gamma", None)
        errors.pop("gamma", None)
        notes += ("the price has a kink or a jump at or beside this spot: delta spans the slopes on its two sides",)
    if missing := [name for name in GREEKS if name not in greeks]:
        notes += (f"gives no {', '.join(missing)} for this trade",)
    if unsure := [name for name in _unresolved(estimate, *task[:2]) if name in errors]:
        errors = {name: error for name, error in errors.items() if name not in unsure}
        notes += (f"the volatility is too small for it to bound {', '.join(unsure)}",)
    return attrs.evolve(
        estimate,
        greeks={name: greeks[name] for name in GREEKS if name in greeks},
        greek_errors=None if estimate.kind == "approximation" else errors,
        notes=notes,
        seconds=estimate.seconds + perf_counter() - started,
    )


def _uses_todays_spot(contract: Contract) -> bool:
    """Whether a clause applies, or a fixing is taken, today. No volatility smooths the kinks and jumps of those."""
    schedules = [*(clause.when for clause in contract.clauses), *(path.times for path in contract.paths)]
    return any(isinstance(times, tuple) and times[:1] == (0.0,) for times in schedules)


def _kink(base: Estimate, engine: Engine, task: Task, move: Move, step: float) -> tuple[float, float] | None:
    """If the one-sided deltas differ by more than their errors: their mean, and an error that covers both."""
    if base.kind == "approximation":
        return None
    step *= _EXACT_STEP if base.kind == "exact" else 1.0
    sides = [_prices(base, engine, task, move, step, [stencil]) for stencil in _ONE_SIDED]
    if not all(sides):
        return None
    (up, up_error), (down, down_error) = (_derivative(points, 1, may_kink=False) for points in sides)
    if abs(up - down) <= up_error + down_error:
        return None
    return (up + down) / 2, abs(up - down) / 2 + max(up_error, down_error)


def _unresolved(estimate: Estimate, contract: Contract, model: Model) -> list[str]:
    """The Greeks whose errors cannot be trusted, as the price may bend within one step of whatever measured them."""
    if type(model) is not GBM or estimate.kind in ("exact", "approximation"):
        return []
    variance = model.variance(0.0, min(contract.expiry, 10.0))
    if variance >= (_LEAST_SPREAD / 10) ** 2:
        return []
    own = (estimate.greeks or {}) if variance and estimate.kind == "numerical" else {}
    return [name for name in GREEKS if name not in own]


def _spread(contract: Contract, model: Model) -> float:
    """About how far the log of the spot strays."""
    volatility = model.volatility_level()
    return (0.2 if volatility is None else volatility) * math.sqrt(min(contract.expiry, 10.0))


def _moves(task: Task, estimate: Estimate) -> list[tuple[tuple[str, ...], Move, float]]:
    """Steps are a share of the scale on which the price bends, and grow with the price's own error."""
    contract, model, _ = task
    volatility = model.volatility_level()
    life = min(contract.expiry, 10.0)
    spread = min(max((volatility or 0.2) * math.sqrt(life), _LEAST_SPREAD), 0.5)
    share = min(max(0.5 * ((estimate.error or 0.0) / (model.S * spread)) ** 0.25, 4e-3), 0.15)

    def spot(step: float) -> tuple[Contract, Model] | None:
        moved = model.shifted("S", step)
        return None if as_of_today(contract, moved)[2] else (contract, moved)  # Across a barrier it is another trade.

    def vol(step: float) -> tuple[Contract, Model] | None:
        return (contract, model.with_volatility_shift(step)) if (volatility or 0.0) + step > 0 else None

    def time(step: float) -> tuple[Contract, Model] | None:
        return aged(contract, model, step) if step > 0 else None

    moves: list[tuple[tuple[str, ...], Move, float]] = [
        (("delta", "gamma"), spot, share * spread * model.S),
        (("rho",), lambda step: (contract, model.shifted("r", step)), share * min(spread / max(life, 1e-3), 0.05)),
    ]
    if volatility is not None:
        moves.append((("vega",), vol, share * max(volatility, 0.01)))
    if (room := min(first_date(contract, model), 10.0)) > 0:
        moves.append((("theta",), time, min(share * life / 2, room / 5)))
    return moves


def _prices(
    base: Estimate, engine: Engine, task: Task, move: Move, step: float, stencils: Sequence[tuple[int, ...]] = _STENCILS
) -> dict[float, Estimate]:
    """Estimates by offset on the first stencil that the trade and the engine allow; empty if there is none."""
    request = attrs.evolve(task[2], greeks=False, boundary=False, convergence=False, profiles=False)
    known: dict[int, Estimate | None] = {0: base}

    def at(count: int) -> Estimate | None:
        if count not in known:
            try:
                moved = move(count * step)
            except ParameterError:
                moved = None
            refused = moved is None or refusal_of(engine, (*moved, request))
            outcome = None if moved is None or refused else run(engine, base.engine, (*moved, request))
            known[count] = outcome if isinstance(outcome, Estimate) and outcome.price is not None else None
        return known[count]

    for stencil in stencils:
        if all(at(count) for count in stencil):
            return {count * step: estimate for count in stencil if (estimate := known[count])}
    return {}


def _derivative(points: dict[float, Estimate], order: int, may_kink: bool) -> tuple[float, float]:
    """The derivative at 0, and its error: the gap to cruder stencils, plus what the prices' own errors can do.

    Gamma jumps at a stopping boundary, where centred stencils all agree on the mean of its two sides. So if one, or a
    bare kink of the payoff, may be near, the one-sided stencils are heard too.
    """

    def on(offsets: list[float]) -> float:
        weights = _weights(offsets, order)
        return math.fsum(weight * (points[x].price or 0.0) for weight, x in zip(weights, offsets, strict=True))

    offsets, rising = list(points), sorted(points)
    cruder = [rising[first : first + 3] for first in range(3)] if may_kink else [offsets[:-2]]
    value = on(offsets)
    noise = sum(abs(w) * (points[x].error or 0.0) for w, x in zip(_weights(offsets, order), offsets, strict=True))
    return value, max(abs(value - on(stencil)) for stencil in cruder) + noise


def _weights(offsets: list[float], order: int) -> list[float]:
    """The derivatives at 0 of the Lagrange polynomials on these points."""
    weights = []
    for own in offsets:
        coefficients = [1.0]
        for other in offsets:
            if other != own:
                shifted = zip([0.0, *coefficients], [*coefficients, 0.0], strict=True)
                coefficients = [(lower - other * same) / (own - other) for lower, same in shifted]
        weights.append(math.factorial(order) * coefficients[order])
    return weights
