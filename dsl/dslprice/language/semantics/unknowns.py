"""The `?` in a trade: which number it stands for, and the values that may take its place.

`own` holds the values of the contract's parameters and `market` those of the model's, each by first name.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from dslprice.contracts.parameters import Parameter, ParameterError
from dslprice.language.semantics.conversion import NUMBER_TYPES, check_rising
from dslprice.language.semantics.lookup import PRICE
from dslprice.language.semantics.placeholders import holds_unknown, replaced, unknown_positions
from dslprice.language.semantics.trade import Unknown
from dslprice.prose import listed
from dslprice.timeline.times import times_in


def find_unknown(
    own: Mapping[str, Any], market: Mapping[str, Any], on_trade: Sequence[Parameter], in_model: Sequence[Parameter]
) -> Unknown | None:
    """The one number written as `?` among these parameters, if there is one. Raises `ParameterError`."""
    if "price" not in own and not any(map(holds_unknown, (*own.values(), *market.values()))):
        return None
    price = own.get("price", math.nan)
    unknowns = [Unknown(p, True, price, at) for p in in_model for at in unknown_positions(market.get(p.name))]
    unknowns += [Unknown(p, False, price, at) for p in (*on_trade, PRICE) for at in unknown_positions(own.get(p.name))]
    if not unknowns:
        raise ParameterError("price= needs a '?' to solve for", "price", "write ? for one number, as in sigma=?")
    unknown = unknowns[-1]
    name = unknown.parameter.name
    if len(unknowns) > 1:
        names = list(dict.fromkeys(each.parameter.name for each in unknowns))
        several = listed(names) if len(names) > 1 else f"{len(unknowns)} in {name}"
        raise ParameterError(f"only one number can be '?', not {several}", name)
    takes_number = unknown.parameter.type in NUMBER_TYPES and unknown.parameter is not PRICE
    if not (unknown.position or takes_number):
        hint = "'?' stands for one number, as in sigma=? or dividends=[6m: ?]"
        raise ParameterError(f"{name} cannot be solved for", name, hint)
    if "price" not in own:
        raise ParameterError(f"{name}=? needs the price that it must give", name, "add price=…")
    return unknown


def filled(unknown: Unknown, written: Any, value: float) -> Any:
    """The parameter's value with `value` in the unknown's place. Raises `ParameterError` if it cannot stand there."""
    parameter = unknown.parameter
    whole = replaced(written, unknown.position, value)
    if not (unknown.position and unknown.is_time):
        parameter.check(value)
    elif value < 0 or (value == 0 and parameter.type == "curve"):
        raise ParameterError(f"a time in {parameter.name} must be after today", parameter.name)
    else:
        check_rising(times_in(whole), parameter.name)
    return whole


def first_guesses(unknown: Unknown, written: Any, expiry: float, scale: float) -> Iterator[float]:
    """Values to try until one makes a valid trade. `scale` is the size of the spot."""
    if unknown.position:  # Inside a list, the entries on either side may leave little room.
        index = unknown.position[0]
        times = times_in(written)
        if unknown.is_time:
            earlier = times[index - 1] if index else 0.0
            limit = expiry if earlier < expiry < math.inf else earlier + 1
            later = times[index + 1] if index + 1 < len(times) else limit
            yield from (earlier + share * (later - earlier) for share in (0.5, 0.99, 0.01))
        elif unknown.parameter.type == "curve":
            # A volatility with the same total variance as its neighbour's never makes a forward variance negative.
            neighbours = (*written[max(index - 1, 0) : index], *written[index + 1 : index + 2])
            yield from (quote * math.sqrt(maturity / times[index]) for maturity, quote in neighbours)
    yield from (0.2, 1.0)  # A usual volatility, and a usual time.
    yield from (scale * share for share in (1.0, 0.5, 2.0, 1e-3, 1e3))  # A strike, or a barrier on either side.
    yield from (1e-6, 30.0, 0.0)
