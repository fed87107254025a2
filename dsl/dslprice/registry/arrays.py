"""The optional array protocol: what an engine is handed for many trades of one shape at once, and what it answers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from attrs import field, frozen

from dslprice.contracts.arrays import Array, Mask


@frozen(eq=False)
class ArrayTask:
    """Trades of one shape under one model, a row for each.

    Every array is of float64, contiguous, of one length, and read-only. Each row is a valid trade that has
    this shape: finite, with strike and expiry above 0, and the spot strictly inside its barriers. The model has no
    curves and no cash dividends. `Engine.decline` has not been asked, and a volatility may be 0.
    """

    shape: Any
    """One of `Engine.array_shapes`, with an array for each number: `side` too, as ±1.0."""
    model: Any
    """The model, with an array for each number. So `constants()` and `variance_process()` give arrays."""
    tol: Array
    """The absolute error wanted in each price. A row that misses it is priced again by itself."""
    settings: Mapping[str, Any] = field(factory=dict)
    greeks: bool = False
    """All five are wanted. A row that lacks one is priced again by itself."""


@frozen(eq=False)
class ArrayEstimate:
    """An engine's answer for each row of an `ArrayTask`. A row whose price is NaN is left to `Engine.price`."""

    price: Array
    error: Array
    """A two-sided bound, of the engine's `kind`."""
    greeks: Mapping[str, Array] = field(factory=dict)
    greek_errors: Mapping[str, Array] = field(factory=dict)
    volatility: Array | None = None
    """From `Engine.imply_arrays`: the implied volatility, at which the price and the Greeks then stand."""
    volatility_error: Array | None = None
    problems: Mapping[int, str] = field(factory=dict)
    """From `Engine.imply_arrays`: by row, why no volatility gives the quote. Such a row is not tried again."""
    details: Mapping[str, Any] = field(factory=dict)
    """As for `Estimate`: each a plain value that the rows share, or an array."""
    declined: Mask = False
    """The rows that `Engine.decline` would refuse, which `auto` offers to the next engine while still in arrays."""
