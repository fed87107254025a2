"""The tracer: it records arithmetic on all paths at once as instructions for the interpreter.

A `Vector` stands for one number on each path. It takes part in Python's and numpy's arithmetic as an array does, but
each operation is recorded by its `Tracer` instead of being done. So the simulation reads as plain formulas, contracts'
rules go through the same core as in every other engine, and whatever is equal on all paths stays a float.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar, cast, overload

import numpy as np

from dslprice.plugin import Array, Declined, Mask, Values
from dslprice_engines.montecarlo.vm import interpreter as op

Traced: TypeAlias = "float | Vector"
"""A number on each path: a float if it is the same on all."""
X = TypeVar("X", Traced, Values)
"""For a formula that is both traced and run on arrays."""

MAX_INSTRUCTIONS = 500_000


class Block(NamedTuple):
    """Consecutive chunks of paths from one stream of random numbers."""

    seed: int
    stream: int
    first_chunk: int
    chunks: int


class Tracer:
    """Instructions in order. The nth one's result is slot n, and slot 0 is zero."""

    def __init__(self) -> None:
        self.code: list[tuple[int, int, int, int, int]] = [(op.ADD, 0, 0, 0, 0)]
        self.numbers: list[tuple[float, ...]] = [(0.0,) * 7]
        self.tables: list[Array] = [np.zeros(1)]
        self._table_entries = 1
        self.functions: list[Callable[..., Values]] = []
        self._table_starts: dict[bytes, int] = {}

    def emit(
        self, operation: int, a: Traced = 0.0, b: Traced = 0.0, c: Traced = 0.0, argument: int = 0, parameter: float = 0
    ) -> Vector:
        if len(self.code) > MAX_INSTRUCTIONS:
            raise Declined(f"one path would take over {MAX_INSTRUCTIONS:,} operations; use fewer dates or steps")
        (slot_a, a1, a0), (slot_b, b1, b0), (slot_c, c1, c0) = _operand(a), _operand(b), _operand(c)
        self.code.append((operation, slot_a, slot_b, slot_c, argument))
        self.numbers.append((a1, a0, b1, b0, c1, c0, parameter))
        return Vector(self, len(self.code) - 1, 1.0, 0.0)

    def uniform(self, draw: int) -> Vector:
        """Uniform numbers. The same `draw` gives the same numbers on every tracer."""
        return self.emit(op.UNIFORM, argument=draw)

    def normal(self, draw: int) -> Vector:
        return self.emit(op.NORMAL, argument=draw)

    def load(self, row: int) -> Vector:
        """A row of the inputs with which the program is run."""
        return self.emit(op.LOAD, argument=row)

    def inputs(self, block: Block, antithetic: bool) -> Array:
        """The rows to `load`, for a program whose caller gives none."""
        return np.empty((0, 0))

    def call(self, function: Callable[..., Values], work: float, *operands: Traced) -> Vector:
        """Leave the machine for `function(block, a, b, c)`, which gets flat arrays and takes about `work` ns a path."""
        self.functions.append(function)
        a, b, c = (*operands, 0.0, 0.0, 0.0)[:3]
        return self.emit(op.CALL, a, b, c, len(self.functions) - 1, work)

    def look_up(self, table: Array, position: Vector) -> Vector:
        """Interpolate in a table, at a position counted in knots."""
        start = self._table_starts.setdefault(table.tobytes(), self._table_entries)
        if start == self._table_entries:
            self.tables.append(table)
            self._table_entries += table.size
        return self.emit(op.LOOK_UP, position, argument=start, parameter=table.size - 1)


def _operand(value: Traced) -> tuple[int, float, float]:
    return (value.slot, value.scale, value.shift) if isinstance(value, Vector) else (0, 0.0, float(value))


