"""The language's value for a cell."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

from attrs import field, frozen
from attrs.validators import in_

from dslprice.contracts.parameters import Parameter, ParameterError, ParameterType
from dslprice.inputs.books.dates import ORDERS, Dates, date_in_number
from dslprice.inputs.books.numbers import MARKS, PLAIN, Numbers, for_float
from dslprice.inputs.books.table import NumberColumn, Setting, Table, Unreadable, is_formula, quoted, tidy
from dslprice.language import limits
from dslprice.language.diagnostics import suggestion
from dslprice.language.reader import read_value
from dslprice.language.semantics.conversion import NUMBER_TYPES, convert, is_sweep
from dslprice.language.semantics.scope import Scope
from dslprice.language.semantics.values import from_python
from dslprice.language.syntax.tree import Mistake

NO_VALUE = {"-", "--", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "<na>"}
PER_ASSET = re.compile(r"\(.*[,;].*\)")
_FLAGS = {"yes": True, "no": False}


@frozen
class Spelling:
    """What the user says of a book whose own cells do not show it."""

    decimal: str | None = field(default=None, validator=in_((None, *MARKS)))
    dates: str | None = field(default=None, validator=in_((None, *ORDERS)))


class Cells:
    """Reads the cells of one book, whose columns of values together show how it writes numbers and dates."""

    def __init__(self, table: Table, columns: Sequence[int], scope: Scope, spelling: Spelling) -> None:
        def texts() -> Iterable[str]:
            for column in map(table.column, columns):
                if not isinstance(column, NumberColumn):
                    yield from (cell.strip() if cell.isascii() else tidy(cell) for cell in column if type(cell) is str)

        self._scope = scope
        self._numbers = Numbers(texts, spelling.decimal, table.expects_points)
        self._dates = Dates(texts, spelling.dates)
        self._plain_numbers = Numbers(list, None, expects_points=True)
        self._known: dict[tuple[str, type, ParameterType], Any] = {}

    @property
    def mark(self) -> str | None:
        """The book's decimal mark, if it has one."""
        return self._numbers.usual_mark

    def value_for(self, cell: Any, parameter: Parameter) -> Any:
        """The cell as its parameter holds it: `None` if empty, and a list for a sweep. Raises `ParameterError`."""
        return self.fitted(self._value(cell, parameter.type), parameter)

    def on_assets(self, cell: Any, parameter: Parameter) -> Any:
        """A cell of a row on several assets, unconverted. Its round brackets hold a list, and are no minus sign."""
        if not (isinstance(cell, str) and PER_ASSET.fullmatch(text := tidy(cell))):
            return self._value(cell, parameter.type)
        numbers = self._plain_numbers if isinstance(cell, Setting) else self._numbers
        return self._constant(text, parameter.type, self._scope, numbers)

    def fitted(self, value: Any, parameter: Parameter) -> Any:
        """A value in its parameter's type, or a list of them for a sweep. Raises `ParameterError`."""
        if value is None or value is ...:
            return value
        if not is_sweep(value, parameter):
            return convert(value, parameter, self._scope)
        if not value:
            raise ParameterError(f"the list for {parameter.name} is empty", parameter.name, "give at least one value")
        return [convert(point, parameter, self._scope) for point in value]

    def date(self, cell: Any, name: str = "today") -> datetime.date | None:
        """The date in a cell that must hold one; `None` if it is empty. Raises `ParameterError`."""
        value = self._value(cell, "time")
        if value is not None and not isinstance(value, datetime.date):
            raise ParameterError(f"{name} takes a date, not {quoted(cell)}", None, "write YYYY-MM-DD")
        return value

    def moment(self, cell: Any) -> datetime.datetime | None:
        """The cell's date with its time of day, if it has one. Midnight is how spreadsheets write a date alone."""
        moment = self._dates.moment(tidy(cell)) if isinstance(cell, str) and ":" in cell else cell
        return moment if isinstance(moment, datetime.datetime) and moment.time() != datetime.time() else None

    def _value(self, cell: Any, kind: ParameterType) -> Any:
        """What `convert` takes for a parameter of that kind."""
        if not isinstance(cell, str):
            value = _typed(cell)
        elif type(cell) is str and kind in NUMBER_TYPES and PLAIN[self.mark].fullmatch(cell):
            value = float(for_float(cell))  # As whole columns are read.
        elif (value := self._known.get((cell, type(cell), kind))) is None and cell:
            dates_read = self._scope.dates_read
            numbers = self._plain_numbers if isinstance(cell, Setting) else self._numbers
            value = self._text(tidy(cell), kind, self._scope, numbers)
            if self._scope.dates_read == dates_read:  # What was counted from today may differ in the next row.
                self._known[cell, type(cell), kind] = value
        if kind in ("time", "dates") and type(value) is float and value > limits.YEARS:
            return date_in_number(value) or value
        return value

    def _text(self, text: str, kind: ParameterType, scope: Scope, numbers: Numbers) -> Any:
        """The value of a tidy text: a date, a number as people spell it, or else a constant of the language."""
        if not text:
            return None
        refuse_formula(text)
        if kind in ("text", "flag"):
            return _FLAGS.get(text.lower(), text) if kind == "flag" else text.strip('"')
        if (value := self._dates.read(text) or numbers.read(text)) is not None:
            return value
        if "#" in text or (text.lower() in NO_VALUE and text not in scope.names):
            raise ParameterError(
                f"{quoted(text)} is not a value", None, "for an absent parameter, leave the cell empty"
            )
        return self._constant(text, kind, scope, numbers)

    def _constant(self, text: str, kind: ParameterType, scope: Scope, numbers: Numbers) -> Any:
        try:
            return read_value(numbers.respell(self._dates.respell(text)), scope, kind)
        except Mistake as mistake:
            if text.isidentifier() and text not in scope.names:
                meant = suggestion(text, scope.candidates(scope.names))
                raise ParameterError(f"{quoted(text)} is not a number, a time or a list", None, meant) from None
            raise ParameterError(f"{quoted(text)} cannot be read: {mistake.message}", None, mistake.hint) from None


def refuse_formula(text: str) -> None:
    """Raise `ParameterError` if the cell is a formula that the spreadsheet never calculated."""
    if is_formula(text):
        hint = "open the workbook in a spreadsheet and save it, which calculates it; or give the value"
        raise ParameterError(f"{quoted(text)} is a spreadsheet's formula with no value", None, hint)


def _typed(cell: Any) -> Any:
    """The language's value for a cell that is not text."""
    if cell is ...:
        return cell
    if isinstance(cell, Unreadable):
        raise ParameterError(cell.message, None, cell.hint)
    if isinstance(cell, bytes | bytearray):  # They would pass for a list of numbers.
        raise ParameterError("bytes are not a value", None, "decode them to text")
    try:
        return from_python(float(cell) if isinstance(cell, Decimal) else cell)
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        raise ParameterError(str(error)) from None
