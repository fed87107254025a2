"""Control variates: quantities with mean 0 that follow the payoff, all derived from the rules and the model."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from dslprice.plugin import Array, Expr, HasBlackVolatility, Path, State, evaluate, has_ability, normal_cdf
from dslprice_engines.common.kinks import switches
from dslprice_engines.montecarlo.conditioning import ConditionalControl
from dslprice_engines.montecarlo.paths import PathStep
from dslprice_engines.montecarlo.problem import LIVE, Problem
from dslprice_engines.montecarlo.time_grid import TimeGrid
from dslprice_engines.montecarlo.vm.linear_map import dot
from dslprice_engines.montecarlo.vm.tracer import Traced, add_product, maximum, minimum

_MOST_POOLS = 6
"""More assets share so many controls of each kind: the work of their regression grows as the square of their number."""


class TradingGains:
    """The gains of simple strategies in each spot, which are closed when the contract ends.

    They hold one unit in the first regime and in the others, and take the shocks to a second factor. If `dynamic`,
    one holding also runs down, as an average's exposure does, and one rises with the spot, as an option's does.
    Regression finds their mix.
    """

    def __init__(self, problem: Problem, dynamic: bool) -> None:
        self._expiry = problem.expiry
        self._dynamic = dynamic
        self._has_average = any(path.is_average for path in problem.timeline.statistics)
        self._deviations = [math.sqrt(asset.variance(self._expiry)) for asset in problem.process.assets]
        self._units = [problem.model.S / spot for spot in problem.spots.values()]
        self.gains: dict[str, Traced] = {}

    def on_step(self, move: PathStep, shares: Mapping[int, Traced]) -> None:
        life_left = 1.0 - 0.5 * (move.step.start + move.step.end) / self._expiry
        running_down = sum(shares.values()) * life_left
        for asset, (deviation, units) in enumerate(zip(self._deviations, self._units, strict=True)):
            pool, gain = asset % _MOST_POOLS, units * move.spot_gains[asset]
            for regime, share in sorted(shares.items()):
                self._add(f"regime {min(regime, 1)}, pool {pool}", share, gain)
            if self._dynamic:
                if self._has_average:
                    self._add(f"running down, pool {pool}", running_down, gain)
                moneyness = move.start.log_spots[asset] * (1.0 / (deviation * math.sqrt(life_left) + 1e-9))
                self._add(f"rising, pool {pool}", shares.get(LIVE, 0.0) * minimum(maximum(moneyness, -1.0), 1.0), gain)
        self._add("factor", running_down, move.factor_gain)

    def _add(self, name: str, holding: Traced, gain: Traced) -> None:
        self.gains[name] = add_product(self.gains.get(name, 0.0), holding, gain)


class GeometricControl:
    """For a payoff with a kink where a line in the spots and an average is zero, under lognormal models.

    The line is a sum c + Σ cᵢSᵢ over assets and times, and Z = Σ cᵢFᵢ ln Sᵢ is the log of the geometric average that
    follows it best. Z is normal, so the line's mean over the paths where Z is above a level is known exactly. That
    differs from the payoff only on the few paths where the two averages disagree about exercise.
    """

    def __init__(self, problem: Problem, times: Array, constant: float, coefficients: Array) -> None:
        """`coefficients` has a row for each asset, and a column for each of the times."""
        models = [cast(HasBlackVolatility, asset.model) for asset in problem.process.assets]
        spots = np.array([[model.S] for model in models])
        forwards = spots * [model.growth(0.0, times) for model in models]
        variances = np.array([model.variance(np.zeros(times.size), times) for model in models])
        loadings = coefficients * forwards
        # Cov(ln Sᵢ, Z) adds up each step's covariances times all the loadings from that step on.
        deviations = np.sqrt(np.maximum(np.diff(variances, prepend=0.0), 0.0))
        to_come = np.cumsum(loadings[:, ::-1], axis=1)[:, ::-1]
        covariances = np.cumsum(deviations * (problem.process.correlation.matrix @ (deviations * to_come)), axis=1)
        mean = float(np.sum(loadings * (np.log(forwards / spots) - 0.5 * variances)))
        deviation = math.sqrt(max(float(np.sum(loadings * covariances)), 1e-300))
        shifts = covariances / deviation
        levels = np.linspace(-6.0, 6.0, 241)
        line_given_z = [constant + np.sum(loadings * np.exp(shifts * (z - 0.5 * shifts))) for z in levels]
        level = float(np.interp(0.0, np.maximum.accumulate(line_given_z), levels))
        self._threshold = mean + level * deviation
        self._probability = float(normal_cdf(-level))
        shifted_probabilities = [normal_cdf(shift - level) for shift in shifts.ravel().tolist()]
        self._mean_above = constant * self._probability + float(loadings.ravel() @ shifted_probabilities)
        self._mean = constant + float(loadings.sum())
        self._weights_to_come = zip(coefficients.T[1:].tolist(), loadings.T[1:].tolist(), strict=True)
        self._line: Traced = constant + float(coefficients[:, 0] @ spots[:, 0])
        self._z: Traced = 0.0

    def on_step(self, move: PathStep) -> None:
        coefficients, loadings = next(self._weights_to_come)
        self._line = self._line + dot(coefficients, move.end.spots)
        self._z = self._z + dot(loadings, move.end.log_spots)

    def controls(self, weight: Traced) -> dict[str, Traced]:
        above = weight * (self._z > self._threshold)
        return {
            "line above": self._line * above - self._mean_above,
            "line": self._line * weight - self._mean,
            "above": above - self._probability,
        }


def geometric_control(problem: Problem, grid: TimeGrid) -> GeometricControl | ConditionalControl | None:
    """The control for the first kink in a dated payment that depends on one arithmetic average, or on a basket."""
    times, spots = np.array(grid.times), list(problem.spots.values())
    is_lognormal = all(has_ability(asset.model, HasBlackVolatility) for asset in problem.process.assets)
    if not is_lognormal or problem.schedule.ex_dates or times[0] > 0:
        return None
    payments = (rule.amount for rule in problem.timeline.schedules if rule.target == rule.regime)
    for switch, _ in (found for amount in payments for found in switches(amount)):
        paths = list({node for node in switch.walk() if isinstance(node, Path)})
        is_basket = not paths and len(spots) > 1 and not any(switches(switch))
        if not (is_basket or (len(paths) == 1 and paths[0].kind == "average")):
            continue
        constant, slopes = _line(problem, switch, paths, [*spots, *[problem.model.S] * len(paths)])
        coefficients = np.zeros((len(spots), times.size))
        coefficients[:, -1] = slopes[: len(spots)]
        for path, per_average in zip(paths, slopes[len(spots) :], strict=True):
            past, weights = _average_as_sum(path, times)
            offset, per_spot = _line(problem, path.underlying, [], spots)
            coefficients += per_average * np.outer(per_spot, weights)
            constant += per_average * (past + offset * weights.sum())
        if math.isfinite(constant) and np.count_nonzero(coefficients[:, 1:]) > is_basket:
            if is_basket and (control := ConditionalControl(problem, times, constant, slopes)).is_sound:
                return control
            return GeometricControl(problem, times, constant, coefficients)
    return None


def _line(problem: Problem, expr: Expr, paths: Sequence[Path], point: Sequence[float]) -> tuple[float, Array]:
    """The constant and the slopes of a chord of the expression, from a point: the spots, and then these statistics."""
    rows = list(np.array(point)[:, None] * (1 + np.eye(len(point), len(point) + 1)))
    spots, statistics = rows[: len(problem.spots)], dict(zip(paths, rows[len(problem.spots) :], strict=True))
    state = State(problem.model, problem.expiry, spots[0], problem.expiry, statistics, spots=spots)
    values = evaluate(expr, state) + np.zeros(len(point) + 1)
    slopes = (values[:-1] - values[-1]) / point
    return float(values[-1] - slopes @ point), slopes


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
