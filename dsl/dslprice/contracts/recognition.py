"""Find the shape, if any, that a contract's clauses amount to. Anything left over means that there is none."""

from __future__ import annotations

import math
from typing import NamedTuple

from dslprice.contracts import shapes
from dslprice.contracts.clauses import Clause, Costs, Ends, MayStop, Pays, Starts
from dslprice.contracts.expressions import ZERO, Binary, Expr, Function, If, Negate, Number, Path, S, Variable


class _Linear(NamedTuple):
    """The expression a·S + b + c·path."""

    a: float = 0.0
    b: float = 0.0
    c: float = 0.0
    path: Path | None = None


_SPOT = _Linear(a=1.0)


def shape_of(clauses: tuple[Clause, ...], expiry: float) -> shapes.Shape | None:
    """The textbook product that these clauses are, if any."""
    if not clauses or expiry <= 0:
        return None
    payoffs = [c for c in clauses if type(c) is Pays and c.when == "expiry"]
    others = [c for c in clauses if type(c) is not Pays or c.when != "expiry"]
    if not payoffs and len(others) == 1 and type(others[0]) is MayStop and others[0].when == "anytime":
        option = _payoff(others[0].amount, expiry)
        if type(option) is not shapes.European:
            return None
        if expiry == math.inf:
            return shapes.Perpetual(option.side, option.strike)
        return shapes.American(option.side, option.strike, expiry)
    if len(payoffs) != 1 or expiry == math.inf:
        return None
    option = _payoff(payoffs[0].amount, expiry)
    if not others or option is None:
        return option
    if isinstance(option, shapes.European | shapes.Digital) and isinstance(others[0], Ends | Starts):
        return _barrier(option, others)
    return _with_rights(option, payoffs[0].amount, others) if type(option) is shapes.European else None


def _with_rights(option: shapes.European, payoff: Expr, clauses: list[Clause]) -> shapes.Shape | None:
    """The American, Bermudan or installment option that further clauses make of a European one."""
    side, strike, expiry = option.side, option.strike, option.expiry
    exercise = []
    walk_away = False
    rate = 0.0
    for clause in clauses:
        if type(clause) is MayStop and (clause.amount is payoff or _payoff(clause.amount, expiry) == option):
            exercise.append(clause.when)
        elif clause == MayStop(ZERO):
            walk_away = True
        elif type(clause) is Costs and clause.when == "anytime" and type(clause.amount) is Number:
            rate += clause.amount.value
        else:
            return None
    if rate < 0:
        return None
    if exercise == ["anytime"]:
        return shapes.AmericanInstallment(side, strike, expiry, rate) if rate else shapes.American(side, strike, expiry)
    if not exercise and not rate:
        return option
    if not exercise and walk_away:
        return shapes.Installment(side, strike, expiry, rate)
    if len(exercise) == 1 and isinstance(exercise[0], tuple) and not rate:
        return shapes.Bermudan(side, strike, expiry, exercise[0])
    return None


def _barrier(option: shapes.European | shapes.Digital, clauses: list[Clause]) -> shapes.Barrier | None:
    """The barrier option that the clauses make, if they are one or two flat, continuous barriers of one kind."""
    first = clauses[0]
    levels: dict[int, float] = {}
    for c in clauses:
        if not isinstance(c, Ends | Starts) or type(c) is not type(first) or c.amount != first.amount:
            return None
        if c.when != "anytime" or type(c.level) is not Number or c.level.value <= 0 or c.direction in levels:
            return None
        levels[c.direction] = c.level.value
    if type(first.amount) is not Number:
        return None
    return shapes.Barrier(option, type(first) is Starts, levels.get(-1), levels.get(1), first.amount.value)


def _payoff(amount: Expr, expiry: float) -> shapes.Shape | None:
    """The shape of a contract that pays `amount` at expiry and does nothing else."""
    if type(amount) is If:
        return _digital(amount, expiry)
    floored = type(amount) is Function and amount.name == "max" and len(amount.children) == 2
    if floored:
        left, right = amount.children
        if right != ZERO and left != ZERO:
            return None
        amount = left if right == ZERO else right
    if (form := _linear(amount)) is None:
        return None
    a, b, c, path = form
    if path is None:
        return shapes.European(int(a), -a * b, expiry) if floored and abs(a) == 1 and a * b < 0 else None
    if abs(c) != 1:
        return None
    side = int(c)
    if path.is_average:
        kind = shapes.Asian if path.kind == "average" else shapes.GeometricAsian
        return kind(side, -c * b + 0.0, expiry, path, -c * a + 0.0) if floored else None
    if path.times is not None or path.start or (path.kind == "maximum") != (side > 0):
        return None
    if a == -c and b == 0:
        return shapes.Lookback(-side, None, expiry, path.so_far)
    return shapes.Lookback(side, -c * b, expiry, path.so_far) if floored and a == 0 and c * b < 0 else None


def _digital(amount: If, expiry: float) -> shapes.Digital | None:
    match amount:
        case If(Binary(">" | "<" as operator, spot, Number(strike)), Number(cash), Number(0.0)) if spot == S:
            return shapes.Digital(1 if operator == ">" else -1, strike, expiry, cash) if strike > 0 else None
    return None


def _linear(expr: Expr) -> _Linear | None:
    """The expression as a linear form in the spot and one path statistic, if it is one."""
    if type(expr) is Number:
        return _Linear(b=expr.value)
    if type(expr) is Variable:
        return _SPOT if expr.name == "S" else None
    if type(expr) is Path:
        return _Linear(c=1.0, path=expr)
    if type(expr) is Negate:
        return _scaled(_linear(expr.operand), -1.0)
    if type(expr) is not Binary or (left := _linear(expr.left)) is None or (right := _linear(expr.right)) is None:
        return None
    if expr.operator in ("+", "-"):
        if left.path and right.path and left.path != right.path:
            return None
        sign = 1.0 if expr.operator == "+" else -1.0
        return _Linear(
            left.a + sign * right.a, left.b + sign * right.b, left.c + sign * right.c, left.path or right.path
        )
    if expr.operator == "*" and type(expr.left) is Number:
        return _scaled(right, expr.left.value)
    if expr.operator == "*" and type(expr.right) is Number:
        return _scaled(left, expr.right.value)
    if expr.operator == "/" and type(expr.right) is Number and expr.right.value:
        return _scaled(left, 1 / expr.right.value)
    return None


def _scaled(form: _Linear | None, factor: float) -> _Linear | None:
    return None if form is None else _Linear(form.a * factor, form.b * factor, form.c * factor, form.path)
