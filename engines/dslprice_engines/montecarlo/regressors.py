"""Several spots as a few regressors, which come from the contract's own figures.

The *leading figure* is the first on which a right depends, such as the basket or the best spot. It takes the spot's
place in every regression and hedge. The others say how it will move on: its volatility, its drift, and how far behind
are the rivals of a best or a worst. Any regressors leave the bounds true, and good ones make them narrow.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from dslprice.plugin import (
    AssetSpot,
    Binary,
    Expr,
    Function,
    Kept,
    Model,
    Number,
    Path,
    State,
    Timeline,
    Variable,
    evaluate,
    variables,
)
from dslprice_engines.montecarlo.processes.base import Process
from dslprice_engines.montecarlo.vm.gradient import value_and_gradient
from dslprice_engines.montecarlo.vm.linear_map import dot
from dslprice_engines.montecarlo.vm.tracer import (
    Traced,
    Tracer,
    absolute,
    add_product,
    as_traced,
    as_values,
    exp,
    log,
    maximum,
    sqrt,
    where,
)

_MOST_RIVALS, _MOST_FIGURES = 4, 8
_USUAL_REGRESSORS = 4
"""Fewer rivals are counted where there would be more regressors than this."""
_RIVALRY = 1.0
"""A rival counts for e times less with each so many deviations, to expiry, that it is behind."""
_LEAST_RATIO = 1e-150
_BUMP = 1e-4


class Coordinate(NamedTuple):
    """A figure's move from today, on the scale of the log of a spot: its log or, if it may be negative, its asinh."""

    today: float
    unit: float | None
    """What the figure moves by when all the spots move by their own size. `None` if it is positive."""

    @classmethod
    def of(cls, figure: Expr, model: Model, expiry: float, spots: Sequence[float]) -> Coordinate:
        def value(bumped: int) -> float:
            moved = [spot * (1 + _BUMP * (asset == bumped)) for asset, spot in enumerate(spots)]
            return float(evaluate(figure, State(model, expiry, moved[0], 0.0, spots=moved)))

        today = value(-1)
        if is_positive(figure) and today > 0:
            return cls(today, None)
        return cls(today, sum(abs(value(asset) - today) for asset in range(len(spots))) / _BUMP or model.S)

    def at(self, value: Traced) -> Traced:
        if self.unit is None:
            return log(maximum(value * (1.0 / self.today), _LEAST_RATIO))
        move = (value - self.today) * (1.0 / self.unit)
        return where(move < 0.0, -1.0, 1.0) * log(absolute(move) + sqrt(move * move + 1.0))


class Summary(NamedTuple):
    """The spots on each path, as regressions see them."""

    log_move: Traced
    """The leading figure's `Coordinate`."""
    slopes: Sequence[Traced]
    """Of that, in each spot."""
    others: Sequence[Traced]


class Regressors:
    """Those of one trade. They stay as they are under a bumped model, as its exercise policy does."""

    def __init__(self, timeline: Timeline, process: Process) -> None:
        self._process, self._model, self._expiry = process, process.model, timeline.expiry
        self.size = process.model.S
        """The leading figure is scaled to a spot of this size."""
        rules = sorted(timeline.rules(), key=lambda rule: not rule.is_right)
        found = dict.fromkeys(figure for rule in rules for expr in rule.expressions for figure in _figures(expr))
        leading, *rest = sorted(found, key=lambda figure: type(figure) is AssetSpot) or [AssetSpot(0)]
        parts = set(leading.walk())
        self._figures = [leading, *[figure for figure in rest if figure not in parts][:_MOST_FIGURES]]
        spots = [asset.model.S for asset in process.assets]
        self._coordinates = [Coordinate.of(figure, self._model, self._expiry, spots) for figure in self._figures]
        self._deviations = [math.sqrt(asset.variance(self._expiry)) for asset in process.assets]
        self._drifts = [math.log(asset.model.growth(0.0, self._expiry)) for asset in process.assets]
        is_ranked = type(leading) is Function and leading.name in ("max", "min")
        self._rivals = [part for part in leading.children if is_ranked and variables(part)]
        self._has_volatility = len(set(self._deviations)) > 1 if self._rivals else type(leading) is not AssetSpot
        self._has_drift = len(set(self._drifts)) > 1 and type(leading) is not AssetSpot

    def summary(self, tracer: Tracer, time: float, spots: Sequence[Traced]) -> Summary:
        def move(place: int, spots: Sequence[Traced]) -> Traced:
            return self._coordinates[place].at(self._value(self._figures[place], spots))

        log_move, slopes = value_and_gradient(tracer, lambda spots: move(0, spots), spots)
        slopes = [where(spot > 0.0, slope, 0.0) for spot, slope in zip(spots, slopes, strict=True)]
        elasticities = [add_product(0.0, spot, slope) for spot, slope in zip(spots, slopes, strict=True)]
        others = [move(place, spots) - log_move for place in range(1, len(self._figures))]
        if self._has_volatility:
            loadings = [each * deviation for each, deviation in zip(elasticities, self._deviations, strict=True)]
            others.append(sqrt(maximum(self._process.correlation.quadratic_form(loadings), 0.0)))
        if self._has_drift:
            others.append(dot(self._drifts, elasticities))
        if self._rivals:
            deviation = max(self._deviations) * math.sqrt(max(1 - time / self._expiry, 1e-4)) + 1e-9
            count = min(max(_USUAL_REGRESSORS - len(others), 1), _MOST_RIVALS)
            gaps = (absolute(self._coordinates[0].at(rival) - log_move) for rival in self._runners_up(spots, count))
            others += [exp(gap * (-1.0 / (_RIVALRY * deviation))) for gap in gaps]
        return Summary(log_move, slopes, others)

    def _runners_up(self, spots: Sequence[Traced], count: int) -> list[Traced]:
        """So many of the leading figure's arguments as come after the best, or after the worst, by insertion."""
        leading = self._figures[0]
        sign = 1.0 if type(leading) is Function and leading.name == "max" else -1.0
        ranked: list[Traced] = []
        for rival in self._rivals:
            value = sign * self._value(rival, spots)
            for place, held in enumerate(ranked):
                ranked[place], value = maximum(held, value), -maximum(-held, -value)
            ranked = [*ranked, value][: count + 1]
        return [sign * value for value in ranked[1:]]

    def _value(self, figure: Expr, spots: Sequence[Traced]) -> Traced:
        values = list(map(as_values, spots))
        return as_traced(evaluate(figure, State(self._model, self._expiry, values[0], 0.0, spots=values)))


def _figures(expr: Expr) -> list[Expr]:
    """Its largest parts that read spots alone, less any last function of one such part, as a payoff is of a basket."""
    found = list(dict.fromkeys(figure for child in expr.children for figure in _figures(child)))
    is_whole = len(found) > 1 or (bool(found) and type(expr) is Function and expr.name == "exp")
    if is_whole and not any(isinstance(node, Variable | Kept | Path) or _is_test(node) for node in expr.walk()):
        return [expr]
    return [expr] if type(expr) is AssetSpot else found


def _is_test(node: Expr) -> bool:
    return type(node) is Binary and node.is_comparison


def is_positive(figure: Expr) -> bool:
    """Whether its form shows that it is never below 0."""
    match figure:
        case Number(value):
            return value > 0
        case Binary("^", base, _):
            return is_positive(base)
        case Function("exp"):
            return True
        case Binary("+" | "*" | "/") | Function("max" | "min" | "sqrt"):
            return all(map(is_positive, figure.children))
    return type(figure) is AssetSpot or figure == Variable("S")
