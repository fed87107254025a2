"""Checks on a whole contract under its model, which no single word or clause can make."""

from __future__ import annotations

import math

from dslprice.contracts.clauses import Ends, Starts
from dslprice.contracts.contract import Contract
from dslprice.contracts.expressions import OptionValue, Path, Variable
from dslprice.contracts.notation import write_clause
from dslprice.contracts.parameters import ParameterError
from dslprice.models.gbm import GBM
from dslprice.models.model import Model
from dslprice.timeline.evaluation import NotFinite, State, amount_of, evaluate


def check_contract(contract: Contract, model: Model, probe: bool) -> None:
    """Raises `ParameterError`. With `probe`, amounts are tried at many spots and times, and must be finite."""
    forever = contract.expiry == math.inf
    if forever and not contract.clauses:
        raise ParameterError("with no expiry this trade never pays", "T", "give a finite T, or add 'american'")
    for clause in contract.clauses:
        nodes = [*clause.amount.walk(), *(clause.level.walk() if isinstance(clause, Ends | Starts) else ())]
        if type(model) is not GBM and Variable("sigma") in nodes:
            message = f"this contract uses sigma, the Black volatility, and {model.name} has none"
            raise ParameterError(message, None, "price it under GBM, or use call(K) and put(K) in a contract")
        needs_expiry = any(isinstance(n, OptionValue) or n in (Variable("tau"), Variable("T")) for n in nodes)
        if forever and (needs_expiry or clause.when == "expiry"):
            raise ParameterError(f"'{write_clause(clause)}' needs an expiry, and this trade has none", "T")
    if probe:
        _probe(contract, model)


def _probe(contract: Contract, model: Model) -> None:
    """Engines check every amount that they meet too; this finds most faults before any of them runs."""
    import numpy as np

    spots = model.S * np.append([1.0, 0.0], np.geomspace(0.05, 20, 120))[:, None]
    dividends = model.dividends if type(model) is GBM else ()
    ruin = min((time for time, cash in dividends if cash), default=math.inf)  # From then on the spot can be 0.
    if any(isinstance(c, Starts) or (isinstance(c, Ends) and c.when != "anytime") for c in contract.clauses):
        spots = spots[:0]  # Such clauses hide whole ranges of the spot from the others, so only levels are tried.
    for clause in contract.clauses:
        if isinstance(clause.when, tuple):
            times = np.array(clause.when[:: max(1, len(clause.when) // 8)])
        elif clause.when == "expiry":
            times = np.array([contract.expiry])
        else:
            times = min(contract.expiry, 100.0) * np.array([0.01, 0.25, 0.5, 0.75, 0.99])
        state = State(model, contract.expiry, spots, times)
        reached = ((times > 0) | (spots == model.S)) & ((spots > 0) | (times >= ruin))
        for barrier in contract.anytime(Ends):
            reached = reached & (barrier.direction * (spots - evaluate(barrier.level, state)) < 0)
        if isinstance(clause, Ends | Starts):
            level = evaluate(clause.level, state)
            if not np.isfinite(level).all():
                raise ParameterError(f"the level in '{write_clause(clause, contract.expiry)}' is not a finite number")
        elif not any(isinstance(node, OptionValue | Path) for node in clause.amount.walk()):
            try:
                amount_of(clause, state, reached)
            except NotFinite as error:
                raise ParameterError(str(error)) from None
