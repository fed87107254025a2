"""What a session remembers, and how it takes one input."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import attrs

from dslprice.cli import results, terminal
from dslprice.cli.invocation import Invocation, Pricer
from dslprice.cli.repl.transcript import good_statements
from dslprice.contracts.notation import write_number
from dslprice.inputs.fitter import Calibrator, Fitter, calibrate_here
from dslprice.inputs.histories import Histories
from dslprice.inputs.reading import read_input
from dslprice.language.blocks import examples_of
from dslprice.language.diagnostics import Diagnostic, InputError
from dslprice.language.files import decode, read_bytes
from dslprice.language.parsed import ParsedInput
from dslprice.language.reader import read, read_value
from dslprice.language.semantics.fits import Fit
from dslprice.language.semantics.joined import Joined, is_correlation
from dslprice.language.semantics.lookup import HISTORY
from dslprice.language.semantics.scope import Binding, NamedModel, Scope
from dslprice.language.semantics.trade import Trade
from dslprice.language.semantics.values import write_value
from dslprice.language.syntax.tree import Mistake
from dslprice.pricing.options import Options
from dslprice.reporting.report import Report, report_of
from dslprice.reporting.summary.layout import Block, Line

FILE = "<prompt>"


class _Input(NamedTuple):
    """An input that had trades: how to read it again, and what was defined before and after it."""

    read_in: Callable[[Scope], ParsedInput]
    before: dict[Binding, Any]
    after: dict[Binding, Any]


class Session:
    """The state of the prompt: its settings, what has been defined, and the statements that worked."""

    def __init__(self, run: Invocation, pricer: Pricer, calibrate: Calibrator = calibrate_here) -> None:
        self._fitter = Fitter(run.registry, run.decimal, run.dates, run.values, calibrate)
        self.run = run
        self.pricer = pricer
        self.registry = run.registry
        self.options = run.options
        self.form = run.form
        self.saved: set[str] = set()
        """The files that this session wrote, and so may write again."""
        self.reset()

    def reset(self) -> None:
        self.scope = Scope(today=self.run.today, keeps_earlier=True, fitter=self._fitter)
        self.scope.read_history = Histories(self.run.decimal, self.run.dates)
        self.statements: list[str] = []
        self.last: list[Trade] = []
        """The trades of the last input that had any."""
        self.last_fits: list[Fit] = []
        """The fits of the last input that had any trades or fits."""
        self._last_input: _Input | None = None

    def enter(self, text: str, options: Options | None = None) -> None:
        """Take statements. A name or a sum alone shows its value."""
        if (value := self._value(text)) is not None:
            self.show([Line(value)])
        else:
            self._take(self._read(partial(read, text, FILE, self.registry)), text, options or self.options)

    def trades_in(self, text: str) -> list[Trade]:
        """Read without pricing. With no text, the last trades, with whatever has been defined anew since."""
        if not text:
            return self._last_trades()
        parsed = self._read(partial(read, text, FILE, self.registry))
        terminal.say_diagnostics(parsed.diagnostics)
        self.statements += good_statements(text, parsed.diagnostics)
        return list(parsed.trades)

    def _read(self, read_in: Callable[[Scope], ParsedInput]) -> ParsedInput:
        before = self.scope.bindings()
        parsed = read_in(self.scope)
        self.scope.dates_read += any(trade.calendar for trade in examples_of(parsed.trades))  # :save must write today.
        if parsed.trades or parsed.fits:
            self.last_fits = parsed.fits
        if parsed.trades:
            self.last = list(parsed.trades)
            self._last_input = _Input(read_in, before, self.scope.bindings())
        return parsed

    def _last_trades(self) -> list[Trade]:
        """The last input's trades, read again where it stood. Later definitions replace even those that it made."""
        if (last := self._last_input) is None:
            raise terminal.Failure("there is no trade yet: type one first")
        newer = {key: value for key, value in self.scope.bindings().items() if value is not last.after.get(key)}
        if not newer:
            return self.last
        scope = Scope.of(last.before | newer, pinned=frozenset(newer))
        parsed = last.read_in(attrs.evolve(scope, fitter=self._fitter, read_history=self.scope.read_history))
        if not parsed.trades:
            raise InputError(parsed.diagnostics)
        terminal.say_diagnostics(parsed.diagnostics)
        return list(parsed.trades)

    def load(self, path: str) -> None:
        """Read and price a contract file or a book."""
        before = (dict(self.scope.names), dict(self.scope.definitions))
        parsed = self._read(
            partial(
                read_input, path, self.registry, decimal=self.run.decimal, dates=self.run.dates, values=self.run.values
            )
        )
        for note in parsed.notes:
            terminal.say(note)
        is_book = any(trade.place is None or trade.place.text is None for trade in parsed.trades)
        unchanged = before == (self.scope.names, self.scope.definitions)
        if is_book or (parsed.diagnostics and not parsed.trades and unchanged):
            report = self.price(parsed, self.options)
            priced = (trade for trade, valuation in zip(parsed.trades, report, strict=True) if not valuation.problem)
            self.statements += map(str, priced)
            return
        try:
            self._take(parsed, decode(read_bytes(path), path)[0], self.options)
        except InputError as error:
            terminal.say_diagnostics(error.diagnostics)

    def _take(self, parsed: ParsedInput, text: str, options: Options) -> None:
        """Price a text, and record its good statements: the definitions even if the pricing is stopped."""
        errors = [Diagnostic(trade.place, "") for trade in parsed.trades if trade.place] + parsed.diagnostics
        try:
            errors = list(self.price(parsed, options).errors)
        finally:
            self.statements += good_statements(text, errors)

    def price(self, parsed: ParsedInput, options: Options) -> Report:
        """Price the trades, and show the results and the mistakes."""
        valuations = self.pricer(parsed.trades, options) if parsed.trades else ()
        report = report_of(valuations, attrs.evolve(parsed, notes=[]))  # The notes were shown as it was read.
        if parsed.trades or parsed.fits:
            terminal.show(results.chunks(report, self.form, sys.stdout))
        results.say_troubles(report, options)
        return report

    def show(self, blocks: Sequence[Block]) -> None:
        terminal.show(terminal.lines_for(blocks, sys.stdout))

    def _value(self, text: str) -> str | None:
        """The value to show, if the text is only a name or a sum."""
        if text.strip() in self.scope.names:
            return written(self.scope.names[text.strip()])
        try:
            value = read_value(text, self.scope)
        except Mistake:
            return None
        return write_number(value) if isinstance(value, float) else None


def written(value: object) -> str:
    """What a `let` name holds."""
    if isinstance(value, NamedModel) and isinstance(model := value.model, Joined):
        given = dict(value.values)
        assets = []
        for index, kind in enumerate(model.kinds):
            flat = {parameter: model.flat(parameter, index) for parameter in (*kind.parameters, HISTORY)}
            assets.append(NamedModel(kind, tuple((own, given[p]) for own, p in flat.items() if p in given)))
        pairs = [f"{p.name}={written(x)}" for p, x in given.items() if is_correlation(p)]
        return f"{model.name}({', '.join([*map(written, assets), *pairs])})"
    if isinstance(value, NamedModel):
        return f"{value.model.name}({', '.join(f'{p.name}={written(given)}' for p, given in value.values)})"
    return repr(value) if isinstance(value, str) else write_value(value)
