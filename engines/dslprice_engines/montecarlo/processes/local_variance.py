"""The process of a model with a local variance, such as CEV."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

import dslprice_engines.montecarlo.error_budget as budget
from dslprice.plugin import Array, Declined, HasLocalVariance, Model, Values, checked_local_variance
from dslprice_engines.montecarlo.displaced import DisplacedStep
from dslprice_engines.montecarlo.processes.base import Increment, Market, Process
from dslprice_engines.montecarlo.processes.surface import SAMPLES, Slice, SpotMesh, slice_of
from dslprice_engines.montecarlo.time_grid import Step
from dslprice_engines.montecarlo.vm.tracer import Block, Traced, Tracer, Vector, as_traced, as_values, exp, minimum

_KNOTS = 512
"""The cells of a step's tables. Coarsened steps get half as many, so that the measured bias covers the tables too."""
_WINDOW = math.sqrt(1.5)
"""The surface is averaged over so many of a step's deviations each way: that has the variance of half a step."""
_NARROWEST_WINDOW, _WIDEST_WINDOW = 1e-6, 0.5
_MOST_CHANGE = 1.5
"""The most that the log of the volatility is taken to change across a window. More would give a step a heavy tail."""
_MOST_CORRECTION = 0.1
_GREATEST_LOG_DEVIATION = 10.0
_GREATEST_LOADING = 1.0
"""Near 0 a step's deviation has no limit. Importance sampling is unbiased for any loading."""
_PERIODS = 32
"""In which the tails and the roughness are judged."""
_WORK_PER_CHECK = 8.0


class _Tables(NamedTuple):
    """The displaced diffusion that stands for the model during a step, by the spot at its start."""

    surface: Slice
    log_deviations: Array
    elasticities: Array


