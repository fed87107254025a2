"""The bumped models from which engines take vega and rho.

The size of a bump, the difference stencil and its error stay with each engine: they depend on how its own error moves.
"""

from __future__ import annotations

from typing import Literal, TypeVar

from dslprice.plugin import Model, ParameterError

M = TypeVar("M", bound=Model)

BumpedGreek = Literal["vega", "rho"]


def bumped(model: M, greek: BumpedGreek, amount: float) -> M | None:
    """The model with every volatility quote (vega) or rate quote (rho) moved by `amount`; `None` if it cannot move so.

    A volatility cannot fall below 0, nor can the forward variance between two quotes. A model may name no volatility.
    """
    try:
        if greek == "rho":
            return model.shifted("r", amount)
        level = model.volatility_level()
        return None if level is None or level + amount < 0 else model.with_volatility_shift(amount)
    except ParameterError:
        return None
