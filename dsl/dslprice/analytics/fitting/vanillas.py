"""European calls and puts under many models at once: their prices by the engines, and their Black volatilities."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from attrs import frozen

from dslprice.contracts.arrays import Array
from dslprice.language.semantics.fits import FitError
from dslprice.language.semantics.trade import Trade
from dslprice.language.semantics.trade_builder import TradeBuilder
from dslprice.models import curves
from dslprice.models.abilities import HasBlackVolatility, HasCharacteristic, has_ability
from dslprice.models.black import black
from dslprice.models.dupire import paid_by
from dslprice.models.gbm import GBM
from dslprice.models.model import Model
from dslprice.pricing.columns.layout import Layout
from dslprice.pricing.columns.pricing import array_engines
from dslprice.pricing.options import Options
from dslprice.pricing.pipeline import price_trades
from dslprice.registry.arrays import ArrayEstimate, ArrayTask
from dslprice.registry.loading import Registry

# These are shares of the forward.
_TOLERANCE = 1e-8
_LOOSEST = 1e-6
"""A price from arrays with a wider bound is found again by itself."""
_LEAST_PRICE = 1e-11
"""A model's price below this is lost in rounding, and counts as this. It lies over six deviations from the money."""


@frozen(eq=False)
class Vanillas:
    """Calls (side 1.0) and puts (−1.0), as columns."""

    side: Array
    strike: Array
    expiry: Array

    def __len__(self) -> int:
        return len(self.side)

    def __getitem__(self, rows: Any) -> Vanillas:
        return Vanillas(self.side[rows], self.strike[rows], self.expiry[rows])

    def columns(self) -> dict[str, Array]:
        return {"side": self.side, "E": self.strike, "T": self.expiry}

    def forwards(self, model: Model) -> Array:
        return (model.S - paid_by(model, self.expiry)) * model.growth(0 * self.expiry, self.expiry)

    def discounts(self, model: Model) -> Array:
        return model.discount(0 * self.expiry, self.expiry)

    def zero_rates(self, model: Model) -> dict[str, Array]:
        """The constant r and D that give each option its forward and its discount, cash dividends aside."""
        return {name: curves.integral(getattr(model, name), 0.0, self.expiry) / self.expiry for name in ("r", "D")}

    def trades(self, model: Model, registry: Registry, *words: str, **own: Any) -> list[Trade]:
        """Each as a trade, with these further words and values."""
        builders = {side: builder_for(type(model), registry, *words, word) for side, word in ((1, "call"), (-1, "put"))}
        market = {parameter.name: getattr(model, parameter.name) for parameter in model.parameters}
        rows = zip(self.side.tolist(), self.strike.tolist(), self.expiry.tolist(), strict=True)
        return [builders[side].trade({"E": strike, "T": expiry} | own, market) for side, strike, expiry in rows]


def builder_for(model: type[Model], registry: Registry, *words: str) -> TradeBuilder:
    return TradeBuilder([registry.words[word] for word in words], model, registry)


class Black:
    """Black's formula and its inverse for some options, with the forwards and discounts of one model."""

    def __init__(self, options: Vanillas, model: Model, registry: Registry) -> None:
        self.options = options
        self.forward = options.forwards(model)
        self.discounted_forward = self.forward * options.discounts(model)
        self._per_forward = attrs.evolve(options, strike=options.strike / self.forward)
        self._engine = _ArrayEngine(GBM(1.0, 0.0, 0.0, 1.0), registry)

    def prices(self, volatilities: Array) -> Array:
        options = self._per_forward
        side: Any = options.side
        return self.discounted_forward * black(side, 1.0, options.strike, volatilities * np.sqrt(options.expiry))

    def volatilities(self, prices: Array) -> Array:
        """For any number of rows of prices; NaN for a price that has none."""
        numbers = self._per_forward.columns() | {"S": 1.0, "r": 0.0, "D": 0.0, "sigma": 1.0}
        estimate = self._engine.answer(numbers | {"price": prices / self.discounted_forward})
        assert estimate is not None and estimate.volatility is not None
        return estimate.volatility.reshape(prices.shape)


