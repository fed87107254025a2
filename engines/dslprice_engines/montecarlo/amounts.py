"""What the clauses pay at a point on the paths, discounted to today."""

from __future__ import annotations

import math
from functools import reduce

import numpy as np

from dslprice.plugin import Clause, Costs, Ends, MayStop, Starts, State, Values, amount_of, evaluate
from dslprice_engines.montecarlo.bridge import log_levels
from dslprice_engines.montecarlo.paths import Point, Setup
from dslprice_engines.montecarlo.processes.base import Step
from dslprice_engines.montecarlo.time_grid import needs_a_date
from dslprice_engines.montecarlo.vm.tracer import Tape, is_zero, times


class Amounts:
    """An amount has to be finite only `where` it can be paid. `within` a step, time varies by path."""

    def __init__(self, tape: Tape, setup: Setup) -> None:
        self._tape, self._contract, self._model, self._options = (
            tape,
            setup.contract,
            setup.dynamics.model,
            setup.options,
        )
        self._stops, self._costs = setup.contract.anytime(MayStop), setup.contract.anytime(Costs)
        self.checks: list[Values] | None = None
        """If this is a list, it gets a test of each amount on every path. That is slow, and only finds a culprit."""

    def of(self, clause: Clause, point: Point, where: Values, within: Step | None = None) -> Values:
        if is_zero(where):
            return 0.0
        time = point.time
        if within is not None and needs_a_date(clause.amount, self._model):
            time = 0.5 * (within.start + within.end)
        european = self._options.european(self._tape, time, point.before_dividend, point.spot, point.factor)
        paths = dict(zip(self._contract.paths, point.paths, strict=True))
        amount = evaluate(clause.amount, State(self._model, self._contract.expiry, point.spot, time, paths, european))
        if self.checks is not None:
            self.checks.append(self._check(clause, times(where, amount), point.spot, time))
        return amount if is_zero(amount) else amount * point.discount

    def best_stop(self, point: Point, where: Values, within: Step | None = None) -> Values:
        """Of the rights to stop at any time."""
        return reduce(np.maximum, [self.of(stop, point, where, within) for stop in self._stops])

    def cost_rate(self, point: Point, where: Values, within: Step | None = None) -> Values:
        """The running costs, not discounted."""
        return sum(self.of(cost, point._replace(discount=1.0), where, within) for cost in self._costs)

    def is_met(self, clause: Ends | Starts, point: Point) -> Values:
        level = log_levels(clause, self._model, self._contract.expiry, np.array([point.time]))[0].item()
        return 1.0 * (point.spot >= level if clause.direction > 0 else point.spot <= level)

    def _check(self, clause: Clause, paid: Values, spot: Values, time: Values) -> Values:
        """A call that raises `NotFinite`, with the core's own message, on a path where `paid` is not finite."""
        model, expiry, unknown = self._model, self._contract.expiry, dict.fromkeys(self._contract.paths, math.nan)

        def check(_: object, amounts: np.ndarray, spots: np.ndarray, moments: np.ndarray) -> np.ndarray:
            bad = ~np.isfinite(amounts) & (spots > 0) & (spots < math.inf)  # An overflow is not the contract's fault.
            if bad.any():
                amount_of(clause, State(model, expiry, spots[bad], moments[bad], unknown, lambda *_: math.nan))
            return np.zeros(amounts.size)

        return self._tape.call(check, 0.0, paid, spot, time)
