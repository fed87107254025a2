"""Control variates: quantities with mean 0 that follow the payoff, all derived from the rules and the model."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from dslprice.plugin import Array, HasBlackVolatility, Path, State, evaluate, has_ability, normal_cdf
from dslprice_engines.common.kinks import switches
from dslprice_engines.montecarlo.paths import PathStep
from dslprice_engines.montecarlo.problem import LIVE, Problem
from dslprice_engines.montecarlo.time_grid import TimeGrid
from dslprice_engines.montecarlo.vm.tracer import Traced, add_product, maximum, minimum


class TradingGains:
    """The gains of simple strategies in the spot, which are closed when the contract ends.

    They hold one unit in the first regime and in the others, and take the shocks to a second factor. If `dynamic`,
    one holding also runs down, as an average's exposure does, and one rises with the spot, as an option's does.
    Regression finds their mix.
    """

    def __init__(self, problem: Problem, dynamic: bool) -> None:
        self._expiry = problem.expiry
        self._dynamic = dynamic
        self._has_average = any(path.is_average for path in problem.timeline.statistics)
        self._deviation = math.sqrt(problem.process.variance(self._expiry))
        self.gains: dict[str, Traced] = {}

    def on_step(self, move: PathStep, shares: Mapping[int, Traced]) -> None:
        life_left = 1.0 - 0.5 * (move.step.start + move.step.end) / self._expiry
        running_down = sum(shares.values()) * life_left
        for regime, share in sorted(shares.items()):
            self._add(f"regime {min(regime, 1)}", share, move.spot_gain)
        self._add("factor", running_down, move.factor_gain)
        if self._dynamic:
            if self._has_average:
                self._add("running down", running_down, move.spot_gain)
            moneyness = move.start.log_spot * (1.0 / (self._deviation * math.sqrt(life_left) + 1e-9))
            self._add("rising", shares.get(LIVE, 0.0) * minimum(maximum(moneyness, -1.0), 1.0), move.spot_gain)

    def _add(self, name: str, holding: Traced, gain: Traced) -> None:
        self.gains[name] = add_product(self.gains.get(name, 0.0), holding, gain)


class GeometricControl:
    """For a payoff with a kink where a line in the arithmetic average and the spot is zero, under a lognormal model.

    The line is a sum c + Σ cᵢSᵢ over the path, and Z = Σ cᵢFᵢ ln Sᵢ is the log of the geometric average that follows it
    best. Z is normal, so the line's mean over the paths where Z is above a level is known exactly. That differs from
    the payoff only on the few paths where the two averages disagree about exercise.
    """

    def __init__(self, model: HasBlackVolatility, times: Array, constant: float, coefficients: Array) -> None:
        forwards = model.S * model.growth(0.0, times)
        variances = model.variance(np.zeros(times.size), times)
        loadings = coefficients * forwards
        # Cov(ln Sᵢ, Z) adds up each step's variance times all the loadings from that step on.
        covariances = np.cumsum(np.diff(variances, prepend=0.0) * np.cumsum(loadings[::-1])[::-1])
        mean = float(np.sum(loadings * (np.log(forwards / model.S) - 0.5 * variances)))
        deviation = math.sqrt(max(float(np.sum(loadings * covariances)), 1e-300))
        shifts = covariances / deviation
        levels = np.linspace(-6.0, 6.0, 241)
        line_given_z = [constant + np.sum(loadings * np.exp(shifts * (z - 0.5 * shifts))) for z in levels]
        level = float(np.interp(0.0, np.maximum.accumulate(line_given_z), levels))
        self._threshold = mean + level * deviation
        self._probability = float(normal_cdf(-level))
        shifted_probabilities = [normal_cdf(shift - level) for shift in shifts.tolist()]
        self._mean_above = constant * self._probability + float(np.sum(loadings * np.array(shifted_probabilities)))
        self._mean = constant + float(loadings.sum())
        self._weights_to_come = zip(coefficients[1:].tolist(), loadings[1:].tolist(), strict=True)
        self._line: Traced = constant + coefficients[0] * model.S
        self._z: Traced = 0.0

    def on_step(self, move: PathStep) -> None:
        coefficient, loading = next(self._weights_to_come)
        self._line = add_product(self._line, coefficient, move.end.spot)
        self._z = add_product(self._z, loading, move.end.log_spot)

    def controls(self, weight: Traced) -> dict[str, Traced]:
        above = weight * (self._z > self._threshold)
        return {
            "line above": self._line * above - self._mean_above,
            "line": self._line * weight - self._mean,
            "above": above - self._probability,
        }


def geometric_control(problem: Problem, grid: TimeGrid) -> GeometricControl | None:
    """The control for the first kink in a dated payment that depends on one arithmetic average, if there is one."""
    model, times = problem.model, np.array(grid.times)
    if not has_ability(model, HasBlackVolatility) or problem.schedule.dividends or times[0] > 0:
        return None
    payments = (rule.amount for rule in problem.timeline.schedules if rule.target == rule.regime)
    for switch, _ in (found for amount in payments for found in switches(amount)):
        paths = list({node for node in switch.walk() if type(node) is Path})
        if len(paths) != 1 or paths[0].kind != "average":
            continue
        spots, averages = model.S * np.array([[1.0, 1.0, 2.0], [1.0, 2.0, 1.0]])
        state = State(model, problem.expiry, spots, problem.expiry, {paths[0]: averages})
        here, more_average, more_spot = np.asarray(evaluate(switch, state)).tolist()
        per_average = (more_average - here) / model.S
        per_spot = (more_spot - here) / model.S
        past, weights = _average_as_sum(paths[0], times)
        coefficients = per_average * weights
        coefficients[-1] += per_spot
        constant = here - (per_average + per_spot) * model.S + per_average * past
        if math.isfinite(constant) and coefficients[1:].any():
            return GeometricControl(model, times, constant, coefficients)
    return None


def _average_as_sum(path: Path, times: Array) -> tuple[float, Array]:
    """The final average as a known part, and the weight in it of the spot at each of the times."""
    if path.times is None:
        halves = 0.5 * np.diff(times) * (times[:-1] >= path.start)
        weights = np.append(halves, 0.0) + np.append(0.0, halves)
    else:
        fixings = dict(zip(path.times, path.weights, strict=True))
        weights = np.array([fixings.get(time, 0.0) for time in times.tolist()])
    total = path.total_weight(float(times[-1])) or 1.0
    return (path.so_far or 0.0) * path.weight / total, weights / total
