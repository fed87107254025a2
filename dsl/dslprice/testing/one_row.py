"""Put one trade to an engine's array methods, so that their answers can be judged like any other."""

from __future__ import annotations

import copy
from typing import Any

import attrs
import numpy as np

from dslprice.contracts import shapes
from dslprice.pricing.columns.layout import MODELS
from dslprice.registry.arrays import ArrayTask
from dslprice.registry.engine import Engine, Task
from dslprice.registry.estimate import Estimate
from dslprice.registry.matching import takes_arrays


def in_arrays(engine: Engine, task: Task) -> Estimate | None:
    """What `price_arrays` gives for the trade; `None` if it would not be asked, or leaves the row."""
    contract, model, request = task
    shape = contract.shape
    is_double = isinstance(shape, shapes.Barrier) and None not in (shape.lower, shape.upper)
    if type(model) not in MODELS or model.terms() or is_double or not takes_arrays(engine, contract, model):
        return None
    with np.errstate(all="ignore"):
        found = engine.price_arrays(
            ArrayTask(_one_row(shape), _one_row(model), _one_row(request.tol), request.settings, request.greeks)
        )
    if found is None or not np.isfinite(found.price + found.error).all():
        return None
    greeks, errors = ({name: float(row[0]) for name, row in t.items()} for t in (found.greeks, found.greek_errors))
    return Estimate(engine.kind, float(found.price[0]), float(found.error[0]), greeks=greeks, greek_errors=errors)


def _one_row(value: Any) -> Any:
    """A number as a read-only array; or a shape or a model with each of its numbers so."""
    if type(value) in (int, float):
        return np.frombuffer(np.float64(value).tobytes())
    if not attrs.has(type(value)):
        return value
    arrays = copy.copy(value)
    for field in attrs.fields(type(value)):
        object.__setattr__(arrays, field.name, _one_row(getattr(value, field.name)))
    return arrays
