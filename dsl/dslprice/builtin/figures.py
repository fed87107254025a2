"""Words that put one figure of several assets in the spot's place: for the payoff, barriers, averages and rights."""

from __future__ import annotations

import operator
from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import Any

import attrs

from dslprice.builtin.payoffs import STRIKE
from dslprice.plugin import Draft, Expr, Parameter, ParameterError, Stage, Word, apply

INITIAL = Parameter("initial", "the level by which each spot is first divided", positive=True, per_asset=True)
WEIGHTS = Parameter("weights", "each asset's weight; 1/n if absent", per_asset=True)
SIGNED_STRIKE = attrs.evolve(STRIKE, minimum=-float("inf"))


def _for_each(value: Any, count: int) -> Sequence[float]:
    return [value] * count if isinstance(value, float) else list(value)


def _performances(draft: Draft, values: Mapping[str, Any]) -> list[Expr]:
    spots = draft.asset_spots
    levels = _for_each(values["initial"] or 1.0, len(spots))
    return [spot if level == 1 else spot / level for spot, level in zip(spots, levels, strict=True)]


def _extreme(function: str, draft: Draft, values: Mapping[str, Any]) -> None:
    parts = _performances(draft, values)
    draft.put_on(apply(function, *parts) if len(parts) > 1 else parts[0])


def _basket(draft: Draft, values: Mapping[str, Any]) -> None:
    parts = _performances(draft, values)
    weights = _for_each(1 / len(parts) if values["weights"] is None else values["weights"], len(parts))
    if not any(weights):
        raise ParameterError("this basket has no asset with any weight", "weights")
    weighted = [(part, weight) for part, weight in zip(parts, weights, strict=True) if weight]
    if "geometric" not in draft.words:
        return draft.put_on(reduce(operator.add, (part if w == 1 else w * part for part, w in weighted)))
    if "asian" in draft.words:
        message = "'geometric asian basket' has two readings: is the basket geometric, or its average?"
        raise ParameterError(message, "geometric", "say which in a contract, as in geometric_average(mean(S))")
    draft.words -= {"geometric"}  # It is used up.
    draft.put_on(reduce(operator.mul, (part if w == 1 else part**w for part, w in weighted)))


def _spread(draft: Draft, values: Mapping[str, Any]) -> None:
    if len(parts := _performances(draft, values)) != 2:
        message = f"a spread is between two assets, and this model has {len(parts)}"
        raise ParameterError(message, "spread", "write on Assets(FIRST, SECOND, rho=…)")
    if "geometric" in draft.words:
        raise ParameterError("a spread can be negative, so it has no geometric average", "geometric")
    draft.put_on(parts[0] - parts[1])


_word = partial(Word, group="figure")
WORDS = (
    _word("best-of", "the highest asset takes the spot's place", Stage.FIGURE, partial(_extreme, "max"), (INITIAL,)),
    _word("worst-of", "the lowest asset takes the spot's place", Stage.FIGURE, partial(_extreme, "min"), (INITIAL,)),
    _word("basket", "the assets' weighted sum takes the spot's place", Stage.FIGURE, _basket, (WEIGHTS, INITIAL)),
    _word(
        "spread",
        "the first asset less the second takes the spot's place",
        Stage.FIGURE,
        _spread,
        (SIGNED_STRIKE, INITIAL),
    ),
)
