"""Greeks by bumping, for whichever of them an engine does not give itself. So a plugin's engine needs no code.

Each is a five-point finite difference: centred where the trade can move both ways, and else one-sided.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from time import perf_counter
from typing import NamedTuple

import attrs

from dslprice.contracts.contract import Contract
from dslprice.contracts.parameters import ParameterError
from dslprice.contracts.terms import Term
from dslprice.models.abilities import HasBlackVolatility, has_ability
from dslprice.models.assets import Assets, assets_of, for_each_asset, with_asset
from dslprice.models.model import Model
from dslprice.pricing import error_budget as budget
from dslprice.pricing.running import refusal_of, run
from dslprice.pricing.scale import scale_of
from dslprice.pricing.time_shift import shifted_in_time
from dslprice.registry.engine import Engine, Request, Task
from dslprice.registry.estimate import Estimate, greeks_of
from dslprice.timeline.replay import ENDED
from dslprice.timeline.times import schedules_of, times_of_trade
from dslprice.timeline.today import barrier_reached

# Stencils count steps. Leaving off the last two points of one leaves a cruder one, against which it is judged.
_ONE_SIDED = ((0, 1, 2, 3, 4), (0, -1, -2, -3, -4))
_STENCILS = ((0, -1, 1, -2, 2), *_ONE_SIDED)


class _Bump(NamedTuple):
    """One input of the price, and how to move it."""

    greeks: tuple[str, ...]
    """The names of the first derivative and, if it is wanted, the second."""
    move: Callable[[float], tuple[Contract, Model] | None]
    """The trade moved by so much; `None` if it cannot move that far."""
    step: float


def with_greeks(estimate: Estimate, engine: Engine, task: Task, forwards_held: Sequence[int] = ()) -> Estimate:
    """The estimate with all the Greeks that can be had. The rest are left out, and a note names them.

    For the assets whose indices are in `forwards_held`, rho moves D along with r.
    """
    started = perf_counter()
    contract, model, request = task
    names, assets = greeks_of(model), assets_of(model)
    if contract == ENDED:  # It has no later time, from which theta could be had.
        return attrs.evolve(estimate, greeks=dict.fromkeys(names, 0.0), greek_errors=dict.fromkeys(names, 0.0))
    if forwards_held:
        estimate = _with_discounting_rho(estimate, contract, holds_all=len(forwards_held) == len(assets))
    greeks = dict(estimate.greeks or {})
    errors = dict(estimate.greek_errors or {})
    notes = tuple(estimate.notes)
    levels = [asset.volatility_level() for asset in assets]
    volatility = min(budget.ASSUMED_VOLATILITY if level is None else level for level in levels)
    deviation = volatility * math.sqrt(_life(contract) * _least_eigenvalue(model))
    may_kink = Term.STOP_ANYTIME in contract.terms or deviation < budget.LEAST_DEVIATION
    bumps = list(_bumps(contract, model, estimate.error or 0.0, forwards_held))
    for bump in bumps:
        wanted = {order: name for order, name in enumerate(bump.greeks, 1) if name not in greeks}
        if wanted and (points := _prices(estimate, engine, request, bump, _STENCILS)):
            for order, name in wanted.items():
                greeks[name], errors[name] = _derivative(points, order, may_kink)
    for bump in bumps[: len(assets)] if _uses_todays_spot(contract) else ():
        delta, gamma = bump.greeks
        if delta in errors and (kink := _kink(estimate, engine, request, bump)):
            greeks[delta], errors[delta] = kink
            greeks.pop(gamma, None)
            errors.pop(gamma, None)
            notes += (
                f"the price has a kink or a jump at or beside this spot: {delta} spans the slopes on its two sides",
            )
    if missing := [name for name in names if name not in greeks]:
        notes += (f"gives no {', '.join(missing)} for this trade",)
    if unsure := [name for name in _unresolved(estimate, contract, model) if name in errors]:
        errors = {name: error for name, error in errors.items() if name not in unsure}
        notes += (f"the volatility is too small for it to bound {', '.join(unsure)}",)
    return attrs.evolve(
        estimate,
        greeks={name: greeks[name] for name in names if name in greeks},
        greek_errors=None if estimate.kind == "approximation" else errors,
        notes=notes,
        seconds=estimate.seconds + perf_counter() - started,
    )


def _with_discounting_rho(estimate: Estimate, contract: Contract, holds_all: bool) -> Estimate:
    """The estimate without the engine's rho, which moves the forward. If all is paid at expiry, rho is −T × price."""
    greeks = {name: value for name, value in (estimate.greeks or {}).items() if name != "rho"}
    errors = {name: error for name, error in (estimate.greek_errors or {}).items() if name != "rho"}
    if holds_all and contract.is_discounted_once:
        greeks["rho"] = 0.0 - contract.expiry * (estimate.price or 0.0)
        errors["rho"] = contract.expiry * (estimate.error or 0.0) + math.ulp(greeks["rho"])
    return attrs.evolve(estimate, greeks=greeks, greek_errors=errors)


