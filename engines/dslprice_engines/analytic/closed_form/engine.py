"""`closed-form`: exact formulas under a lognormal model or CEV, and any contract at all once a Black volatility is 0.

`catalogue` picks the formula for a shape. Each is written once and run on numbers that carry a bound on their own
rounding and, when asked, the Greeks. `zero_volatility` applies a timeline along the deterministic path.
"""

from __future__ import annotations

from dslprice.plugin import (
    Array,
    ArrayEstimate,
    ArrayTask,
    Assets,
    Contract,
    Declined,
    Engine,
    Estimate,
    HasBlackVolatility,
    HasConstantElasticity,
    Model,
    Request,
    Term,
    has_ability,
    known_value,
    shapes,
)
from dslprice_engines.analytic import error_budget as budget
from dslprice_engines.analytic.closed_form.fast_european import fast_european
from dslprice_engines.analytic.closed_form.rainbow_shapes import rainbow_of
from dslprice_engines.common.black_scholes import without_foreign_vega


class ClosedForm(Engine):
    """The engine of exact formulas."""

    name = "closed-form"
    method = "formulas"
    kind = "exact"
    models = (HasBlackVolatility, HasConstantElasticity, Assets)
    array_shapes = (shapes.European, shapes.Digital, shapes.Barrier, shapes.American)
    # Spelt out, so that a term added later is declined until the zero-volatility pricer learns it.
    terms = frozenset(
        {
            *(Term.PAYS_ON_DATES, Term.COSTS_PER_YEAR, Term.COSTS_ON_DATES, Term.STOP_ANYTIME, Term.STOP_ON_DATES),
            *(Term.ENDS_ANYTIME, Term.ENDS_ON_DATES, Term.STARTS_ANYTIME, Term.STARTS_ON_DATES, Term.MOVING_LEVEL),
            *(Term.OPTION_VALUE, Term.MARKET_RATES, Term.AVERAGE, Term.EXTREME, Term.FOREVER),
            *(Term.CURVES, Term.DIVIDENDS, Term.ASSETS),
        }
    )
    cost = 1e-5

    def decline(self, contract: Contract, model: Model, request: Request) -> str | None:
        if type(model) is Assets:
            return _beyond_rainbows(contract, model)
        if not has_ability(model, HasBlackVolatility):
            return _beyond_cev(contract, model)
        if type(contract.shape) is shapes.European and not model.cash_dividends():
            return None
        if contract.shape is None and (contract.expiry == 0 or known_value(contract, model) is not None):
            return None
        if _is_deterministic(contract, model):
            return None
        from dslprice_engines.analytic.closed_form.catalogue import formula_for, shape_of

        formula = formula_for(shape_of(contract), contract.expiry, model, request)
        return formula if isinstance(formula, str) else None

    def price(self, contract: Contract, model: Model, request: Request) -> Estimate:
        try:
            if type(model) is Assets:
                return _price_rainbow(contract, model)
            if not has_ability(model, HasBlackVolatility):
                return _price_cev(contract, model)
            return without_foreign_vega(_price(contract, model, request), model)
        except (OverflowError, ZeroDivisionError):
            raise Declined("the formula leaves the range of floating-point numbers at these inputs") from None

    def price_arrays(self, task: ArrayTask) -> ArrayEstimate | None:
        from dslprice_engines.analytic.closed_form.arrays import pricing

        return pricing.price(task) if has_ability(task.model, HasBlackVolatility) else None

    def imply_arrays(self, task: ArrayTask, quotes: Array) -> ArrayEstimate | None:
        from dslprice_engines.analytic.closed_form.arrays import pricing

        return pricing.imply(task, quotes) if has_ability(task.model, HasBlackVolatility) else None


def _beyond_rainbows(contract: Contract, model: Assets) -> str | None:
    if known_value(contract, model) is not None:
        return None
    if rainbow_of(contract, len(model.assets)) is None:
        return "on several assets, has formulas only for exchanges, geometric baskets and the best or worst of two"
    is_lognormal = all(has_ability(asset, HasBlackVolatility) and not asset.cash_dividends() for asset in model.assets)
    return None if is_lognormal else "on several assets, has formulas only under GBM with no cash dividends"


def _price_rainbow(contract: Contract, model: Assets) -> Estimate:
    if (option := rainbow_of(contract, len(model.assets))) is None or contract.expiry == 0:
        return _known(known_value(contract, model) or 0.0, model)
    from dslprice_engines.analytic.closed_form.rainbow import estimate

    return estimate(option, contract.expiry, model)


def _known(value: float, model: Model) -> Estimate:
    return Estimate("exact", value, budget.KNOWN_VALUE_ROUNDING * (abs(value) + model.S))


def _beyond_cev(contract: Contract, model: Model) -> str | None:
    if known_value(contract, model) is not None:
        return None
    if type(contract.shape) not in (shapes.European, shapes.Digital):
        return f"has formulas for Europeans and digitals only under {model.name}"
    return "has no formula with cash dividends" if model.cash_dividends() else None


def _price_cev(contract: Contract, model: Model) -> Estimate:
    if (value := known_value(contract, model)) is not None:
        return _known(value, model)
    from dslprice_engines.analytic.closed_form.cev import estimate

    assert isinstance(contract.shape, shapes.European | shapes.Digital) and isinstance(model, HasConstantElasticity)
    return estimate(contract.shape, model)


def _price(contract: Contract, model: HasBlackVolatility, request: Request) -> Estimate:
    shape = contract.shape
    is_plain = not (model.terms() or request.profiles)
    if is_plain and type(shape) is shapes.European and (fast := fast_european(shape, model, request.greeks)):
        return fast
    if shape is None and (value := known_value(contract, model)) is not None:
        return _known(value, model)
    if _is_deterministic(contract, model):
        from dslprice_engines.analytic.closed_form.zero_volatility.pricing import price_at_zero_volatility

        return price_at_zero_volatility(contract, model, request)
    from dslprice_engines.analytic.closed_form.catalogue import formula_for, shape_of
    from dslprice_engines.analytic.closed_form.pricing import estimate

    shape = shape_of(contract)
    formula = formula_for(shape, contract.expiry, model, request)
    if isinstance(formula, str):
        raise Declined(formula)
    return estimate(formula, shape, contract, model, request)


def _is_deterministic(contract: Contract, model: HasBlackVolatility) -> bool:
    """Whether the volatility is 0 up to expiry, and no formula covers that case by itself."""
    quotes = model.black_volatility()
    if isinstance(quotes, tuple):
        last_maturity, _ = quotes[-1]
        diffuses = model.variance(0.0, min(contract.expiry, last_maturity)) > 0
    else:
        diffuses = quotes != 0
    if diffuses:
        return False
    return type(contract.shape) not in (shapes.European, shapes.Perpetual) or bool(model.terms())
