"""Choose the quotes to fit, and express them as European Black volatilities of the forward."""

from __future__ import annotations

from collections.abc import Sequence

import attrs
import numpy as np
from attrs import frozen

from dslprice.analytics.fitting.american import european_prices
from dslprice.analytics.fitting.quotes import QuotedOption
from dslprice.analytics.fitting.vanillas import Black, Vanillas
from dslprice.contracts.arrays import Array
from dslprice.language.semantics.fits import DroppedQuote, FitError
from dslprice.models.model import Model
from dslprice.registry.loading import Registry

_LEAST_TIME_VALUE = 1e-9
"""As a share of the forward. The engines cannot tell the volatility of a quote with less."""
_NARROWEST = 0.2
"""No spread counts as less than this share of the median, or one locked market would decide the fit."""


@frozen(eq=False)
class Smile:
    """The quotes to fit, each as the option of its strike that is out of the money. A missing bid or ask is NaN."""

    rows: list[int]
    options: Vanillas
    volatility: Array
    bid: Array
    ask: Array

    @property
    def weights(self) -> Array:
        return weights_of(self.ask - self.bid)


def smile_of(quoted: Sequence[QuotedOption], model: Model, registry: Registry) -> tuple[Smile, list[DroppedQuote]]:
    """The smile under the model's forwards and discounts, and the quotes that it leaves out."""
    forwards = vanillas_of(quoted).forwards(model)
    if not (forwards > 0).all():
        raise FitError("the dividends before an expiry are worth more than the spot", "check their units")
    listed = {(option.expiry, option.strike, option.side) for option in quoted}
    dropped, chosen, sides = [], [], []
    for option, forward in zip(quoted, forwards.tolist(), strict=True):
        side = 1 if option.strike >= forward else -1
        is_spare = option.side != side and (option.expiry, option.strike, side) in listed
        if reason := "in the money" if is_spare else option.flaw:
            dropped.append(DroppedQuote(option.row, reason))
        else:
            chosen.append(option)
            sides.append(float(side))
    options = attrs.evolve(vanillas_of(chosen), side=np.array(sides))
    bid, volatility, ask = _volatilities(chosen, model, registry)
    black = Black(options, model, registry)
    is_used = black.prices(volatility) > _LEAST_TIME_VALUE * black.discounted_forward
    for option, found in zip(chosen, zip(is_used, volatility, strict=True), strict=True):
        if not found[0]:
            reason = "outside the bounds of arbitrage" if np.isnan(found[1]) else "too far from the money"
            dropped.append(DroppedQuote(option.row, reason))
    rows = [option.row for option, used in zip(chosen, is_used, strict=True) if used]
    return Smile(rows, options[is_used], volatility[is_used], bid[is_used], ask[is_used]), dropped


def _volatilities(quoted: Sequence[QuotedOption], model: Model, registry: Registry) -> Array:
    """The rows of volatilities at the bid, the middle and the ask. A bid below the least possible price has 0."""
    prices = np.array([(o.quote.bid, o.quote.middle, o.quote.ask) for o in quoted], float).reshape(-1, 3).T
    given = np.array([option.volatility for option in quoted], float)
    is_priced = np.isnan(given)
    found = np.full_like(prices, np.nan)
    if is_priced.any():
        priced = [option for option in quoted if option.volatility is None]
        prices = prices[:, is_priced]
        premium = prices[1] - as_european(priced, prices[1], model, registry)
        found[:, is_priced] = Black(vanillas_of(priced), model, registry).volatilities(prices - premium)
    found[0, np.isnan(found[0]) & ~np.isnan(found[2])] = 0.0
    found[1, ~is_priced] = given[~is_priced]
    return found


def as_european(quoted: Sequence[QuotedOption], prices: Array, model: Model, registry: Registry) -> Array:
    """The options' prices less any early exercise premium; NaN for an American one that no volatility gives."""
    european = prices.copy()
    if (rows := np.array([option.is_american for option in quoted])).any():
        european[rows] = european_prices(vanillas_of(quoted)[rows], prices[rows], model, registry)
    return european


def vanillas_of(quoted: Sequence[QuotedOption]) -> Vanillas:
    rows = [(option.side or 1, option.strike, option.expiry) for option in quoted]
    return Vanillas(*np.array(rows, float).reshape(-1, 3).T.copy())


def weights_of(spreads: Array) -> Array:
    """What multiplies each error: the median spread over the quote's own, and 1 where there is none."""
    if not (known := spreads[spreads > 0]).size:
        return np.ones_like(spreads)
    return 1 / np.maximum(np.nan_to_num(spreads / np.median(known), nan=1.0), _NARROWEST)
