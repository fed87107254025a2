"""What a session remembers, and how it takes one input."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from dslprice.cli import results, terminal
from dslprice.cli.plots import Pricer
from dslprice.cli.repl.transcript import good_statements
from dslprice.cli.run import Run
from dslprice.contracts.notation import write_number
from dslprice.inputs.bad_rows import BadRow, BookReading
from dslprice.inputs.files import decode, read_bytes
from dslprice.inputs.reading import read_input
from dslprice.language.diagnostics import Diagnostic, InputError
from dslprice.language.reader import Reading, read, read_value
from dslprice.language.semantics.checking import NamedModel
from dslprice.language.semantics.constants import write_value
from dslprice.language.semantics.scope import Binding, Scope
from dslprice.language.semantics.trade import Trade
from dslprice.language.syntax.tree import Mistake
from dslprice.pricing.options import Options
from dslprice.reporting.report import Report
from dslprice.reporting.summary.layout import Block, Line

FILE = "<prompt>"


class _Input(NamedTuple):
    """An input that had trades: how to read it again, and what was defined before and after it."""

    read_in: Callable[[Scope], Reading]
    before: dict[Binding, Any]
    after: dict[Binding, Any]


class Session:
    def __init__(self, run: Run, pricer: Pricer) -> None:
        self.run, self.pricer = run, pricer
        self.registry, self.options, self.form = run.registry, run.options, run.form
        self.saved: set[str] = set()
        """The files that this session wrote, and so may write again."""
        self.reset()

    def reset(self) -> None:
        self.scope = Scope(today=self.run.today, keeps_earlier=True)
        self.statements: list[str] = []
        self.last: list[Trade] = []
        """The trades of the last input that had any."""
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
        reading = self._read(partial(read, text, FILE, self.registry))
        terminal.say_diagnostics(reading.diagnostics)
        self.statements += good_statements(text, reading.diagnostics)
        return reading.trades

    def _read(self, read_in: Callable[[Scope], Reading]) -> Reading:
        before = self.scope.bindings()
        reading = read_in(self.scope)
        if reading.trades:
            self.last = reading.trades
            self._last_input = _Input(read_in, before, self.scope.bindings())
        return reading

    def _last_trades(self) -> list[Trade]:
        """The last input is read again where it stood, but later definitions replace even those that it made."""
        if (last := self._last_input) is None:
            raise terminal.Failure("there is no trade yet: type one first")
        newer = {key: value for key, value in self.scope.bindings().items() if value is not last.after.get(key)}
        if not newer:
            return self.last
        reading = last.read_in(Scope.of(last.before | newer, pinned=frozenset(newer)))
        if not reading.trades:
            raise InputError(reading.diagnostics)
        terminal.say_diagnostics(reading.diagnostics)
        return reading.trades

    def load(self, path: str) -> None:
        before = (dict(self.scope.names), dict(self.scope.definitions))
        reading = self._read(partial(read_input, path, self.registry, decimal=self.run.decimal, dates=self.run.dates))
        for note in reading.notes:
            terminal.say(note)
        is_book = any(trade.place is None or trade.place.text is None for trade in reading.trades)
        unchanged = before == (self.scope.names, self.scope.definitions)
        if is_book or (reading.diagnostics and not reading.trades and unchanged):
            bad_rows = reading.bad_rows if isinstance(reading, BookReading) else []
            report = self.price(reading.trades, self.options, reading.diagnostics, bad_rows)
            priced = (trade for trade, valuation in zip(reading.trades, report, strict=True) if not valuation.problem)
            self.statements += map(str, priced)
            return
        try:
            self._take(reading, decode(read_bytes(path), path)[0], self.options)
        except InputError as error:
            terminal.say_diagnostics(error.diagnostics)

    def _take(self, reading: Reading, text: str, options: Options) -> None:
        """The definitions are in force already, so they are recorded even if the pricing is stopped."""
        errors = [Diagnostic(trade.place, "") for trade in reading.trades if trade.place] + reading.diagnostics
        try:
            errors = list(self.price(reading.trades, options, reading.diagnostics).errors)
        finally:
            self.statements += good_statements(text, errors)

    def price(
        self,
        trades: list[Trade],
        options: Options,
        mistakes: Sequence[Diagnostic] = (),
        bad_rows: Sequence[BadRow] = (),
    ) -> Report:
        valuations = tuple(self.pricer(trades, options) if trades else ())
        report = Report(valuations, tuple(mistakes), bad_rows=tuple(bad_rows))
        if trades:
            terminal.show(results.chunks(report, self.form, sys.stdout))
        results.say_troubles(report, options)
        return report

    def show(self, blocks: Sequence[Block]) -> None:
        terminal.show(terminal.lines_for(blocks, sys.stdout))

    def _value(self, text: str) -> str | None:
        if text.strip() in self.scope.names:
            return written(self.scope.names[text.strip()])
        try:
            value = read_value(text, self.scope)
        except Mistake:
            return None
        return write_number(value) if isinstance(value, float) else None


def written(value: object) -> str:
    """What a `let` name holds."""
    if isinstance(value, NamedModel):
        return f"{value.model.name}({', '.join(f'{p.name}={written(given)}' for p, given in value.values)})"
    return repr(value) if isinstance(value, str) else write_value(value)