class LocalVariance(Process):
    """Each step is drawn exactly from the displaced diffusion with the surface's level and slope where it starts.

    So the spot is a martingale, is absorbed at 0, and has the model's skewness. Level and slope are means over the
    spots that the step can reach, which makes the scheme of second weak order where the surface is smooth.
    """

    model: HasLocalVariance
    is_exact = False
    drivers = 1
    is_absorbed = True
    step_bias = budget.LOCAL_STEP_BIAS

    def __init__(self, model: HasLocalVariance, expiry: float) -> None:
        super().__init__(model, expiry)
        self._mesh = SpotMesh(model, expiry)
        self._tables: dict[tuple[float, float, int], _Tables] = {}
        self._times = np.linspace(0.0, expiry, _PERIODS + 1)
        self._forwards = np.log(model.growth(0.0, self._times))
        self._periods = [self._tables_for(start, end, _KNOTS) for start, end in pairwise(self._times.tolist())]
        middles = 0.5 * (self._forwards[:-1] + self._forwards[1:])
        self._variances = np.array([self._variance_in(*each) for each in zip(self._periods, middles, strict=True)])
        """By period, along the forward."""

    def under(self, model: Model) -> LocalVariance:
        """The mesh stays, or a difference between the two would be one between samplings of the surface."""
        assert isinstance(model, HasLocalVariance)
        moved = copy.copy(self)
        moved.model = model
        moved._tables = {}
        return moved

    def evolve(self, tracer: Tracer, step: Step, start: Market, normals: Sequence[Traced]) -> Increment:
        tables, position = self._locate(step, start)
        deviation = exp(_read(tables.log_deviations, position)) * (start.spot > 0.0)
        if np.any(tables.surface.is_bad):
            deviation = deviation + self._check(tracer, tables.surface, start)
        displaced = DisplacedStep.drawn(
            start.log_spot,
            deviation,
            _read(tables.elasticities, position),
            normals[0],
            start.minimum_uniform,
        )
        return Increment(displaced.log_return(), deviation * deviation, displaced=displaced)

    def loadings(self, step: Step, start: Market) -> Sequence[Traced]:
        tables, position = self._locate(step, start)
        return (minimum(exp(_read(tables.log_deviations, position)), _GREATEST_LOADING),)

    def variance(self, time: float) -> float:
        return float(np.interp(time, self._times, np.append(0.0, np.cumsum(self._variances))))

    def extent(self, time: float, side: int, deviations: float) -> float:
        strayed = side * (self._tail_path(side * deviations)[0] - self._tail_path(0.0)[0])
        return max(float(np.max(strayed[: np.searchsorted(self._times, time) + 1])), 0.0)

    def has_heavy_tail(self, power: float) -> bool:
        """The tail is taken to be as heavy as a lognormal one that goes as far."""
        if not 0 < power <= 1:
            return power**2 * self._greatest_variance(power) > budget.HEAVY_VARIANCE
        deviation = self.extent(self.expiry, 1, budget.TAIL_DEVIATIONS) / budget.TAIL_DEVIATIONS
        return super().has_heavy_tail(power) or (power * deviation) ** 2 > budget.HEAVY_VARIANCE

    def can_tame(self, power: float) -> bool:
        """Weighted, S^power is exp(½·power·(power − 1)·∫σ² dt), so beyond 1 and below 0 the volatility must be bounded.

        Between those it is enough that the drifted paths stay where steps are short. They do not if the spot is a
        strict local martingale by a margin that matters.
        """
        if not 0 < power <= 1:
            excess = self._greatest_variance(power) - self.variance(self.expiry)
            return super().can_tame(power) and 0.5 * power * (power - 1) * excess < budget.UNTAMED_EXPONENT
        _, variances = self._tail_path(budget.TAIL_DEVIATIONS, power)
        longest = variances.max() * _PERIODS / max(self.usual_steps(), _PERIODS)
        return super().can_tame(power) and bool(longest < budget.MOST_STEP_VARIANCE)

    def usual_steps(self) -> int:
        by_variance = math.ceil(self.variance(self.expiry) / budget.LOCAL_STEP_VARIANCE)
        return max(self._resolving_steps, min(by_variance, budget.MOST_LOCAL_STEPS))

    @cached_property
    def _resolving_steps(self) -> int:
        """So many that the surface is nearly a power of the spot across one, and no feature hides within one."""
        roughness = cache(self._roughness)
        steps = _PERIODS
        while True:
            hidden = budget.ROUGHNESS_DECAY * roughness(2 * steps) - roughness(steps // 2)
            is_last = steps >= budget.MOST_LOCAL_STEPS
            allowed = budget.MOST_ROUGHNESS if is_last else budget.USUAL_ROUGHNESS
            if roughness(steps) <= allowed and hidden <= budget.HIDDEN_ROUGHNESS:
                return steps
            if is_last:
                raise Declined("the local volatility changes too sharply with the spot for mc's steps; use fd")
            steps *= 2

    def _locate(self, step: Step, start: Market) -> tuple[_Tables, Traced]:
        """The step's tables, and where to read them: at the spot as it would have grown by the middle of the step."""
        knots = _KNOTS if len(step.fine_steps) == 1 else _KNOTS // 2
        shift = math.log(self.model.S / self._mesh.centre) + 0.5 * math.log(self.model.growth(step.start, step.end))
        return self._tables_for(step.start, step.end, knots), self._mesh.share(start.log_spot + shift) * knots

    def _tables_for(self, start: float, end: float, knots: int) -> _Tables:
        if (start, end, knots) not in self._tables:
            self._tables[start, end, knots] = _tabulate(slice_of(self.model, self._mesh, start, end), knots)
        return self._tables[start, end, knots]

    def _check(self, tracer: Tracer, surface: Slice, start: Market) -> Traced:
        """0, from a call that raises `BadVolatility` if a path is on a bad value."""
        is_suspect = np.convolve(surface.is_bad, np.ones(3), "same") > 0
        shift = math.log(self.model.S / self._mesh.centre)

        def check(_: Block, spots: Array, shares: Array, __: Array) -> Values:
            nodes = np.clip(np.nan_to_num(shares) * SAMPLES + 0.5, 0, SAMPLES).astype(int)
            if (suspects := spots[is_suspect[nodes]]).size:
                checked_local_variance(self.model, suspects, surface.times[:, None])
            return np.zeros(spots.size)

        return tracer.call(check, _WORK_PER_CHECK, start.spot, self._mesh.share(start.log_spot + shift))

    def _variance_in(self, period: _Tables, x: float) -> float:
        return math.exp(2 * as_values(_read(period.log_deviations, self._mesh.share(x) * _KNOTS)))

    def _tail_path(self, deviations: float, power: float = 0.0) -> tuple[Array, Array]:
        """About the likeliest way for the Brownian motion to stray so far, under the drift that aims at S^power.

        Returns the log of the spot at the periods' ends, and the variance that each period has there.
        """
        shares = 0.9 * self._variances / self._variances.sum() + 0.1 / _PERIODS
        path, variances = [0.0], []
        for period, share, growth in zip(self._periods, shares, np.diff(self._forwards), strict=True):
            variances.append(variance := self._variance_in(period, path[-1]))
            move = deviations * math.sqrt(share * variance) + max(power - 0.5, 0.0) * variance + growth
            path.append(min(max(path[-1] + move, self._mesh.logs[0]), self._mesh.logs[-1]))
        return np.array(path), np.array(variances)

    def _greatest_variance(self, side: float) -> float:
        """The most that ∫σ² dt can be on one side of the forward."""
        beyond = side * (self._mesh.logs - self._forwards[1:, None]) >= 0
        logs = np.array([period.surface.log_variances for period in self._periods])
        return float(np.exp(np.max(logs, axis=1, where=beyond, initial=-math.inf)).sum())

    def _roughness(self, steps: int) -> float:
        """The mean relative gap between the variance and its mean over a step's reach, where the spot is likely."""
        logs, gaps = self._mesh.logs, []
        width = float(_window(math.sqrt(self.variance(self.expiry) / steps)))
        for n in range(_PERIODS // 8, _PERIODS, _PERIODS // 4):
            surface = self._periods[n].surface
            spread = max(math.sqrt(self.variance(self._times[n + 1])), width)
            density = np.exp(-0.5 * ((logs - self._forwards[n]) / spread) ** 2) * np.gradient(logs) + 1e-300
            # Where the volatility is low over a wide range, and not only in a narrow dip, a step reaches less far.
            nearby = np.exp(np.mean(surface.means_beside(logs, width), axis=0)) * _PERIODS / steps
            widths = np.minimum(_window(np.sqrt(nearby)), width)
            gap = np.mean(surface.means_beside(logs, widths), axis=0) - surface.log_variances
            gaps.append(np.average(np.abs(np.expm1(np.minimum(gap, _GREATEST_LOG_DEVIATION))), weights=density))
        return float(np.mean(gaps))


def _tabulate(surface: Slice, knots: int) -> _Tables:
    """With a = S·σ, the step's level is a·(1 + ¼·h·a·a″), and its elasticity is S·a′/a."""
    every = SAMPLES // knots
    deviations = np.exp(0.5 * surface.log_variances[::every])
    widths = _window(deviations)
    below, above = surface.means_beside(surface.mesh.logs[::every], widths)
    slopes = np.clip(0.5 * (above - below), -_MOST_CHANGE, _MOST_CHANGE) / widths
    # The window's mean has the part of a″ that comes from the curvature of log σ, and this is the rest.
    correction = np.clip(0.25 * deviations**2 * slopes * (slopes + 1), -_MOST_CORRECTION, _MOST_CORRECTION)
    return _Tables(surface, np.minimum(0.25 * (below + above) + correction, _GREATEST_LOG_DEVIATION), 1 + slopes)


def _window(deviations: Values) -> Array:
    return np.asarray(np.clip(_WINDOW * deviations, _NARROWEST_WINDOW, _WIDEST_WINDOW))


def _read(table: Array, position: Traced) -> Traced:
    if isinstance(position, Vector):
        return position.tracer.look_up(table, position)
    return as_traced(float(np.interp(position, np.arange(table.size), table)))
