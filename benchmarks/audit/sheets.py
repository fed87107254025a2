"""The audit's own description of a contract: its text in the language, and what its clauses mean on a date."""

from __future__ import annotations

import ast
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

Names = Mapping[str, Any]
"""The spot `S`, the time `t` and the kept values: numbers, or arrays that broadcast."""
Margins = list[Any]
"""The difference between the two sides of each comparison made. A value has its kinks and jumps at their roots."""


class Dates(NamedTuple):
    """Times from the issue, and one way to write them."""

    times: Sequence[float]
    spelling: str


class Clause(NamedTuple):
    """Amounts and conditions are written as in the language, with each `if` in brackets."""

    verb: Literal["pays", "costs", "ends with", "may stop for", "issuer may stop for", "sets", "may set"]
    amount: str
    dates: Dates
    condition: str = ""
    changes: Mapping[str, str] = {}

    def __str__(self) -> str:
        changes = ", ".join(f"{name} = {value}" for name, value in self.changes.items())
        what = {"sets": changes, "may set": f"{changes} for {self.amount}"}.get(self.verb, self.amount)
        return f"{self.verb} {what}{f' when {self.condition}' if self.condition else ''} {self.dates.spelling}"


class Touch(NamedTuple):
    """A barrier watched throughout a window. It ends the contract with a rebate, or if that is `None` sets `hit`."""

    level: float
    way: int
    window: Dates
    rebate: float | None
    condition: str = ""

    def __str__(self) -> str:
        what = "sets hit = 1" if self.rebate is None else f"ends with {self.rebate}"
        also = f" and {self.condition}" if self.condition else ""
        return f"{what} when S {'>=' if self.way > 0 else '<='} {self.level}{also} {self.window.spelling}"


class Sheet(NamedTuple):
    """A contract. Its last clause falls on the expiry."""

    clauses: Sequence[Clause]
    kept: Mapping[str, float] = {}
    touch: Touch | None = None

    def __str__(self) -> str:
        kept = [f"keeps {name} = {value}" for name, value in self.kept.items()]
        lines = [*kept, *([self.touch] if self.touch else []), *self.clauses]
        return f"contract c() {{ {'; '.join(map(str, lines))} }}"

    def due(self, time: float) -> list[Clause]:
        return [clause for clause in self.clauses if time in clause.dates.times]


def value_on_date(clauses: Sequence[Clause], names: Names, later: Callable[[Names], Any], margins: Margins) -> Any:
    """The value before a date's clauses, given that after them."""
    if not clauses:
        return later(names)
    clause, rest = clauses[0], clauses[1:]
    applies = evaluate(clause.condition, names, margins) if clause.condition else True
    amount = evaluate(clause.amount or "0", names, margins)
    changes = {
        name: np.where(applies, evaluate(new, names, margins), names[name]) for name, new in clause.changes.items()
    }
    going_on = value_on_date(rest, {**names, **changes} if clause.verb == "sets" else names, later, margins)
    match clause.verb:
        case "pays" | "sets":
            return going_on + applies * amount
        case "costs":
            return going_on - applies * amount
        case "ends with":
            return np.where(applies, amount, going_on)
        case "may set":
            amount = amount + value_on_date(rest, {**names, **changes}, later, margins)
    margins.append(amount - going_on)
    better = np.minimum if clause.verb.startswith("issuer") else np.maximum
    return np.where(applies, better(amount, going_on), going_on)


_PLAIN: dict[Any, Callable[..., Any]] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power},
    **{ast.USub: np.negative, ast.And: np.logical_and, ast.Or: np.logical_or, "where": np.where, "log": np.log},
}
_COMPARING: dict[Any, Callable[..., Any]] = {
    **{ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal, ast.Eq: np.equal},
    **{"max": np.maximum, "min": np.minimum},
}


@functools.cache
def _tree(text: str) -> ast.expr:
    for ours, pythons in (("(if ", "where("), (" then ", ", "), (" else ", ", "), ("^", "**")):
        text = text.replace(ours, pythons)
    return ast.parse(text, mode="eval").body


def evaluate(text: str, names: Names, margins: Margins) -> Any:
    def walk(node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                return names[name]
            case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
                return call(type(operator), [left, right])
            case ast.UnaryOp(sign, operand):
                return call(type(sign), [operand])
            case ast.BoolOp(joint, operands):
                return call(type(joint), operands)
            case ast.Call(ast.Name(name), operands):
                return call(name, operands)
        raise ValueError(text)

    def call(function: Any, operands: list[ast.expr]) -> Any:
        values = [walk(operand) for operand in operands]
        if function in _COMPARING:
            margins.append(values[0] - values[1])
        return (_PLAIN.get(function) or _COMPARING[function])(*values)

    return walk(_tree(text))
