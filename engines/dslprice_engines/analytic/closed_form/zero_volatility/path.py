"""The spot's one path when the volatility is 0, with its running statistics, at any array of times."""

from __future__ import annotations

import numpy as np

from dslprice.plugin import GBM, Contract, Path, State, Values


class KnownPath:
    """Between `knots` the spot grows at a constant rate. On one, `after` says whether its dividend and fixing are in.

    A `nudge` scales whatever has moved from today's spot by 1 + nudge, to show what rounding can do to the price.
    """

    def __init__(self, contract: Contract, model: GBM, horizon: float, nudge: float = 0.0) -> None:
        self._contract, self._model, self._nudge = contract, model, nudge
        dividends = dict(model.dividends)
        times = {0.0, horizon, *model.breaks(), *dividends}
        for path in contract.paths:
            times.update((path.start,) if path.times is None else path.times)
        self.knots = np.array(sorted(time for time in times if time <= horizon))
        changes = [0.0, *model.breaks()]
        carries = np.array([r - D for r, D, _ in map(model.forwards, changes)])
        self._carry = carries[np.searchsorted(changes, self.knots, "right") - 1]
        # In today's units the spot only steps down at each dividend, and stays at 0 once it is there.
        growth = model.growth(0.0, self.knots)
        paid = np.cumsum(np.array([dividends.get(time, 0.0) for time in self.knots]) / growth)
        self._spot = np.maximum(model.S - paid, 0.0) * growth
        self._final = self._spot[-1]

    def discount(self, times: Values) -> Values:
        return self._model.discount(0.0, times)

    def state(self, times: np.ndarray, after: Values) -> State:
        piece = np.where(after, np.searchsorted(self.knots, times, "right"), np.searchsorted(self.knots, times)) - 1
        early = piece < 0  # Today, before today's fixing.
        piece = np.maximum(piece, 0)
        elapsed = times - self.knots[piece]
        spot = self._spot[piece] * np.exp(self._carry[piece] * elapsed)
        with np.errstate(all="ignore"):
            paths = {path: self._statistic(path, piece, elapsed, spot, early) for path in self._contract.paths}

        def european(side: int, strike: Values) -> Values:
            payoff = np.maximum(side * (self._nudged(self._final) - strike), 0.0)
            return payoff * self._model.discount(times, self.knots[-1])

        paths = {path: self._nudged(values) for path, values in paths.items()}
        return State(self._model, self._contract.expiry, self._nudged(spot), times, paths, european)

    def _nudged(self, values: Values) -> Values:
        return np.where(values == self._model.S, values, values * (1 + self._nudge))

    def _statistic(self, path: Path, piece: Values, elapsed: Values, spot: Values, early: Values) -> Values:
        if path.kind in ("maximum", "minimum"):
            return self._extreme(path, piece, spot, early)
        # Sums are of distances from today's spot, so that a constant path averages to exactly itself.
        today, geometric = self._model.S, path.kind == "geometric_average"

        def distance(values: Values) -> Values:
            return np.log(values / today) if geometric else values - today

        def integral(index: Values, span: Values) -> Values:
            growth = self._carry[index] * span
            if geometric:
                return np.where(span > 0, span * (distance(self._spot[index]) + 0.5 * growth), 0.0)
            return span * distance(self._spot[index] * np.where(growth == 0, 1.0, np.expm1(growth) / growth))

        if path.times is None:
            watched = self.knots >= path.start
            spans = np.diff(self.knots) * watched[:-1]
            elapsed = elapsed * watched[piece]
            weight = np.append(0.0, np.cumsum(spans))[piece] + elapsed
            total = np.append(0.0, np.cumsum(integral(np.arange(len(spans)), spans)))[piece] + integral(piece, elapsed)
        else:
            weights = self._on_knots(path.times, path.weights)
            weight = np.cumsum(weights)[piece] * ~early
            total = np.cumsum(np.where(weights > 0, weights * distance(self._spot), 0.0))[piece] * ~early
        if path.so_far is not None and path.weight:
            weight, total = weight + path.weight, total + path.weight * distance(path.so_far)
        average = today * np.exp(total / weight) if geometric else today + total / weight
        if path.so_far is None:
            return np.where(weight > 0, average, spot)
        return np.where(weight > path.weight, average, path.so_far)

    def _extreme(self, path: Path, piece: Values, spot: Values, early: Values) -> Values:
        """NaN stands for no observation, which `fmax` and `fmin` pass over."""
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

    def _on_knots(self, times: tuple[float, ...], values: Values) -> np.ndarray:
        spread = np.zeros(len(self.knots))
        spread[np.searchsorted(self.knots, times)] = values
        return spread
