"""Check a trade's syntax against the registry, and convert its values."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

from dslprice.contracts.parameters import Parameter, ParameterError
from dslprice.language import limits
from dslprice.language.diagnostics import Place, suggestion
from dslprice.language.semantics.constants import value_of
from dslprice.language.semantics.conversion import convert, convert_known, is_sweep
from dslprice.language.semantics.formulas import formula_or_value
from dslprice.language.semantics.lookup import by_spelling, find_model, find_word, unknown_parameter
from dslprice.language.semantics.scope import Broken, NamedModel, Scope
from dslprice.language.semantics.sweeps import MISTAKES_A_SWEEP, Given, Sweep
from dslprice.language.semantics.trade import EngineChoice
from dslprice.language.semantics.trade_builder import TradeBuilder
from dslprice.language.syntax.errors import decimal_comma
from dslprice.language.syntax.tree import Argument, Atom, Call, Mistake, Mistakes, Node, Operation, TradeNode
from dslprice.models.model import Model
from dslprice.registry.loading import Registry


class _Written(NamedTuple):
    """An argument with its parameter found, and its value not yet converted."""

    parameter: Parameter
    node: Node
    value: Any


class Checker:
    """Checks statements in one scope. It gathers mistakes, so that a statement shows all of its own."""

    def __init__(self, registry: Registry, scope: Scope) -> None:
        self.registry = registry
        self.scope = scope
        self.mistakes: list[Mistake] = []
        self._builders: dict[tuple[Any, ...], TradeBuilder] = {}

    def sweep(self, node: TradeNode, place: Place) -> Sweep:
        """The trade's checked values, with none of its points built yet."""
        dates_read = self.scope.dates_read
        engines = self.engines(node.engines)
        builder, given = self._given(node)
        today = self.scope.today if self.scope.dates_read > dates_read else None
        sweep = Sweep(node, builder, given, {"name": node.name, "engines": engines, "place": place, "today": today})
        if sweep.points > limits.SWEEP_POINTS:
            raise Mistake(node, f"these sweeps make {sweep.points:,} trades, past the limit of {limits.SWEEP_POINTS:,}")
        return sweep

    def engines(self, nodes: Iterable[Call]) -> tuple[EngineChoice, ...]:
        """The engines after `using`, with their settings checked."""
        nodes = list(nodes)
        choices = []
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
        """The model on the right of a `let`."""
        if (model := self._model(node.name)) is None:
            raise Mistakes([])
        arguments = self._arguments_of(node, model.parameters, model.name)
        for entry in arguments:
            self._converted(*entry, in_model=True)
        return NamedModel(model, tuple((parameter, value) for parameter, _, value in arguments))

    def _given(self, node: TradeNode) -> tuple[TradeBuilder, list[Given]]:
        """The builder and every value, in the order written. Raises if anything so far is wrong."""
        named = self.scope.names.get(node.model.name.text) if node.model.items is None else None
        if isinstance(named, Broken):
            raise Mistake(node.model, named.message(node.model.name.text))
        model = named.model if isinstance(named, NamedModel) else self._model(node.model.name)
        builder = self._builder(node.words, model)
        if builder is None:
            if model is not None and node.model.items:
                self.named_model(node.model)
            raise Mistakes([])
        if isinstance(named, NamedModel):
            written = [_Written(parameter, node.model, value) for parameter, value in named.values]
        else:
            written = self._arguments(
                node.model.items or (), builder.in_model, partial(builder.misplaced, inside_model=True)
            )
        own = self._arguments(node.arguments, builder.on_trade, partial(builder.misplaced, inside_model=False))
        if any(entry.parameter.name == "S" for entry in own):  # A spot on the trade overrides the model's.
            written = [entry for entry in written if entry.parameter.name != builder.model.spot_name]
        given = [self._converted(*entry, in_model=True) for entry in written]
        given += [self._converted(*entry, in_model=False) for entry in own]
        if not all(g.values for g in given) or any(type(mistake) is not _PointMistake for mistake in self.mistakes):
            raise Mistakes([])
        return builder, sorted(given, key=lambda g: g.node.start)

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

    def _builder(self, atoms: tuple[Atom, ...], model: type[Model] | None) -> TradeBuilder | None:
        """The builder for these words and this model; `None` if either is wrong."""
        key = (model, *(atom.text for atom in atoms))
        if key in self._builders:
            return self._builders[key]
        words = [self._attempt(atom, find_word, atom.text, self.registry, self.scope) for atom in atoms]
        if model is None or None in words:
            return None
        try:
            builder = TradeBuilder(words, model, self.registry)
        except ParameterError as error:
            at = [atom for atom, word in zip(atoms, words, strict=True) if word.name == error.parameter]
            self.mistakes.append(Mistake((at or atoms)[-1], error.message, error.hint))
            return None
        if builder.definition is None:
            self._builders[key] = builder
        return builder

    def _arguments_of(self, call: Call, known: tuple[Parameter, ...], owner: str) -> list[_Written]:
        table = by_spelling(known)
        unknown = partial(unknown_parameter, owner=owner, known=known)
        return self._arguments(call.items or (), lambda key: table.get(key.lower()), unknown)

    def _arguments(
        self, items: Iterable[Node], find: Callable[[str], Parameter | None], unknown: Callable[[str], ParameterError]
    ) -> list[_Written]:
        """The items as arguments. `find` gives a key's parameter, and `unknown` the error for a key that has none."""
        arguments: list[_Written] = []
        seen: dict[str, str] = {}
        previous = None
        for item in items:
            if not isinstance(item, Argument):
                self.mistakes.append(_nameless(item, previous))
            elif (parameter := find(item.key.text)) is None:
                error = unknown(item.key.text)
                self.mistakes.append(Mistake(item.key, error.message, error.hint))
            elif parameter.name in seen:
                also = "" if seen[parameter.name] == item.key.text else f": {seen[parameter.name]} means the same"
                self.mistakes.append(Mistake(item.key, f"{item.key.text} is repeated{also}", "give it once"))
            else:
                seen[parameter.name] = item.key.text
                try:
                    arguments.append(_Written(parameter, item, self._value(item.value, parameter)))
                except Mistake as mistake:
                    self.mistakes.append(mistake)
            previous = item
        return arguments

    def _value(self, node: Node, parameter: Parameter) -> Any:
        """An argument's value. Where text or a flag belongs, a bare name stands for itself."""
        if parameter.type == "surface":
            return formula_or_value(node, self.scope)
        try:
            return value_of(node, self.scope)
        except Mistake:
            if parameter.type not in ("text", "flag"):
                raise
        if isinstance(node, Atom) and node.kind == "name":
            return node.text
        raise Mistake(node, f"{parameter.name} takes text, which must be quoted", "inside a value '-' is minus")

    def _converted(self, parameter: Parameter, node: Node, value: Any, in_model: bool) -> Given:
        """The value, or each point of a sweep, in its parameter's type."""
        swept = is_sweep(value, parameter)
        values = []
        failures = []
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
        """The function's result; or `None`, with its `ParameterError` recorded as a mistake at the node."""
        try:
            return function(*arguments)
        except ParameterError as error:
            self.mistakes.append(Mistake(node, error.message, error.hint))
            return None


class _PointMistake(Mistake):
    """One value of a sweep is wrong, and the others can still be priced."""


def _nameless(item: Node, previous: Node | None) -> Mistake:
    """The mistake of a value with no `name=`. Often it is the second half of a number with a decimal comma."""
    before = previous.value if isinstance(previous, Argument) else None
    if isinstance(before, Operation):
        before = before.operands[-1] if before.operands else None
    match before, item:
        case Atom(start, end, "number", whole), Atom(_, _, "number", fraction) if item.start == end + 1:
            return decimal_comma(Node(start, item.end), f"{whole},{fraction}")
    return Mistake(item, "this value has no parameter's name", "write name=value")
