"""Sample in rounds of doubling size until the tolerance or the path limit, and say how far the mean can be trusted."""

from __future__ import annotations

import math
import time
from typing import Any, NamedTuple

from dslprice.plugin import Contract, Estimate, Kind, Model, OptionValue, Refinement, Request
from dslprice_engines.montecarlo.greeks import greeks_of
from dslprice_engines.montecarlo.sampling import Stream, runner_for
from dslprice_engines.montecarlo.simulation import Simulation, Study
from dslprice_engines.montecarlo.step_bias import FINE_STEPS, StepBias
from dslprice_engines.montecarlo.vm.interpreter import CHUNK

_WORK = 2.5e8
"""The default limit on all paths together, in the programs' units of rough nanoseconds."""
_FEWEST_PATHS, _MOST_PATHS = 4096, 2**24
_MOST_DOUBLINGS = 3


class _Reading(NamedTuple):
    price: float
    error: float
    doubt: float
    """How much more paths could still change the price."""
    details: dict[str, Any]


def estimate(contract: Contract, model: Model, request: Request, kind: Kind) -> Estimate:
    started = time.perf_counter()
    with runner_for(request.seed, request.jobs) as runner:
        simulation = Simulation(contract, model, request, runner)
        price, bias, limit = _studies(simulation, request)
        rows = []
        for paths in _rounds(limit):
            price.extend_to(paths)
            if bias:
                bias.keep_up_with(paths)
            reading, now = _read(simulation, price, bias), time.perf_counter()
            rows.append(Refinement(f"{price.paths} paths", reading.price, now - started, price.paths, reading.error))
            started = now
            if reading.doubt <= request.tol and "paths" not in request.settings:
                break
        stops_today = reading.price == price.scenarios[0].stop_today
        greeks = errors = None
        if request.greeks:
            greeks, errors = greeks_of(price.scenarios[0], request.settings.get("paths"), stops_today)
    return Estimate(
        kind,
        reading.price,
        reading.error,
        reading.details,
        greeks=greeks,
        greek_errors=errors,
        convergence=tuple(rows) if request.convergence else (),
    )


def _studies(simulation: Simulation, request: Request) -> tuple[Study, StepBias | None, int]:
    """The samples for the price and for its step bias, and the most paths to run.

    Unless they are set, steps are halved for as long as a pilot shows a bias that would outweigh the noise.
    """
    adaptive = simulation.rule is None and "steps" not in request.settings
    doublings = _MOST_DOUBLINGS if adaptive else 0
    while True:
        price = Study(Stream.PRICE, [simulation.scenario(simulation.timeline)], [[1.0]])
        if not simulation.calendar.biased:
            return price, None, _path_limit(simulation, request, price.work)
        bias = StepBias(price.scenarios[0])
        limit = _path_limit(simulation, request, price.work + bias.work)
        if not doublings or len(simulation.timeline.steps) > FINE_STEPS or not bias.outweighs_noise(limit, request.tol):
            return price, bias, limit
        doublings -= 1
        simulation.timeline = simulation.calendar.timeline(2 * max(simulation.steps, len(simulation.timeline.steps)))


def _path_limit(simulation: Simulation, request: Request, work: float) -> int:
    budget = _WORK * (0.8 if simulation.rule else 1.0)  # Fitting the rule has had its share.
    affordable = int(budget / work) // CHUNK * CHUNK
    return int(request.settings.get("paths") or min(max(affordable, _FEWEST_PATHS), _MOST_PATHS))


def _rounds(limit: int) -> list[int]:
    rounds = [limit]
    while rounds[0] >= 2 * _FEWEST_PATHS:
        rounds.insert(0, rounds[0] // (2 * CHUNK) * CHUNK)
    return rounds


def _read(simulation: Simulation, price: Study, bias: StepBias | None) -> _Reading:
    value, standard_error = price.mean()
    allowance, doubt = bias.measure() if bias else (0.0, 0.0)
    error = 3 * math.hypot(standard_error, doubt) + allowance + price.floor()
    rounding = _option_error(simulation) + 1e-14 * (len(simulation.timeline.steps) + 1) * abs(value)
    details: dict[str, Any] = {
        "paths": price.paths,
        "steps": len(simulation.timeline.steps),
        "standard_error": standard_error,
        "step_bias": allowance,
        "floor": price.floor(),
        "antithetic": simulation.antithetic,
        "tilted": bool(simulation.powers),
    }
    if simulation.rule:
        details["regression_paths"] = simulation.rule.paths
    today = price.scenarios[0].stop_today
    if today >= value:  # Stopping today gives this much for certain.
        return _Reading(today, rounding + 1e-14 * max(abs(today), simulation.size), value + error - today, details)
    return _Reading(value, error + rounding, error + rounding, details)


def _option_error(simulation: Simulation) -> float:
    """The error of call(K) and put(K), where they come from tables, for each time that one can be paid."""
    error = simulation.setup.options.error
    uses = 0
    for clause in simulation.setup.contract.clauses if error else ():
        dates = len(clause.when) if isinstance(clause.when, tuple) else 1
        uses += dates * sum(type(node) is OptionValue for node in clause.amount.walk())
    return error * uses
