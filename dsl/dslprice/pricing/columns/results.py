"""The results of many trades, as arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
from attrs import define, field
from numpy.typing import NDArray

from dslprice.contracts.arrays import Array


@define(eq=False)
class Columns:
    """One entry for each row. A row that has a problem, is `left` or was not asked for holds NaN."""

    price: Array
    error: Array
    left: NDArray[np.bool_]
    """The rows that must still be priced one by one."""
    greeks: dict[str, Array] = field(factory=dict)
    greek_errors: dict[str, Array] = field(factory=dict)
    solved: dict[str, Array] = field(factory=dict)
    solved_errors: dict[str, Array] = field(factory=dict)
    problems: dict[int, str] = field(factory=dict)
    engines: dict[str, NDArray[np.bool_]] = field(factory=dict)
    """By engine, the rows that it priced."""
    details: dict[str, dict[str, Any]] = field(factory=dict)
    """By engine and name: an array that is filled in that engine's rows, or one value for them all."""

    @classmethod
    def unpriced(cls, left: NDArray[np.bool_]) -> Columns:
        return cls(np.full(len(left), np.nan), np.full(len(left), np.nan), left)

    def column(self, table: dict[str, Array], name: str) -> Array:
        """The array of that name in one of the tables, which starts as NaN."""
        if name not in table:
            table[name] = np.full(len(self.price), np.nan)
        return table[name]
