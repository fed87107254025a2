"""Checks on a whole contract under its model, which no single word or clause can make."""

from __future__ import annotations

import math

from dslprice.contracts.clauses import Conditional, level_of, nodes_of
from dslprice.contracts.contract import Contract
from dslprice.contracts.expressions import Expr, Fixing, Kept, OptionValue, Path, Variable
from dslprice.contracts.notation import write_clause, write_expr
from dslprice.contracts.parameters import NotFinite, ParameterError
from dslprice.contracts.terms import Term
from dslprice.language.semantics.memory_soundness import check_memory
from dslprice.models.abilities import HasBlackVolatility, HasLocalVariance, has_ability
from dslprice.models.assets import Assets
from dslprice.models.local_variance import checked_local_variance
from dslprice.models.model import Model
from dslprice.timeline.evaluation import State, amount_of, evaluate
from dslprice.timeline.lowering import timeline_of

_HIDING_SPOTS = {Term.STARTS_ANYTIME, Term.STARTS_ON_DATES, Term.ENDS_ON_DATES}
"""Barriers that hide whole ranges of the spot from the other clauses, in a way that depends on the path."""


def check_local_variance(model: HasLocalVariance) -> None:
    """Raise `ParameterError` if the local volatility is negative or not finite today, at today's spot."""
    try:
        checked_local_variance(model, model.S, 0.0)
    except NotFinite as error:
        raise ParameterError(str(error), model.volatility) from None


def check_contract(contract: Contract, model: Model, probe: bool) -> None:
    """Raise `ParameterError` if a clause reads what the trade lacks: a Black volatility, or an expiry.

    With `probe`, amounts and levels are also tried at many spots and times, and must be finite.
    """
    forever = contract.expiry == math.inf
    if forever and not contract.clauses:
        raise ParameterError("with no expiry this trade never pays", "T", "give a finite T, or add 'american'")
    for clause in contract.clauses:
        nodes = nodes_of(clause)
        if type(model) is Assets and (own := next(filter(_is_of_one_asset, nodes), None)):
            raise ParameterError(f"{write_expr(own)} has a meaning for one asset only, and this model has several")
        if Variable("sigma") in nodes and not has_ability(model, HasBlackVolatility):
            message = f"this contract uses sigma, the Black volatility, and {model.name} has none"
            raise ParameterError(message, None, "price it under GBM, or use call(K) and put(K) in a contract")
        needs_expiry = any(isinstance(n, OptionValue) or n in (Variable("tau"), Variable("T")) for n in nodes)
        if forever and (needs_expiry or clause.when == "expiry"):
            raise ParameterError(f"'{write_clause(clause)}' needs an expiry, and this trade has none", "T")
    if Term.KEPT_VALUES in contract.terms:
        check_memory(contract, model)
    if probe:
        _probe(contract, model)


def _is_of_one_asset(node: Expr) -> bool:
    return type(node) is OptionValue or node in (Variable("D"), Variable("sigma"))


def _probe(contract: Contract, model: Model) -> None:
    """Evaluate each clause at spots that it can meet. Engines check amounts too; this finds most faults sooner."""
    import numpy as np

    spots = model.S * np.append([1.0, 0.0], np.geomspace(0.05, 20, 120))[:, None]
    if contract.terms & _HIDING_SPOTS or Term.FIGURE in contract.terms or type(model) is Assets:
        spots = spots[:0]  # Only the levels are tried.
    ruin = min((time for time, cash in model.cash_dividends() if cash), default=math.inf)  # The spot can then be 0.
    triggers = [rule.trigger for rule in timeline_of(contract).barriers if rule.trigger and not rule.changes]
    for clause in contract.clauses:
        if isinstance(clause.when, tuple):
            times = np.array(clause.when[:: max(1, len(clause.when) // 8)])
        elif clause.when == "expiry":
            times = np.array([contract.expiry])
        else:
            times = min(contract.expiry, 100.0) * np.array([0.01, 0.25, 0.5, 0.75, 0.99])
        state = State(model, contract.expiry, spots, times)
        if type(clause) is Conditional or any(type(node) in (Kept, Fixing) for node in nodes_of(clause)):
            continue  # Where it applies, and with which values, depends on the path.
        if (level := level_of(clause)) is not None:
            if not np.isfinite(evaluate(level, state)).all():
                raise ParameterError(f"the level in '{write_clause(clause, contract.expiry)}' is not a finite number")
        elif spots.size and not any(isinstance(node, OptionValue | Path) for node in clause.amount.walk()):
            reachable = ((times > 0) | (spots == model.S)) & ((spots > 0) | (times >= ruin))
            for trigger in triggers:
                reachable = reachable & (trigger.direction * (spots - evaluate(trigger.level, state)) < 0)
            try:
                amount_of(clause, state, reachable)
            except NotFinite as error:
                raise ParameterError(str(error)) from None
