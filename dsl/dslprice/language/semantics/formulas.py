"""Read an expression in `S` and `t`, for a parameter of type "surface"."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from itertools import islice
from typing import Any

from dslprice.contracts.expressions import COMPARISONS, ZERO, Binary, Expr, Function, If, Negate, Number, Variable
from dslprice.contracts.parameters import Parameter, ParameterError
from dslprice.language import limits
from dslprice.language.semantics.constants import ACROSS_ASSETS, function_arguments, scalar_of, value_of
from dslprice.language.semantics.scope import Scope
from dslprice.language.semantics.values import Formula, described
from dslprice.language.syntax.parser import parse_value
from dslprice.language.syntax.source import too_deep
from dslprice.language.syntax.tree import Atom, Call, Mistake, Node, Operation
from dslprice.models.surfaces import Surface

VARIABLES = frozenset({"S", "t"})
_CONDITIONS = COMPARISONS | {"and", "or"}
_LISTS = ("list", "range", "pair", "dates", "from", "every")


def formula_or_value(node: Node, scope: Scope, variables: frozenset[str] = VARIABLES) -> Any:
    """A `Formula` if the syntax depends on one of the variables, and else its constant value. Raises `Mistake`."""
    reader = _FormulaReader(scope, variables)
    if not reader.varies(node):
        return value_of(node, scope)
    dates_read = scope.dates_read
    expr = reader.number(node)
    _check_size(expr, node)
    used = [name for name in _names(node) if name in scope.names and name not in variables]
    today = scope.use_today() if scope.dates_read > dates_read else None
    return Formula(Surface(expr), node, {name: scope.names[name] for name in used}, variables, today)


def surface_of(value: Formula | str, parameter: Parameter, scope: Scope) -> Any:
    """The surface, with its dates counted from the scope's today; or a text's constant. Raises `ParameterError`."""
    try:
        read = formula_or_value(parse_value(value), scope) if isinstance(value, str) else value
        return _as_of(read, scope) if isinstance(read, Formula) else read
    except Mistake as mistake:
        message = f"{parameter.name} cannot be read: {mistake.message}"
        raise ParameterError(message, parameter.name, mistake.hint) from None


def _as_of(formula: Formula, scope: Scope) -> Surface:
    if formula.today is None or formula.today == (today := scope.use_today()):
        return formula.surface
    return Surface(_FormulaReader(Scope(formula.names, today=today), formula.variables).number(formula.node))


class _FormulaReader:
    """Turns syntax into an expression, with every constant part folded to a number."""

    def __init__(self, scope: Scope, variables: frozenset[str]) -> None:
        self.scope = scope
        self.variables = variables

    def varies(self, node: Node) -> bool:
        """Whether the node names a variable, or a `let` name that stands for a formula."""
        return any(name in self.variables or isinstance(self.scope.names.get(name), Formula) for name in _names(node))

    def number(self, node: Node) -> Expr:
        try:
            if not self.varies(node):
                return Number(self._constant(node))
            if isinstance(node, Atom):
                is_variable = node.text in self.variables
                return Variable(node.text) if is_variable else _as_of(self.scope.names[node.text], self.scope).expr
        except ParameterError as error:
            raise Mistake(node, error.message, error.hint) from None
        if isinstance(node, Call):
            name = node.name.text.lower()
            if name in ACROSS_ASSETS and len(function_arguments(node)) == 1:
                raise Mistake(node, f"{node.name.text} of one value runs across assets, and here S is one spot")
            return Function("N" if name == "n" else name, tuple(map(self.number, function_arguments(node))))
        if isinstance(node, Operation) and node.operator in ("each", "index"):
            raise Mistake(node, "here S is one spot", "give each asset its own expression, in its own model")
        if not isinstance(node, Operation) or node.operator in _LISTS:
            raise Mistake(node, "a list cannot depend on S or t", "to compare surfaces, sweep over models: on [a, b]")
        if node.operator in _CONDITIONS:
            raise Mistake(node, "a comparison stands where a number belongs", "write: if … then 1 else 0")
        if node.operator == "if":
            test, yes, no = node.operands
            return If(self._condition(test), self.number(yes), self.number(no))
        operands = [self.number(operand) for operand in node.operands]
        if node.operator == "/" and operands[1] == ZERO:
            raise Mistake(node, "division by zero")
        return Negate(*operands) if node.operator == "neg" else Binary(node.operator, *operands)

    def _constant(self, node: Node) -> float:
        for atom in _atoms(node):
            if atom.kind == "name" and atom.text in ("T", "tau") and atom.text not in self.scope.names:
                raise Mistake(atom, f"a model knows no expiry, so it has no {atom.text}", "use t, the years from today")
        if isinstance(node, Atom) and isinstance(date := value_of(node, self.scope), datetime.date):
            return self.scope.signed_years_to(date)  # A surface outlives the dates in it.
        return scalar_of(node, self.scope)

    def _condition(self, node: Node) -> Expr:
        if isinstance(node, Operation) and node.operator in _CONDITIONS and self.varies(node):
            part = self.number if node.operator in COMPARISONS else self._condition
            return Binary(node.operator, *map(part, node.operands))
        truth = 0.0 if self.varies(node) else value_of(node, self.scope)
        if not isinstance(truth, bool):
            raise Mistake(node, f"a comparison is expected here, not {described(truth)}", "compare it, as in t < 6m")
        return Binary("==", Number(truth), Number(True))


def _atoms(node: Node) -> Iterator[Atom]:
    if isinstance(node, Atom):
        yield node
    for part in node.operands if isinstance(node, Operation) else getattr(node, "items", None) or ():
        yield from _atoms(part)


def _names(node: Node) -> Iterator[str]:
    return (atom.text for atom in _atoms(node) if atom.kind == "name")


def _check_size(expr: Expr, node: Node) -> None:
    """Raise `Mistake` if the expression, with its `let` names written out, is too large or too deep."""
    if any(islice(expr.walk(), limits.FORMULA_TERMS, None)):
        raise Mistake(node, f"this expression has more terms than the limit of {limits.FORMULA_TERMS:,}")
    level = [expr]
    for _ in range(limits.NESTING + 1):
        level = [child for parent in level for child in parent.children]
    if level:
        raise too_deep(node)