def _life(contract: Contract) -> float:
    return min(contract.expiry, budget.LONGEST_LIFE)


def _least_eigenvalue(model: Model) -> float:
    """Of the correlation: the share of their variance by which the assets, taken together, smooth the price least."""
    if type(model) is not Assets:
        return 1.0
    import numpy as np

    return max(float(np.linalg.eigvalsh(model.correlation())[0]), 0.0)


def _correlation_room(model: Assets) -> float:
    """About how far all correlations can move, either way, before the matrix is singular; 0 if it is already."""
    import numpy as np

    if (least := _least_eigenvalue(model)) < budget.LEAST_EIGENVALUE:
        return 0.0
    return min(least, 1 / float(np.linalg.inv(model.correlation()).sum()))


def _uses_todays_spot(contract: Contract) -> bool:
    """Whether a clause applies, or a fixing is taken, today. No volatility smooths the kinks and jumps of those."""
    return any(schedule[0] == 0 for schedule in schedules_of(contract))


def _kink(base: Estimate, engine: Engine, request: Request, bump: _Bump) -> tuple[float, float] | None:
    """Delta where the one-sided deltas differ by more than their errors: their mean, and an error for both."""
    if base.kind == "approximation":
        return None
    if base.kind == "exact":
        bump = bump._replace(step=bump.step * budget.EXACT_KINK_STEP)
    sides = [_prices(base, engine, request, bump, [stencil]) for stencil in _ONE_SIDED]
    if not all(sides):
        return None
    (up, up_error), (down, down_error) = (_derivative(points, 1, may_kink=False) for points in sides)
    if abs(up - down) <= up_error + down_error:
        return None
    return (up + down) / 2, abs(up - down) / 2 + max(up_error, down_error)


def _unresolved(estimate: Estimate, contract: Contract, model: Model) -> list[str]:
    """The Greeks whose errors cannot be trusted, as the price may bend within one step of whatever measured them."""
    variances = [a.variance(0.0, _life(contract)) for a in assets_of(model) if has_ability(a, HasBlackVolatility)]
    if estimate.kind in ("exact", "approximation") or not variances:
        return []
    variance = min(variances) * _least_eigenvalue(model)
    if variance >= budget.UNRESOLVED_DEVIATION**2:
        return []
    own = (estimate.greeks or {}) if variance and estimate.kind == "numerical" else {}
    return [name for name in greeks_of(model) if name not in own]


