"""The value of `call(K)` and `put(K)` inside a contract's amounts, by the method that suits the model.

A lognormal model has Black's formula. With cash dividends, a local volatility or a square-root variance, values come
from tables or quadrature, and have an error. Those are imported and built only when an amount first asks for one.
"""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import attrs

from dslprice.plugin import (
    Declined,
    HasBlackVolatility,
    HasLocalVariance,
    HasSquareRootVariance,
    Model,
    Path,
    State,
    Values,
    black,
    has_ability,
)

if TYPE_CHECKING:
    from dslprice_engines.common.dividend_options import DividendOptions
    from dslprice_engines.common.heston_options import HestonOptions
    from dslprice_engines.common.local_options import LocalOptions

European = Callable[[int, Values], Values]
"""(side, strike) → the value of a European option at some spots and times; side is +1 for a call, −1 for a put."""


class OptionValues:
    """One model's European options to one expiry, and the states in which amounts that hold them are evaluated.

    Build one for a trade: it keeps its tables. Threads may share it.
    """

    def __init__(self, model: Model, expiry: float) -> None:
        self.model = model
        self.expiry = expiry
        self.is_exact = has_ability(model, HasBlackVolatility) and not model.cash_dividends()
        """Whether Black's formula gives the values, so that they cost little and have no error."""
        self._pricers = _Pricers(model, expiry)

    @property
    def error(self) -> float:
        """A bound on the error of every value given so far, as a share of the spot."""
        return self._pricers.error

    def state(
        self,
        spot: Values,
        time: Values,
        *,
        variance: Values | None = None,
        before_dividend: bool = False,
        paths: Mapping[Path, Values] | None = None,
    ) -> State:
        """The state in which to evaluate amounts. The arguments are those of `european`, and the paths' values."""
        european = self.european(spot, time, variance=variance, before_dividend=before_dividend)
        return State(self.model, self.expiry, spot, time, paths or {}, european)

    def european(
        self, spot: Values, time: Values, *, variance: Values | None = None, before_dividend: bool = False
    ) -> European | None:
        """The function for `State.european`, or `None` where Black's formula serves. Arrays broadcast together.

        On a dividend's date the spot is the one after the drop, unless `before_dividend`. Only a square-root model
        reads `variance`, which is today's unless given; under such a model `time` must be one number.
        """
        if self.is_exact:
            return None
        if variance is None and has_ability(self.model, HasSquareRootVariance):
            variance = self.model.variance_process().v0

        def value(side: int, strike: Values) -> Values:
            with self._pricers.lock:
                return self._pricers.european(spot, time, variance, before_dividend)(side, strike)

        return value

    def under(self, model: Model) -> OptionValues:
        """The options of a bumped model. If only today's spot or variance has moved, tables and error are shared."""
        if _dynamics(model) != _dynamics(self.model):
            return OptionValues(model, self.expiry)
        moved = copy.copy(self)
        moved.model = model
        return moved


class _Pricers:
    """The numerical pricers of one model's options, each made on first use."""

    def __init__(self, model: Model, expiry: float) -> None:
        self._model = model
        self._expiry = expiry
        self._one_factor: DividendOptions | LocalOptions | None = None
        self._by_time: dict[float, HestonOptions] = {}
        self.lock = threading.Lock()
        """To be held while one is in use: they build tables, and tally their errors, as they go."""

    @property
    def error(self) -> float:
        return max((pricer.error for pricer in (self._one_factor, *self._by_time.values()) if pricer), default=0.0)

    def european(self, spot: Values, time: Values, variance: Values | None, before_dividend: bool) -> European:
        model = self._model
        if has_ability(model, HasBlackVolatility):
            from dslprice_engines.common.dividend_options import DividendOptions

            if self._one_factor is None:
                self._one_factor = DividendOptions(model, self._expiry)
            return self._one_factor.european(spot, time, before_dividend)
        if has_ability(model, HasLocalVariance):
            from dslprice_engines.common.local_options import LocalOptions

            if self._expiry == 0:
                return lambda side, strike: black(side, spot, strike, 0.0)
            if self._one_factor is None:
                self._one_factor = LocalOptions(model, self._expiry)
            return self._one_factor.european(spot, time, before_dividend)
        if has_ability(model, HasSquareRootVariance) and variance is not None:
            from dslprice_engines.common.heston_options import HestonOptions

            date = float(time)
            last = max((paid for paid, _ in model.cash_dividends() if paid <= self._expiry), default=-1.0)
            if date < last or (before_dividend and date == last):
                raise Declined(f"{model.name} gives no value for call(K) or put(K) before its last cash dividend")
            if date not in self._by_time:
                self._by_time[date] = HestonOptions(model, self._expiry, date)
            return self._by_time[date].european(spot, variance)
        raise Declined(f"{model.name} gives no value for call(K) or put(K) before expiry")


def _dynamics(model: Model) -> object:
    """All of a model that its options depend on, given the spot and the variance."""
    if has_ability(model, HasSquareRootVariance):
        return model.r, model.D, attrs.evolve(model.variance_process(), v0=0.0)
    return attrs.evolve(model, S=1.0)
