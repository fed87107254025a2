"""What several assets, and any figures of them, do together between the two ends of a step.

Given both ends, the logs of the spots are correlated Brownian bridges. A figure, or its log, is taken to be one too,
with the variance that its gradient gives it midway. Each one's extremes then have a known law, and a Gaussian copula
ties them together. That is exact at a correlation of 0 or ±1, and otherwise has a step bias, which is measured.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from dslprice.plugin import Expr
from dslprice_engines.montecarlo.bridge import Bridge
from dslprice_engines.montecarlo.problem import Problem
from dslprice_engines.montecarlo.random_numbers import Purpose
from dslprice_engines.montecarlo.time_grid import Step
from dslprice_engines.montecarlo.touches import Touch
from dslprice_engines.montecarlo.vm.gradient import value_and_gradient
from dslprice_engines.montecarlo.vm.linear_map import dot
from dslprice_engines.montecarlo.vm.tracer import (
    Traced,
    Tracer,
    add_product,
    exp,
    maximum,
    minimum,
    normal_cdf,
    sqrt,
    where,
)

Bridges = Mapping[Expr, Bridge]
"""By underlying: each asset's spot, in order, and then the figures that are watched."""

_MOST_DEVIATIONS = 8.0
_LEAST_VARIANCE = 1e-12
"""Of a figure, as a share of what independent assets would give it. Less is the rounding of risks that cancel."""
_TINY = 1e-200


class JointBridge:
    """The bridges of one step. With one asset and no figure it is the spot's own, and adds no work."""

    def __init__(self, tracer: Tracer, problem: Problem, step: Step) -> None:
        self.bridges: dict[Expr, Bridge] = {}
        self._tracer, self._problem, self._step = tracer, problem, step
        self._exposures: dict[Expr, list[Traced]] = {}
        """Each figure's bridge over its deviation, as a sum of the assets' bridges over theirs."""
        self._excursions: list[Traced] = []
        self.uniforms: dict[tuple[Expr, int], Traced] = {}
        """By underlying and side, the uniform numbers from which the step's extremes have been drawn."""

    def add_figure(
        self, figure: Expr, first: Traced, last: Traced, midway: Callable[[Sequence[Traced]], Traced]
    ) -> None:
        """Given its values at the two ends, and in the middle of the step as a function of the spots."""
        assets = [self.bridges[name] for name in self._problem.spot_names]
        spots = [each.spot * exp(0.5 * (each.log_end - each.log_start)) for each in assets]
        in_logs = partial(self._problem.log_ratio, underlying=figure)
        _, slopes = value_and_gradient(self._tracer, lambda spots: in_logs(midway(spots)), spots)
        loadings = [
            add_product(0.0, spot * sqrt(asset.variance), slope)
            for spot, asset, slope in zip(spots, assets, slopes, strict=True)
        ]
        variance = maximum(self._problem.process.correlation.quadratic_form(loadings), 0.0)
        inverse = 1.0 / sqrt(variance + _LEAST_VARIANCE * dot(loadings, loadings) + _TINY)
        self._exposures[figure] = [loading * inverse for loading in loadings]
        self.bridges[figure] = Bridge(0.0, first, in_logs(first), in_logs(last), variance)

    def extreme_uniform(self, underlying: Expr, side: int) -> Traced:
        """The number from which its maximum (side +1) or its minimum (−1) is drawn: the less, the further it goes."""
        if (underlying, side) not in self.uniforms:
            self.uniforms[underlying, side] = self.drawn_uniform(underlying, side)
        return self.uniforms[underlying, side]

    def drawn_uniform(self, underlying: Expr, side: int) -> Traced:
        """The same number, for a use that leaves the extreme itself undrawn."""
        problem, tracer = self._problem, self._tracer
        if not problem.watches_figures:
            purpose = Purpose.MAXIMUM if side > 0 else Purpose.MINIMUM
            return tracer.uniform(self._step.draw(purpose, problem.spot_names.index(underlying)))
        if not self._excursions:
            normals = [self._step.normal(tracer, asset, Purpose.MAXIMUM) for asset in range(len(problem.spots))]
            self._excursions = problem.process.factor.times(normals)
        return normal_cdf(side * _held(self._along(underlying, self._excursions)))

    def after(self, touch: Touch, bridges: Bridges) -> Bridges:
        """What is left of the bridges after a touch. Those that were not met are where they are then expected to be."""
        rest, problem = touch.hit.rest, self._problem
        if len(bridges) == 1:
            return dict.fromkeys(bridges, rest)
        fraction = next(iter(bridges.values())).fraction
        elapsed = (rest.fraction - fraction) / (1.0 - fraction + _TINY)
        chords = {name: each.log_start + elapsed * (each.log_end - each.log_start) for name, each in bridges.items()}
        is_met: dict[Expr, Traced] = dict.fromkeys(bridges, 0.0)
        for rule, is_first in touch.is_first.items():
            assert rule.trigger
            is_met[rule.trigger.underlying] += is_first

        departures: list[Traced] = [0.0] * len(problem.spot_names)
        for name, bridge in bridges.items():
            departure = add_product(
                0.0, is_met[name], _held((rest.log_start - chords[name]) / sqrt(bridge.variance + _TINY))
            )
            if name in self._exposures:
                pairs = zip(departures, self._exposures[name], strict=True)
                departures = [add_product(total, departure, exposure) for total, exposure in pairs]
            else:
                departures[problem.spot_names.index(name)] = departure
        expected = problem.process.correlation.times(departures)

        rests = {}
        for name, bridge in bridges.items():
            start = where(
                is_met[name], rest.log_start, chords[name] + sqrt(bridge.variance) * self._along(name, expected)
            )
            spot = start
            if problem.log_base(name):
                spot = where(is_met[name], rest.spot, bridge.spot * exp(start - bridge.log_start))
            variance = bridge.variance * (1.0 - elapsed)
            rests[name] = Bridge(rest.fraction, spot, start, bridge.log_end, variance, displaced=bridge.displaced)
        return rests

    def _along(self, underlying: Expr, by_asset: Sequence[Traced]) -> Traced:
        if underlying in self._exposures:
            return dot(self._exposures[underlying], by_asset)
        return by_asset[self._problem.spot_names.index(underlying)]


def _held(deviations: Traced) -> Traced:
    return minimum(maximum(deviations, -_MOST_DEVIATIONS), _MOST_DEVIATIONS)
