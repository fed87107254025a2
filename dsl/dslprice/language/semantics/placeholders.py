"""Where `?` stands in a parameter's value: alone, or for one time or amount in a list."""

from __future__ import annotations

from itertools import chain
from typing import Any

Position = tuple[int, ...]
"""Indices into a value: none for the value itself, then the entry of a list, then the place in a pair."""
AMOUNT = 1
"""The place of the amount in a (time, amount) pair."""


def holds_unknown(value: Any) -> bool:
    if type(value) is not tuple:
        return value is ...
    return ... in (chain.from_iterable(value) if value and type(value[0]) is tuple else value)


def unknown_positions(value: Any) -> list[Position]:
    if type(value) is not tuple:
        return [()] if value is ... else []
    return [(index, *inner) for index, item in enumerate(value) for inner in unknown_positions(item)]


def item_at(value: Any, position: Position) -> Any:
    return item_at(value[position[0]], position[1:]) if position else value


def replaced(value: Any, position: Position, item: Any) -> Any:
    """The value with `item` at that position."""
    if not position:
        return item
    index = position[0]
    return (*value[:index], replaced(value[index], position[1:], item), *value[index + 1 :])
