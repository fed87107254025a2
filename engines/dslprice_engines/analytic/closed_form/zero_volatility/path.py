"""The spot's deterministic path, with its running statistics, at any array of times."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from dslprice.plugin import Array, HasBlackVolatility, Mask, Path, State, Values
from dslprice_engines.common.schedule import Schedule

Indices = NDArray[np.intp]


class DeterministicPath:
    """The spot up to `horizon` when the volatility is 0. Between `knots` it grows at a constant rate.

    A `perturbation` scales whatever has moved from today's spot by 1 + itself, to show what rounding can do to a price.
    """

    def __init__(
        self, schedule: Schedule, model: HasBlackVolatility, horizon: float, perturbation: float = 0.0
    ) -> None:
        self._timeline = schedule.timeline
        self._model = model
        self._perturbation = perturbation
        self.knots = np.union1d(schedule.dates, horizon)
        changes = [0.0, *model.breaks()]
        carries = np.array([r - D for r, D, _ in map(model.forwards, changes)])
        self._carry = carries[np.searchsorted(changes, self.knots, "right") - 1]
        # In today's units the spot only steps down at each dividend, and stays at 0 once it is there.
        growth = model.growth(0.0, self.knots)
        paid = np.cumsum(self._on_knots(tuple(schedule.dividends), tuple(schedule.dividends.values())) / growth)
        self._spot = np.maximum(model.S - paid, 0.0) * growth
        self._final = self._spot[-1]

    def discount(self, times: Values) -> Values:
        return self._model.discount(0.0, times)

    def state(self, times: Array, *, after: bool) -> State:
        """The state at these times. On a knot, `after` says whether its dividend and fixing are in."""
        piece = np.searchsorted(self.knots, times, "right" if after else "left") - 1
        early = piece < 0  # Today, before today's fixing.
        piece = np.maximum(piece, 0)
        elapsed = times - self.knots[piece]
        spot = self._spot[piece] * np.exp(self._carry[piece] * elapsed)
        paths = {}
        for path in self._timeline.statistics:
            if path.is_average:
                paths[path] = self._perturbed(self._average(path, piece, elapsed, spot, early))
            else:
                paths[path] = self._perturbed(self._extreme(path, piece, spot, early))

        def european(side: int, strike: Values) -> Values:
            payoff = np.maximum(side * (self._perturbed(self._final) - strike), 0.0)
            return payoff * self._model.discount(times, self.knots[-1])

        return State(self._model, self._timeline.expiry, self._perturbed(spot), times, paths, european)

    def _perturbed(self, values: Values) -> Values:
        return np.where(values == self._model.S, values, values * (1 + self._perturbation))

    def _average(self, path: Path, piece: Indices, elapsed: Array, spot: Array, early: Mask) -> Array:
        """The running average. It sums distances from today's spot, so a constant path averages to exactly itself."""
        today = self._model.S
        geometric = path.kind == "geometric_average"

        def distance(values: Values) -> Values:
            return np.log(values / today) if geometric else values - today

        def integral(index: Indices, span: Array) -> Array:
            growth = self._carry[index] * span
            if geometric:
                return np.where(span > 0, span * (distance(self._spot[index]) + 0.5 * growth), 0.0)
            return span * distance(self._spot[index] * np.where(growth == 0, 1.0, np.expm1(growth) / growth))

        if path.times is None:
            watched = self.knots >= path.start
            spans = np.where(watched[:-1], np.diff(self.knots), 0.0)
            elapsed = np.where(watched[piece], elapsed, 0.0)
            weight = np.append(0.0, np.cumsum(spans))[piece] + elapsed
            total = np.append(0.0, np.cumsum(integral(np.arange(len(spans)), spans)))[piece] + integral(piece, elapsed)
        else:
            weights = self._on_knots(path.times, path.weights)
            weight = np.where(early, 0.0, np.cumsum(weights)[piece])
            terms = np.where(weights > 0, weights * distance(self._spot), 0.0)
            total = np.where(early, 0.0, np.cumsum(terms)[piece])
        if path.so_far is not None and path.weight:
            weight = weight + path.weight
            total = total + path.weight * distance(path.so_far)
        average = today * np.exp(total / weight) if geometric else today + total / weight
        if path.so_far is None:
            return np.where(weight > 0, average, spot)
        return np.where(weight > path.weight, average, path.so_far)

    def _extreme(self, path: Path, piece: Indices, spot: Array, early: Mask) -> Array:
        """The running maximum or minimum. NaN stands for no observation, which `fmax` and `fmin` pass over."""
        farthest = np.fmax if path.kind == "maximum" else np.fmin
        if path.times is None:
            watched = self.knots >= path.start
            ends = np.where(watched[:-1], self._spot[:-1] * np.exp(self._carry[:-1] * np.diff(self.knots)), np.nan)
            seen = farthest(np.where(watched, self._spot, np.nan), np.append(np.nan, ends))
            extreme = farthest(farthest.accumulate(seen)[piece], np.where(watched[piece], spot, np.nan))
        else:
            seen = np.where(self._on_knots(path.times, 1.0) > 0, self._spot, np.nan)
            extreme = np.where(early, np.nan, farthest.accumulate(seen)[piece])
        return np.where(np.isnan(extreme), spot, extreme) if path.so_far is None else farthest(extreme, path.so_far)

    def _on_knots(self, times: tuple[float, ...], values: float | tuple[float, ...]) -> Array:
        """An array over the knots, with the values at these times and 0 elsewhere."""
        spread = np.zeros(len(self.knots))
        spread[np.searchsorted(self.knots, times)] = values
        return spread
