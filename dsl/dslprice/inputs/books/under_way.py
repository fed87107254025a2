"""The columns `issued` and `history`. A row reads them only together, since books use both names for other things."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping, Sequence
from typing import Any

from dslprice.contracts.parameters import ParameterError
from dslprice.inputs.books.cells import PER_ASSET, Cells
from dslprice.inputs.books.columns import Columns
from dslprice.inputs.books.plans import BadCell
from dslprice.inputs.books.table import Setting, is_blank, tidy
from dslprice.language.semantics.scope import NamedModel, Scope
from dslprice.language.semantics.seasoning import HISTORY, ISSUED, issue_date, with_file_read
from dslprice.language.semantics.values import PerAsset, Spots

_FILES = (".csv", ".tsv", ".tab", ".txt", ".xlsx")


class UnderWay:
    """Reads those two cells in the rows of one book."""

    def __init__(self, file: str, columns: Columns, cells: Cells, scope: Scope) -> None:
        self._file = file
        self._cells = cells
        self._scope = scope
        self._issued = columns.seasoning.get(ISSUED.name)
        self._history = columns.seasoning.get(HISTORY.name)
        self._model = columns.fields.get("model")

    def is_absent(self, row: Sequence[Any]) -> bool:
        """Whether the row gets neither a value nor a caution from these columns."""
        is_dated = self._issued is not None and not is_blank(row[self._issued])
        if self._history is None:
            return not (is_dated and self._has_history(row))
        return not (is_dated or self._is_history(row[self._history]))

    def issued(self, row: Sequence[Any]) -> datetime.date | None:
        """The row's day of issue, if it has one beside a history. Raises `BadCell`."""
        if self._issued is None or is_blank(row[self._issued]) or not self._has_history(row):
            return None
        try:
            return issue_date(self._cells.date(row[self._issued], ISSUED.name), self._scope)
        except ParameterError as error:
            raise BadCell(self._issued, error.message, error.hint) from None

    def values(self, row: Sequence[Any], cautions: dict[int, str]) -> dict[str, Any]:
        """The row's values for the two parameters, or a caution if one is there alone. Raises `BadCell`."""
        has_cell = self._history is not None and self._is_history(row[self._history])
        if (issued := self.issued(row)) is None:
            if self._history is not None and has_cell:
                cautions[self._history] = "priced as issued today: a history is read only beside issued"
            elif self._history is not None and self._issued is not None and not is_blank(row[self._issued]):
                cautions[self._issued] = "priced as issued today: issued is read only beside a history, such as []"
            return {}
        if self._history is None or not has_cell:
            return {ISSUED.name: issued}
        try:
            return {ISSUED.name: issued, HISTORY.name: self._spots(row[self._history])}
        except ParameterError as error:
            raise BadCell(self._history, error.message, error.hint) from None

    def _has_history(self, row: Sequence[Any]) -> bool:
        named = None if self._model is None else self._scope.names.get(tidy(row[self._model]))
        in_model = isinstance(named, NamedModel) and any(
            parameter.type == HISTORY.type for parameter, _ in named.values
        )
        return in_model or (self._history is not None and self._is_history(row[self._history]))

    def _is_history(self, cell: Any) -> bool:
        """Whether the cell is a list, a file's name or a `let` name. Any other is a remark, and passes through."""
        if not isinstance(cell, str):
            return isinstance(cell, Mapping | list | tuple)
        text = tidy(cell).strip('"')
        names = _names_in(text)
        return text.startswith(("[", "([")) or all(n.lower().endswith(_FILES) or n in self._scope.names for n in names)

    def _spots(self, cell: Any) -> Spots | PerAsset:
        """A file is found from the book, unless its name was set for every row."""
        if not isinstance(cell, str) or tidy(cell).startswith(("[", "([")):
            return self._cells.fitted(self._cells.on_assets(cell, HISTORY), HISTORY)
        named = PerAsset(self._scope.names.get(name, name) for name in _names_in(cell.strip()))
        origin = "" if type(cell) is Setting else self._file
        return self._cells.fitted(with_file_read(named if len(named) > 1 else named[0], self._scope, origin), HISTORY)


def _names_in(text: str) -> list[str]:
    """The one name in a cell, or one for each asset: `(a.csv, b.csv)`."""
    names = re.split("[,;]", text[1:-1]) if PER_ASSET.fullmatch(text) else [text]
    return [name.strip().strip('"') for name in names]
