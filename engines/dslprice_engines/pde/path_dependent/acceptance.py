"""Which trades `fd` solves with an axis for their state, and which of those it declines. This loads no numpy."""

from __future__ import annotations

import math

from dslprice.plugin import Contract, Declined, Model, Request, Term, TooManyRegimes, enumerated_timeline
from dslprice_engines.common.numeraire import numeraire_of
from dslprice_engines.pde.path_dependent.coordinates import coordinates_of

PATH_TERMS = frozenset({Term.AVERAGE, Term.EXTREME})
COST_WITH_AXIS = 0.5
"""Rough seconds per price."""
_MOST_DATES = 2000


def has_continuous_state(contract: Contract, model: Model) -> bool:
    """Whether the trade has more continuous state than the one fixing that the one-factor grids divide out."""
    if contract.paths or Term.KEPT_VALUES not in contract.terms:
        return bool(contract.paths)
    try:
        timeline = enumerated_timeline(contract)
    except TooManyRegimes:
        return False
    return bool(timeline.kept) and numeraire_of(timeline, model) is None


def why_no_axis(contract: Contract, model: Model, request: Request) -> str | None:
    """A reason to decline a trade with continuous state."""
    if contract.expiry == math.inf:
        return "with continuous state, needs an expiry"
    if request.settings:
        return "with continuous state, chooses its own grids and takes no settings"
    if len(contract.events) + sum(len(path.times or ()) for path in contract.paths) > _MOST_DATES:
        return f"with continuous state, takes at most {_MOST_DATES:,} dates and fixings; use mc"
    try:
        coordinates_of(enumerated_timeline(contract), model)
    except (Declined, TooManyRegimes) as error:
        return str(error)
    return None
