"""Make a table of Python records or of a pandas frame. Rows count from 1."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from typing import Any

from dslprice.inputs.books.table import Header, Table, check_size


def records_table(records: Sequence[Mapping[Any, Any]]) -> Table:
    keys = list(dict.fromkeys(key for record in records for key in record))
    check_size("<records>", len(keys), [len(record) for record in records])
    rows = [[plain_cell(record.get(key)) for key in keys] for record in records]
    return Table("<records>", Header(None, list(map(str, keys))), list(enumerate(rows, 1)), keeps_blank_rows=True)


def frame_table(frame: Any) -> Table:
    """The frame as a table. A named index counts as a column."""
    if named := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(level=named)
    check_size("<frame>", len(frame.columns), [len(frame.columns)] * len(frame))
    rows = [[plain_cell(value) for value in row] for row in frame.itertuples(index=False, name=None)]
    header = Header(None, list(map(str, frame.columns)))
    return Table("<frame>", header, list(enumerate(rows, 1)), keeps_blank_rows=True)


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
