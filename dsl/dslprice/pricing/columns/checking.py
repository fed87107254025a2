"""Check columns against their parameters' limits, with the messages that one trade gets."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dslprice.contracts.arrays import Array, Mask
from dslprice.contracts.parameters import Parameter, ParameterError
from dslprice.language import limits
from dslprice.language.semantics.conversion import convert
from dslprice.language.semantics.scope import Scope


def within_limits(values: Array, parameter: Parameter) -> Mask:
    """Which values are finite and within the parameter's limits: plain `True` if all are."""
    extremes = float(values.min()), float(values.max())
    return all(_within(extreme, parameter) for extreme in extremes) or _within(values, parameter)


def limit_problems(column: Array, parameter: Parameter, rows: NDArray[np.intp]) -> dict[int, str]:
    """For each of these rows that is at fault, why the parameter cannot take the column's value."""
    rows = rows[~_within(column[rows], parameter)]
    values, which = np.unique(column[rows], return_inverse=True)
    reasons = [_reason(value, parameter) for value in values.tolist()]
    return {row: reason for row, index in zip(rows.tolist(), which.tolist(), strict=True) if (reason := reasons[index])}


def _within(values: Any, parameter: Parameter) -> Any:
    """Which values are surely allowed. `convert` has the last word on the others."""
    least, greatest = (0.0, limits.YEARS) if parameter.type == "time" else (-sys.float_info.max, sys.float_info.max)
    within = (values >= max(least, parameter.minimum)) & (values <= min(greatest, parameter.maximum))
    return within & (values > 0) if parameter.positive else within


def _reason(value: float, parameter: Parameter) -> str | None:
    try:
        convert(value, parameter, Scope())
    except ParameterError as error:
        return error.message
    return None
