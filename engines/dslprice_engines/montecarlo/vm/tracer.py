"""Record arithmetic on all paths at once as instructions for the machine.

A `Vector` stands for one number on each path. It takes part in Python's and numpy's arithmetic as an array does, but
each operation is written to its `Tape` instead of being done. So the simulation reads as plain formulas, contracts'
expressions go through the same `evaluate` as in every other engine, and whatever is equal on all paths stays a float.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from dslprice.plugin import Declined, Values
from dslprice_engines.montecarlo.vm import interpreter as machine

MAX_INSTRUCTIONS = 500_000


class Tape:
    """Instructions in order. The nth one's result is slot n, and slot 0 is zero."""

    def __init__(self) -> None:
        self.code: list[tuple[int, int, int, int, int]] = [(machine.ADD, 0, 0, 0, 0)]
        self.numbers: list[tuple[float, ...]] = [(0.0,) * 7]
        self.tables: list[float] = [0.0]
        self.functions: list[Callable[..., Values]] = []
        self._table_starts: dict[bytes, int] = {}

    def write(
        self, operation: int, a: Values = 0.0, b: Values = 0.0, c: Values = 0.0, argument: int = 0, parameter: float = 0
    ) -> Vector:
        if len(self.code) > MAX_INSTRUCTIONS:
            raise Declined(f"one path would take over {MAX_INSTRUCTIONS:,} operations; use fewer dates or steps")
        (slot_a, a1, a0), (slot_b, b1, b0), (slot_c, c1, c0) = _operand(a), _operand(b), _operand(c)
        self.code.append((operation, slot_a, slot_b, slot_c, argument))
        self.numbers.append((a1, a0, b1, b0, c1, c0, parameter))
        return Vector(self, len(self.code) - 1, 1.0, 0.0)

    def uniform(self, draw: int) -> Vector:
        """Uniform numbers. The same `draw` gives the same numbers on every tape."""
        return self.write(machine.UNIFORM, argument=draw)

    def normal(self, draw: int) -> Vector:
        return self.write(machine.NORMAL, argument=draw)

    def call(self, function: Callable[..., Values], work: float, *operands: Values) -> Vector:
        """Leave the machine for `function(block, a, b, c)`, which gets flat arrays and takes about `work` ns a path."""
        self.functions.append(function)
        a, b, c = (*operands, 0.0, 0.0, 0.0)[:3]
        return self.write(machine.CALL, a, b, c, len(self.functions) - 1, work)

    def look_up(self, table: np.ndarray, position: Vector) -> Vector:
        """Interpolate in a table, at a position counted in knots."""
        start = self._table_starts.setdefault(table.tobytes(), len(self.tables))
        if start == len(self.tables):
            self.tables += table.tolist()
        return self.write(machine.LOOK_UP, position, argument=start, parameter=table.size - 1)


def _operand(value: Values) -> tuple[int, float, float]:
    return (value.slot, value.scale, value.shift) if type(value) is Vector else (0, 0.0, float(value))


