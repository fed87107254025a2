"""Find what moves the forward (a yield, dividends, a rate or the spot) from put–call parity, before any smile."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dslprice.analytics.fitting.least_squares import Problem
from dslprice.analytics.fitting.quotes import QuotedOption
from dslprice.analytics.fitting.smile import as_european, vanillas_of, weights_of
from dslprice.analytics.fitting.unknowns import Solution, Unknowns
from dslprice.contracts.arrays import Array
from dslprice.contracts.parameters import Parameter
from dslprice.language.semantics.fits import FitError
from dslprice.language.semantics.placeholders import holds_unknown
from dslprice.models.model import Model
from dslprice.models.spellings import gbm_names
from dslprice.prose import listed
from dslprice.registry.loading import Registry

_PAIRS = 4
"""So many strikes nearest the forward are used at each expiry. Further out, one side is deep in the money."""
_USUAL_RATE = 0.01
_MOST_ROUNDS = 20
_SETTLED = 1e-6
"""As a share of the strike: the early exercise premiums are found again until they move by less."""
_EXACT = 1e-12
_SINGULAR = 1e-5
"""The least singular value of a Jacobian with columns of length 1 that is more than the error of its bumps."""


def forward_names(model: type[Model]) -> set[str]:
    """The parameters that set the forward and the discount."""
    spelt = gbm_names(model) or {}
    return {spelt.get(name, name) for name in ("S", "r", "D", "dividends")}


def forward_guess(parameter: Parameter, quoted: Sequence[QuotedOption]) -> float:
    """A usual spot, dividend or rate. None is 0, since a search's first steps are no longer than its start."""
    strike = float(np.median([option.strike for option in quoted]))
    return strike if parameter.positive else _USUAL_RATE * (strike if parameter.type == "amounts" else 1.0)


def by_parity(
    model: type[Model], values: Mapping[str, Any], quoted: Sequence[QuotedOption], registry: Registry
) -> Solution:
    """The values at which C − P is the discounted F − K. A yield that can be a curve gets a quote for each expiry."""
    names = listed(f"{name}=?" for name, value in values.items() if holds_unknown(value))
    if not (pairs := _pairs(quoted)):
        hint = "give its value, or quotes of both sides"
        raise FitError(f"{names} is found from put–call parity, but no strike has prices for a call and a put", hint)
    spelt = gbm_names(model) or {"D": "D", "r": "r"}
    is_curve = any(p.name == spelt["D"] != spelt["r"] and p.type == "curve" for p in model.parameters)
    if is_curve and values[spelt["D"]] is ...:
        values = {**values, spelt["D"]: tuple((expiry, ...) for expiry in sorted({call.expiry for call, _ in pairs}))}
    unknowns = Unknowns(model, values)
    both = [option for pair in pairs for option in pair]
    calls = vanillas_of(both[::2])
    quotes = np.array([option.quote.middle for option in both])
    spreads = np.array([(option.quote.ask or np.nan) - (option.quote.bid or np.nan) for option in both])
    weights = weights_of(np.hypot(spreads[::2], spreads[1::2])) / calls.strike
    prices = quotes

    def residuals(points: Array) -> Array:
        models = map(unknowns.model_at, points)
        gaps = np.array([calls.discounts(each) * (calls.forwards(each) - calls.strike) for each in models])
        return weights * (gaps - (prices[::2] - prices[1::2]))

    start = np.array([[forward_guess(parameter, quoted) for parameter, _ in unknowns.slots]])
    for _ in range(_MOST_ROUNDS):
        minimum = Problem(residuals, unknowns.lower, unknowns.upper, _EXACT).minimise(start)
        if minimum is None or not _has_full_rank(minimum.jacobian):
            hint = "give one of them, or quotes at more strikes and expiries"
            raise FitError(f"put–call parity cannot find {names} from these quotes", hint)
        earlier = prices
        prices = as_european(both, quotes, unknowns.model_at(minimum.point), registry)
        prices = np.where(np.isnan(prices), earlier, prices)
        if np.abs(prices - earlier).max() <= _SETTLED * calls.strike.max():
            return unknowns.solution(minimum, least_noise=0.0)
    raise FitError(f"the search for {names} from put–call parity did not converge", "give its value")


def _pairs(quoted: Sequence[QuotedOption]) -> list[tuple[QuotedOption, QuotedOption]]:
    """The calls and puts of one strike whose prices are nearest each other, at each expiry."""
    priced = {(o.expiry, o.strike, o.side): o for o in quoted if o.quote.flaw is None}
    by_expiry: dict[float, list[tuple[QuotedOption, QuotedOption]]] = {}
    for (expiry, strike, side), call in priced.items():
        if side == 1 and (put := priced.get((expiry, strike, -1))):
            by_expiry.setdefault(expiry, []).append((call, put))
    for pairs in by_expiry.values():
        pairs.sort(key=lambda pair: abs(pair[0].quote.middle - pair[1].quote.middle))
    return [pair for pairs in by_expiry.values() for pair in pairs[:_PAIRS]]


def _has_full_rank(jacobian: Array) -> bool:
    lengths = np.linalg.norm(jacobian, axis=0)
    return bool(lengths.all()) and np.linalg.matrix_rank(jacobian / lengths, _SINGULAR) == len(lengths)
