"""The amounts in a contract, as trees that check themselves when built. Parameters are numbers by then."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial, reduce
from typing import Literal, get_args

import attrs
from attrs import field, frozen

from dslprice.contracts.parameters import MalformedContract, checked_times

PathKind = Literal["average", "geometric_average", "maximum", "minimum"]

VARIABLES = ("S", "t", "tau", "T", "r", "D", "sigma")
COMPARISONS = frozenset({"<", "<=", ">", ">=", "==", "!="})
_CONNECTIVES = frozenset({"and", "or"})
_CONDITIONS = COMPARISONS | _CONNECTIVES
_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "==", "and": "or", "or": "and"}
_OPERATORS = _CONDITIONS | {"+", "-", "*", "/", "^"}
_UNARY_FUNCTIONS = ("abs", "exp", "log", "sqrt", "N")


class Expr:
    """An expression. Python's arithmetic builds larger ones: `maximum(S - 100, 0)`."""

    __slots__ = ()

    @property
    def children(self) -> tuple[Expr, ...]:
        return ()

    def walk(self) -> Iterator[Expr]:
        """This node and every node below it."""
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(node.children)

    def __add__(self, other: Expr | float) -> Expr:
        return Binary("+", self, as_expr(other))

    def __radd__(self, other: float) -> Expr:
        return Binary("+", as_expr(other), self)

    def __sub__(self, other: Expr | float) -> Expr:
        return Binary("-", self, as_expr(other))

    def __rsub__(self, other: float) -> Expr:
        return Binary("-", as_expr(other), self)

    def __mul__(self, other: Expr | float) -> Expr:
        return Binary("*", self, as_expr(other))

    def __rmul__(self, other: float) -> Expr:
        return Binary("*", as_expr(other), self)

    def __truediv__(self, other: Expr | float) -> Expr:
        return Binary("/", self, as_expr(other))

    def __rtruediv__(self, other: float) -> Expr:
        return Binary("/", as_expr(other), self)

    def __pow__(self, other: Expr | float) -> Expr:
        return Binary("^", self, as_expr(other))

    def __neg__(self) -> Expr:
        return Negate(self)


def as_expr(value: Expr | float) -> Expr:
    return value if isinstance(value, Expr) else Number(value)


def as_number(value: Expr | float) -> Expr:
    """An expression whose value is a number. A condition counts as 1 where it holds, and 0 elsewhere."""
    if type(value) is Binary and value.operator in _CONDITIONS:
        return If(value, 1.0, 0.0)
    return as_expr(value)


def as_condition(value: Expr | float) -> Expr:
    """An expression that is true or false. A number counts as true unless it is 0."""
    return value if type(value) is Binary and value.operator in _CONDITIONS else Binary("!=", as_expr(value), ZERO)


def _as_numbers(values: Iterable[Expr | float]) -> tuple[Expr, ...]:
    return tuple(map(as_number, values))


@frozen
class Number(Expr):
    """A constant."""

    value: float = field(converter=float)


@frozen
class Variable(Expr):
    """`S`, `t`, `tau`, `T`; or `r`, `D`, `sigma`: zero rates and Black volatility from that moment to expiry."""

    name: str

    def __attrs_post_init__(self) -> None:
        if self.name not in VARIABLES:
            raise MalformedContract(f"unknown variable {self.name!r}: the variables are {', '.join(VARIABLES)}")


@frozen
class Negate(Expr):
    """Unary minus."""

    operand: Expr = field(converter=as_number)

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.operand,)


@frozen(cache_hash=True)
class Binary(Expr):
    """Arithmetic (`+ - * / ^`), a comparison (`< <= > >= == !=`), or `and` / `or` of comparisons."""

    operator: str
    left: Expr
    right: Expr

    def __attrs_post_init__(self) -> None:
        if self.operator not in _OPERATORS:
            raise MalformedContract(f"unknown operator {self.operator!r}")
        as_operand = as_condition if self.operator in _CONNECTIVES else as_number
        object.__setattr__(self, "left", as_operand(self.left))
        object.__setattr__(self, "right", as_operand(self.right))

    @property
    def is_comparison(self) -> bool:
        return self.operator in COMPARISONS

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.left, self.right)


@frozen(cache_hash=True)
class If(Expr):
    """`if condition then … else …`."""

    condition: Expr = field(converter=as_condition)
    then: Expr = field(converter=as_number)
    otherwise: Expr = field(converter=as_number)

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.condition, self.then, self.otherwise)


@frozen(cache_hash=True)
class Function(Expr):
    """`max` and `min` of two or more arguments; `abs`, `exp`, `log`, `sqrt` and `N` of one."""

    name: str
    arguments: tuple[Expr, ...] = field(converter=_as_numbers)

    def __attrs_post_init__(self) -> None:
        count = len(self.arguments)
        if not (count >= 1 if self.name in ("max", "min") else count == 1 and self.name in _UNARY_FUNCTIONS):
            raise MalformedContract(f"there is no function {self.name!r} of {count} arguments")

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.arguments


@frozen
class OptionValue(Expr):
    """`call(K)` (side +1) or `put(K)` (side −1): the value at that moment of a European option to the same expiry."""

    side: int
    strike: Expr = field(converter=as_number)

    def __attrs_post_init__(self) -> None:
        if self.side not in (1, -1):
            raise MalformedContract(f"an option's side is +1 or −1, not {self.side!r}")

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.strike,)


