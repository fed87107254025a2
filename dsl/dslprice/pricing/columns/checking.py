"""Check columns against their parameters' limits, with the messages that one trade gets."""

from __future__ import annotations

import math

import numpy as np

from dslprice.contracts.arrays import Array
from dslprice.contracts.parameters import Parameter, ParameterError
from dslprice.language import limits
from dslprice.language.semantics.conversion import convert
from dslprice.language.semantics.scope import Scope


def out_of_limits(column: Array, parameter: Parameter, wanted: np.ndarray) -> dict[int, str]:
    """For each of the wanted rows that is at fault, why the parameter cannot take the column's value."""
    if not len(column) or _within(np.array([column.min(), column.max()]), parameter).all():
        return {}
    rows = np.flatnonzero(wanted & ~_within(column, parameter))
    values, which = np.unique(column[rows], return_inverse=True)
    reasons = [_reason(value, parameter) for value in values.tolist()]
    return {row: reason for row, index in zip(rows.tolist(), which.tolist(), strict=True) if (reason := reasons[index])}


def _within(values: Array, parameter: Parameter) -> np.ndarray:
    """Which values are surely allowed. `convert` has the last word on the others."""
    least, greatest = (0.0, limits.YEARS) if parameter.type == "time" else (-math.inf, math.inf)
    within = (
        np.isfinite(values) & (values >= max(least, parameter.minimum)) & (values <= min(greatest, parameter.maximum))
    )
    return within & (values > 0) if parameter.positive else within


def _reason(value: float, parameter: Parameter) -> str | None:
    try:
        convert(value, parameter, Scope())
    except ParameterError as error:
        return error.message
    return None
