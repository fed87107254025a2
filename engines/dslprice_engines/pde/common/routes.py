"""The rules that a contract can meet at one moment, starting from one regime.

A solver that applied all of a date's rules in every regime would take a time that grows as the square of their number.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from itertools import groupby

from dslprice.plugin import Rule, Timeline


class Routes:
    """An index of a timeline's rules by the regime in which they apply. Rules are given in the order of applying."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._cases: dict[float, list[dict[int, list[Rule]]]] = {}
        """By date, for each of its clauses, the cases by regime."""

    def on_date(self, date: float, regimes: Iterable[int]) -> list[Rule]:
        """The dated rules that can be met from any of these regimes."""
        if date not in self._cases:
            clauses = groupby(self._timeline.dated.get(date, ()), key=lambda rule: rule.case_of or rule)
            self._cases[date] = [_by_regime(cases) for _, cases in clauses]
        reached = set(regimes)
        found: list[Rule] = []
        for cases in self._cases[date]:
            met = [rule for regime in reached for rule in cases.get(regime, ())]
            reached |= targets(met)
            found += met
        return found

    def at_any_time(self, regimes: Iterable[int], *, with_rights: bool) -> list[Rule]:
        """The barriers, and perhaps the rights, of these regimes and of all that those lead to."""
        pending = set(regimes)
        found: list[Rule] = []
        while pending:
            regime = self._timeline.regimes[place := max(pending)]
            own = regime.barriers + regime.rights if with_rights else regime.barriers
            pending = (pending | targets(own)) - {place}
            found += own
        return found

    @cached_property
    def last_readers(self) -> list[int]:
        """For each regime, the last whose barriers or obstacles read its values between dates, or else itself."""
        last = list(range(len(self._timeline.regimes)))
        for place, regime in enumerate(self._timeline.regimes):
            entered = targets(regime.barriers + regime.rights)
            for read in entered | targets(self.at_any_time(entered, with_rights=False)):
                last[read] = place
        return last


def targets(rules: Iterable[Rule]) -> set[int]:
    """The regimes that these rules lead to."""
    return {rule.target for rule in rules if rule.target is not None}


def _by_regime(rules: Iterable[Rule]) -> dict[int, list[Rule]]:
    found = defaultdict(list)
    for rule in rules:
        found[rule.regime].append(rule)
    return found
