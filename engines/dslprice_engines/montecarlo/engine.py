"""`mc`: any clauses with an expiry, under a lognormal model, a local or square-root variance, or a model's own returns.

Paths follow the contract's timeline forward. The spot is drawn exactly, as a displaced diffusion or by Andersen's QE
step, and a Brownian bridge covers what happens between steps. Rights are exercised by a policy that is fitted by
regression on other paths (Longstaff and Schwartz's method), which makes the price a lower bound for the holder's rights
and an upper bound for the issuer's.
"""

from __future__ import annotations

from collections.abc import Sequence

from dslprice.plugin import (
    HOLDER_RIGHTS,
    ISSUER_RIGHTS,
    Array,
    Assets,
    CashFlow,
    Contract,
    Engine,
    Estimate,
    HasBlackVolatility,
    HasLocalVariance,
    HasMarkovState,
    HasReturns,
    HasSquareRootVariance,
    Kind,
    Model,
    Parameter,
    Request,
    Term,
    has_ability,
    known_value,
    timeline_of,
)
from dslprice_engines.montecarlo.error_budget import KNOWN_VALUE_ROUNDING

_DIFFUSIONS = (HasBlackVolatility, HasSquareRootVariance, HasLocalVariance)
"""The abilities that say what the spot does between dates too."""
_MOST_PATH_STEPS = 5 * 10**9
_USUAL_STEPS = 64


class MonteCarlo(Engine):
    name = "mc"
    method = "Monte Carlo; regression for rights to stop"
    kind = "statistical"
    models = (*_DIFFUSIONS, HasReturns, HasMarkovState, Assets)
    # Spelt out, so that a term added later is declined until this engine learns it.
    terms = frozenset(
        {
            *(Term.PAYS_ON_DATES, Term.COSTS_PER_YEAR, Term.COSTS_ON_DATES, Term.STOP_ANYTIME, Term.STOP_ON_DATES),
            *(Term.ENDS_ANYTIME, Term.ENDS_ON_DATES, Term.STARTS_ANYTIME, Term.STARTS_ON_DATES, Term.MOVING_LEVEL),
            *(Term.OPTION_VALUE, Term.MARKET_RATES, Term.CURVES, Term.DIVIDENDS, Term.AVERAGE, Term.EXTREME),
            *(Term.CONDITION, Term.KEPT_VALUES, Term.SETS_AT_TOUCH, Term.ASSETS, Term.FIGURE),
            *(Term.MAY_SET_ON_DATES, Term.MAY_SET_ANYTIME, Term.ISSUER_ON_DATES, Term.ISSUER_ANYTIME),
        }
    )
    settings = (
        Parameter("paths", "the number of paths", "count", minimum=4, maximum=500_000_000),
        Parameter("steps", "the number of time steps", "count", minimum=1, maximum=10_000),
        Parameter("antithetic", "pair each path with its mirror image", "flag", default=True),
        Parameter("control", "use control variates", "flag", default=True),
        Parameter("sobol", "use scrambled Sobol points, as several assets do by default", "flag"),
        Parameter("scheme", "the step of Heston's variance", "text", default="qe", choices=("qe", "euler")),
    )
    cost = 1.0
    gives_cashflows = True

    def decline(self, contract: Contract, model: Model, request: Request) -> str | None:
        if contract.expiry > 0 and (reason := _beyond_model(contract, model)):
            return reason
        if request.settings.get("scheme") == "euler":
            if not has_ability(model, HasSquareRootVariance) or has_ability(model, HasBlackVolatility):
                return f'scheme="euler" is a step for Heston\'s variance, which {model.name} does not have'
            if contract.terms & {*HOLDER_RIGHTS, *ISSUER_RIGHTS, Term.OPTION_VALUE}:
                return 'rights, call(K) and put(K) read the variance, which can be negative under scheme="euler"'
        paths = request.settings.get("paths")
        if paths and paths * (steps := _rough_steps(contract, model, request)) > _MOST_PATH_STEPS:
            return f"{paths:,} paths of {steps:,} steps are too many: their product may be {_MOST_PATH_STEPS:,} at most"
        return None

    def kind_for(self, contract: Contract, model: Model) -> Kind:
        if contract.terms & HOLDER_RIGHTS:
            return "approximation" if contract.terms & ISSUER_RIGHTS else "lower-bound"
        return "upper-bound" if contract.terms & ISSUER_RIGHTS else "statistical"

    def price(self, contract: Contract, model: Model, request: Request) -> Estimate:
        if (value := known_value(contract, model)) is not None:
            error = KNOWN_VALUE_ROUNDING * max(abs(value), model.S)
            flows = (CashFlow.settled_today(value, error),) if request.cashflows else None
            return Estimate("exact", value, error, cashflows=flows)
        from dslprice_engines.montecarlo.pricing import estimate

        return estimate(contract, model, request, self.kind_for(contract, model))

    def sample_paths(self, model: Model, times: Sequence[float], count: int, seed: int) -> Array:
        from dslprice_engines.montecarlo.sample_paths import sample_paths

        return sample_paths(model, times, count, seed)


def _beyond_model(contract: Contract, model: Model) -> str | None:
    """What the model's abilities do not suffice for."""
    if type(model) is not Assets and not any(has_ability(model, ability) for ability in _DIFFUSIONS):
        unseen = f"{model.name} gives only the returns between dates, so mc cannot see"
        if contract.terms & {Term.ENDS_ANYTIME, Term.STARTS_ANYTIME, Term.SETS_AT_TOUCH}:
            return f"{unseen} a barrier being crossed between them; watch it on dates"
        if any(path.times is None and not path.is_average for path in contract.paths):
            return f"{unseen} the path's extremes between them; watch them on dates"
        if Term.OPTION_VALUE in contract.terms:
            return f"has no value for call(K) or put(K) along a path under {model.name}"
        if Term.DIVIDENDS in model.terms():
            return f"cannot price cash dividends under {model.name}"
    return None


def _rough_steps(contract: Contract, model: Model, request: Request) -> int:
    timeline = timeline_of(contract)
    is_discretised = has_ability(model, HasSquareRootVariance) or has_ability(model, HasLocalVariance)
    is_continuous = is_discretised or any(regime.rules for regime in timeline.regimes)
    steps: int = request.settings.get("steps", _USUAL_STEPS if is_continuous else 1)
    fixings = [_USUAL_STEPS if path.times is None else len(path.times) for path in timeline.statistics]
    return max([steps, len(timeline.dated), *fixings])
