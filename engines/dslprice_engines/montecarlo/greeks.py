"""Greeks as differences between bumped scenarios that share their random numbers, and their stopping rule.

Each difference is taken path by path, so it has a standard error of its own. It is also taken with bumps twice as
large, and the gap between the two bounds the error that the size of the bump leaves.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Contract, Ends, If, Number, ParameterError, Starts
from dslprice_engines.montecarlo.bridge import log_levels
from dslprice_engines.montecarlo.sampling import Stream
from dslprice_engines.montecarlo.simulation import Scenario, Simulation, Study
from dslprice_engines.montecarlo.step_bias import FINE_STEPS, SAFETY

_WORK = 7e8
_FEWEST_PATHS, _MOST_PATHS = 2048, 2**22
_SPOT_BUMP = 0.08
"""As a share of the spot's deviation at expiry."""


class _Stencil(NamedTuple):
    """Weights by the number of bumps. `cruder` has about four times the error, or is of a lower order."""

    order: int
    weights: dict[int, float]
    cruder: dict[int, float]


_CENTRAL = _Stencil(1, {-1: -0.5, 1: 0.5}, {-2: -0.25, 2: 0.25})
_CURVATURE = _Stencil(2, {-1: 1.0, 0: -2.0, 1: 1.0}, {-2: 0.25, 0: -0.5, 2: 0.25})
_FORWARD = _Stencil(1, {0: -1.5, 1: 2.0, 2: -0.5}, {0: -1.0, 1: 1.0})
_FORWARD_CURVATURE = _Stencil(2, {0: 2.0, 1: -5.0, 2: 4.0, 3: -1.0}, {0: 1.0, 1: -2.0, 2: 1.0})


class _Bump(NamedTuple):
    size: float
    scale: float
    """The move over which the price bends."""
    scenario: Callable[[float], Scenario]
    stencils: dict[str, _Stencil]


def greeks_of(base: Scenario, paths: int | None, stops_today: bool) -> tuple[dict[str, float], dict[str, float]]:
    """The Greeks and their errors. If the holder `stops_today`, they are those of the stop amount."""
    simulation = base.simulation
    if simulation.calendar.biased and simulation.parts_needed() > 1:  # Their bias could not be judged on so few steps.
        base = simulation.scenario(base.timeline.split(simulation.parts_needed())[0])
    bumps = list(_bumps(base))
    scales, scenarios, rows = _layout(base, bumps)
    biased = simulation.calendar.biased and simulation.rule is None and len(base.timeline.steps) <= FINE_STEPS
    weights = np.array(rows)
    if biased:
        scenarios += [scenario.halved() for scenario in scenarios]
        weights = np.block([[weights, 0 * weights], [weights[::2], -weights[::2]]])
    study = Study(Stream.GREEKS, scenarios, weights.tolist())
    greeks, errors, today = {}, {}, [scenario.stop_today for scenario in scenarios]
    if stops_today and np.isfinite(today).all():
        values, rounding = weights @ today, 1e-14 * np.abs(weights) @ np.abs(today)
        for n, name in enumerate(scales):
            greeks[name], errors[name] = float(values[2 * n]), float(abs(values[2 * n + 1]) + rounding[2 * n])
        return greeks, errors
    study.extend_to(paths or min(max(int(_WORK / (study.work + 2 * len(weights))), _FEWEST_PATHS), _MOST_PATHS))
    for n, name in enumerate(scales):
        greeks[name], noise = study.mean(2 * n)
        gap, gap_noise = study.mean(2 * n + 1)
        bias, bias_noise = study.mean(len(rows) + n) if biased else (0.0, 0.0)
        # A bump can carry a path across a jump in the payoff, but otherwise moves its value only in proportion.
        sensitivity = np.abs(weights[2 * n]).sum() / 2 if _has_jumps(base.setup.contract) else 1 / scales[name]
        unseen = 1.5 * abs(gap) + SAFETY * abs(bias) + study.floor(2 * n, sensitivity)
        errors[name] = 3 * math.hypot(noise, gap_noise / 3, bias_noise) + unseen
    if "delta" in scales and _may_kink_today(base.setup.contract):
        delta_gap, gamma_gap = (abs(study.mean(2 * list(scales).index(name) + 1)[0]) for name in ("delta", "gamma"))
        from_kink = _kink_errors(delta_gap, gamma_gap, abs(bumps[0].size))
        errors |= {name: errors[name] + error for name, error in from_kink.items()}
        if from_kink["gamma"] > abs(greeks["gamma"]) / 2:  # A kink is within the bumps, and at it gamma has no bound.
            del errors["gamma"]
    return greeks, errors


def _may_kink_today(contract: Contract) -> bool:
    """Whether something is decided before the spot can stray by one bump, so that nothing smooths its kink or jump."""
    soon = _SPOT_BUMP**2 * contract.expiry
    for path in contract.paths:
        if path.kind in ("maximum", "minimum"):
            deciding = (path.times or ())[:1]
        else:
            deciding = tuple(time for time, weight in zip(path.times or (), path.weights, strict=True) if weight)
        if deciding and deciding[-1] <= soon:
            return True
    return any(event.time == 0 for event in contract.events[:1])


