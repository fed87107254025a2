"""A local volatility as grids read it: tables of its variance, with a bad value reported only where the spot can go."""

from __future__ import annotations

import copy
import math
from functools import cached_property, partial
from typing import Self

import numpy as np

from dslprice.plugin import (
    Array,
    BadVolatility,
    HasLocalVariance,
    Model,
    State,
    Surface,
    Values,
    checked_local_variance,
    variables,
)
from dslprice_engines.common.kinks import find_breaks
from dslprice_engines.common.spot_law import FAR, LARGEST_VARIANCE, SpotLaw

UNREACHED = 1e-8
"""The spot cannot go where the tail is below this."""
_NUDGE = 1e-9
"""A period's variance is read at least this share of it inside, so that a jump on a date falls on the right side."""
_SCANNED = np.geomspace(1e-3, FAR, 200)
_BISECTIONS = 50
_PROBES = np.array([1e-3, 1e-6])
"""Two distances, in logs, at which to see how the volatility vanishes."""
_LINEAR_ZERO = 2e-6
"""If the volatility falls in proportion to the distance, the ratio of the variances there is 1e-6."""
_SHARES_OF_LIFE = np.linspace(0.01, 0.99, 9)


class LocalVolatility:
    """One model's local variance up to a horizon, and the law of the spot under it."""

    def __init__(self, model: HasLocalVariance, horizon: float) -> None:
        self.model = model
        values = (getattr(model, parameter.name) for parameter in model.parameters)
        self.formulas = tuple(value.expr for value in values if isinstance(value, Surface))
        """Those of the model's parameters that are expressions in S and t. Their kinks can be found exactly."""
        times = {*model.breaks(), *(time for time, _ in model.cash_dividends())}
        own = len(times)
        for formula in self.formulas:
            if "t" in variables(formula):
                found = find_breaks(formula, partial(State, model, horizon, model.S), 0.0, horizon)
                times |= {time for time in found if all(abs(time - known) > _NUDGE * horizon for known in times)}
        self.has_brief_changes = len(times) > own
        self.dates = [0.0, *sorted(time for time in times if time < horizon), horizon]
        """The model's own, and those that divide up a brief change of its volatility."""
        self.law = SpotLaw(model, self.dates)
        self.ignored_probability = 0.0
        """The greatest tail at a bad value that has been taken for 0."""

    def under(self, model: Model) -> Self:
        """The variance of a bumped model, for which the same law serves."""
        assert isinstance(model, HasLocalVariance)
        other = copy.copy(self)
        other.model = model
        return other

    def typical_variance(self, time: float) -> float:
        """The variance, per year, that most paths have just after a time."""
        return float(self.law.typical_variances[self.law.step_at(time)])

    def total_variance(self, start: float, end: float) -> float:
        """The typical variance of the log return."""
        return self.law.variance(start, end)

    def variances(self, spots: Values, times: Values, period: tuple[float, float]) -> Array:
        """σ² at times within a period between dates, with only the dimensions on which it depends.

        Raises `BadVolatility` for a bad value within the spot's reach, and gives 0 for any other.
        """
        start, end = period
        nudge = _NUDGE * (end - start)
        times = np.minimum(np.maximum(times, start + nudge), end - nudge)
        try:
            return np.minimum(checked_local_variance(self.model, spots, times), LARGEST_VARIANCE)
        except BadVolatility:
            return self.where_reached(spots, times, self.law.tail(spots, times))

    def where_reached(self, spots: Values, times: Values, tails: Array) -> Array:
        """As `variances`, given the tail at each spot and time."""
        with np.errstate(all="ignore"):
            raw = self.model.local_variance(np.asarray(spots), np.asarray(times))
            is_bad = np.logical_not((raw >= 0) & (raw < np.inf))
        low, high = self._natural_boundaries if is_bad.any() else (0.0, math.inf)
        tails = tails * (is_bad & (low < spots) & (spots < high))
        variances = checked_local_variance(self.model, spots, times, where=tails > UNREACHED)
        self.ignored_probability = max(self.ignored_probability, float(tails.max()))
        return np.minimum(variances, LARGEST_VARIANCE)

    @cached_property
    def _natural_boundaries(self) -> tuple[float, float]:
        """The levels below and above the spot that it never reaches, as a displaced diffusion's; else 0 and ∞."""
        below, above = (self._natural_boundary(direction) for direction in (-1, 1))
        return below or 0.0, above or math.inf

    def _natural_boundary(self, direction: int) -> float | None:
        """The edge of the sound values, if at all times the volatility vanishes there linearly and nothing else moves
        the spot toward it. The coarse chain of `SpotLaw` steps over such a level, though the spot cannot.
        """
        model, times = self.model, self.dates[-1] * _SHARES_OF_LIFE[:, None]
        drifts = (rate - dividend_yield for rate, dividend_yield in map(model.forward_rates, self.dates[:-1]))
        if any(direction * drift > 0 for drift in drifts) or (direction < 0 and model.cash_dividends()):
            return None

        def variances_at(distances: Array) -> Array:
            return checked_local_variance(model, model.S * np.exp(direction * distances), times, where=False)

        is_sound = (variances_at(_SCANNED) + np.zeros((1, _SCANNED.size))).any(axis=0)
        sound, bad = 0.0, float(_SCANNED[is_sound.argmin()])
        for _ in range(_BISECTIONS):
            middle = 0.5 * (sound + bad)
            sound, bad = (middle, bad) if variances_at(np.array([middle])).any() else (sound, middle)
        further, nearer = (variances_at(sound - _PROBES) + np.zeros((times.size, 2))).T
        is_natural = further.any() and (nearer <= _LINEAR_ZERO * further).all()
        return model.S * math.exp(direction * sound) if is_natural else None
