"""Sample in rounds of doubling size until the tolerance or the path limit, and say how far the mean can be trusted."""

from __future__ import annotations

import math
import time

import attrs

from dslprice.plugin import (
    BadVolatility,
    CashFlow,
    Contract,
    Declined,
    Estimate,
    Kind,
    Model,
    OptionValue,
    Refinement,
    Request,
)
from dslprice_engines.montecarlo.dual_bound import dual_bound
from dslprice_engines.montecarlo.error_budget import FINE_STEPS, ROUNDING, SCRAMBLES, STANDARD_ERRORS
from dslprice_engines.montecarlo.exercise.regression import MOST_UNREDUCED
from dslprice_engines.montecarlo.greeks import greeks_of
from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.random_numbers import Stream
from dslprice_engines.montecarlo.sampling import Mean, runner_for
from dslprice_engines.montecarlo.simulation import Estimator, Sample, Simulation
from dslprice_engines.montecarlo.step_bias import StepBias
from dslprice_engines.montecarlo.tally import Span, cash_flows_of, laid_out_spans
from dslprice_engines.montecarlo.vm.interpreter import CHUNK
from dslprice_engines.montecarlo.vm.tracer import MAX_INSTRUCTIONS

_WORK, _WORK_AFTER_REGRESSION = 2.5e8, 2e8
"""The default limit on all paths together, in the programs' units of rough nanoseconds."""
_AIMED_ERROR, _MOST_EXTRA_ROUNDS = 0.004, 2
"""A lower bound whose error is above this share of it has its paths doubled past the limit, up to so many times."""
_FEWEST_PATHS, _MOST_PATHS = 4096, 2**24
_MOST_HALVINGS = 3


def estimate(contract: Contract, model: Model, request: Request, kind: Kind) -> Estimate:
    """Where only the issuer chooses, a lower bound on the issuer's position is an upper bound on the price."""
    problem = Problem.of(contract, model)
    if kind == "upper-bound":
        result = _negated(_sampled(problem.for_issuer(), request, "lower-bound"))
    else:
        result = _sampled(problem, request, kind)
    if kind != "statistical" and (result.low is None or result.high is None):
        missing = {"lower-bound": "upper bound", "upper-bound": "lower bound"}.get(kind, "interval")
        result = attrs.evolve(result, notes=(*result.notes, f"found no {missing} that it can vouch for"))
    return result


def _negated(lower: Estimate) -> Estimate:
    """A lower bound as an upper bound on minus the value."""
    assert lower.price is not None
    return attrs.evolve(
        lower,
        kind="upper-bound",
        price=-lower.price,
        low=None if lower.high is None else -lower.high,
        high=None,
        greeks=lower.greeks and {name: -value for name, value in lower.greeks.items()},
        convergence=tuple(attrs.evolve(row, price=-row.price) for row in lower.convergence),
        cashflows=lower.cashflows
        and tuple(
            attrs.evolve(f, payment=0.0 - f.payment, present_value=0.0 - f.present_value) for f in lower.cashflows
        ),
    )


def _sampled(problem: Problem, request: Request, kind: Kind) -> Estimate:
    started = time.perf_counter()
    spans = laid_out_spans(problem) if request.cashflows else []
    with runner_for(request.seed, request.jobs) as runner:
        simulation = Simulation(problem, request, runner)
        sample, bias, most_paths = _plan(simulation, request)
        rows = []
        extra_rounds = _MOST_EXTRA_ROUNDS if simulation.policy and "paths" not in request.settings else 0
        for paths in _rounds(most_paths << extra_rounds):
            sample.extend_to(paths)
            if bias:
                bias.keep_up_with(paths)
            result, uncertainty = _read_out(sample, bias, kind)
            now = time.perf_counter()
            assert result.price is not None
            rows.append(Refinement(f"{sample.paths} paths", result.price, now - started, sample.paths, result.error))
            started = now
            if uncertainty <= request.tol and "paths" not in request.settings:
                break
            if paths >= most_paths and uncertainty <= _AIMED_ERROR * abs(result.price):
                break
        if spans:
            result = _with_cash_flows(result, sample, bias, spans)
        if kind != "statistical":
            result = _with_dual_bounds(result, simulation, bias, request)
        if request.greeks:
            exercises_today = result.price == sample.estimators[0].value_if_exercised_today
            greeks, errors = greeks_of(sample.estimators[0], request.settings.get("paths"), exercises_today)
            result = attrs.evolve(result, greeks=greeks, greek_errors=errors)
    return attrs.evolve(result, convergence=tuple(rows)) if request.convergence else result


def _plan(simulation: Simulation, request: Request) -> tuple[Sample, StepBias | None, int]:
    """The samples for the price and for its step bias, and the most paths to run.

    Unless they are set, steps are halved for as long as a pilot shows a bias that would outweigh the noise.
    """
    halvings_left = _MOST_HALVINGS if simulation.policy is None and "steps" not in request.settings else 0
    while True:
        estimator = Estimator(simulation, simulation.grid, simulation.with_euler_step)
        sample = Sample(Stream.PRICE, [estimator], [[1.0]])
        bias = StepBias(estimator) if simulation.discretisation.is_biased else None
        work = sample.work + (bias.work if bias else 0.0)
        limit = (_WORK_AFTER_REGRESSION if simulation.policy else _WORK) * simulation.problem.work_factor
        affordable = int(limit / work) // CHUNK * CHUNK
        if simulation.uses_sobol:  # Its points are most even in powers of 2.
            affordable = 2 ** round(math.log2(affordable + 1))
        most_paths = request.settings.get("paths") or min(max(affordable, _FEWEST_PATHS), _MOST_PATHS)
        steps = len(simulation.grid.steps)
        may_halve = halvings_left and steps <= FINE_STEPS and 2 * estimator.program.traced < MAX_INSTRUCTIONS
        if not (bias and may_halve and bias.outweighs_noise(most_paths, request.tol)):
            return sample, bias, most_paths
        halvings_left -= 1
        simulation.grid = simulation.discretisation.grid(2 * max(simulation.steps, steps))


