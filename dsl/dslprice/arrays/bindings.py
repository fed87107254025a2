"""A user's arrays, broadcast together and flattened to columns."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dslprice.language import limits
from dslprice.language.semantics.values import DAYS_A_YEAR, Years, from_python
from dslprice.prose import listed

DATE = np.dtype("datetime64[D]")
YEAR = np.timedelta64(DAYS_A_YEAR, "D")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class Bindings:
    """The names that a text uses, each with a value that all rows share or with a flat column.

    A column holds float64, dates, timedeltas, or objects that only a single trade can read.
    """

    def __init__(self, given: Any, used: Iterable[str]) -> None:
        if not hasattr(given, "keys"):
            raise TypeError(f"columns is a mapping of names to arrays, or a data frame, not {type(given).__name__}")
        self.names = [name for name in given.keys() if isinstance(name, str)]  # noqa: SIM118 (a Series iterates values)
        wanted = set(used).intersection(self.names)
        if repeated := sorted(name for name in wanted if self.names.count(name) > 1):
            raise ValueError(f"there is more than one column named {listed(repeated)}")
        values = {name: given[name] for name in self.names if name in wanted}
        self.shared = {name: from_python(value) for name, value in values.items() if isinstance(value, Mapping)}
        arrays = {name: _as_array(name, value) for name, value in values.items() if name not in self.shared}
        self.shape = _common_shape(arrays)
        self.count = math.prod(self.shape)
        self.columns = {name: np.broadcast_to(array, self.shape).reshape(-1) for name, array in arrays.items()}

    def missing(self, rows: NDArray[np.intp]) -> dict[int, str]:
        """For each of these rows that has one, which value is absent or infinite."""
        problems: dict[int, str] = {}
        for name, column in reversed(self.columns.items()):
            values = column[rows]
            absent = np.fromiter(map(_is_missing, values), bool) if values.dtype == object else np.isnan(values)
            problems |= dict.fromkeys(rows[absent].tolist(), f"{name} is missing")
            if values.dtype == float:
                problems |= dict.fromkeys(rows[np.isinf(values)].tolist(), f"{name} is infinite")
        return problems

    def row(self, index: int) -> dict[str, Any]:
        """The language's value for each name in one row. Raises `ValueError` for a value that it has none for."""
        return self.shared | {name: _value(name, column[index]) for name, column in self.columns.items()}

    def made_up(self, number: int) -> dict[str, Any]:
        """A row of the columns' types, with which to try the text: this number, or so many years from now."""
        date = datetime.date.today() + datetime.timedelta(DAYS_A_YEAR * number)
        by_kind = {"M": date, "m": Years(number)}
        return self.shared | {name: by_kind.get(c.dtype.kind, float(number)) for name, c in self.columns.items()}


def _common_shape(arrays: Mapping[str, NDArray[Any]]) -> tuple[int, ...]:
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = listed(f"{name} {array.shape}" for name, array in arrays.items() if array.ndim)
        raise ValueError(f"the columns' shapes do not broadcast together: {shapes}") from None
    if math.prod(shape) > limits.ARRAY_ROWS:
        raise ValueError(f"the columns broadcast to the shape {shape}, past the limit of {limits.ARRAY_ROWS:,} trades")
    return shape


def _as_array(name: str, value: Any) -> NDArray[Any]:
    """The value as an array of one of the four types that columns hold."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"the column {name} is not an array: its lists differ in length") from None
    if array.dtype.kind == "U" and not isinstance(value, np.ndarray):  # numpy would turn numbers beside text into text.
        array = np.asarray(value, object)
    if isinstance(value, np.ma.MaskedArray) and value.mask.any():
        array = np.where(value.mask, np.array(None, array.dtype if array.dtype.kind in "Mm" else object), array)
    if array.dtype.kind == "c":
        raise TypeError(f"the column {name} holds complex numbers")
    if array.dtype.kind in "iuf":
        return array.astype(float, copy=False)
    if array.dtype.kind == "M":
        return array.astype(DATE)
    if array.dtype.kind == "m":
        return array.astype("timedelta64[s]") if np.datetime_data(array.dtype)[0] in "YM" else array
    return _narrowed(array.astype(object))


def _narrowed(objects: NDArray[Any]) -> NDArray[Any]:
    """An array of objects as numbers, dates or timedeltas, if all that are not missing are of one of those kinds."""
    items = [_date_or_text(item) if isinstance(item, str) else item for item in objects.reshape(-1)]
    items = [None if _is_missing(item) else item for item in items]
    kinds = set(map(type, items)) - {type(None)}
    if all(map(is_number_type, kinds)):
        return np.array(items, float).reshape(objects.shape)
    if all(issubclass(kind, datetime.date) for kind in kinds):
        return np.array([item and from_python(item) for item in items], DATE).reshape(objects.shape)
    if all(issubclass(kind, datetime.timedelta) for kind in kinds):
        return np.array(items, "timedelta64[us]").reshape(objects.shape)
    return np.fromiter(items, object, len(items)).reshape(objects.shape)


def _date_or_text(text: str) -> datetime.date | str:
    try:
        return datetime.date.fromisoformat(text) if _ISO_DATE.fullmatch(text) else text
    except ValueError:
        return text


def is_number_type(kind: type) -> bool:
    return issubclass(kind, Real | Decimal) and not issubclass(kind, bool | np.timedelta64)


def _is_missing(item: Any) -> bool:
    """Whether it is `None`, NaN, or pandas's `NA` or `NaT`."""
    is_nan = isinstance(item, float | Decimal) and math.isnan(item)
    return item is None or is_nan or type(item).__name__ in ("NAType", "NaTType")


def _value(name: str, item: Any) -> Any:
    if isinstance(item, np.timedelta64):
        return Years(item / YEAR) if not np.isnat(item) else _value(name, None)
    if isinstance(item, Decimal):
        return _value(name, float(item))
    try:
        return from_python(item.item() if isinstance(item, np.generic) else item)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name}: {error}") from None
