"""What the checker and the translator both read in a contract's syntax: abbreviations, triggers, paths and fixings."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple, cast, get_args

import attrs

from dslprice.contracts.expressions import PathKind
from dslprice.language import limits
from dslprice.language.semantics.constants import ACROSS_ASSETS
from dslprice.language.semantics.values import PerAsset
from dslprice.language.syntax.source import too_deep
from dslprice.language.syntax.tree import Anytime, Argument, Atom, Call, ClauseNode, Mistake, Node, Operation

PATHS = get_args(PathKind)
_DIRECTIONS = {">=": 1, ">": 1, "<=": -1, "<": -1}


def is_path(node: Node) -> bool:
    """Whether the node is a statistic of the path, with or without brackets."""
    if isinstance(node, Call):
        return node.name.text.lower() in PATHS
    return isinstance(node, Atom) and node.kind == "name" and node.text.lower() in PATHS


def is_fixing(node: Node) -> bool:
    """Whether the node is `S(time)`."""
    return isinstance(node, Call) and node.name.text == "S"


def is_across_assets(node: Node) -> bool:
    """Whether the node is `min`, `max`, `sum` or `mean` of one argument."""
    return isinstance(node, Call) and node.name.text.lower() in ACROSS_ASSETS and len(node.items or ()) == 1


def reads_spot(node: Node) -> bool:
    """Whether the expression holds `S` itself, outside any fixing or path statistic."""
    if isinstance(node, Atom):
        return node.kind == "name" and node.text == "S"
    return not is_path(node) and any(map(reads_spot, parts_of(node)))


def figure_and_terms(path: Node) -> tuple[Node | None, tuple[Node, ...]]:
    """What a path statistic observes, unless that is left to be the spot; and its other items."""
    items = parts_of(path)
    has_figure = bool(items) and not isinstance(items[0], Argument) and reads_spot(items[0])
    return (items[0], items[1:]) if has_figure else (None, items)


def fixing_time(fixing: Node) -> Node:
    return parts_of(fixing)[0]


def atoms_in(node: Node) -> Iterator[Atom]:
    """Every leaf of an expression, and the names of its functions."""
    if isinstance(node, Atom | Call):
        yield node if isinstance(node, Atom) else node.name
    for part in parts_of(node):
        yield from atoms_in(part)


def parts_of(node: Node) -> tuple[Node, ...]:
    if isinstance(node, Operation | Argument):
        return node.operands if isinstance(node, Operation) else (node.value,)
    return (node.items or ()) if isinstance(node, Call) else ()


def names_by_asset(clauses: Sequence[ClauseNode], values: Mapping[str, Any]) -> set[str]:
    """The names that are one value for each asset: `S`, those with such `values`, and what is kept of any of these."""
    names = {"S", *(name for name, value in values.items() if isinstance(value, PerAsset))}
    changes = [change for clause in clauses if clause.kind != "let" for change in clause.changes]
    while more := {change.key.text for change in changes if _is_by_asset(change.value, names)} - names:
        names |= more
    return names


def _is_by_asset(node: Node, names: set[str]) -> bool:
    if is_path(node):
        figure, _ = figure_and_terms(node)
        return figure is None or _is_by_asset(figure, names)
    if isinstance(node, Atom):
        return node.kind == "name" and node.text in names
    if isinstance(node, Operation) and node.operator in ("each", "index"):
        return node.operator == "each"
    return is_fixing(node) or (not is_across_assets(node) and any(_is_by_asset(part, names) for part in parts_of(node)))


class Touch(NamedTuple):
    """A continuous trigger: a figure at or past a level, while other conditions hold."""

    figure: Node
    direction: int
    level: Node
    others: list[Node]


def touches_in(clause: ClauseNode) -> list[Touch]:
    """The triggers of a continuously watched clause: one, or for `ends` and `starts` several joined by `or`."""
    if clause.condition is None:
        raise Mistake(clause, "'sets … anytime' needs a trigger", "add: when S <= LEVEL, or set the name on dates")
    alternatives = [clause.condition] if clause.kind == "sets" else _joined(clause.condition, "or")
    return [_touch(alternative) for alternative in alternatives]


def _touch(condition: Node) -> Touch:
    parts = _joined(condition, "and")
    for part in parts:
        if isinstance(part, Operation) and part.operator in _DIRECTIONS:
            for sign, (figure, level) in ((1, part.operands), (-1, part.operands[::-1])):
                if reads_spot(figure):
                    return Touch(figure, sign * _DIRECTIONS[part.operator], level, [p for p in parts if p is not part])
    raise Mistake(condition, "a trigger reads S <= LEVEL or S >= LEVEL", "any other condition needs dates")


def _joined(condition: Node, connective: str) -> list[Node]:
    if isinstance(condition, Operation) and condition.operator == connective:
        return [part for operand in condition.operands for part in _joined(operand, connective)]
    return [condition]


def expanded(clauses: Sequence[ClauseNode]) -> tuple[ClauseNode, ...]:
    """The clauses with each `let` name written out in the lines after it. Raises `Mistake` if one grows too large."""
    names: dict[str, Node] = {}
    written = []
    for clause in clauses:
        changes = []
        for change in clause.changes:
            changes.append(attrs.evolve(change, value=_written_out(change.value, names)))
            if clause.kind == "let":
                names[change.key.text] = changes[-1].value
        parts = {name: _written_out(getattr(clause, name), names) for name in ("amount", "when", "condition")}
        written.append(attrs.evolve(clause, changes=tuple(changes), **parts))
    return tuple(written)


def _written_out(node: Node | None, names: Mapping[str, Node]) -> Any:
    if node is None or not names:
        return node
    if isinstance(node, Anytime):
        return attrs.evolve(node, first=_written_out(node.first, names), last=_written_out(node.last, names))
    whole = _substituted(node, names)
    if whole != node and any(islice(atoms_in(whole), limits.FORMULA_TERMS, None)):
        raise Mistake(node, f"written out, this has more terms than the limit of {limits.FORMULA_TERMS:,}")
    return whole


def _substituted(node: Node, names: Mapping[str, Node]) -> Node:
    if isinstance(node, Atom):
        return names.get(node.text, node) if node.kind == "name" else node
    if not (parts := tuple(_substituted(part, names) for part in parts_of(node))):
        return node
    if isinstance(node, Argument):
        return attrs.evolve(node, value=parts[0])
    if (depth := 1 + max(getattr(part, "depth", 0) for part in parts)) > limits.NESTING:
        raise too_deep(node)
    if isinstance(node, Call):
        return attrs.evolve(node, items=parts, depth=depth)
    return attrs.evolve(cast(Operation, node), operands=parts, depth=depth)
