"""Read a whole text: every good statement takes effect, and every mistake is reported."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Iterable
from typing import Any

from dslprice.contracts.parameters import ParameterError, ParameterType
from dslprice.language import limits
from dslprice.language.diagnostics import Diagnostic, InputError
from dslprice.language.includes import Includes
from dslprice.language.parsed import ParsedInput
from dslprice.language.semantics.calendars import find_market
from dslprice.language.semantics.checking import Checker
from dslprice.language.semantics.constants import FUNCTIONS, value_of
from dslprice.language.semantics.fit_requests import FailedFit
from dslprice.language.semantics.formulas import VARIABLES, formula_or_value
from dslprice.language.semantics.scope import Binding, Broken, NamedModel, Scope
from dslprice.language.semantics.sweeps import ModelSweep, Sweep
from dslprice.language.semantics.trade import EngineChoice, Trade
from dslprice.language.syntax.parser import parse_statement, parse_value
from dslprice.language.syntax.source import Source
from dslprice.language.syntax.tree import (
    Argument,
    CalendarNode,
    Call,
    IncludeNode,
    LetNode,
    Mistake,
    Mistakes,
    Node,
    TodayNode,
    TradeNode,
)
from dslprice.registry.loading import Registry

Parser = Callable[[str, int], Any]
_DEFINES = re.compile(r"(let|contract)\s+([\w-]+)|(today(?![\w-]|\s*:)|calendar(?=\s+[\w-]+\s*$))", re.IGNORECASE)


def read(
    text: str, file: str, registry: Registry, scope: Scope | None = None, parse: Parser = parse_statement
) -> ParsedInput:
    """The trades and mistakes in a text. Its definitions go into `scope`, for whatever is read next.

    Sweeps are built only once the whole text is known to be within the limits. If it is not, it gives no trade.
    A caller that reads one text many times gives a `parse` that remembers its trees.
    """
    return _read(Source(text, file), registry, scope or Scope(), parse, Includes(file))


def _read(source: Source, registry: Registry, scope: Scope, parse: Parser, includes: Includes) -> ParsedInput:
    reader = _Reader(source, Checker(registry, scope, source.file), includes)
    try:
        reader.check_statements(parse)
        trades = reader.build_trades()
    except _TooLarge as error:
        trades = []
        reader.report([Mistake(error.node, f"{error.excess}, so none of it is priced", "split the file")])
    diagnostics = sorted(reader.diagnostics, key=lambda d: (d.place.line or 0, d.place.column or 0))
    parsed = ParsedInput(trades, diagnostics, fits=reader.checker.fits, failed_fits=reader.failed_fits)
    if reader.has_skipped_trades:
        parsed.notes.append(f"the trades in {source.file} are not priced, as it is only included")
    for included in reversed(reader.included):
        parsed.diagnostics[:0] = included.diagnostics
        parsed.fits[:0] = included.fits
        parsed.failed_fits[:0] = included.failed_fits
        parsed.notes[:0] = [note for note in included.notes if note not in parsed.notes]
    return parsed


class _TooLarge(Exception):
    """With the statement at `node`, the text as a whole passes a limit."""

    def __init__(self, node: Node, excess: str) -> None:
        super().__init__(excess)
        self.node = node
        self.excess = excess


class _Reader:
    """One text on its way to trades, with a count of what it holds."""

    def __init__(self, source: Source, checker: Checker, includes: Includes) -> None:
        self.source = source
        self.includes = includes
        self.included: list[ParsedInput] = []
        self.has_skipped_trades = False
        self.checker = checker
        self.diagnostics: list[Diagnostic] = []
        self.failed_fits: list[Diagnostic] = []
        self._found: list[Trade | Sweep | ModelSweep] = []
        self._trades = 0
        self._dates = 0

    def check_statements(self, parse: Parser) -> None:
        """The first pass: parse and check each statement, and let definitions take effect."""
        checker, scope = self.checker, self.checker.scope
        scope.searches = 0
        for offset, statement, mistake in self.source.statements():
            if scope.pinned and _defined_by(statement) in scope.pinned:
                continue
            checker.mistakes = []
            try:
                if mistake is not None:
                    raise mistake
                self._take(parse(statement, offset), statement)
            except (Mistake, Mistakes) as error:
                checker.mistakes += error.mistakes if isinstance(error, Mistakes) else [error]
                failed_fit = next((each.message for each in checker.mistakes if isinstance(each, FailedFit)), None)
                _mark_broken(statement, scope, Broken(self.source.place(Node(offset, offset)).line, failed_fit))
                if mistake is None and failed_fit is None:
                    from dslprice.language.mending import mended

                    if familiar := mended(statement, offset, checker.registry, scope):
                        checker.mistakes = [familiar]
            self.report(checker.mistakes)

    def build_trades(self) -> list[Trade]:
        """The second pass: build the sweeps that are within the limits."""
        trades: list[Trade] = []
        mistakes: list[Mistake] = []
        for found in [found for found in self._found if isinstance(found, Trade) or self._admits(found)]:
            trades += [found] if isinstance(found, Trade) else found.trades(mistakes)
        self.report(mistakes)
        return trades

    def report(self, mistakes: list[Mistake]) -> None:
        self.diagnostics += map(self.source.diagnose, dict.fromkeys(mistakes))
        self.failed_fits += (self.source.diagnose(mistake) for mistake in mistakes if isinstance(mistake, FailedFit))

    def _take(self, node: Any, text: str) -> None:
        """Let one parsed statement take effect. Raises `Mistake` or `Mistakes`."""
        checker, scope = self.checker, self.checker.scope
        if isinstance(node, IncludeNode):
            self._include(node)
        elif isinstance(node, TradeNode) and self.includes.is_inside:
            self.has_skipped_trades = True
        elif isinstance(node, TradeNode) and node.models:
            self._take_trade(checker.model_sweep(node, self.source))
        elif isinstance(node, TradeNode):
            self._take_trade(checker.sweep(node, self.source.place(node)))
        elif isinstance(node, LetNode):
            value = scope.names[node.name.text] = _let_value(node.name.text, node.value, checker)
            self._count_dates(node, len(value) if type(value) is tuple else 0)
        elif isinstance(node, TodayNode):
            if not isinstance(today := value_of(node.value, scope), datetime.date):
                raise Mistake(node.value, "today takes a date", "write today YYYY-MM-DD")
            scope.today = today
        elif isinstance(node, CalendarNode):
            try:
                scope.market = find_market(node.name.text)
            except ParameterError as error:
                raise Mistake(node.name, error.message, error.hint) from None
        else:
            from dslprice.language.semantics.definition_checking import define

            words = [word for word in checker.registry.words if not checker.registry.word_gives_way(word)]
            definition = define(node, text, self.source.place(node), scope, words)
            scope.definitions[definition.name.lower()] = definition

    def _include(self, node: IncludeNode) -> None:
        """Let another file's definitions take effect. Raises `Mistake`."""
        registry, scope = self.checker.registry, self.checker.scope
        try:
            with self.includes.opened(node.file) as (text, path):
                self.included.append(_read(Source(text, path), registry, scope, parse_statement, self.includes))
        except Mistake:
            scope.failed_include = None if scope.keeps_earlier else node.file.text
            raise

    def _take_trade(self, sweep: Sweep | ModelSweep) -> None:
        points = sweep.points
        self._trades += points
        if self._trades > limits.TRADES:
            raise _TooLarge(sweep.node, f"here the file passes the limit of {limits.TRADES:,} trades a file")
        if points > 1 or isinstance(sweep, ModelSweep):
            self._found.append(sweep)
            return
        for trade in sweep.trades(self.checker.mistakes):  # One trade takes less room than its syntax.
            self._count_dates(sweep.node, sweep.dates_in(trade))
            self._found.append(trade)

    def _admits(self, sweep: Sweep | ModelSweep) -> bool:
        """Whether the sweep's dates are within their limit. If so they count toward the file's."""
        dates = sweep.dates()
        if dates > limits.SWEPT_DATES:
            message = f"these sweeps hold {dates:,} dates, past the limit of {limits.SWEPT_DATES:,}"
            self.report([Mistake(sweep.node, message)])
            return False
        self._count_dates(sweep.node, dates)
        return True

    def _count_dates(self, node: Node, dates: int) -> None:
        self._dates += dates
        if self._dates > limits.FILE_DATES:
            raise _TooLarge(node, f"here the file passes the limit of {limits.FILE_DATES:,} dates a file")


