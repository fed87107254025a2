"""Evaluate expressions on arrays, by walking the tree. No text is ever run."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import cast

import attrs
from attrs import field, frozen

from dslprice.contracts.arrays import Mask, Values
from dslprice.contracts.clauses import Clause
from dslprice.contracts.expressions import (
    COMPARISONS,
    AssetSpot,
    Binary,
    Expr,
    Function,
    If,
    Kept,
    Negate,
    Number,
    OptionValue,
    Path,
    S,
    Variable,
)
from dslprice.contracts.notation import write_clause
from dslprice.contracts.parameters import SAME_TIME, NotFinite
from dslprice.models import curves
from dslprice.models.abilities import HasBlackVolatility, has_ability
from dslprice.models.assets import Assets
from dslprice.models.model import Model
from dslprice.models.operations import operations


@frozen
class State:
    """Where expressions are evaluated. `spot`, `time` and the paths' values broadcast against each other."""

    model: Model
    expiry: float
    spot: Values
    time: Values
    paths: Mapping[Path, Values] = field(factory=dict)
    european: Callable[[int, Values], Values] | None = None
    """(side, strike) → the value of `call(K)` or `put(K)` here. Needed where Black's formula does not hold."""
    kept: Mapping[Kept, Values] = field(factory=dict)
    """A kept value that is not here has today's value, or today's spot if it has none yet."""
    spots: Sequence[Values] = ()
    """Those of several assets, or by default today's. `spot` is then only for messages."""


def evaluate(expr: Expr, state: State) -> Values:
    """The expression's value, with only the dimensions on which it depends. It may hold NaN or infinity."""
    import numpy as np

    with np.errstate(all="ignore"):
        return _value(expr, state)


def level_at(level: Expr, state: State) -> Values:
    """A barrier's level at the state's times. It may be 0 or infinite, but must be a number."""
    if type(level) is Number:
        return level.value
    import numpy as np

    value, times = np.broadcast_arrays(evaluate(level, state), state.time)
    if np.isnan(value).any():
        raise NotFinite(f"a barrier's level is not a number at t={times[np.isnan(value)][0]:.6g}")
    return value[()]


def amount_of(clause: Clause, state: State, where: Mask = True) -> Values:
    """The clause's amount, which must be finite `where` it can be paid. Where it cannot, 0 replaces what is not."""
    return finite_amount(clause.amount, clause, state, where)


def finite_amount(amount: Expr, clause: Clause, state: State, where: Mask) -> Values:
    """As `amount_of`, for an amount that comes of the clause, which a `NotFinite` names."""
    if type(amount) is Number and math.isfinite(amount.value):
        return amount.value
    import numpy as np

    value = evaluate(amount, state)
    finite = np.isfinite(value)
    if np.count_nonzero(finite) == finite.size:  # Quicker than `all`.
        return value
    bad, spot, time = np.broadcast_arrays(~finite & where, state.spot, state.time)
    if bad.any():
        worst = np.argmin(np.abs(spot[bad] - state.model.S))
        raise NotFinite(
            f"the amount in '{write_clause(clause, state.expiry)}' is not a finite number "
            f"at S={spot[bad][worst]:.6g}, t={time[bad][worst]:.6g}"
        )
    return np.where(finite, value, 0.0)


def _value(expr: Expr, state: State) -> Values:
    if type(expr) is Number:
        return expr.value
    if type(expr) is Variable:
        return _variable(expr.name, state)
    if type(expr) is Binary:
        left, right = _value(expr.left, state), _value(expr.right, state)
        if expr.operator in COMPARISONS and _compares_times(expr):
            left = operations()["if"](_sides_meet_now(expr, state), right, left)
        return operations()[expr.operator](left, right)
    if type(expr) is Function or type(expr) is If:
        name = expr.name if type(expr) is Function else "if"
        return operations()[name](*[_value(child, state) for child in expr.children])
    if type(expr) is Negate:
        return -_value(expr.operand, state)
    if type(expr) is OptionValue:
        return _option_value(expr, state)
    if isinstance(expr, Path):
        return state.paths[expr]
    if type(expr) is AssetSpot:
        return (state.spots or cast(Assets, state.model).spots)[expr.index]
    if type(expr) is Kept:
        if expr in state.kept:
            return state.kept[expr]
        return state.model.S if expr.value is None else expr.value
    raise TypeError(f"not an expression: {expr!r}")


@lru_cache(maxsize=256)
def _compares_times(comparison: Binary) -> bool:
    """Whether both sides are continuous functions of time alone, and one of them changes with it."""
    timed = False
    for node in comparison.walk():
        is_other_variable = type(node) is Variable and node.name not in ("t", "tau", "T")
        if is_other_variable or isinstance(node, AssetSpot | If | OptionValue | Path):
            return False
        timed = timed or (type(node) is Variable and node.name != "T")
    return timed


def _sides_meet_now(comparison: Binary, state: State) -> Mask:
    """Whether the sides cross within rounding of this time: `tau >= 2m` must hold on its date, however T − t rounds."""
    resolution = SAME_TIME * (state.expiry if state.expiry < math.inf else state.time)
    earlier, later = (
        _value(comparison.left - comparison.right, attrs.evolve(state, time=state.time + shift))
        for shift in (-resolution, resolution)
    )
    return earlier * later < 0


def _variable(name: str, state: State) -> Values:
    """A variable's value. `r`, `D` and `sigma` are the zero rates and the Black volatility from now to expiry."""
    if name == "S":
        return state.spot
    if name == "t":
        return state.time
    if name == "tau":
        return operations()["abs"](state.expiry - state.time)
    if name == "T":
        return state.expiry
    if name != "sigma":
        return curves.mean(getattr(state.model, name), state.time, state.expiry)
    if not has_ability(state.model, HasBlackVolatility):
        raise TypeError(f"{state.model.name} has no Black volatility")
    variance = curves.mean(state.model.black_volatility(), state.time, state.expiry, 2)
    return operations()["abs"](variance) ** 0.5


def _option_value(option: OptionValue, state: State) -> Values:
    model = state.model
    if state.european is not None:
        return state.european(option.side, _value(option.strike, state))
    if not has_ability(model, HasBlackVolatility) or model.cash_dividends():
        raise TypeError("Black's formula does not give call(K) under this model: give the state its own `european`")
    if option.strike == S:  # At the money the value is the spot times a function of time, which is far cheaper.
        return state.spot * model.european(option.side, 1.0, 1.0, state.time, state.expiry)
    return model.european(option.side, state.spot, _value(option.strike, state), state.time, state.expiry)
