"""Check a trade's syntax against the registry, and convert its values."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from attrs import frozen

from dslprice.contracts.parameters import Parameter, ParameterError
from dslprice.language import limits
from dslprice.language.diagnostics import Place, suggestion
from dslprice.language.semantics.constants import value_of
from dslprice.language.semantics.conversion import convert, convert_known, is_sweep
from dslprice.language.semantics.scope import Broken, Scope
from dslprice.language.semantics.sweeps import MISTAKES_A_SWEEP, Given, Sweep
from dslprice.language.semantics.trade import EngineChoice
from dslprice.language.semantics.trade_builder import (
    TradeBuilder,
    by_spelling,
    find_model,
    find_word,
    unknown_parameter,
)
from dslprice.language.syntax.errors import decimal_comma
from dslprice.language.syntax.tree import Argument, Atom, Call, Mistake, Mistakes, Node, Operation, TradeNode
from dslprice.models.model import Model
from dslprice.registry.loading import Registry
from dslprice.registry.word import Word


@frozen
class NamedModel:
    """What `let name = GBM(…)` holds: the model, and its values as written."""

    model: type[Model]
    values: tuple[tuple[Parameter, Any], ...]


class Checker:
    """Checks statements in one scope. Mistakes are gathered, so that a statement shows all of its own."""

    def __init__(self, registry: Registry, scope: Scope) -> None:
        self.registry = registry
        self.scope = scope
        self.mistakes: list[Mistake] = []
        self._forms: dict[tuple[Any, ...], TradeBuilder] = {}

    def sweep(self, node: TradeNode, place: Place) -> Sweep:
        """The trade's checked values, with none of its points built yet."""
        dates_read = self.scope.dates_read
        engines = self.engines(node.engines)
        form, given = self._given(node)
        today = self.scope.today if self.scope.dates_read > dates_read else None
        sweep = Sweep(node, form, given, {"name": node.name, "engines": engines, "place": place, "today": today})
        if sweep.points > limits.SWEEP_POINTS:
            raise Mistake(node, f"these sweeps make {sweep.points:,} trades, past the limit of {limits.SWEEP_POINTS:,}")
        return sweep

    def engines(self, nodes: Iterable[Call]) -> tuple[EngineChoice, ...]:
        nodes, choices = list(nodes), []
        for node in nodes:
            name = node.name.text.lower()
            if name in ("all", "auto") and node.items is None and len(nodes) == 1:
                return (EngineChoice(name),)
            if (engine := self.registry.engines.get(name)) is None:
                hint = suggestion(name, self.registry.engines, "engines")
                hint = f"'{name}' stands alone" if name in ("all", "auto") else hint
                self.mistakes.append(Mistake(node.name, f"unknown engine '{node.name.text[:40]}'", hint))
                continue
            settings = {}
            for parameter, argument, value in self._arguments_of(node, engine.settings, engine.name):
                settings[parameter.name] = self._attempt(argument, convert_known, value, parameter, self.scope)
            choices.append(EngineChoice(engine.name, tuple(settings.items())))
            if choices[-1] in choices[:-1]:
                self.mistakes.append(Mistake(node, f"the engine {engine.name} is repeated", "name it once"))
        return tuple(choices)

    def named_model(self, node: Call) -> NamedModel:
        if (model := self._model(node.name)) is None:
            raise Mistakes([])
        arguments = self._arguments_of(node, model.parameters, model.name)
        for parameter, argument, value in arguments:
            self._converted(parameter, argument, value, True)
        return NamedModel(model, tuple((parameter, value) for parameter, _, value in arguments))

    def _given(self, node: TradeNode) -> tuple[TradeBuilder, list[Given]]:
        """The form and every value, in the order written. Raises if anything so far is wrong."""
        named = self.scope.names.get(node.model.name.text) if node.model.items is None else None
        if isinstance(named, Broken):
            raise Mistake(node.model, named.message(node.model.name.text))
        model = named.model if isinstance(named, NamedModel) else self._model(node.model.name)
        form = self._form(node.words, model)
        if form is None:
            if model is not None and node.model.items:
                self.named_model(node.model)
            raise Mistakes([])
        written: list[tuple[Parameter, Node, Any]]
        if isinstance(named, NamedModel):
            written = [(parameter, node.model, value) for parameter, value in named.values]
        else:
            stray = lambda key: form.stray(key, True, self.registry)  # noqa: E731
            written = self._arguments(node.model.items or (), form.in_model, stray)
        own = self._arguments(node.arguments, form.on_trade, lambda key: form.stray(key, False, self.registry))
        if any(parameter.name == "S" for parameter, _, _ in own):
            written = [entry for entry in written if entry[0].name != "S"]
        given = [self._converted(*entry, True) for entry in written] + [self._converted(*entry, False) for entry in own]
        if not all(g.values for g in given) or any(type(mistake) is not _PointMistake for mistake in self.mistakes):
            raise Mistakes([])
        return form, sorted(given, key=lambda g: g.node.start)

    def _model(self, name: Atom) -> type[Model] | None:
        try:
            return find_model(name.text, self.registry)
        except ParameterError as error:
            names = self.scope.names
            if isinstance(names.get(name.text), NamedModel):
                hint: str | None = f"write {name.text} without brackets"
            else:
                named = [key for key in self.scope.candidates(names) if isinstance(names[key], NamedModel)]
                hint = suggestion(name.text, named)
            self.mistakes.append(Mistake(name, error.message, hint or error.hint))
            return None

    def _form(self, atoms: tuple[Atom, ...], model: type[Model] | None) -> TradeBuilder | None:
        key = (model, *(atom.text for atom in atoms))
        if key in self._forms:
            return self._forms[key]
        words = [self._attempt(atom, find_word, atom.text, self.registry, self.scope) for atom in atoms]
        if model is None or None in words:
            return None
        try:
            current = [word if isinstance(word, Word) else word.as_of(self.scope) for word in words]
            form = TradeBuilder(current, model, self.registry)
        except ParameterError as error:
            at = [atom for atom, word in zip(atoms, words, strict=True) if word.name == error.parameter]
            self.mistakes.append(Mistake((at or atoms)[-1], error.message, error.hint))
            return None
        if form.definition is None:
            self._forms[key] = form
        return form

    def _arguments_of(self, call: Call, known: tuple[Parameter, ...], owner: str) -> list[tuple[Parameter, Node, Any]]:
        table = by_spelling(known)
        stray = lambda key: unknown_parameter(key, owner, known)  # noqa: E731
        return self._arguments(call.items or (), lambda key: table.get(key.lower()), stray)

    def _arguments(
        self, items: Iterable[Node], find: Callable[[str], Parameter | None], stray: Callable[[str], ParameterError]
    ) -> list[tuple[Parameter, Node, Any]]:
        """Each argument's parameter, place and value as written."""
        arguments: list[tuple[Parameter, Node, Any]] = []
        seen: dict[str, str] = {}
        previous = None
        for item in items:
            if not isinstance(item, Argument):
                self.mistakes.append(_nameless(item, previous))
            elif (parameter := find(item.key.text)) is None:
                error = stray(item.key.text)
                self.mistakes.append(Mistake(item.key, error.message, error.hint))
            elif parameter.name in seen:
                also = "" if seen[parameter.name] == item.key.text else f": {seen[parameter.name]} means the same"
                self.mistakes.append(Mistake(item.key, f"{item.key.text} is repeated{also}", "give it once"))
            else:
                seen[parameter.name] = item.key.text
                try:
                    arguments.append((parameter, item, self._value(item.value, parameter)))
                except Mistake as mistake:
                    self.mistakes.append(mistake)
            previous = item
        return arguments

    def _value(self, node: Node, parameter: Parameter) -> Any:
        try:
            return value_of(node, self.scope)
        except Mistake:
            if parameter.type not in ("text", "flag"):
                raise
        if isinstance(node, Atom) and node.kind == "name":
            return node.text
        raise Mistake(node, f"{parameter.name} takes text, which must be quoted", "inside a value '-' is minus")

    def _converted(self, parameter: Parameter, node: Node, value: Any, in_model: bool) -> Given:
        swept = is_sweep(value, parameter)
        values, failures = [], []
        if swept and ... in value:
            message = f"'?' cannot be one point of a sweep of {parameter.name}"
            self.mistakes.append(Mistake(node, message, f"write {parameter.name}=?"))
        for point in value if swept else (value,):
            try:
                values.append(point if point is ... else convert(point, parameter, self.scope))
            except ParameterError as error:
                failures.append((_PointMistake if swept else Mistake)(node, error.message, error.hint))
        if swept and not value:
            failures.append(Mistake(node, f"the list for {parameter.name} is empty", "give at least one value"))
        self.mistakes += failures[:MISTAKES_A_SWEEP]
        return Given(parameter, node, values, swept, in_model)

    def _attempt(self, node: Node, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except ParameterError as error:
            self.mistakes.append(Mistake(node, error.message, error.hint))
            return None


class _PointMistake(Mistake):
    """One value of a sweep is wrong, and the others can still be priced."""


def _nameless(item: Node, previous: Node | None) -> Mistake:
    before = previous.value if isinstance(previous, Argument) else None
    if isinstance(before, Operation):
        before = before.operands[-1] if before.operands else None
    match before, item:
        case Atom(start, end, "number", whole), Atom(_, _, "number", fraction) if item.start == end + 1:
            return decimal_comma(Node(start, item.end), f"{whole},{fraction}")
    return Mistake(item, "this value has no parameter's name", "write name=value")
