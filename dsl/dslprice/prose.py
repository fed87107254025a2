"""Small pieces of English for messages."""

from __future__ import annotations

from collections.abc import Iterable


def listed(items: Iterable[str], conjunction: str = "and") -> str:
    """Items in prose: "a, b and c"."""
    *first, last = items
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def counted(count: int, noun: str) -> str:
    """A count with its noun: "1 trade", "1,200 trades"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def named_error(error: BaseException) -> str:
    """An exception's class and message, for a failure that is not ours to explain."""
    return f"{type(error).__name__}: {error}"