def read_engines(text: str, file: str, registry: Registry) -> tuple[EngineChoice, ...]:
    """Engines as they follow `using`. Raises `InputError`."""
    source = Source(text, file)
    checker = Checker(registry, Scope())
    try:
        choices = checker.engines(parse_statement(source.plain, start="engines"))
    except Mistake as mistake:
        checker.mistakes.append(mistake)
    if checker.mistakes:
        raise InputError(map(source.diagnose, checker.mistakes))
    return choices


def engine_choices(
    engines: str | Iterable[str] | None, registry: Registry, place: str = "engines"
) -> tuple[EngineChoice, ...]:
    """The engines that a flag or an argument names: "auto", "all", or names with settings. Raises `InputError`."""
    if engines is None:
        return ()
    text = engines if isinstance(engines, str) else ", ".join(engines)
    if text in registry.engines:
        return (EngineChoice(registry.engines[text].name),)
    return (EngineChoice(text),) if text in ("auto", "all") else read_engines(text, place, registry)


def read_value(text: str, scope: Scope, kind: ParameterType = "number") -> Any:
    """One value, as it follows the name of a parameter of that kind, ready for `convert`. Raises `Mistake`."""
    return (formula_or_value if kind == "surface" else value_of)(parse_value(text), scope)


def _let_value(name: str, node: Node, checker: Checker) -> Any:
    if not isinstance(node, Call) or _is_function(node, checker.scope):
        # Here a name that the user has defined keeps its meaning, even if it is S or t.
        undefined = frozenset(variable for variable in VARIABLES if variable not in checker.scope.names)
        return formula_or_value(node, checker.scope, undefined)
    model = checker.named_model(node, name)
    if checker.mistakes:
        raise Mistakes([])
    return model


def _is_function(call: Call, scope: Scope) -> bool:
    """Whether a call is of a function, and not of a model: `n(sigma=30%)` changes a model that is named n."""
    may_be_model = isinstance(scope.names.get(call.name.text), NamedModel) or call.name.text.lower() in ("sum", "mean")
    changes = may_be_model and any(type(item) is Argument for item in call.items or ())
    return call.name.text.lower() in FUNCTIONS and not changes and call.fitted_to is None


def _defined_by(statement: str) -> Binding | None:
    """What a statement defines, told from its first words, since the rest may not parse."""
    if not (defines := _DEFINES.match(statement)):
        return None
    keyword, name = (defines[1] or defines[3]).lower(), defines[2] or ""
    return keyword, name.lower() if keyword == "contract" else name


def _mark_broken(statement: str, scope: Scope, broken: Broken) -> None:
    """Make what a failed statement would have defined unusable, so that no earlier value stands in for it."""
    match None if scope.keeps_earlier else _defined_by(statement):
        case "today", _:
            scope.today = broken
        case "calendar", _:
            scope.market = broken
        case "let", name:
            scope.names[name] = broken
        case "contract", name:
            scope.definitions[name] = broken
