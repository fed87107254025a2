"""The types of numbers and arrays. They name numpy for type checkers only, so importing them does not load it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Array: TypeAlias = NDArray[np.float64]
    Values: TypeAlias = float | Array
    """A float, or an array that broadcasts against the other arguments."""
    Mask: TypeAlias = bool | np.bool_ | NDArray[np.bool_]
    """A truth value, or an array of them that broadcasts likewise."""
else:
    Array = Values = Mask = Any

V = TypeVar("V", bound=Values)
"""For a function that gives a float for floats, and an array if any argument is one."""
