"""Make a table of Python records or of a pandas frame. Rows count from 1."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from typing import Any

from dslprice.inputs.books.table import Header, NumberColumn, Table, check_size


def records_table(records: Sequence[Mapping[Any, Any]]) -> Table:
    keys = list(dict.fromkeys(key for record in records for key in record))
    check_size("<records>", len(keys), [len(record) for record in records])
    columns: list[Sequence[Any]] = [[plain_cell(record.get(key)) for record in records] for key in keys]
    header = Header(None, list(map(str, keys)))
    return Table("<records>", header, range(1, len(records) + 1), columns, keeps_blank_rows=True)


def frame_table(frame: Any) -> Table:
    """The frame as a table. A named index counts as a column."""
    if named := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(level=named)
    check_size("<frame>", len(frame.columns), [len(frame.columns)] * len(frame))
    columns = [_cells_of(series) for _, series in frame.items()]
    header = Header(None, list(map(str, frame.columns)))
    return Table("<frame>", header, range(1, len(frame) + 1), columns, keeps_blank_rows=True)


def _cells_of(series: Any) -> Sequence[Any]:
    """A copy of a frame's column, since a report reads it later."""
    if str(series.dtype) in ("float64", "int64"):
        return NumberColumn(series.to_numpy(copy=True))
    cells = series.to_numpy().tolist() if series.dtype.kind == "O" else ()
    return cells if set(map(type, cells)) == {str} else list(map(plain_cell, series))


def plain_cell(value: Any) -> Any:
    """Python's own scalar for numpy's, and the empty cell for every spelling of a missing value."""
    if type(value) is str or type(value) is int:
        return value
    if getattr(value, "shape", None) == () and hasattr(value, "dtype"):
        # As a Python float, a float32's 0.05 would turn into 0.05000000074505806.
        kind = value.dtype.kind
        value = float(str(value)) if kind == "f" else (value.astype("M8[us]") if kind == "M" else value).item()
    if value is None or (isinstance(value, float) and value != value):
        return ""
    pandas = sys.modules.get("pandas")
    return "" if pandas and (value is pandas.NA or value is pandas.NaT) else value