def _rounds(most_paths: int) -> list[int]:
    rounds = [most_paths]
    while rounds[0] >= 2 * _FEWEST_PATHS:
        rounds.insert(0, rounds[0] // (2 * CHUNK) * CHUNK)
    return rounds


def _read_out(sample: Sample, step_bias: StepBias | None, kind: Kind) -> tuple[Estimate, float]:
    """The estimate so far, and by how much more paths could still change its price."""
    simulation = sample.estimators[0].simulation
    steps = len(simulation.grid.steps)
    mean = sample.mean()
    bias = step_bias.allowance() if step_bias else Mean(0.0, 0.0)
    error = STANDARD_ERRORS * math.hypot(mean.standard_error, bias.standard_error) + bias.value + sample.floor()
    irreducible = _option_value_error(simulation.problem) + ROUNDING * (steps + 1) * abs(mean.value)
    details = {
        "paths": sample.paths,
        "steps": steps,
        "standard_error": mean.standard_error,
        "step_bias": bias.value,
        "floor": sample.floor(),
        "antithetic": simulation.antithetic,
        "tilted": bool(simulation.problem.drift_powers),
    }
    if simulation.uses_sobol:
        details["scrambles"] = SCRAMBLES
    if simulation.policy:
        details["regression_paths"] = simulation.policy.paths
    today = sample.estimators[0].value_if_exercised_today
    if today >= mean.value:  # Exercise today gives this much for certain.
        irreducible += ROUNDING * max(abs(today), simulation.payoff_size)
        return Estimate(kind, today, irreducible, details), mean.value + error - today
    return Estimate(kind, mean.value, error + irreducible, details), error + irreducible


def _with_cash_flows(sampled: Estimate, sample: Sample, step_bias: StepBias | None, spans: list[Span]) -> Estimate:
    priced = sample.estimators[0]
    if sampled.price == priced.value_if_exercised_today:
        return attrs.evolve(sampled, cashflows=(CashFlow.settled_today(sampled.price, sampled.error or 0.0),))
    try:
        flows = cash_flows_of(sample, step_bias, spans, _option_value_error(priced.simulation.problem))
    except Declined as reason:  # The tallies lengthen the program, and the price stands without them.
        return attrs.evolve(sampled, notes=(*sampled.notes, f"gives no cash flows, as {reason}"))
    return attrs.evolve(sampled, cashflows=tuple(flows))


def _with_dual_bounds(
    sampled: Estimate, simulation: Simulation, step_bias: StepBias | None, request: Request
) -> Estimate:
    """The estimate with `high` and, where both sides choose, with `low`: as far as the dual method gives them."""
    price, problem = sampled.price, simulation.problem
    assert price is not None
    bias = step_bias.allowance() if step_bias else Mean(0.0, 0.0)
    others = (
        len(problem.timeline.statistics) + len(problem.timeline.kept) + (problem.process.initial_factor is not None)
    )
    if others > MOST_UNREDUCED and problem.has_one_spot:
        note = f"fits its choices on the spot and on three summaries of the state's {others} other numbers"
        sampled = attrs.evolve(sampled, notes=(*sampled.notes, note))
    high, details = _upper_bound(simulation, price, bias, request)
    sampled = attrs.evolve(sampled, details=sampled.details | details, high=high)
    if sampled.kind == "lower-bound" or high is None:
        return sampled
    issuers = Simulation(problem.for_issuer(), request, simulation.runner)
    issuers_high, _ = _upper_bound(issuers, -price, bias, request)
    return attrs.evolve(sampled, low=None if issuers_high is None else -issuers_high)


def _upper_bound(
    simulation: Simulation, price: float, bias: Mean, request: Request
) -> tuple[float | None, dict[str, float]]:
    """The dual bound, if there is one, with its details."""
    try:
        dual = dual_bound(simulation, price, bias, request.settings)
    except (BadVolatility, Declined):  # Its paths stray further than the price's, which stands.
        dual = None
    if dual is None:
        return None, {}
    rounding = ROUNDING * (dual.steps + 1) * max(abs(dual.high), simulation.payoff_size)
    high = max(dual.high, price) + _option_value_error(simulation.problem) + rounding
    return high, {f"dual_{part}": getattr(dual, part) for part in ("paths", "steps", "standard_error", "floor")}


def _option_value_error(problem: Problem) -> float:
    """The error of call(K) and put(K), where they come from tables, for each time that one can be paid."""
    uses = 0
    for rule in problem.timeline.rules():
        dates = len(problem.timeline.schedules.get(rule, ())) or 1
        uses += dates * sum(type(node) is OptionValue for expr in rule.expressions for node in expr.walk())
    return float(problem.options.error * problem.model.S * uses)
