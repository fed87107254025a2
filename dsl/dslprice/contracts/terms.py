"""The terms that a contract or a model can hold. An engine names those it understands, and is spared the rest."""

from __future__ import annotations

import math
from enum import Enum

from dslprice.contracts import clauses as kinds
from dslprice.contracts.clauses import Clause, Pays, bare, level_of, nodes_of
from dslprice.contracts.expressions import AssetSpot, Fixing, Kept, OptionValue, Path, S, Variable, variables


class Term(Enum):
    """A feature of a trade that an engine must understand. Each value completes the sentence "the trade has …".

    A payment at expiry is understood by every engine, and is no term.
    """

    PAYS_ON_DATES = "payments before expiry"
    COSTS_PER_YEAR = "a running cost"
    COSTS_ON_DATES = "costs on dates"
    STOP_ANYTIME = "a right to stop at any time"
    STOP_ON_DATES = "a right to stop on dates"
    ENDS_ANYTIME = "a knock-out watched continuously"
    ENDS_ON_DATES = "a knock-out watched on dates"
    STARTS_ANYTIME = "a knock-in watched continuously"
    STARTS_ON_DATES = "a knock-in watched on dates"
    MOVING_LEVEL = "a barrier that moves with time"
    OPTION_VALUE = "an option's value, call(K) or put(K), in an amount"
    MARKET_RATES = "r, D or sigma in an amount"
    AVERAGE = "an average of the path"
    EXTREME = "a maximum or minimum of the path"
    FOREVER = "a life with no expiry"
    CURVES = "rates or volatilities quoted by maturity"
    DIVIDENDS = "cash dividends"
    CONDITION = "a clause with a condition or a window"
    KEPT_VALUES = "kept values or fixings"
    SETS_AT_TOUCH = "a value that is set at a touch"
    MAY_SET_ANYTIME = "a right to change kept values at any time"
    MAY_SET_ON_DATES = "a right to change kept values on dates"
    ISSUER_ANYTIME = "an issuer's right to stop at any time"
    ISSUER_ON_DATES = "an issuer's right to stop on dates"
    ASSETS = "several assets"
    FIGURE = "a continuous trigger or a path statistic on a figure other than the spot"

    __hash__ = object.__hash__  # Enum's own is written in Python, and matching a large book feels it.


_ANYTIME_OR_DATED = {
    kinds.Pays: (Term.PAYS_ON_DATES, Term.PAYS_ON_DATES),
    kinds.Costs: (Term.COSTS_PER_YEAR, Term.COSTS_ON_DATES),
    kinds.MayStop: (Term.STOP_ANYTIME, Term.STOP_ON_DATES),
    kinds.Ends: (Term.ENDS_ANYTIME, Term.ENDS_ON_DATES),
    kinds.Starts: (Term.STARTS_ANYTIME, Term.STARTS_ON_DATES),
    kinds.IssuerMayStop: (Term.ISSUER_ANYTIME, Term.ISSUER_ON_DATES),
    kinds.Sets: (Term.KEPT_VALUES, Term.KEPT_VALUES),
    kinds.SetsAtTouch: (Term.SETS_AT_TOUCH, Term.SETS_AT_TOUCH),
    kinds.MaySet: (Term.MAY_SET_ANYTIME, Term.MAY_SET_ON_DATES),
}
HOLDER_RIGHTS = frozenset({Term.STOP_ANYTIME, Term.STOP_ON_DATES, Term.MAY_SET_ANYTIME, Term.MAY_SET_ON_DATES})
ISSUER_RIGHTS = frozenset({Term.ISSUER_ANYTIME, Term.ISSUER_ON_DATES})


def terms_of(clauses: tuple[Clause, ...], expiry: float) -> frozenset[Term]:
    """The terms that a contract with these clauses holds."""
    found = {Term.FOREVER} if expiry == math.inf else set()
    for clause in clauses:
        if not (type(clause) is Pays and clause.when == "expiry"):
            anytime, dated = _ANYTIME_OR_DATED[type(bare(clause))]
            found.add(anytime if clause.when == "anytime" else dated)
        if type(clause) is kinds.Conditional:
            found.add(Term.CONDITION)
        if kinds.changes_of(clause):
            found.add(Term.KEPT_VALUES)
        level = level_of(clause)
        if level is not None and clause.when == "anytime":
            underlying, _, level, _ = kinds.watch_of(clause)
            found |= set() if underlying == S else {Term.FIGURE}
        if level is not None and variables(level) - {"T"}:
            found.add(Term.MOVING_LEVEL)
        for node in nodes_of(clause):
            if type(node) is Variable and node.name in ("r", "D", "sigma"):
                found.add(Term.MARKET_RATES)
            elif type(node) is OptionValue:
                found.add(Term.OPTION_VALUE)
            elif isinstance(node, Path):
                found.add(Term.AVERAGE if node.is_average else Term.EXTREME)
                found |= set() if node.underlying == S else {Term.FIGURE}
            elif type(node) is AssetSpot:
                found.add(Term.ASSETS)
            elif type(node) is Kept or type(node) is Fixing:
                found.add(Term.KEPT_VALUES)
    return frozenset(found)
