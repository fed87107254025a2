"""Lay out columns of parameter values as the shape and the model that an engine's array methods take."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import attrs
import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from dslprice.contracts import shapes
from dslprice.contracts.arrays import Array, Mask
from dslprice.contracts.parameters import Parameter, ParameterError
from dslprice.language.semantics.seasoning import ISSUED
from dslprice.language.semantics.trade import Trade
from dslprice.language.semantics.trade_builder import TradeBuilder
from dslprice.models.gbm import GBM
from dslprice.models.heston import Heston
from dslprice.models.model import Model
from dslprice.pricing.columns.checking import within_limits
from dslprice.registry.loading import Registry

Rows = slice | NDArray[np.intp]

# A word is any Python function, and a model may check anything. Of these it is known that the shape's numbers are the
# parameters themselves, and that the parameters' limits are all that a row must meet.
_WORDS = frozenset(
    {"call", "put", "digital", "european", "american", "down-and-out", "down-and-in", "up-and-out", "up-and-in"}
)
MODELS = (GBM, Heston)
_IN_SHAPE = frozenset({"E", "T", "cash", "B", "rebate"})
_BESIDE_SHAPE = frozenset({"S", "price", "quantity", "multiplier"})
_SHAPES = (shapes.European, shapes.Digital, shapes.American, shapes.Barrier)


@frozen(eq=False)
class Layout:
    """Trades that differ only in their numbers: one of them, and the numbers of all."""

    example: Trade
    numbers: Mapping[str, Any]
    """By first name, with `side`: a float that all rows share, or a column."""
    limits: Mapping[str, Parameter]
    """For each column, the limits within which a row has the example's shape."""
    forward_held: bool = False
    """Whether rho is wanted with the forward held, as under `Black76`."""

    def regular(self, block: Mapping[str, Array]) -> Mask:
        """Which of a block's rows are valid, and have the example's shape: plain `True` if all do."""
        regular: Any = True
        for name, parameter in self.limits.items():
            regular = regular & within_limits(block[name], parameter)
        if isinstance(shape := self.example.contract.shape, shapes.Barrier):
            regular = regular & (block["S"] > block["B"] if shape.lower else block["S"] < block["B"])
        return True if regular is True or regular.all() else regular

    def block(self, rows: Rows, count: int) -> dict[str, Array]:
        """Each number as a contiguous, read-only array over these rows, of which there are `count`."""
        return {
            name: _read_only(value[rows]) if isinstance(value, np.ndarray) else _constant(float(value), count)
            for name, value in self.numbers.items()
        }

    def shape(self, block: Mapping[str, Any]) -> shapes.Shape:
        """The example's shape with the block's arrays for its numbers."""
        return _filled(self.example.contract.shape, block)

    def model(self, block: Mapping[str, Array]) -> Model:
        """The example's model with the block's arrays for its numbers."""
        model = copy.copy(self.example.model)
        for parameter in model.parameters:
            if parameter.name in block:
                object.__setattr__(model, parameter.name, block[parameter.name])
        return model


def may_lay_out(builder: TradeBuilder, registry: Registry) -> bool:
    """Whether trades of these words and this model can stand in columns at all."""
    built_in = all(registry.packages.get(("word", name), "dslprice") == "dslprice" for name in builder.names)
    return builder.definition is None and built_in and _WORDS.issuperset(builder.names) and builder.model in MODELS


def layout_of(builder: TradeBuilder, own: Mapping[str, Any], market: Mapping[str, Any], side: Any) -> Layout | None:
    """The layout of these values; `None` if they make no trade that has one."""
    varying = {name for name, value in own.items() if isinstance(value, np.ndarray)}
    if not varying <= _IN_SHAPE | _BESIDE_SHAPE or any(own.get(name) is ... for name in own) or ISSUED.name in own:
        return None
    try:
        example = builder.trade(_examples(own), _examples(market))
    except ParameterError:
        return None
    shape, model, unknown = example.contract.shape, example.model, example.unknown
    if not isinstance(shape, _SHAPES) or model.terms() or (unknown and unknown.parameter.name != "sigma"):
        return None
    numbers = {parameter.name: parameter.default for parameter in builder.parameters if parameter.name in _IN_SHAPE}
    numbers |= {name: value for name, value in example.market.items() if isinstance(value, float)}
    numbers["S"] = own["E"]  # A trade with no spot is priced at the money.
    numbers |= {name: value for name, value in {**market, **own}.items() if isinstance(value, float | np.ndarray)}
    option = shape.option if isinstance(shape, shapes.Barrier) else shape
    limits = {}
    for name, value in numbers.items():
        if isinstance(value, np.ndarray) and (parameter := builder.on_trade(name) or builder.in_model(name)):
            # With no strike, or no time left, a trade is valid but has no shape.
            limits[name] = attrs.evolve(parameter, positive=True) if name in ("E", "T") else parameter
    return Layout(example, numbers | {"side": option.side if side is None else side}, limits)


def _examples(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values with 1 for each column, which every parameter of these words and models allows."""
    return {name: 1.0 if isinstance(value, np.ndarray) else value for name, value in values.items()}


@lru_cache(maxsize=16)
def _constant(value: float, count: int) -> Array:
    """One array serves every block of that size."""
    return _read_only(np.full(count, value + 0.0))


def _read_only(values: Array) -> Array:
    """The values may be the user's own. And numba compiles a kernel again for each mix of writable arguments."""
    view = values.view() if values.flags.c_contiguous and values.flags.aligned else values.copy()
    view.flags.writeable = False
    return view


def _filled(shape: Any, block: Mapping[str, Any]) -> Any:
    if type(shape) is shapes.Barrier:
        lower, upper = (block["B"], None) if shape.lower else (None, block["B"])
        return shapes.Barrier(_filled(shape.option, block), shape.knock_in, lower, upper, block["rebate"])
    cash = (block["cash"],) if type(shape) is shapes.Digital else ()
    return type(shape)(block["side"], block["E"], block["T"], *cash)
