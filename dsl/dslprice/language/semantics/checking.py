"""Check a trade's syntax against the registry, and convert its values."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import attrs

from dslprice.contracts.parameters import Parameter, ParameterError
from dslprice.language import limits
from dslprice.language.diagnostics import Place, suggestion
from dslprice.language.semantics.constants import value_of
from dslprice.language.semantics.conversion import convert, convert_known, is_sweep
from dslprice.language.semantics.fit_requests import FailedFit, fit_of
from dslprice.language.semantics.fits import Fit
from dslprice.language.semantics.formulas import formula_or_value
from dslprice.language.semantics.joined import Joined, ModelKind, is_replaced, joined, one_rate, spellings_in
from dslprice.language.semantics.lookup import by_spelling, find_model, unknown_parameter
from dslprice.language.semantics.scope import Broken, NamedModel, Scope
from dslprice.language.semantics.seasoning import HISTORY, ISSUED, histories_of, issue_date, with_file_read
from dslprice.language.semantics.sweeps import MISTAKES_A_SWEEP, Given, ModelSweep, Sweep, distinct
from dslprice.language.semantics.trade import MODEL, EngineChoice
from dslprice.language.semantics.trade_builder import TradeBuilder
from dslprice.language.semantics.values import PerAsset, stem_of
from dslprice.language.semantics.words import find_word
from dslprice.language.syntax.errors import decimal_comma
from dslprice.language.syntax.source import Source
from dslprice.language.syntax.tree import Argument, Atom, Call, Mistake, Mistakes, Node, Operation, TradeNode
from dslprice.models.assets import CORRELATION, MOST_ASSETS, Assets
from dslprice.models.model import RATE_CURVE, SPOT
from dslprice.registry.loading import Registry


class _Written(NamedTuple):
    """An argument with its parameter found, and its value not yet converted."""

    parameter: Parameter
    node: Node
    value: Any


class Checker:
    """Checks statements in one scope. It gathers mistakes, so that a statement shows all of its own."""

    def __init__(self, registry: Registry, scope: Scope, file: str = "") -> None:
        self.registry = registry
        self.scope = scope
        self.file = file
        self.fits: list[Fit] = []
        self.mistakes: list[Mistake] = []
        self._builders: dict[tuple[Any, ...], TradeBuilder] = {}

    def sweep(self, node: TradeNode, place: Place, label: str | None = None) -> Sweep:
        """The trade's checked values, with none of its points built yet. `label` names a model that is swept."""
        dates_read = self.scope.dates_read
        engines = self.engines(node.engines)
        builder, given, fits = self._given(node)
        today = self.scope.today if self.scope.dates_read > dates_read else None
        fields = {
            "name": node.name,
            "engines": engines,
            "place": place,
            "today": today,
            "calendar": self.scope.calendar,
            "notes": tuple(dict.fromkeys(fit.caveat for fit in fits)),
        }
        sweep = Sweep(node, builder, given, fields, label)
        _check_points(node, sweep.points)
        return sweep

    def model_sweep(self, node: TradeNode, source: Source) -> ModelSweep:
        """The trade under each of its models. A mistake in one gives up the comparison; a failed fit does not."""
        sweeps: dict[str, Sweep] = {}
        failed_fits: list[Mistake] = []
        for model, label in zip(node.models, self._labels(node.models, source), strict=True):
            if label in sweeps:
                self.mistakes.append(Mistake(model, f"the model {label[:40]} is repeated", "name it once"))
            try:
                sweeps[label] = self.sweep(attrs.evolve(node, model=model), source.place(node), label)
            except FailedFit as failure:
                failed_fits.append(failure)
            except Mistakes:
                continue
        self.mistakes[:] = distinct(self.mistakes + failed_fits)
        if not sweeps or len(sweeps) + len(failed_fits) < len(node.models):
            raise Mistakes([])
        for given in (given for sweep in sweeps.values() for given in sweep.given):
            if given.swept and given.parameter.name == MODEL:
                raise Mistake(given.node, f"a parameter called {MODEL} cannot be swept along with models", "rename it")
        _check_points(node, sum(sweep.points for sweep in sweeps.values()))
        return ModelSweep(node, list(sweeps.values()))

    def _labels(self, models: tuple[Call, ...], source: Source) -> Iterator[str]:
        """What to call each model of a sweep: its text, or just `Heston` if it is the only one written out."""
        counts = Counter(model.name.text.lower() for model in models)
        for model in models:
            stands_alone = counts[model.name.text.lower()] == 1 and self._named(model) is None
            yield model.name.text if stands_alone else " ".join(source.plain[model.start : model.end].split())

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

    def named_model(self, node: Call, name: str | None = None) -> NamedModel:
        """The model on the right of a `let`."""
        model, inherited, fits = self._base(node)
        if model is None:
            raise Mistakes([])
        written, fits = self._changed(node, model, inherited, fits, name)
        for entry in written if node.fitted_to is None else ():
            if entry.node is not node:  # A named model's values have been checked.
                self._converted(*entry, in_model=True)
        return NamedModel(model, tuple((parameter, value) for parameter, _, value in written), fits)

    def _base(self, node: Call) -> tuple[ModelKind | None, list[_Written], tuple[Fit, ...]]:
        """The model before the `name=value` in its brackets: its kind, the values that it has, and their fits."""
        model, named = self._model(node), self._named(node)
        if isinstance(named, NamedModel):
            return model, [_Written(parameter, node, value) for parameter, value in named.values], named.fits
        return self._joined(node) if model is Assets else (model, [], ())

    def _joined(self, node: Call) -> tuple[ModelKind | None, list[_Written], tuple[Fit, ...]]:
        """The same for `Assets(…)`, from the models inside. One asset is that model itself."""
        calls = [call for item in node.items or () if (call := _as_model(item))]
        if not 1 <= len(calls) <= MOST_ASSETS:
            hint = "write Assets(GBM(S=100, r=4%, sigma=20%), GBM(S=95, r=4%, sigma=30%), rho=.5)"
            raise Mistake(node, f"Assets joins from 1 to {MOST_ASSETS} models, not {len(calls)}", hint)
        kinds, written, fits = [], [], list[Fit]()
        for index, call in enumerate(calls):
            kind, inherited, earlier_fits = self._base(call)
            if isinstance(kind, Joined):
                raise Mistake(call, "Assets joins models of one asset each", "list all the assets in one Assets(…)")
            if kind is not None:
                own, own_fits = self._changed(call, kind, inherited, earlier_fits)
                kinds.append(kind)
                written += [(index, entry) for entry in own]
                fits += own_fits
        if len(kinds) < len(calls):
            return None, [], ()
        if len(kinds) == 1:
            return kinds[0], [entry for _, entry in written], tuple(fits)
        model = joined(tuple(kinds))
        flat = [(index, entry._replace(parameter=model.flat(entry.parameter, index))) for index, entry in written]
        rates = {index: entry.value for index, entry in flat if entry.parameter is RATE_CURVE}
        keys = {item.key.text.lower() for item in node.items or () if isinstance(item, Argument)}
        if rates and keys.isdisjoint(by_spelling([RATE_CURVE])):
            self._attempt(node, one_rate, rates)
        return model, list({entry.parameter.name: entry for _, entry in flat}.values()), tuple(fits)

    def _changed(
        self, node: Call, model: ModelKind, inherited: list[_Written], fits: tuple[Fit, ...], name: str | None = None
    ) -> tuple[list[_Written], tuple[Fit, ...]]:
        """The model's values after those in its brackets and any fit, outside a trade's own checks."""
        table = spellings_in(model, with_history=True)
        unknown = partial(unknown_parameter, owner=model.name, known=model.parameters)
        changed = self._arguments(self._values_in(node, model), lambda key: table.get(key.lower()), unknown)
        return self._fitted(node, model, self._kept(inherited, changed, model), fits, name)

    def _values_in(self, node: Call, model: ModelKind) -> list[Node]:
        """What stands in a model's brackets, without the models that it joins, or the `rho` of a single one."""
        items = list(node.items or ())
        if self._named(node) is not None or self.registry.models.get(node.name.text.lower()) is not Assets:
            return items
        idle = () if isinstance(model, Joined) else (CORRELATION.name,)
        return [i for i in items if not (i.key.text.lower() in idle if isinstance(i, Argument) else _as_model(i))]

    def _fitted(
        self, node: Call, model: ModelKind, written: list[_Written], fits: tuple[Fit, ...], name: str | None = None
    ) -> tuple[list[_Written], tuple[Fit, ...]]:
        """The model's values after any fit that it asks for, and the fits that they come from. It may get a `name`."""
        if node.fitted_to is None:
            return written, fits
        if isinstance(model, Joined):
            raise Mistake(node, "several assets cannot be fitted to one file", "fit each model inside the brackets")
        given = [self._converted(*entry, in_model=True) for entry in written if entry.parameter is not HISTORY]
        if self.mistakes:
            raise Mistakes([])
        fit = fit_of(node, node.fitted_to, model, given, self.scope, self.file)
        fit = attrs.evolve(fit, name=name or node.name.text)
        self.fits += [] if fit in self.fits else [fit]
        found = [_Written(p, node, fit.parameters[p.name]) for p in model.parameters if p.name in fit.parameters]
        return [entry for entry in written if entry.parameter.name not in fit.parameters] + found, (fit,)

    def _named(self, node: Call) -> NamedModel | Broken | None:
        """The `let` name that the node uses, alone or as `m(sigma=30%)`, if it does.

        Where a model has the same name, as in `let heston = Heston(…)`, brackets with all its values mean the model.
        """
        name = node.name.text
        if not isinstance(named := self.scope.names.get(name), NamedModel | Broken):
            return None
        if node.items is None or (model := self.registry.models.get(name.lower())) is None:
            return named
        if model is Assets:
            return None if any(map(_as_model, node.items)) else named
        if self.registry.gives_way(name) and name != model.name:
            return named
        table = by_spelling(model.parameters)
        given = [table.get(item.key.text.lower()) for item in node.items if isinstance(item, Argument)]
        return named if any(parameter.required and parameter not in given for parameter in model.parameters) else None

    def _kept(self, inherited: list[_Written], changed: list[_Written], model: ModelKind) -> list[_Written]:
        """The values that change a model, after those that it had and they leave unchanged."""
        if isinstance(model, Joined):  # One asset's own value wins over one for all.
            flat = {
                parameter.name: _Written(parameter, entry.node, value)
                for entry in sorted(changed, key=lambda entry: entry.parameter.name != stem_of(entry.parameter.name))
                for parameter, value in self._attempt(entry.node, model.flattened, entry.parameter, entry.value) or ()
            }
            changed = list(flat.values())
        names = {entry.parameter.name for entry in changed}
        return [entry for entry in inherited if not is_replaced(entry.parameter, names)] + changed

    def _given(self, node: TradeNode) -> tuple[TradeBuilder, list[Given], tuple[Fit, ...]]:
        """The builder, every value in the order written, and any fit. Raises if anything so far is wrong."""
        model, inherited, fits = self._base(node.model)
        issued = self._issued(node)
        with self.scope.counting_from(issued):
            builder = self._builder(node.words, model)
        if builder is None:
            if model is not None and node.model.items:
                self.named_model(node.model)
            raise Mistakes([])
        misplaced = partial(builder.misplaced, inside_model=True)
        changed = self._arguments(self._values_in(node.model, builder.model), builder.in_model, misplaced)
        written = self._kept(inherited, changed, builder.model)
        with self.scope.counting_from(issued):
            own = self._arguments(node.arguments, builder.on_trade, partial(builder.misplaced, inside_model=False))
        written, fits = self._fitted(node.model, builder.model, written, fits)
        if isinstance(builder.model, Joined):  # What the trade says of the assets wins, as one asset's spot does.
            of_assets = [entry for entry in own if entry.parameter in (SPOT, HISTORY)]
            written, own = self._kept(written, of_assets, builder.model), [e for e in own if e not in of_assets]
        if any(entry.parameter.name == "S" for entry in own):  # A spot on the trade overrides the model's.
            written = [entry for entry in written if entry.parameter.name != builder.model.spot_name]
        given = [self._converted(*entry, in_model=True) for entry in written]
        with self.scope.counting_from(issued):
            given += [self._converted(*entry, in_model=False) for entry in own]
        if not all(g.values for g in given) or any(type(mistake) is not _PointMistake for mistake in self.mistakes):
            raise Mistakes([])
        return builder, sorted(given, key=lambda g: g.node.start), fits

    def _issued(self, node: TradeNode) -> datetime.date | None:
        """The day from which the trade's own dates count, unless `issued` is a word's parameter. Raises `Mistake`."""
        if (argument := next((a for a in node.arguments if a.key.text.lower() == ISSUED.name), None)) is None:
            return None
        try:
            words = [find_word(atom.text, self.registry, self.scope) for atom in node.words]
        except ParameterError:
            return None  # It is reported with the other words.
        if any(ISSUED.name in by_spelling(word.parameters) for word in words):
            return None
        try:
            return issue_date(value_of(argument.value, self.scope), self.scope)
        except ParameterError as error:
            raise Mistake(argument, error.message, error.hint) from None

    def _model(self, node: Call) -> ModelKind | None:
        name, named = node.name, self._named(node)
        if isinstance(named, Broken):
            if named.failed_fit is not None:
                raise FailedFit(name, named.message(name.text))
            self.mistakes.append(Mistake(name, named.message(name.text)))
            return None
        try:
            return find_model(name.text, self.registry) if named is None else named.model
        except ParameterError as error:
            names = self.scope.names
            hint = suggestion(
                name.text, [key for key in self.scope.candidates(names) if isinstance(names[key], NamedModel)]
            )
            self.mistakes.append(Mistake(name, error.message, hint or error.hint))
            return None

    def _builder(self, atoms: tuple[Atom, ...], model: ModelKind | None) -> TradeBuilder | None:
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
        if isinstance(node, Operation) and node.operator == "each":
            return PerAsset(self._value(part, parameter) for part in node.operands)
        if parameter.type == "history":
            try:
                return histories_of(with_file_read(value_of(node, self.scope), self.scope, self.file))
            except ParameterError as error:
                raise Mistake(node, error.message, error.hint) from None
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


def _as_model(item: Node) -> Call | None:
    """An item of `Assets(…)` as a model, if it is written as one."""
    if isinstance(item, Atom) and item.kind == "name":
        return Call(item.start, item.end, item, None, 1)
    return item if isinstance(item, Call) else None


def _check_points(node: TradeNode, points: int) -> None:
    if points > limits.SWEEP_POINTS:
        raise Mistake(node, f"these sweeps make {points:,} trades, past the limit of {limits.SWEEP_POINTS:,}")


def _nameless(item: Node, previous: Node | None) -> Mistake:
    """The mistake of a value with no `name=`. Often it is the second half of a number with a decimal comma."""
    before = previous.value if isinstance(previous, Argument) else None
    if isinstance(before, Operation):
        before = before.operands[-1] if before.operands else None
    match before, item:
        case Atom(start, end, "number", whole), Atom(_, _, "number", fraction) if item.start == end + 1:
            return decimal_comma(Node(start, item.end), f"{whole},{fraction}")
    return Mistake(item, "this value has no parameter's name", "write name=value")
