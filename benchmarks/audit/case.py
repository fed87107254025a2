"""A drawn trade with what is known of it, which is all that an area gives the audit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

Truth = tuple[float, float]
"""A true value, and its own error."""


class Case(NamedTuple):
    text: str
    truths: Mapping[str, Truth] = {}
    """The "price" and any Greeks, made apart from the engines. Without a price, engines vouch for each other."""
    edges: Mapping[float, Sequence[Truth]] = {}
    """By date, every edge of the stopping regions inside `spots`."""
    spots: tuple[float, float] = (0.0, 0.0)
