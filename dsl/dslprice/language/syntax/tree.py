"""The syntax tree. `start` and `end` are offsets in the source text."""

from __future__ import annotations

from attrs import frozen


@frozen
class Node:
    """A span of the source text."""

    start: int
    end: int


@frozen
class Atom(Node):
    """A leaf, as written. `kind` is "number", "date", "name", "text", "unknown" or "keyword"."""

    kind: str
    text: str


@frozen
class Operation(Node):
    """An operator and its operands, in the order written.

    Besides the operators of expressions there are "neg", "if", "range" (first, last, step), "list", "pair"
    (time, amount), "dates" (a count), "from" and "to" (a time), "every" (a period, and any "from" and "to"), "each"
    (a value for each asset), and "index" (a value, and an asset's number).
    """

    operator: str
    operands: tuple[Node, ...]
    depth: int


@frozen
class Argument(Node):
    """`key=value`."""

    key: Atom
    value: Node


@frozen
class Call(Node):
    """A function, a model or an engine. `items` is `None` where no brackets were written."""

    name: Atom
    items: tuple[Node, ...] | None
    depth: int
    fitted_to: Atom | None = None
    """The name of a file of quotes, after a model."""


@frozen
class ClauseNode(Node):
    """A line of a contract. `kind` is its keywords, such as "may stop"; `when` is a schedule, `expiry` or `Anytime`.

    "keeps" and "let" have only `changes`, which are the names that they define.
    """

    kind: str
    amount: Node | None = None
    when: Node | None = None
    condition: Node | None = None
    changes: tuple[Argument, ...] = ()


@frozen
class Anytime(Node):
    """`anytime` or `per year`, with the ends of its window where they are given."""

    first: Node | None
    last: Node | None


@frozen
class TradeNode(Node):
    """`name: words arguments on model arguments using engines`."""

    name: str | None
    words: tuple[Atom, ...]
    arguments: tuple[Argument, ...]
    model: Call
    engines: tuple[Call, ...]
    models: tuple[Call, ...] = ()
    """The models of `on [a, b]`, of which `model` is then the first."""


@frozen
class LetNode(Node):
    """`let name = value`."""

    name: Atom
    value: Node


@frozen
class TodayNode(Node):
    """`today date`."""

    value: Node


@frozen
class CalendarNode(Node):
    """`calendar market`."""

    name: Atom


@frozen
class IncludeNode(Node):
    """`include "file"`."""

    file: Atom


@frozen
class DefinitionNode(Node):
    """`contract name(parameters) { clauses }`."""

    name: Atom
    parameters: tuple[Atom | Argument, ...]
    clauses: tuple[ClauseNode, ...]


class Mistake(Exception):
    """Something wrong at a node. The reader turns it into a diagnostic."""

    def __init__(self, node: Node, message: str, hint: str | None = None) -> None:
        super().__init__(message)
        self.node = node
        self.message = message
        self.hint = hint


class Mistakes(Exception):
    """Gives up a statement, with any mistakes that the checker has not gathered already."""

    def __init__(self, mistakes: list[Mistake]) -> None:
        super().__init__(mistakes)
        self.mistakes = mistakes
