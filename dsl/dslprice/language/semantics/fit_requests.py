"""Check a model that is `fitted to` a file, and put the fit's values in the places of its `?`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import attrs

from dslprice.contracts.parameters import ParameterError
from dslprice.language.files import beside
from dslprice.language.semantics.conversion import NUMBER_TYPES
from dslprice.language.semantics.fits import Fit, FitError, FitRequest
from dslprice.language.semantics.placeholders import AMOUNT, holds_unknown, unknown_positions
from dslprice.language.semantics.scope import Scope
from dslprice.language.semantics.sweeps import Given
from dslprice.language.semantics.trade_builder import drop_past_dividends, with_defaults
from dslprice.language.syntax.parser import parse_statement
from dslprice.language.syntax.source import Source
from dslprice.language.syntax.tree import Atom, Call, LetNode, Mistake
from dslprice.models.model import Model


class FailedFit(Mistake):
    """A fit failed, or a trade needs one that did. The text itself may be right."""


def fit_of(node: Call, file: Atom, model: type[Model], given: Sequence[Given], scope: Scope, origin: str) -> Fit:
    """The scope's fitter's answer. The file's name is relative to the file `origin`. Raises `Mistake`."""
    for each in given:
        _check_value(each)
    values = {each.parameter.name: each.values[0] for each in given}
    if not any(map(holds_unknown, values.values())):
        raise Mistake(node, "this model has no '?', so there is nothing to fit", "write ? for each parameter to find")
    try:
        drop_past_dividends(values)
        with_defaults([p for p in model.parameters if p.name != model.spot_name], values, model.name)
    except ParameterError as error:
        raise Mistake(node, error.message, error.hint) from None
    if scope.fitter is None:
        raise Mistake(file, "a model cannot be fitted here")
    path = beside(origin, file.text)
    try:
        return scope.fitter(FitRequest(model, tuple(values.items()), path), scope)
    except FitError as error:
        raise FailedFit(file, f"{model.name} cannot be fitted to {path}: {error.message}", error.hint) from None


def parser_fitting_last(text: str, file: str) -> Callable[[str, int], Any]:
    """A parser for this text that takes its last statement, a model or its `let`, as fitted to the file."""
    last = max((offset for offset, _, _ in Source(text, "").statements()), default=0)

    def parse(statement: str, offset: int) -> Any:
        if offset != last:
            return parse_statement(statement, offset)
        is_let = statement.lower().split()[0] == "let"
        node = parse_statement(statement, offset, "statement" if is_let else "value")
        model = node.value if is_let else node
        if not isinstance(model, Call) or model.fitted_to is not None:
            raise Mistake(model, "the text must end with a model to fit", "write one such as GBM(S=100, r=4%, sigma=?)")
        fitted = attrs.evolve(model, fitted_to=Atom(model.start, model.end, "text", file))
        return LetNode(node.start, node.end, node.name if is_let else model.name, fitted)

    return parse


def _check_value(given: Given) -> None:
    name = given.parameter.name
    if given.swept:
        raise Mistake(given.node, f"{name} cannot be swept in a model that is fitted", f"sweep it after: m({name}=[…])")
    for position in unknown_positions(given.values[0]):
        if position[1:] != (AMOUNT,) if position else given.parameter.type not in NUMBER_TYPES:
            hint = "'?' stands for a number or an amount, as in sigma=? or dividends=[6m: ?]"
            raise Mistake(given.node, f"this '?' in {name} cannot be fitted", hint)