def _bumps(contract: Contract, model: Model, price_error: float, forwards_held: Sequence[int]) -> Iterator[_Bump]:
    """The bump of each spot, then those of the rate, the volatilities, the time and the correlation, if it has them."""
    assets, life = assets_of(model), _life(contract)
    volatilities = [asset.volatility_level() for asset in assets]
    spread = math.sqrt(life * _least_eigenvalue(model))
    deviations = [
        min(max((volatility or budget.ASSUMED_VOLATILITY) * spread, budget.LEAST_DEVIATION), budget.GREATEST_DEVIATION)
        for volatility in volatilities
    ]
    size = model.S if len(assets) == 1 else scale_of(contract, model)
    share = budget.STEP_FACTOR * (price_error / (size * min(deviations))) ** budget.STEP_EXPONENT
    share = min(max(share, budget.LEAST_SHARE), budget.GREATEST_SHARE)
    suffixes = [""] if len(assets) == 1 else [f"[{index + 1}]" for index in range(len(assets))]

    def spot(index: int, step: float) -> tuple[Contract, Model] | None:
        moved = with_asset(model, index, assets[index].shifted("S", step))
        return None if barrier_reached(contract, moved) else (contract, moved)  # Across a barrier it is another trade.

    def rate(step: float) -> tuple[Contract, Model]:
        moved = for_each_asset(model, lambda asset: asset.shifted("r", step))
        for index in forwards_held:
            moved = with_asset(moved, index, assets_of(moved)[index].shifted("D", step))
        return contract, moved

    def vol(index: int, step: float) -> tuple[Contract, Model] | None:
        if (volatilities[index] or 0.0) + step <= 0:
            return None
        return contract, with_asset(model, index, assets[index].with_volatility_shift(step))

    def time(step: float) -> tuple[Contract, Model] | None:
        return shifted_in_time(contract, model, step) if step > 0 else None

    for index, suffix in enumerate(suffixes):
        step = share * deviations[index] * assets[index].S
        yield _Bump((f"delta{suffix}", f"gamma{suffix}"), partial(spot, index), step)
    rate_scale = min(min(deviations) / max(life, budget.SHORTEST_LIFE), budget.GREATEST_RATE_SCALE)
    yield _Bump(("rho",), rate, share * rate_scale)
    for index, (suffix, volatility) in enumerate(zip(suffixes, volatilities, strict=True)):
        if volatility is not None:
            yield _Bump((f"vega{suffix}",), partial(vol, index), share * max(volatility, budget.LEAST_VOLATILITY_SCALE))
    first_date = min(budget.LONGEST_LIFE, *times_of_trade(contract, model), *model.breaks())
    if first_date > 0:
        yield _Bump(("theta",), time, min(share * life / 2, first_date / budget.STEPS_TO_FIRST_DATE))
    if type(model) is Assets and (room := _correlation_room(model)):
        shift = model.with_correlation_shift
        yield _Bump(("correlation",), lambda step: (contract, shift(step)), share * room)


def _prices(
    base: Estimate, engine: Engine, request: Request, bump: _Bump, stencils: Sequence[tuple[int, ...]]
) -> dict[float, Estimate]:
    """Estimates by offset on the first stencil that the trade and the engine allow; empty if there is none."""
    request = attrs.evolve(request, greeks=False, boundary=False, convergence=False, profiles=False, cashflows=False)

    @cache
    def at(steps: int) -> Estimate | None:
        if steps == 0:
            return base
        try:
            moved = bump.move(steps * bump.step)
        except ParameterError:
            return None
        if moved is None:
            return None
        outcome = refusal_of(engine, (*moved, request)) or run(engine, base.engine, (*moved, request))
        return outcome if isinstance(outcome, Estimate) and outcome.price is not None else None

    for stencil in stencils:
        if all(map(at, stencil)):
            return {steps * bump.step: estimate for steps in stencil if (estimate := at(steps))}
    return {}


def _derivative(points: dict[float, Estimate], order: int, may_kink: bool) -> tuple[float, float]:
    """The derivative at 0, and its error: the gap to cruder stencils, plus what the prices' own errors can do.

    Gamma jumps at an exercise boundary, where centred stencils all agree on the mean of its two sides. So if one, or a
    bare kink of the payoff, may be near, it is compared with the one-sided stencils too.
    """

    def on(offsets: list[float]) -> float:
        weights = _weights(offsets, order)
        return math.fsum(weight * (points[x].price or 0.0) for weight, x in zip(weights, offsets, strict=True))

    offsets, rising = list(points), sorted(points)
    cruder = [rising[first : first + 3] for first in range(3)] if may_kink else [offsets[:-2]]
    value = on(offsets)
    truncation = max(abs(value - on(stencil)) for stencil in cruder)
    noise = sum(abs(w) * (points[x].error or 0.0) for w, x in zip(_weights(offsets, order), offsets, strict=True))
    return value, truncation + noise


def _weights(offsets: list[float], order: int) -> list[float]:
    """The finite-difference weights on these points: the derivatives at 0 of their Lagrange polynomials."""
    weights = []
    for own in offsets:
        coefficients = [1.0]
        for other in offsets:
            if other != own:
                shifted = zip([0.0, *coefficients], [*coefficients, 0.0], strict=True)
                coefficients = [(lower - other * same) / (own - other) for lower, same in shifted]
        weights.append(math.factorial(order) * coefficients[order])
    return weights