@frozen(cache_hash=True)
class Path(Expr):
    """A statistic of the spot's path so far. Before its first observation, and with no `so_far`, it is the spot.

    A fixing on a date is taken after that date's dividend and before its clauses.
    """

    kind: PathKind
    times: tuple[float, ...] | None = None
    """Fixing times, strictly rising and possibly none; `None` watches continuously from `start`."""
    weights: tuple[float, ...] = ()
    """An average's relative weight for each of `times`."""
    start: float = 0.0
    so_far: float | None = None
    """The statistic's value over the observations made before today."""
    weight: float = 0.0
    """The weight of `so_far` in an average: in years if continuous, otherwise on the scale of `weights`."""

    def __attrs_post_init__(self) -> None:
        if self.kind not in get_args(PathKind):
            raise MalformedContract(f"unknown path statistic {self.kind!r}")
        if self.times is not None:
            object.__setattr__(self, "times", checked_times(self.times, f"the {self.kind}"))
        object.__setattr__(self, "weights", tuple(self.weights))
        if self.is_average and len(self.weights) != len(self.times or ()):
            raise MalformedContract("an average needs one weight for each of its fixing times")
        if not all(number >= 0 for number in (*self.weights, self.weight, self.start)):
            raise MalformedContract(f"the weights and the start of the {self.kind} cannot be negative")
        if self.times and self.times[0] < self.start:
            raise MalformedContract(f"the {self.kind} has a fixing before its start")
        if self.weight and self.so_far is None:
            raise MalformedContract(f"the {self.kind} gives a weight to so_far, and has none")

    @property
    def underlying(self) -> Expr:
        """What it observes."""
        return S

    @property
    def is_average(self) -> bool:
        """Whether it is an average, and not an extreme."""
        return self.kind in ("average", "geometric_average")

    def total_weight(self, expiry: float) -> float:
        """The weight of all of an average's observations, past and future."""
        return self.weight + (expiry - self.start if self.times is None else sum(self.weights))


@frozen(cache_hash=True)
class PathOf(Path):
    """The same statistic of another figure than the spot, as in `average(mean(S), 12 dates)`."""

    figure: Expr = field(kw_only=True, converter=as_number)
    """It reads spots and time, and no kept value or other statistic."""

    @property
    def underlying(self) -> Expr:
        return self.figure

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.figure,)


@frozen
class AssetSpot(Expr):
    """`S[index + 1]`: the spot of one of several assets. A contract on several assets has no plain `S`."""

    index: int


@frozen(cache_hash=True)
class Kept(Expr):
    """A number that the contract remembers, and that its clauses set."""

    name: str
    value: float | None
    """What it holds today, before today's clauses. `None` if nothing reads it before it is set."""


@frozen
class Fixing(Expr):
    """`S(time)`: the spot as it was fixed at that time, after any dividend. Nothing may read it earlier."""

    time: float = field(converter=float)
    asset: int | None = None
    """Which spot, where there are several."""

    @property
    def underlying(self) -> Expr:
        return S if self.asset is None else AssetSpot(self.asset)


ZERO = Number(0.0)
S = Variable("S")
TAU = Variable("tau")


def apply(name: str, *arguments: Expr | float) -> Expr:
    """A function of the language by its name: `apply("exp", -TAU)`."""
    return Function(name, arguments)


def maximum(*arguments: Expr | float) -> Expr:
    return apply("max", *arguments)


def minimum(*arguments: Expr | float) -> Expr:
    return apply("min", *arguments)


def variables(expr: Expr) -> frozenset[str]:
    """The variables on which the expression depends, counting those behind `call(K)` and path statistics.

    Kept values and fixings count as the one variable "kept".
    """
    names: set[str] = set()
    for node in expr.walk():
        if isinstance(node, Variable):
            names.add(node.name)
        elif isinstance(node, (OptionValue, Path)):
            names.update(("S", "t"))
        elif isinstance(node, AssetSpot):
            names.add("S")
        elif isinstance(node, (Kept, Fixing)):
            names.add("kept")
    return frozenset(names)


def negation(condition: Expr) -> Expr:
    """The condition that holds where this one does not."""
    condition = as_condition(condition)
    assert type(condition) is Binary
    sides = map(negation, condition.children) if condition.operator in _CONNECTIVES else condition.children
    return Binary(_OPPOSITES[condition.operator], *sides)


def all_of(conditions: Iterable[Expr | None]) -> Expr | None:
    """The condition that all these hold. `None` is the condition that always does."""
    given = [condition for condition in conditions if condition is not None]
    return reduce(partial(Binary, "and"), given) if given else None


def with_children(expr: Expr, children: Iterable[Expr]) -> Expr:
    """The same operation on other operands."""
    match expr:
        case Binary(operator):
            return Binary(operator, *children)
        case Function(name):
            return Function(name, children)
        case OptionValue(side):
            return OptionValue(side, *children)
        case PathOf():
            return attrs.evolve(expr, figure=next(iter(children)))
        case If() | Negate():
            return type(expr)(*children)
    return expr


def rewritten(expr: Expr, replace: Callable[[Expr], Expr]) -> Expr:
    """The expression with `replace` applied to every node, from the leaves up."""
    return replace(with_children(expr, [rewritten(child, replace) for child in expr.children]))