class SmilePricer:
    """The Black volatilities of some options, under models that share the forwards and discounts of an example."""

    def __init__(self, options: Vanillas, example: Model, registry: Registry) -> None:
        self._options = options
        self._example = example
        self._registry = registry
        self._black = Black(options, example, registry)
        self._rates = options.zero_rates(example)
        self.problem: str | None = None
        """Why the latest option that got no price got none."""
        self.noise = 0.0
        """The usual bound of the latest prices that were found one by one, as a share of the forward."""

    def volatilities(self, models: Sequence[Model]) -> Array:
        """By model and option; NaN where no engine gives a price."""
        expiry, unit = self._options.expiry, self._black.discounted_forward
        lognormal = [m for m in models if has_ability(m, HasBlackVolatility) and not m.cash_dividends()]
        if lognormal:
            return np.sqrt([model.variance(0 * expiry, expiry) / expiry for model in lognormal])
        prices = self._in_arrays(models)
        if (left := np.argwhere(np.isnan(prices))).size:
            trades = [attrs.evolve(self._trades[row], model=models[which]) for which, row in left.tolist()]
            valuations = price_trades(trades, Options(), self._registry)
            prices[tuple(left.T)] = [valuation.price for valuation in valuations]
            self.problem = next((valuation.problem for valuation in valuations if valuation.problem), self.problem)
            self.noise = float(np.median([valuation.error or 0.0 for valuation in valuations] / unit[left[:, 1]]))
        return self._black.volatilities(np.maximum(prices, _LEAST_PRICE * unit))

    def checked_volatilities(self, model: Model) -> Array:
        """One model's. Raises `FitError` if any is missing."""
        (volatilities,) = self.volatilities([model])
        if np.isnan(volatilities).any():
            raise FitError(f"the model gives a quote no volatility: {self.problem or 'its price is out of bounds'}")
        return volatilities

    @cached_property
    def _trades(self) -> list[Trade]:
        return self._options.trades(self._example, self._registry)

    @cached_property
    def _engine(self) -> _ArrayEngine | None:
        """Arrays take no curves. The law of the spot over its forward is free of them, where a model states it."""
        model = self._example
        rates: dict[str, Any] = {name: 0.0 for name in self._rates if isinstance(getattr(model, name), tuple)}
        if rates and has_ability(self._example, HasCharacteristic):
            model = attrs.evolve(model, **rates)
        return None if model.terms() else _ArrayEngine(model, self._registry)

    def _in_arrays(self, models: Sequence[Model]) -> Array:
        """The prices that an engine gives for all models in one call; NaN for the others."""
        shape = len(models), len(self._options)
        numbers = self._options.columns() | self._rates
        fits_arrays = True
        for name in (p.name for p in self._example.parameters if p.name not in numbers):
            shared, values = getattr(self._example, name), [getattr(model, name) for model in models]
            if isinstance(shared, float):
                numbers[name] = np.array(values)[:, None]
            else:
                fits_arrays &= values.count(shared) == len(values)
        if not (fits_arrays and self._engine) or (estimate := self._engine.answer(numbers)) is None:
            return np.full(shape, np.nan)
        is_sound = estimate.error.reshape(shape) <= _LOOSEST * self._black.discounted_forward
        return np.where(is_sound, estimate.price.reshape(shape), np.nan)


class _ArrayEngine:
    """The engine that `auto` chooses for Europeans in arrays under models like this one, called without its checks."""

    def __init__(self, model: Model, registry: Registry) -> None:
        (example,) = Vanillas(np.ones(1), np.full(1, model.S), np.ones(1)).trades(model, registry)
        self._layout = Layout(example, {}, {})
        self._engine = next((found.engine for found in array_engines(self._layout, Options(), registry)), None)

    def answer(self, numbers: Mapping[str, Any]) -> ArrayEstimate | None:
        """The prices for these numbers, broadcast and flattened; or, given a `price`, the implied volatilities."""
        if self._engine is None:
            return None
        table = np.empty((len(numbers), *np.broadcast(*numbers.values()).shape))
        for column, values in zip(table, numbers.values(), strict=True):
            column[:] = values
        table.flags.writeable = False
        block = dict(zip(numbers, table.reshape(len(numbers), -1), strict=True))
        task = ArrayTask(self._layout.shape(block), self._layout.model(block), _TOLERANCE * block["S"])
        return self._engine.imply_arrays(task, block["price"]) if "price" in block else self._engine.price_arrays(task)
