"""Write any trade's clauses as a `contract` of the user's own, which prices the same."""

from __future__ import annotations

import re

import attrs

from dslprice.contracts.notation import write_clause, write_number
from dslprice.language.semantics.trade import Trade


def as_contract(trade: Trade) -> str:
    """A definition, and a line that prices it."""
    expiry = trade.contract.expiry
    name = re.sub(r"\W", "_", "_".join(("my", *trade.words)))
    lines = [f"keeps {kept.name} = {write_number(kept.value or 0.0)}" for kept in trade.contract.kept]
    lines += [write_clause(clause, expiry) for clause in trade.contract.clauses]
    clauses = "".join(f"  {line}\n" for line in lines)
    for kept in trade.contract.kept:  # One asset's `last[1]` becomes a name of its own.
        if (plain := kept.name.replace("[", "_").removesuffix("]")) != kept.name:
            while re.search(rf"\b{plain}\b", clauses, re.IGNORECASE):
                plain += "_"
            clauses = re.sub(rf"\b{re.escape(kept.name)}", plain, clauses)
    line = attrs.evolve(trade, words=(name,), arguments=(("T", expiry),), unknown=None).describe()
    return f"contract {name}() {{\n{clauses}}}\n{line}"
