"""Narrow features: the places where an amount changes over so short a range of the spot that a grid could miss it.

Coarse grids that all step over a feature agree with each other, and their bound is then tight and wrong. So each
feature is found from the expression, and given as a `Concentration` in the log spot, which resolves it on every grid.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise, permutations
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Declined, Expr, OptionValue, Rule, State, Values, evaluate, variables
from dslprice_engines.common.intervals import arguments_of, steep_cells
from dslprice_engines.common.kinks import StateAt
from dslprice_engines.numerics.mesh import Concentration

_NARROW = 0.25
"""A feature is narrow below this share of the standard deviation of the log return."""
_LARGEST_DEVIATION = 0.5
"""A greater deviation makes no wider features narrow."""
_NARROWEST = 1e-8
"""Kinks that are closer, in logs, act as one."""
_RESOLVED_WITHIN = 8
"""The nodes of a concentration also resolve a wider feature that lies within this many of its own widths."""
_FELT_WITHIN = 4
"""A feature matters up to so many of its widths outside a mesh."""
_MOST_FEATURES = 24
_CELL_EDGES = np.linspace(0.0, 1.0, 17)
"""The cells from which the search starts, as shares of the span in logs."""
_TIMES = (0.01, 0.25, 0.5, 0.7, 0.9)
"""The shares of a period at which an amount that changes with time is searched."""


def narrow_width(deviation: float) -> float:
    """The width, in logs, below which a grid for that deviation of the log return needs nodes of its own."""
    return _NARROW * min(deviation, _LARGEST_DEVIATION)


class FeatureSearch(NamedTuple):
    """Finds the features within a `span` of spots that are narrower, in logs, than `widest`."""

    span: tuple[float, float]
    widest: float

    def smooth(self, rule: Rule, state_at: StateAt) -> list[Concentration]:
        """The steps and peaks without a kink that a rule's amount may have at one time."""
        return self.of(rule.amount, state_at)

    def of(self, expr: Expr, state_at: StateAt) -> list[Concentration]:
        """Those of any expression."""
        arguments = [argument for argument in arguments_of(expr) if "S" in variables(argument.expr)]
        if not arguments:
            return []
        least, most = self.span
        lows, highs = np.log(steep_cells(arguments, state_at, least * (most / least) ** _CELL_EDGES)).tolist()
        cells = (Concentration(0.5 * (low + high), 0.5 * (high - low)) for low, high in zip(lows, highs, strict=True))
        return distinct_features(self.narrow(cells))

    def throughout(
        self, rule: Rule, state_at: Callable[[float, Values], State], start: float, end: float
    ) -> list[Concentration]:
        """The smooth features of an `anytime` rule during a period. `state_at` takes a time, then spots.

        One that moves is declined, since nodes cannot follow it.
        """
        return self.standing(rule.amount, "an `anytime` amount", state_at, (start, end))

    def standing(
        self, expr: Expr, what: str, state_at: Callable[[float, Values], State], period: tuple[float, float]
    ) -> list[Concentration]:
        """As `throughout`, for any expression. A message calls it `what`."""
        start, end = period
        names = [variables(argument.expr) for argument in arguments_of(expr)]
        may_move = any("S" in some and not some <= {"S", "T"} for some in names)
        times = [start + share * (end - start) for share in (_TIMES if may_move else (0.5,))]
        by_time = [self.of(expr, partial(state_at, time)) for time in times]
        for some, others in permutations(filter(None, by_time), 2):
            for one in some:
                if not any(_resolves(one, other) or _resolves(other, one) for other in others):
                    raise Declined(
                        f"{what} has a narrow step or peak near S={math.exp(one.centre):.4g} that moves "
                        "with time, which a grid could miss; write it with `if`, `max` or `min`"
                    )
        return distinct_features(feature for features in by_time for feature in features)

    def rounded_strikes(self, rule: Rule, state_at: StateAt, deviation_left: float) -> list[Concentration]:
        """The strike of each `call(K)` and `put(K)`, if the deviation left until expiry barely rounds its kink."""
        if not _NARROWEST < deviation_left < self.widest:
            return []
        options = (node for node in rule.amount.walk() if type(node) is OptionValue)
        fixed = (option.strike for option in options if "S" not in variables(option.strike))
        strikes = (float(evaluate(strike, state_at(np.ones(1)))) for strike in fixed)
        return [Concentration(math.log(strike), deviation_left) for strike in strikes if 0 < strike < math.inf]

    def close_kinks(self, spots: Iterable[float]) -> list[Concentration]:
        """A feature for each two neighbouring kinks that are close, as in a narrow range or butterfly."""
        pairs = pairwise(sorted(map(math.log, spots)))
        return self.narrow(Concentration(0.5 * (a + b), b - a) for a, b in pairs if b - a > _NARROWEST)

    def diffused(self, features: Iterable[Concentration], deviation: float, drift: float = 0.0) -> list[Concentration]:
        """What is left of features at the start of a period whose log return has this deviation and drift."""
        return self.narrow(Concentration(x - drift, math.hypot(width, deviation)) for x, width, _ in features)

    def narrow(self, features: Iterable[Concentration]) -> list[Concentration]:
        """Those of the features that are narrow."""
        return [feature for feature in features if feature.width < self.widest]


def distinct_features(features: Iterable[Concentration]) -> list[Concentration]:
    """The features, less each that the nodes of a narrower one nearby resolve."""
    kept: list[Concentration] = []
    for feature in sorted(set(features), key=lambda feature: (feature.width, feature.centre)):
        if not any(_resolves(other, feature) for other in kept):
            kept.append(feature)
        if len(kept) > _MOST_FEATURES:
            raise Declined("the amounts have more narrow steps and peaks than a grid can resolve; use mc")
    return kept


def features_near(features: Iterable[Concentration], low: float, high: float) -> list[Concentration]:
    """The features that matter to a mesh with these ends."""
    return [one for one in features if low - _FELT_WITHIN * one.width < one.centre < high + _FELT_WITHIN * one.width]


def _resolves(narrow: Concentration, wide: Concentration) -> bool:
    """Whether one concentration's cells, which grow with the distance, are still fine enough for another."""
    return abs(wide.centre - narrow.centre) <= _RESOLVED_WITHIN * wide.width
