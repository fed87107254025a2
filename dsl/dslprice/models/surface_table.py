"""A model's coefficient as a function of the spot and time, written as a table."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import TYPE_CHECKING, TypeAlias

import attrs

from dslprice.contracts.arrays import Array, Values
from dslprice.contracts.notation import write_list, write_number
from dslprice.contracts.parameters import ParameterError

if TYPE_CHECKING:
    from typing import Self

Row: TypeAlias = tuple[tuple[float, float], ...]
"""(spot, value) by rising spot, all above 0."""
_FURTHEST_SPOT = 1e30
"""A grid that reaches well past a table's spots must not overflow."""


@attrs.frozen(cache_hash=True)
class SurfaceTable:
    """Values by spot, in rows by time. A row holds up to its time, and the last for ever.

    Along a row the log of the value is a cubic spline in the log of the spot, which levels off at the row's ends.
    """

    rows: tuple[tuple[float, Row], ...]
    breaks: tuple[float, ...] = attrs.field(eq=False)
    """The times at which one row gives way to the next."""

    @breaks.default
    def _find_breaks(self) -> tuple[float, ...]:
        return tuple(time for time, _ in self.rows[:-1])

    def __attrs_post_init__(self) -> None:
        if not all(value > 0 for _, _, value in self.entries()):
            raise ParameterError("the values in a table must be above 0")
        if not all(1 / _FURTHEST_SPOT <= spot <= _FURTHEST_SPOT for _, spot, _ in self.entries()):
            raise ParameterError(f"the spots in a table must lie between {1 / _FURTHEST_SPOT:g} and {_FURTHEST_SPOT:g}")

    def __str__(self) -> str:
        return f"[{', '.join(f'{write_number(time)}: {write_list(row)}' for time, row in self.rows)}]"

    def __add__(self, amount: float) -> Self:
        """The table with every entry moved by so much."""
        return self.with_values(value + amount for _, _, value in self.entries())

    def entries(self) -> list[tuple[float, float, float]]:
        """(time, spot, value), row by row."""
        return [(time, spot, value) for time, row in self.rows for spot, value in row]

    def with_values(self, values: Iterable[float]) -> Self:
        """The table with other values, in the order of `entries`."""
        each = iter(values)
        rows = tuple((time, tuple((spot, float(next(each))) for spot, _ in row)) for time, row in self.rows)
        return attrs.evolve(self, rows=rows)

    def later(self, years: float) -> Self:
        """The table as seen from so many years on, with each of its values where it is in the calendar."""
        rows = tuple((time - years, row) for time, row in self.rows if time > years)
        return type(self)(rows or self.rows[-1:])

    def at(self, spot: Values, time: Values) -> Values:
        """The value, with the dimensions of `time` only if it reaches into several rows."""
        import numpy as np

        indices = np.searchsorted([end for end, _ in self.rows[:-1]], time, side="right")
        if indices.size and (first := indices.min()) == indices.max():
            return np.exp(_log_values(self.rows[first][1])(spot))
        spots, indices = np.broadcast_arrays(spot, indices)
        logs = np.empty(spots.shape)
        for index in np.unique(indices):
            in_row = indices == index
            logs[in_row] = _log_values(self.rows[index][1])(spots[in_row])
        return np.exp(logs)


def spline(spots: Array, values: Array) -> Callable[[Values], Array]:
    """The cubic spline in the log of the spot that is flat at and past its ends. `values` may have columns."""
    import numpy as np
    from scipy.interpolate import CubicSpline

    if len(spots) == 1:
        spots, values = np.append(spots, 2 * spots), np.repeat(values, 2, axis=0)
    cubic = CubicSpline(np.log(spots), values, bc_type="clamped")
    return lambda spot: cubic(np.log(np.clip(spot, spots[0], spots[-1])))


@lru_cache(maxsize=1024)
def _log_values(row: Row) -> Callable[[Values], Array]:
    import numpy as np

    spots, values = np.transpose(row)
    return spline(spots, np.log(values))
