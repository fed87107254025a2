"""Refine the induction until its bound meets the tolerance, and read off the price and the Greeks.

One induction serves a band of spots. It depends on the trade alone, so no digit depends on the rest of the batch.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from time import perf_counter

import attrs
import numpy as np

from dslprice.plugin import (
    Contract,
    Declined,
    Estimate,
    HasBlackVolatility,
    Model,
    NotFinite,
    Refinement,
    Request,
    Task,
    enumerated_timeline,
    has_ability,
    known_value,
)
from dslprice_engines.transforms.quad import error_budget as budget
from dslprice_engines.transforms.quad.boundary import exercise_boundary
from dslprice_engines.transforms.quad.error_budget import Resolution
from dslprice_engines.transforms.quad.extrapolation import orders_of
from dslprice_engines.transforms.quad.induction import induct
from dslprice_engines.transforms.quad.laws import FourierLaw, law_of
from dslprice_engines.transforms.quad.problem import Problem
from dslprice_engines.transforms.quad.readout import Readout, Run


def price_sweeps(tasks: Sequence[Task]) -> list[Estimate | None]:
    """Price the trades, with one induction for those that differ only in a spot within one band."""
    groups: dict[tuple[Contract, Model, float], list[int]] = {}
    for i, (contract, model, _) in enumerate(tasks):
        if contract.expiry > 0 and has_ability(model, HasBlackVolatility):
            groups.setdefault((contract, *band_of(contract, model)), []).append(i)
    estimates: list[Estimate | None] = [None] * len(tasks)
    for (contract, middle, half_width), members in groups.items():
        try:
            if len(members) > 1 and known_value(contract, middle) is None:
                pricer = Pricer(contract, middle, half_width)
                for i in members:
                    _, model, request = tasks[i]
                    estimates[i] = pricer.estimate(model.S, request)
        except (Declined, NotFinite):
            continue  # Priced alone, each of the trades will say why.
    return estimates


def band_of(contract: Contract, model: Model) -> tuple[Model, float]:
    """The model at the middle of its spot's band, and the band's half width in x: a deviation of the whole life."""
    half_width = min(law_of(model, contract.expiry).step(0.0, contract.expiry).deviation, 1.0)
    if half_width < budget.LEAST_DEVIATION:
        return model, 0.0
    middle = math.exp(2 * half_width * round(math.log(model.S) / (2 * half_width)))
    return attrs.evolve(model, S=middle), half_width


class Pricer:
    """Prices one contract at any spot in a band."""

    def __init__(self, contract: Contract, middle: Model, half_width: float) -> None:
        self._contract = contract
        margin = half_width
        if enumerated_timeline(contract).rights:  # The readout looks to each side for an exercise boundary.
            margin += law_of(middle, contract.expiry).step(0.0, contract.expiry).deviation
        self._problem = problem = Problem(contract, middle, margin)
        self._orders = orders_of(problem)
        self._least_runs = budget.LEAST_RUNS if self._orders else 2
        self._runs = [_run(problem, level) for level in range(self._least_runs)]

    def estimate(self, spot: float, request: Request) -> Estimate:
        """The price at a spot in the band, with all that the request asks for."""
        problem = self._problem
        tol = request.tol if self._orders else min(request.tol, budget.DATED_TOLERANCE * spot)
        readout = self._refined(spot, tol)
        if not math.isfinite(readout.error):
            raise Declined("its prices do not settle as the dates are doubled")
        greeks, greek_errors = readout.greeks() if request.greeks else (None, None)
        model = attrs.evolve(problem.model, S=spot)
        boundary, notes = exercise_boundary(self._contract, model) if request.boundary else (None, ())
        last = readout.runs[-1]
        return Estimate(
            "numerical",
            readout.price(readout.values),
            readout.error,
            details={"steps": last.steps, "panels": last.panels},
            notes=notes,
            greeks=greeks,
            greek_errors=greek_errors,
            boundary=boundary,
            convergence=self._convergence(readout) if request.convergence else (),
        )

    def _refined(self, spot: float, tol: float) -> Readout:
        """The readout of ever finer runs, until the tolerance, the floor or a work limit is reached."""
        count = self._least_runs
        while True:
            readout = Readout(self._runs[:count], self._orders, spot)
            steps = readout.runs[-1].steps
            at_limit = 2 * steps > budget.ENOUGH_STEPS if self._orders else count == budget.MOST_DATED_RUNS
            if at_limit or readout.error <= max(tol, 2 * readout.floor):
                return readout
            if count == len(self._runs):
                try:
                    self._runs.append(_run(self._problem, count))
                except Declined:  # A work limit: the runs so far stand.
                    return readout
            count += 1

    def _convergence(self, readout: Readout) -> tuple[Refinement, ...]:
        rows = []
        for run, values in zip(readout.runs, readout.by_run, strict=True):
            fineness = run.steps if self._orders else 1 / run.resolution.width
            size = f"{run.panels} panels × {run.steps} steps"
            rows.append(Refinement(size, readout.price(values), run.seconds, fineness))
        return tuple(rows)


def _run(problem: Problem, level: int) -> Run:
    started = perf_counter()
    steps = problem.steps(level if problem.needs_extrapolation else 0)
    # The error of a right's dates dwarfs that of the quadrature, which therefore need gain little from run to run.
    resolution = Resolution.at(level / 4 if problem.timeline.rights else min(level, 2 + level / 8))
    panels, largest = 0, 0.0
    for today in induct(problem, steps, resolution):
        panels = max(panels, today.pieces.low.size)
        if isinstance(problem.law, FourierLaw):
            units = np.exp(np.maximum(today.pieces.low, 0.0))[:, None]
            largest = max(largest, float(np.abs(today.pieces.values / units).max()))
    return Run(today, largest, problem.options.error, resolution, len(steps), panels, perf_counter() - started)
