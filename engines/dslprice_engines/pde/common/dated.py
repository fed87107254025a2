"""What a date's clauses do to the values just after it, on arrays of any shape."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from dslprice.plugin import Clause, Costs, Ends, MayStop, Pays, Starts, State, Values, amount_of, evaluate

Choose = Callable[[Values, Values], Values]
"""(the stop amount, the value of going on) → the value with the choice."""


def before_date(
    clauses: Sequence[Clause], state: State, live: Values, waiting: Values | None, choose: Choose = np.maximum
) -> Values:
    """The value just before the clauses apply, given the `live` contract's just after.

    If the value of a contract still `waiting` to start is given too, the result is that contract's.
    """
    # Forward, to find who meets each clause: an amount need be finite only where it can be paid.
    alive: Values = np.bool_(waiting is None)
    unstarted = ~alive
    met = []
    for clause in clauses:
        hit: Values = np.True_
        if isinstance(clause, Ends | Starts):
            hit = np.greater_equal(clause.direction * (state.spot - evaluate(clause.level, state)), 0)
        met.append((clause, hit, alive & hit))
        if type(clause) is Ends:
            alive = alive & ~hit
        elif type(clause) is Starts:
            alive, unstarted = alive | (unstarted & hit), unstarted & ~hit

    for clause, hit, reached in reversed(met):
        if type(clause) is Starts:
            waiting = None if waiting is None else np.where(hit, live, waiting)
            continue
        amount = amount_of(clause, state, reached)
        if type(clause) is Pays or type(clause) is Costs:
            live = live + amount if type(clause) is Pays else live - amount
        elif type(clause) is MayStop:
            live = choose(np.where(reached, amount, live), live)
        else:
            live = np.where(hit, amount, live)
    return live if waiting is None else waiting
