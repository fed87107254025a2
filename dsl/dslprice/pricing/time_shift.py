"""The same trade a little later, with the spot where it is: what theta compares today's price with."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import attrs

from dslprice.contracts.arrays import Values
from dslprice.contracts.clauses import rewritten_clause
from dslprice.contracts.contract import Contract
from dslprice.contracts.expressions import Expr, Number, Path, Variable
from dslprice.contracts.terms import Term
from dslprice.models import curves
from dslprice.models.abilities import HasBlackVolatility, HasLocalVariance, has_ability
from dslprice.models.assets import for_each_asset
from dslprice.models.dividends import DIVIDENDS, WithDividends
from dslprice.models.local_variance import checked_local_variance
from dslprice.models.local_vol import LocalVol
from dslprice.models.model import RATE_CURVE, SPOT, YIELD_CURVE, Model
from dslprice.models.surfaces import AnySurface
from dslprice.timeline.evaluation import State, evaluate
from dslprice.timeline.times import moved_contract, moved_value, timed_parameters, with_settled_times
from dslprice.timeline.today import average_with


def shifted_in_time(contract: Contract, model: Model, years: float) -> tuple[Contract, Model]:
    """The trade as it will stand after so many years, which must be less than the first of its times."""

    def earlier(time: float) -> float:
        return max(time - years, 0.0)

    def seen_later(node: Expr) -> Expr:
        if type(node) is Variable:  # `t` and `T` keep their meaning in the calendar.
            return {"t": node + years, "T": Number(contract.expiry)}.get(node.name, node)
        if isinstance(node, Path) and node.is_average and node.times is None and not node.start:
            # The figure is that of the later trade already, whose time 0 ends the span that is averaged.
            today = float(evaluate(node.underlying, State(model, contract.expiry, model.S, -years / 2)))
            return attrs.evolve(node, so_far=average_with(node, today, years), weight=node.weight + years)
        return node

    rewritten = Contract(contract.expiry, [rewritten_clause(clause, seen_later) for clause in contract.clauses])
    later = for_each_asset(model, partial(_later_model, years=years))
    return with_settled_times(moved_contract(rewritten, earlier), later)


def _later_model(model: Model, years: float) -> Model:
    """One asset's model after so many years."""
    timed = timed_parameters(model)
    changes: dict[str, Any] = {}
    for parameter in model.parameters:
        value = timed.get(parameter.name)
        if isinstance(value, AnySurface):
            changes[parameter.name] = value.later(years)
        elif not isinstance(value, tuple):  # A time alone may be a span, as a half-life is.
            continue
        elif parameter.type == "curve":
            changes[parameter.name] = _forward_quotes(value, years, 2 if parameter.name == model.volatility else 1)
        else:
            changes[parameter.name] = moved_value(value, lambda time: max(time - years, 0.0))
    later = attrs.evolve(model, **changes)
    if has_ability(model, HasLocalVariance) and _has_own_clock(model):
        later = _LaterDiffusion(later.S, later.r, later.D, model, years, dividends=later.cash_dividends())
    return later


def _has_own_clock(model: HasLocalVariance) -> bool:
    """Whether the local variance may depend on time in the model's own code, which no change of a parameter moves."""
    if type(model) is LocalVol or has_ability(model, HasBlackVolatility):
        return False
    import numpy as np

    return checked_local_variance(model, model.S, np.zeros(2)).size > 1


@attrs.frozen
class _LaterDiffusion(HasLocalVariance, WithDividends):
    """A diffusion as it is seen after so many years."""

    name = "the model at a later time"
    parameters = (SPOT, RATE_CURVE, YIELD_CURVE, DIVIDENDS)

    original: HasLocalVariance
    years: float

    def local_variance(self, spot: Values, time: Values) -> Values:
        return self.original.local_variance(spot, time + self.years)

    def terms(self) -> frozenset[Term]:
        return self.original.terms()

    def breaks(self) -> list[float]:
        return [time - self.years for time in self.original.breaks() if time > self.years]


def _forward_quotes(quotes: tuple[tuple[float, float], ...], years: float, power: int) -> curves.Quotes:
    """Later quotes that keep every forward where it is in the calendar. `power` is 1 for rates, 2 for volatilities."""
    means = [(time - years, curves.integral(quotes, years, time, power) / (time - years)) for time, _ in quotes]
    return tuple((time, mean if power == 1 else math.sqrt(abs(mean))) for time, mean in means)
