"""Narrow features: the places where an amount changes over so short a range of the spot that a grid could miss it.

Coarse grids that all step over a feature agree with each other, and their bound is then tight and wrong. So each
feature is found from the expression, and given as a `Crowd` in the log of the spot, which resolves it on every grid.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import pairwise, permutations

import numpy as np

from dslprice.plugin import Binary, Clause, Declined, Expr, If, MayStop, OptionValue, State, Values, evaluate, variables
from dslprice_engines.common.intervals import arguments_of, steep_cells
from dslprice_engines.common.kinks import Kink, StateAt
from dslprice_engines.numerics.mesh import Crowd

_NARROW = 0.25
"""A feature is narrow below this share of the deviation of the log return."""
_NARROWEST_GAP = 1e-8
"""Kinks that are closer, in logs, act as one."""
_MOST_FEATURES = 24
_EDGES = np.linspace(0.0, 1.0, 17)
_TIMES = (0.01, 0.25, 0.5, 0.7, 0.9)
"""The shares of a period at which an amount that changes with time is searched."""
_BESIDE = np.array([1 - 1e-9, 1.0, 1 + 1e-9])
_LEAST_PEAK = 1e-7
"""The share of the spot by which an amount must top both of its sides to count as a peak, and not as a kink."""


def narrow_width(deviation: float) -> float:
    """The width, in logs, below which a grid for that deviation of the log return needs nodes of its own."""
    return _NARROW * min(deviation, 0.5)


def smooth_features(expr: Expr, state_at: StateAt, span: tuple[float, float], widest: float) -> list[Crowd]:
    """The steps and peaks without a kink, narrower than `widest`, that an expression may have within a span."""
    arguments = [argument for argument in arguments_of(expr) if "S" in variables(argument.expr)]
    if not arguments:
        return []
    lows, highs = np.log(steep_cells(arguments, state_at, span[0] * (span[1] / span[0]) ** _EDGES)).tolist()
    cells = [Crowd(0.5 * (low + high), 0.5 * (high - low)) for low, high in zip(lows, highs, strict=True)]
    return distinct_features(cell for cell in cells if cell.width < widest)


def standing_features(
    expr: Expr,
    state_at: Callable[[float, Values], State],
    period: tuple[float, float],
    span: tuple[float, float],
    widest: float,
) -> list[Crowd]:
    """The smooth features of an `anytime` amount during a period. Nodes cannot follow one that moves."""
    names = [variables(argument.expr) for argument in arguments_of(expr)]
    changes = any("S" in some and not some <= {"S", "T"} for some in names)
    times = [period[0] + share * (period[1] - period[0]) for share in (_TIMES if changes else (0.5,))]
    found = [smooth_features(expr, partial(state_at, time), span, widest) for time in times]
    for some, others in permutations(filter(None, found), 2):
        for one in some:
            if not any(_serves(one, other) or _serves(other, one) for other in others):
                raise Declined(
                    f"an `anytime` amount has a narrow step or peak near S={math.exp(one.centre):.4g} that moves "
                    "with time, which a grid could miss; write it with `if`, `max` or `min`"
                )
    return distinct_features(feature for features in found for feature in features)


def rounded_strikes(expr: Expr, state_at: StateAt, spread: float, widest: float) -> list[Crowd]:
    """The strike of each `call(K)` and `put(K)`, if the deviation `spread` left until expiry barely rounds its kink."""
    if not _NARROWEST_GAP < spread < widest:
        return []
    fixed = [node.strike for node in expr.walk() if type(node) is OptionValue and "S" not in variables(node.strike)]
    strikes = [float(evaluate(strike, state_at(np.ones(1)))) for strike in fixed]
    return [Crowd(math.log(strike), spread) for strike in strikes if 0 < strike < math.inf]


def close_kinks(spots: Iterable[float], widest: float) -> list[Crowd]:
    """A feature for each two neighbouring kinks that are close, as in a narrow range or butterfly."""
    pairs = pairwise(sorted(map(math.log, spots)))
    return [Crowd(0.5 * (a + b), b - a) for a, b in pairs if _NARROWEST_GAP < b - a < widest]


def distinct_features(features: Iterable[Crowd]) -> list[Crowd]:
    """The features, less each that the nodes of a narrower one nearby resolve."""
    kept: list[Crowd] = []
    for feature in sorted(set(features), key=lambda feature: (feature.width, feature.centre)):
        if not any(_serves(other, feature) for other in kept):
            kept.append(feature)
        if len(kept) > _MOST_FEATURES:
            raise Declined("the amounts have more narrow steps and peaks than a grid can resolve; use mc")
    return kept


def _serves(narrow: Crowd, wide: Crowd) -> bool:
    """Away from a crowd the cells grow with the distance: whether they are still fine enough for another."""
    return abs(wide.centre - narrow.centre) <= 8 * wide.width


def check_stop_amount(clause: Clause, kinks: Sequence[Kink], state_at: StateAt) -> None:
    """Decline an `anytime` right whose amount peaks at a single spot: paths hit that spot, but nodes need not."""
    if type(clause) is not MayStop or clause.when != "anytime":
        return
    tests = (node for node in clause.amount.walk() if type(node) is Binary and node.operator in ("==", "!="))
    peaks = any("S" in variables(test) for test in tests)
    if kinks and not peaks and any(type(node) is If for node in clause.amount.walk()):
        spots = np.outer([kink.spot for kink in kinks], _BESIDE)
        amounts = evaluate(clause.amount, state_at(spots.ravel())).reshape(spots.shape)
        peaks = bool((amounts[:, 1] - amounts[:, ::2].max(axis=1) > _LEAST_PEAK * spots[:, 1]).any())
    if peaks:
        raise Declined("a stop amount that is paid at one exact spot falls between a grid's nodes; use >= or <=")
