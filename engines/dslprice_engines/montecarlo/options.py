"""The value of `call(K)` and `put(K)` along a path, for models in which Black's formula does not give it."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from dslprice.plugin import GBM, Heston, Values
from dslprice_engines.montecarlo.vm.tracer import Tape, Vector

_WORK = 300.0


class Options:
    """One model's European options to one expiry. The tables behind them are built when first needed."""

    def __init__(self, model: Any, expiry: float) -> None:
        self._model, self._expiry = model, expiry
        self._pricers: dict[float, Any] = {}
        self._lock = threading.Lock()  # The pricers build tables and tally their errors as they go.

    def under(self, model: Any) -> Options:
        """The options of a bumped model. The tables are kept if only today's state has moved."""
        state = {name: getattr(model, name) for name in (("S", "v0") if type(model) is Heston else ("S",))}
        return self if model == attrs.evolve(self._model, **state) else Options(model, self._expiry)

    @property
    def error(self) -> float:
        """A bound on the error of one value, on average over the paths so far."""
        return float(self._model.S * max((pricer.error for pricer in self._pricers.values()), default=0.0))

    def european(
        self, tape: Tape, time: float, before_dividend: bool, spot: Values, variance: Values
    ) -> Callable[[int, Values], Values] | None:
        """The function for `State.european`, or `None` where the model's own formula serves."""
        if type(self._model) is GBM and not self._model.dividends:
            return None

        def value(side: int, strike: Values) -> Values:
            def on_arrays(_: object, spots: np.ndarray, variances: np.ndarray, strikes: np.ndarray) -> Values:
                with self._lock:
                    return self._at(time, before_dividend, spots, variances)(side, strikes)

            operands = (spot, 0.0 if variance is None else variance, strike)
            if any(type(operand) is Vector for operand in operands):
                return tape.call(on_arrays, _WORK, *operands)
            return on_arrays(None, *np.array(operands, dtype=float)[:, None]).item()

        return value

    def _at(self, time: float, before_dividend: bool, spots: np.ndarray, variances: np.ndarray) -> Any:
        if type(self._model) is Heston:
            from dslprice_engines.common.heston_options import HestonOptions

            if time not in self._pricers:
                self._pricers[time] = HestonOptions(self._model, self._expiry - time)
            return self._pricers[time].european(spots, variances)
        from dslprice_engines.common.dividend_options import DividendOptions

        if not self._pricers:
            self._pricers[0.0] = DividendOptions(self._model, self._expiry)
        return self._pricers[0.0].european(spots, time, before_dividend)
