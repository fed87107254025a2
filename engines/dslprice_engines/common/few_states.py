"""Whether a contract's memory comes down to a few functions of the spot alone. Importing this loads no numpy."""

from __future__ import annotations

from dslprice.plugin import Contract, Model, Timeline, TooManyRegimes, enumerated_timeline
from dslprice_engines.common.numeraire import numeraire_of


def count_solves(timeline: Timeline) -> int:
    """The states in which the contract can be, summed over the periods between its dates."""
    return sum(len(timeline.regimes_after(date)) for date in {0.0, *timeline.dated} if date < timeline.expiry)


def why_not_few_states(contract: Contract, model: Model, most_solves: int) -> str | None:
    """A reason to decline, for a solver that holds regimes and one fixing that divides out."""
    try:
        timeline = enumerated_timeline(contract)
    except TooManyRegimes as error:
        return str(error)
    if timeline.kept and numeraire_of(timeline, model) is None:
        names = ", ".join(kept.name for kept in timeline.kept)
        return f"cannot hold kept values that follow the spot ({names}), but for one fixing that divides out"
    return f"takes at most {most_solves:,} states × dates" if count_solves(timeline) > most_solves else None
