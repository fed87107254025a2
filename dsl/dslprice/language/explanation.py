"""Write any trade's clauses as a `contract` of the user's own, which prices the same."""

from __future__ import annotations

import re

import attrs

from dslprice.contracts.notation import write_clause
from dslprice.language.semantics.trade import Trade


def as_contract(trade: Trade) -> str:
    """A definition, and a line that prices it."""
    expiry = trade.contract.expiry
    name = re.sub(r"\W", "_", "_".join(("my", *trade.words)))
    clauses = "".join(f"  {write_clause(clause, expiry)}\n" for clause in trade.contract.clauses)
    line = attrs.evolve(trade, words=(name,), arguments=(("T", expiry),), unknown=None).describe()
    return f"contract {name}() {{\n{clauses}}}\n{line}"
