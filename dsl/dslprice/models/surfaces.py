"""A model's coefficient as a function of the spot and time, written as an expression."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from typing import TYPE_CHECKING

import attrs

from dslprice.contracts.arrays import Array, Values
from dslprice.contracts.expressions import Binary, Expr, Function, If, Negate, Number, S, Variable, rewritten, variables
from dslprice.contracts.notation import write_expr
from dslprice.contracts.parameters import ParameterError, time_resolution
from dslprice.models.operations import operations
from dslprice.models.surface_table import SurfaceTable

if TYPE_CHECKING:
    from typing import Self

TIME = Variable("t")
_SEARCHED_TIMES = (1e-6, 1e3, 4000)
"""Changes of branch are sought between so many times, evenly spaced in the logarithm: from 30 s to 1,000 years."""
_BISECTIONS = 50
"""Enough to narrow the gap between two of those times to neighbouring floats."""
_CLEARANCE = 1e-9
"""A surface is read no nearer to a break than this share of it, which is far more than settling times can move one."""


def _in_spot_and_time(_surface: Surface, _field: object, expr: Expr) -> None:
    for node in expr.walk():
        if type(node) not in (Number, Negate, Binary, If, Function) and node not in (S, TIME):
            raise ParameterError(f"a surface depends on S and t only, not on {write_expr(node)}")


@attrs.frozen(cache_hash=True)
class Surface:
    """An expression in `S` and `t`, with `t` in years from today. On a break it takes the branch that follows."""

    expr: Expr = attrs.field(validator=_in_spot_and_time)
    breaks: tuple[float, ...] = attrs.field(eq=False)
    """The rising times above 0 at which an `if`, `max`, `min` or `abs` of time alone changes branch."""

    @breaks.default
    def _find_breaks(self) -> tuple[float, ...]:
        return _branch_times(self.expr)

    def __str__(self) -> str:
        return write_expr(self.expr)

    def __add__(self, amount: float) -> Self:
        """The whole surface moved by so much."""
        return attrs.evolve(self, expr=self.expr + amount)

    def later(self, years: float) -> Self:
        """The surface as seen from so many years on, with each of its values where it is in the calendar."""
        expr = rewritten(self.expr, lambda node: node + years if node == TIME else node)
        return attrs.evolve(self, expr=expr, breaks=tuple(time - years for time in self.breaks if time > years))


AnySurface = Surface | SurfaceTable
"""What a parameter of type "surface" holds, if not a number."""


def surface_at(surface: AnySurface | float, spot: Values, time: Values) -> Values:
    """The value of a parameter of type "surface", with only the dimensions on which it depends. It may hold NaN."""
    if not isinstance(surface, AnySurface):
        return surface
    import numpy as np

    if surface.breaks:
        edges = np.array([0.0, *surface.breaks, np.inf])
        piece = np.searchsorted(edges[1:-1], time, side="right")
        time = np.minimum(np.maximum(time, edges[piece] * (1 + _CLEARANCE)), edges[piece + 1] * (1 - _CLEARANCE))
    with np.errstate(all="ignore"):
        return _value(surface.expr, spot, time) if isinstance(surface, Surface) else surface.at(spot, time)


def _value(expr: Expr, spot: Values, time: Values) -> Values:
    if type(expr) is Number:
        return expr.value
    if type(expr) is Variable:
        return spot if expr.name == "S" else time
    operands = [_value(child, spot, time) for child in expr.children]
    if type(expr) is Binary:
        return operations()[expr.operator](*operands)
    if type(expr) is Function:
        return operations()[expr.name](*operands)
    return operations()["if"](*operands) if type(expr) is If else -operands[0]


def _branch_times(expr: Expr) -> tuple[float, ...]:
    """The times at which the expression changes branch at every spot at once."""
    breaks: list[float] = []
    turns: list[float] = []  # Inner nodes come first, so that `abs(t - 6m) < 1d` is tried at 6m, and not stepped over.
    for node in reversed(list(expr.walk())):
        for switch in _switches(node):
            breaks += _sign_changes(switch, breaks + turns)
        if type(node) is Binary and node.operator == "^":
            turns += _sign_changes(node.left, breaks + turns)
    return _distinct(breaks)


def _switches(node: Expr) -> Iterator[Expr]:
    """The quantities on whose signs the node chooses its branch."""
    if type(node) is Function and node.name == "abs":
        yield from node.arguments
    elif (type(node) is Binary and node.is_comparison) or (type(node) is Function and node.name in ("max", "min")):
        yield from (first - second for first, second in combinations(node.children, 2))


def _sign_changes(quantity: Expr, also_at: list[float]) -> list[float]:
    """The times at which a quantity changes sign, by bisection; none if it depends on the spot."""
    if variables(quantity) != {"t"}:
        return []
    match quantity:
        case Binary("-", Variable(), Number(time)) | Binary("-", Number(time), Variable()):
            return [time]
    import numpy as np

    def sign(times: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.sign(np.nan_to_num(_value(quantity, 0.0, times)))

    times = np.union1d(np.geomspace(*_SEARCHED_TIMES), _distinct(also_at))
    signs = sign(times)
    changes = np.flatnonzero(signs[:-1] != signs[1:])
    early, late = times[changes], times[changes + 1]
    for _ in range(_BISECTIONS if changes.size else 0):
        middle = (early + late) / 2
        unchanged = sign(middle) == signs[changes]
        early, late = np.where(unchanged, middle, early), np.where(unchanged, late, middle)
    return late.tolist()


def _distinct(times: list[float]) -> tuple[float, ...]:
    """The times above 0, rising, without those that differ from an earlier one only by rounding."""
    kept = [0.0]
    for time in sorted(times):
        if time - kept[-1] > time_resolution(abs(time)):
            kept.append(time)
    return tuple(kept[1:])
