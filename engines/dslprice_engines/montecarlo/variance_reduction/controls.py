"""Control variates: quantities with mean 0 that follow the payoff, all derived from the clauses and the model."""

from __future__ import annotations

import math

import numpy as np

from dslprice.plugin import GBM, Contract, Path, Pays, State, Values, evaluate, normal_cdf
from dslprice_engines.common.kinks import switches
from dslprice_engines.montecarlo.paths import Leg, Setup
from dslprice_engines.montecarlo.time_grid import Timeline
from dslprice_engines.montecarlo.vm.tracer import weigh


class Trading:
    """The gains of simple strategies in the spot, which are closed when the contract ends.

    They hold one share; a holding that runs down, as an average's exposure does; and one that grows with the spot, as
    an option's does. Another takes the surprises in a second factor. Regression then finds their best mix.
    """

    def __init__(self, setup: Setup, timeline: Timeline) -> None:
        self._dynamics, self._expiry = setup.dynamics, setup.contract.expiry
        self._many_steps = len(timeline.steps) > 1
        self._averages = any(path.kind.endswith("average") for path in setup.contract.paths)
        self._deviation = math.sqrt(setup.dynamics.variance(self._expiry))
        self._gains: dict[str, Values] = {}

    def hold(self, leg: Leg, live: Values, waiting: Values, simple: bool) -> None:
        left = 1.0 - 0.5 * (leg.step.start + leg.step.end) / self._expiry
        self._add("share", live, leg.gain)
        self._add("waiting", waiting, leg.gain)
        self._add("factor", (live + waiting) * left, leg.surprise)
        if self._many_steps and not simple:
            if self._averages:
                self._add("running down", (live + waiting) * left, leg.gain)
            moved = leg.start.log_spot * (1.0 / (self._deviation * math.sqrt(left) + 1e-9))
            self._add("rising", live * np.minimum(np.maximum(moved, -1.0), 1.0), leg.gain)

    def _add(self, name: str, holding: Values, gain: Values) -> None:
        self._gains[name] = weigh(self._gains.get(name, 0.0), holding, gain)

    def controls(self) -> dict[str, Values]:
        return self._gains


class GeometricAverage:
    """For a payoff that turns where a line in the arithmetic average A and the spot S crosses zero, under GBM.

    The line is a sum c + Σ cᵢSᵢ over the path, and Z = Σ cᵢFᵢ ln Sᵢ is the log of the geometric average that follows it
    best. Z is normal, so the line's mean over the paths where Z is above a level is known exactly. That differs from
    the payoff only on the few paths where the two averages disagree about exercise.
    """

    def __init__(self, model: GBM, times: list[float], constant: float, coefficients: np.ndarray) -> None:
        self._times = np.array(times)
        forwards = model.S * model.growth(0.0, self._times)
        variances = model.variance(0.0, self._times)
        self._coefficients, self._loadings = coefficients, coefficients * forwards
        # Cov(ln Sᵢ, Z) adds up each step's variance times all the loadings from that step on.
        covariances = np.cumsum(np.diff(variances, prepend=0.0) * np.cumsum(self._loadings[::-1])[::-1])
        deviation = math.sqrt(max(float(np.sum(self._loadings * covariances)), 1e-300))
        shifts = covariances / deviation
        levels = np.linspace(-6.0, 6.0, 241)
        given_z = [constant + np.sum(self._loadings * np.exp(shifts * (z - 0.5 * shifts))) for z in levels]
        level = float(np.interp(0.0, np.maximum.accumulate(given_z), levels))
        centre = float(np.sum(self._loadings * (np.log(forwards / model.S) - 0.5 * variances)))
        self._threshold, self._chance = centre + level * deviation, normal_cdf(-level)
        chances = np.array([normal_cdf(shift - level) for shift in shifts.tolist()])
        self._mean_above = constant * self._chance + float(np.sum(self._loadings * chances))
        self._mean = constant + float(self._loadings.sum())
        self._line: Values = constant + coefficients[0] * model.S
        self._z: Values = 0.0
        self._node = 0

    def hold(self, leg: Leg) -> None:
        self._node += 1
        if self._coefficients[self._node]:
            self._line = self._line + self._coefficients[self._node] * leg.end.spot
            self._z = self._z + self._loadings[self._node] * leg.end.log_spot

    def controls(self, weight: Values) -> dict[str, Values]:
        above = weight * (self._z > self._threshold)
        return {
            "line above": self._line * above - self._mean_above,
            "line": self._line * weight - self._mean,
            "above": above - self._chance,
        }


def geometric_average(setup: Setup, timeline: Timeline) -> GeometricAverage | None:
    """The control for the first turn in a final payment that depends on one arithmetic average, if there is one."""
    contract, model = setup.contract, setup.dynamics.model
    if type(model) is not GBM or model.dividends or not timeline.steps:
        return None
    for clause in contract.clauses:
        for switch, _ in switches(clause.amount) if type(clause) is Pays else ():
            paths = list({node for node in switch.walk() if type(node) is Path})
            if len(paths) == 1 and paths[0].kind == "average":
                spots, averages = model.S * np.array([[1.0, 1.0, 2.0], [1.0, 2.0, 1.0]])
                state = State(model, contract.expiry, spots, contract.expiry, {paths[0]: averages})
                here, more_average, more_spot = evaluate(switch, state).tolist()
                per_average, per_spot = (more_average - here) / model.S, (more_spot - here) / model.S
                past, shares = _shares(paths[0], contract, timeline.times)
                coefficients = per_average * shares
                coefficients[-1] += per_spot
                constant = here - (per_average + per_spot) * model.S + per_average * past
                if math.isfinite(constant) and coefficients[1:].any():
                    return GeometricAverage(model, timeline.times, constant, coefficients)
    return None


def _shares(path: Path, contract: Contract, times: list[float]) -> tuple[float, np.ndarray]:
    """The final average as a known part, and the share in it of the spot at each of the times."""
    if path.times is None:
        halves = 0.5 * np.diff(times) * (np.array(times[:-1]) >= path.start)
        weights = np.append(halves, 0.0) + np.append(0.0, halves)
    else:
        fixings = dict(zip(path.times, path.weights, strict=True))
        weights = np.array([fixings.get(time, 0.0) for time in times])
    total = path.total_weight(contract.expiry) or 1.0
    return (path.so_far or 0.0) * path.weight / total, weights / total
