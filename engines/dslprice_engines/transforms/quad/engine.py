"""`quad` prices clauses on the spot and a few states, under a model whose returns in disjoint periods are independent.

It is backward induction with no PDE. On each date the timeline's rules are applied to the continuation value, and the
result is integrated against the transition density by Gauss–Legendre quadrature, on panels that end on every kink,
jump and exercise boundary. A continuous barrier enters through the Brownian bridge. Rights and running costs that hold
at every moment are put on equally spaced dates, and the price is extrapolated in their number.

Kept values with few values are regimes, which all step back through one kernel. A fixing that divides out is held at
today's value.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

from dslprice.plugin import (
    Contract,
    Engine,
    Estimate,
    HasBlackVolatility,
    HasCharacteristic,
    HasReturns,
    Model,
    Request,
    Task,
    Term,
    enumerated_timeline,
    has_ability,
    known_value,
    variables,
)
from dslprice_engines.common.few_states import count_solves, why_not_few_states
from dslprice_engines.transforms.quad import error_budget as budget

_CONTINUOUS_BARRIERS = frozenset({Term.ENDS_ANYTIME, Term.STARTS_ANYTIME, Term.SETS_AT_TOUCH})
_OTHER_ANYTIME = frozenset({Term.STOP_ANYTIME, Term.MAY_SET_ANYTIME, Term.ISSUER_ANYTIME, Term.COSTS_PER_YEAR})
_DATED = frozenset(
    {
        Term.PAYS_ON_DATES,
        Term.COSTS_ON_DATES,
        Term.STOP_ON_DATES,
        Term.ENDS_ON_DATES,
        Term.STARTS_ON_DATES,
        Term.MAY_SET_ON_DATES,
        Term.ISSUER_ON_DATES,
        Term.CONDITION,
        Term.KEPT_VALUES,
    }
)
_IN_EXPRESSIONS = frozenset({Term.MOVING_LEVEL, Term.OPTION_VALUE, Term.MARKET_RATES})


class Quadrature(Engine):
    """The engine of backward induction by quadrature."""

    name = "quad"
    method = "backward induction by quadrature against the transition density"
    models = (HasBlackVolatility, HasReturns)
    terms = _CONTINUOUS_BARRIERS | _OTHER_ANYTIME | _DATED | _IN_EXPRESSIONS | {Term.CURVES, Term.DIVIDENDS}
    cost = 0.3
    tolerance = 1e-5

    def decline(self, contract: Contract, model: Model, request: Request) -> str | None:
        if len(contract.events) > budget.MOST_STEPS:
            return f"takes at most {budget.MOST_STEPS:,} dates"
        if Term.KEPT_VALUES in contract.terms and (reason := _why_not_its_states(contract, model)):
            return reason
        if has_ability(model, HasBlackVolatility):
            return None
        name = model.name
        if not has_ability(model, HasCharacteristic):
            return f"needs the law of the returns, and {name} has no {HasCharacteristic.noun}"
        if contract.terms & _CONTINUOUS_BARRIERS:
            return f"watches a barrier continuously under lognormal models only, not {name}; give it dates"
        if Term.OPTION_VALUE in contract.terms:
            return f"values call(K) and put(K) in an amount under lognormal models only, not {name}"
        return None

    def repeats(self, contract: Contract, model: Model) -> str | None:
        """With one step and no Gaussian density, the induction is one inversion of the characteristic function."""
        is_one_step = not contract.terms  # All is paid at expiry.
        return "fourier" if is_one_step and not has_ability(model, HasBlackVolatility) else None

    def cost_for(self, contract: Contract, model: Model, request: Request) -> float:
        """Measured on dated clauses, and on one touch beside them. The grids see more of a boundary."""
        has_states = Term.KEPT_VALUES in contract.terms
        is_plain = has_ability(model, HasBlackVolatility) and not model.cash_dividends()
        if contract.expiry == 0 or not (has_states or (is_plain and contract.terms <= _DATED and contract.events[1:])):
            return self.cost
        if request.boundary or request.profiles:
            return math.inf
        timeline = enumerated_timeline(contract)
        dates, solves = sorted({0.0, *timeline.dated, contract.expiry}), count_solves(timeline)
        levels = {rule.trigger.level for rule in timeline.barriers if rule.trigger}
        if timeline.rights or timeline.flows or len(levels) > 1 or any(variables(level) for level in levels):
            return max(self.cost * len(timeline.regimes), 5e-3 * solves)  # Each period takes many steps.
        panels = sum(5 * math.sqrt(contract.expiry / (end - start)) for start, end in pairwise(dates))
        per_date, per_state = (1e-3, 3.5e-4) if contract.has_right_to_stop else (5e-4, 1.2e-4)
        seconds = (
            7e-4 + per_date * len(dates) + (per_state + 3e-4 * len(levels)) * (solves + 1 - len(dates)) + 2e-6 * panels
        )
        seconds *= 1 if is_plain else 2
        return 9 * seconds if request.greeks else seconds  # Vega and rho take four more prices each.

    def price(self, contract: Contract, model: Model, request: Request) -> Estimate:
        if (known := known_value(contract, model)) is not None:
            return Estimate("exact", known, 4 * math.ulp(known))
        from dslprice_engines.transforms.quad.pricing import Pricer, band_of

        return Pricer(contract, *band_of(contract, model)).estimate(model.S, request)

    def price_many(self, tasks: Sequence[Task]) -> Sequence[Estimate | None]:
        from dslprice_engines.transforms.quad.pricing import price_sweeps

        return price_sweeps(tasks)


def _why_not_its_states(contract: Contract, model: Model) -> str | None:
    if reason := why_not_few_states(contract, model, budget.MOST_SOLVES):
        return reason
    timeline = enumerated_timeline(contract)
    if any(rule.changes for rule in timeline.barriers):
        return "cannot take a fixing at a touch"
    if timeline.barriers and Term.MAY_SET_ANYTIME in contract.terms:
        return "cannot watch a barrier continuously beside a right to change kept values at any time"
    return None