class Vector:
    """scale × (an instruction's result) + shift. Truth is 1 and falsehood 0."""

    __slots__ = ("scale", "shift", "slot", "tracer")
    ndim = 1

    def __init__(self, tracer: Tracer, slot: int, scale: float, shift: float) -> None:
        self.tracer, self.slot, self.scale, self.shift = tracer, slot, scale, shift

    def __add__(self, other: Traced) -> Vector:
        if isinstance(other, Vector):
            return self.tracer.emit(op.ADD, self, other)
        return self if other == 0 else Vector(self.tracer, self.slot, self.scale, self.shift + float(other))

    def __mul__(self, other: Traced) -> Vector:
        if not isinstance(other, Vector):
            if other == 1:
                return self
            scale, shift = self.scale * float(other), self.shift * float(other)
            if 1e-200 < abs(scale) < 1e200 and math.isfinite(shift):
                return Vector(self.tracer, self.slot, scale, shift)
        return self.tracer.emit(op.MULTIPLY, self, other)

    __radd__ = __add__
    __rmul__ = __and__ = __rand__ = __mul__

    def __neg__(self) -> Vector:
        return Vector(self.tracer, self.slot, -self.scale, -self.shift)

    def __sub__(self, other: Traced) -> Vector:
        return self + -other

    def __rsub__(self, other: Traced) -> Vector:
        return -self + other

    def __truediv__(self, other: Traced) -> Vector:
        return self.tracer.emit(op.DIVIDE, self, other)

    def __rtruediv__(self, other: Traced) -> Vector:
        return self.tracer.emit(op.DIVIDE, other, self)

    def __pow__(self, other: Traced) -> Vector:
        if not isinstance(other, Vector) and other in (1, 2, 3, 4):
            return reduce(Vector.__mul__, [self] * int(other))
        if not isinstance(other, Vector) and other == 0.5:
            return self.tracer.emit(op.SQRT, self)
        if not isinstance(other, Vector) and other % 1 > 0:  # The same, since a negative number has no such power.
            return self.tracer.emit(op.EXP, other * self.tracer.emit(op.LOG, self))
        return self.tracer.emit(op.POWER, self, other)

    def __abs__(self) -> Vector:
        return self.tracer.emit(op.MAXIMUM, self, -self)

    def __lt__(self, other: Traced) -> Vector:
        return self.tracer.emit(op.LESS, self, other)

    def __le__(self, other: Traced) -> Vector:
        return self.tracer.emit(op.LESS_EQUAL, self, other)

    def __gt__(self, other: Traced) -> Vector:
        return self.tracer.emit(op.LESS, other, self)

    def __ge__(self, other: Traced) -> Vector:
        return self.tracer.emit(op.LESS_EQUAL, other, self)

    def __bool__(self) -> bool:
        raise TypeError("a vector differs from path to path: use numpy.where")

    def __array_ufunc__(self, ufunc: np.ufunc, _: str, *inputs: Traced) -> Traced:
        return _UFUNCS[ufunc.__name__](self.tracer, *[x if isinstance(x, Vector) else float(x) for x in inputs])

    def __array_function__(self, function: Any, _: Any, arguments: tuple[Traced, ...], __: Any) -> Traced:
        if function is not np.where:
            return NotImplemented
        condition, then, otherwise = arguments
        if isinstance(condition, Vector):
            return self.tracer.emit(op.SELECT, condition, then, otherwise)
        return then if condition else otherwise


def _instruction(operation: int) -> Callable[..., Vector]:
    return lambda tracer, *operands: tracer.emit(operation, *operands)


_UFUNCS: dict[str, Callable[..., Traced]] = {
    "add": lambda _, a, b: a + b,
    "subtract": lambda _, a, b: a - b,
    "multiply": lambda _, a, b: a * b,
    "divide": _instruction(op.DIVIDE),
    "power": lambda tracer, a, b: a**b if isinstance(a, Vector) else tracer.emit(op.POWER, a, b),
    "less": _instruction(op.LESS),
    "less_equal": _instruction(op.LESS_EQUAL),
    "greater": lambda _, a, b: a > b,
    "greater_equal": lambda _, a, b: a >= b,
    "equal": _instruction(op.EQUAL),
    "not_equal": lambda tracer, a, b: 1.0 - tracer.emit(op.EQUAL, a, b),
    "logical_and": lambda _, a, b: a * b,
    "bitwise_and": lambda _, a, b: a * b,
    "logical_or": _instruction(op.MAXIMUM),
    "maximum": _instruction(op.MAXIMUM),
    "minimum": lambda tracer, a, b: -tracer.emit(op.MAXIMUM, -a, -b),
    "absolute": lambda _, a: abs(a),
    "sqrt": _instruction(op.SQRT),
    "exp": _instruction(op.EXP),
    "log": _instruction(op.LOG),
    "ndtr": _instruction(op.CDF),
}


class _Elementwise(Protocol):
    @overload
    def __call__(self, *operands: Traced) -> Traced: ...  # type: ignore[overload-overlap, unused-ignore]
    @overload
    def __call__(self, *operands: Values | Mask) -> Values: ...


# numpy's own functions, with the types that they have on vectors.
exp, log, sqrt = cast(_Elementwise, np.exp), cast(_Elementwise, np.log), cast(_Elementwise, np.sqrt)
maximum, minimum = cast(_Elementwise, np.maximum), cast(_Elementwise, np.minimum)
absolute = cast(_Elementwise, np.absolute)
where = cast(Callable[[Traced, Traced, Traced], Traced], np.where)


def normal_cdf(x: Traced) -> Traced:
    return x.tracer.emit(op.CDF, x) if isinstance(x, Vector) else 0.5 * math.erfc(-x / math.sqrt(2))


def as_values(value: Traced | Values) -> Values:
    """The same object, typed as the array for which the core takes it."""
    return cast(Values, value)


def as_traced(value: Values) -> Traced:
    """The same object, typed again as what it is once the core has handed it back."""
    return cast(Traced, value)


def is_zero(value: Traced | Values) -> bool:
    """Whether the value is known to be 0 on every path."""
    return getattr(value, "ndim", 0) == 0 and bool(value == 0)


def add_product(total: X, weight: X, amount: X) -> X:
    """total + weight × amount in one instruction. Where a traced weight is 0, the amount need not be a number."""
    if is_zero(weight) or is_zero(amount):
        return total
    if isinstance(weight, Vector) and (isinstance(amount, Vector) or not math.isfinite(amount)):
        return weight.tracer.emit(op.ADD_PRODUCT, weight, amount, total)
    return total + weight * amount