def _kink_errors(delta_gap: float, gamma_gap: float, bump: float) -> dict[str, float]:
    """What a kink within the bumps adds to the errors, given each Greek's gap to its cruder stencil.

    Let the slope change by J at u bumps from the spot, u < 1. Delta is then off by J(1 − u)/2 with a gap of Ju/4, and
    gamma by J(1 − u)/bump with a gap of J|2 − 3u|/(4·bump). Each gap vanishes somewhere, but never both at once.
    """
    return {"delta": 1.5 * gamma_gap * bump, "gamma": 1.5 * gamma_gap + 3 * delta_gap / bump}


def _has_jumps(contract: Contract) -> bool:
    dated_barriers = any(isinstance(clause, Ends | Starts) and clause.when != "anytime" for clause in contract.clauses)
    return dated_barriers or any(type(node) is If for clause in contract.clauses for node in clause.amount.walk())


def _layout(base: Scenario, bumps: list[_Bump]) -> tuple[dict[str, float], list[Scenario], list[list[float]]]:
    """Each Greek's scale; the scenarios; and two rows of weights for each Greek: its value, and its gap."""
    scenarios, scales, rows = [base], {}, []
    for bump in bumps:
        counts = sorted({count for s in bump.stencils.values() for count in (*s.weights, *s.cruder)} - {0})
        try:
            moved = [bump.scenario(count * bump.size) for count in counts]
        except ParameterError:  # A curve of volatilities may have no room to move.
            continue
        places = {0: 0} | {count: len(scenarios) + n for n, count in enumerate(counts)}
        scenarios += moved
        for name, (order, weights, cruder) in bump.stencils.items():
            gap = {count: weights.get(count, 0.0) - cruder.get(count, 0.0) for count in places}
            rows += [{places[count]: w / bump.size**order for count, w in row.items()} for row in (weights, gap)]
            scales[name] = bump.scale**order
    return scales, scenarios, [[row.get(n, 0.0) for n in range(len(scenarios))] for row in rows]


def _bumps(base: Scenario) -> Iterator[_Bump]:
    """Each bump is a small share of the scale on which the price bends."""
    simulation, setup, timeline = base.simulation, base.setup, base.timeline
    model, expiry = setup.dynamics.model, setup.contract.expiry
    if not timeline.steps:
        return
    deviation = min(max(math.sqrt(setup.dynamics.variance(expiry)), 1e-3), 1.0)

    first = simulation.calendar.dates[1]

    def moving(name: str) -> Callable[[float], Scenario]:
        return lambda amount: simulation.scenario(timeline, model.shifted(name, amount))

    def more_volatile(amount: float) -> Scenario:
        return simulation.scenario(timeline, model.with_volatility_shift(amount))

    def later(amount: float) -> Scenario:
        return simulation.scenario(timeline.starting_at(amount, first))

    size, stencils = _spot_bump(simulation, _SPOT_BUMP * deviation * model.S)
    yield _Bump(size, deviation * model.S, moving("S"), stencils)
    level = model.volatility_level()
    if level is not None:
        scale = max(level, 0.01) / max(math.sqrt(setup.dynamics.variance(expiry)), 1.0)
        yield _Bump(0.03 * scale, scale, more_volatile, {"vega": _CENTRAL if level > 0.06 * scale else _FORWARD})
    yield _Bump(min(0.02 * expiry, 0.04 * first), math.sqrt(first * expiry), later, {"theta": _FORWARD})
    scale = min(deviation / expiry, 2.0)
    yield _Bump(0.03 * scale, scale, moving("r"), {"rho": _CENTRAL})


def _spot_bump(simulation: Simulation, size: float) -> tuple[float, dict[str, _Stencil]]:
    """No bump may carry the spot across a barrier that is watched today: beside one, bumps lead away from it.

    Nor across a running extreme, where gamma jumps.
    """
    contract, model = simulation.setup.contract, simulation.setup.dynamics.model
    edges = [
        (log_levels(clause, model, contract.expiry, np.zeros(1))[0].item(), clause.direction)
        for clause in contract.clauses
        if isinstance(clause, Ends | Starts) and (clause.when == "anytime" or clause.when[0] == 0)
    ]
    edges += [(level, 0) for level in _extreme_levels(contract) if level != model.S]
    room = {-1: math.inf, 1: math.inf}
    for level, direction in edges:
        side = direction if level == model.S else int(math.copysign(1, level - model.S))
        room[side] = min(room[side], abs(level - model.S))
    drift = abs(math.log(model.growth(0.0, contract.expiry)))
    if drift and min(room.values()) < 3 * size:  # Beside a barrier the price bends within σ²/|r − D| of it.
        size = min(size, max(0.08 * model.S * simulation.setup.dynamics.variance(contract.expiry) / drift, 0.01 * size))
    if min(room.values()) > size:
        return min(size, min(room.values()) / 2.2), {"delta": _CENTRAL, "gamma": _CURVATURE}
    away = max(room, key=room.__getitem__)
    return away * min(size, room[away] / 3.3), {"delta": _FORWARD, "gamma": _FORWARD_CURVATURE}


def _extreme_levels(contract: Contract) -> list[float]:
    """Where the spot would at once set a new extreme, or carry one past a constant in an amount, such as a strike."""
    extremes = [p for p in contract.paths if p.kind in ("maximum", "minimum") and p.times is None and not p.start]
    if not extremes:
        return []
    constants = [node.value for clause in contract.clauses for node in clause.amount.walk() if type(node) is Number]
    return [level for level in (*constants, *(path.so_far for path in extremes)) if level and level > 0]