class Vector:
    """scale × (a slot of the tape) + shift. Truth is 1 and falsehood 0."""

    __slots__ = ("scale", "shift", "slot", "tape")
    ndim = 1

    def __init__(self, tape: Tape, slot: int, scale: float, shift: float) -> None:
        self.tape, self.slot, self.scale, self.shift = tape, slot, scale, shift

    def __add__(self, other: Values) -> Vector:
        if type(other) is Vector:
            return self.tape.write(machine.ADD, self, other)
        return Vector(self.tape, self.slot, self.scale, self.shift + float(other))

    def __mul__(self, other: Values) -> Vector:
        if type(other) is not Vector:
            scale, shift = self.scale * float(other), self.shift * float(other)
            if 1e-200 < abs(scale) < 1e200 and math.isfinite(shift):
                return Vector(self.tape, self.slot, scale, shift)
        return self.tape.write(machine.MULTIPLY, self, other)

    __radd__ = __add__
    __rmul__ = __and__ = __rand__ = __mul__

    def __neg__(self) -> Vector:
        return Vector(self.tape, self.slot, -self.scale, -self.shift)

    def __sub__(self, other: Values) -> Vector:
        return self + -other

    def __rsub__(self, other: Values) -> Vector:
        return -self + other

    def __truediv__(self, other: Values) -> Vector:
        return self.tape.write(machine.DIVIDE, self, other)

    def __rtruediv__(self, other: Values) -> Vector:
        return self.tape.write(machine.DIVIDE, other, self)

    def __pow__(self, other: Values) -> Vector:
        if type(other) is not Vector and other in (0.5, 1, 2, 3, 4):
            return (
                self.tape.write(machine.SQRT, self) if other == 0.5 else math.prod([self] * int(other - 1), start=self)
            )
        return self.tape.write(machine.POWER, self, other)

    def __abs__(self) -> Vector:
        return self.tape.write(machine.MAXIMUM, self, -self)

    def __lt__(self, other: Values) -> Vector:
        return self.tape.write(machine.LESS, self, other)

    def __le__(self, other: Values) -> Vector:
        return self.tape.write(machine.LESS_EQUAL, self, other)

    def __gt__(self, other: Values) -> Vector:
        return self.tape.write(machine.LESS, other, self)

    def __ge__(self, other: Values) -> Vector:
        return self.tape.write(machine.LESS_EQUAL, other, self)

    def __bool__(self) -> bool:
        raise TypeError("a vector differs from path to path: use numpy.where")

    def __array_ufunc__(self, ufunc: np.ufunc, _: str, *inputs: Values) -> Values:
        return _UFUNCS[ufunc.__name__](self.tape, *[x if type(x) is Vector else float(x) for x in inputs])

    def __array_function__(self, function: Any, _: Any, arguments: tuple[Values, ...], __: Any) -> Values:
        if function is not np.where:
            return NotImplemented
        condition, then, otherwise = arguments
        if type(condition) is Vector:
            return self.tape.write(machine.SELECT, condition, then, otherwise)
        return then if condition else otherwise


def _instruction(operation: int) -> Callable[..., Vector]:
    return lambda tape, *operands: tape.write(operation, *operands)


_UFUNCS: dict[str, Callable[..., Values]] = {
    "add": lambda _, a, b: a + b,
    "subtract": lambda _, a, b: a - b,
    "multiply": lambda _, a, b: a * b,
    "divide": _instruction(machine.DIVIDE),
    "power": lambda tape, a, b: a**b if type(a) is Vector else tape.write(machine.POWER, a, b),
    "less": _instruction(machine.LESS),
    "less_equal": _instruction(machine.LESS_EQUAL),
    "greater": lambda _, a, b: a > b,
    "greater_equal": lambda _, a, b: a >= b,
    "equal": _instruction(machine.EQUAL),
    "not_equal": lambda tape, a, b: 1.0 - tape.write(machine.EQUAL, a, b),
    "logical_and": lambda _, a, b: a * b,
    "bitwise_and": lambda _, a, b: a * b,
    "logical_or": _instruction(machine.MAXIMUM),
    "maximum": _instruction(machine.MAXIMUM),
    "minimum": lambda tape, a, b: -tape.write(machine.MAXIMUM, -a, -b),
    "absolute": lambda _, a: abs(a),
    "sqrt": _instruction(machine.SQRT),
    "exp": _instruction(machine.EXP),
    "log": _instruction(machine.LOG),
    "ndtr": _instruction(machine.CDF),
}


def is_zero(value: Values) -> bool:
    """Whether the value is known to be 0 on every path."""
    return getattr(value, "ndim", 0) == 0 and bool(value == 0)


def times(weight: Values, amount: Values) -> Values:
    """weight × amount, and 0 where the weight is 0 even if the amount is not a number there."""
    return weigh(0.0, weight, amount)


def weigh(total: Values, weight: Values, amount: Values) -> Values:
    """total + `times(weight, amount)`, in one instruction."""
    if is_zero(weight) or is_zero(amount):
        return total
    if type(weight) is Vector and (type(amount) is Vector or not math.isfinite(amount)):
        return weight.tape.write(machine.WEIGH, weight, amount, total)
    return total + weight * amount
