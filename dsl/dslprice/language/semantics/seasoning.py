"""`issued` and `history`, the parameters that make a trade one under way, and the replay that they ask for."""

from __future__ import annotations

import datetime
from bisect import bisect_left
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

from dslprice.contracts.contract import Contract
from dslprice.contracts.expressions import Expr, S
from dslprice.contracts.notation import write_expr
from dslprice.contracts.parameters import Parameter, ParameterError
from dslprice.language import limits
from dslprice.language.files import beside
from dslprice.language.semantics.calendars import is_business_day
from dslprice.language.semantics.lookup import HISTORY as HISTORY
from dslprice.language.semantics.schedules import DatedDraft
from dslprice.language.semantics.scope import Calendar, Scope
from dslprice.language.semantics.values import PerAsset, Spots, check_count, described, stem_of
from dslprice.timeline.history import History
from dslprice.timeline.replay import replayed

ISSUED = Parameter("issued", "the day from which the trade's times count", "date")
SEASONING = (ISSUED, HISTORY)
"""Each yields to a contract's parameter of its name. `history` may stand in the model too."""
_GIVE_SO_FAR = ("average", "extreme")
"""The parameters by which built-in words are given their statistic as it stands today."""


def issue_date(value: Any, scope: Scope) -> datetime.date:
    """The value of `issued`. Raises `ParameterError`."""
    if not isinstance(value, datetime.date):
        raise ParameterError(f"issued takes a date, not {described(value)}", ISSUED.name, "write YYYY-MM-DD")
    if value > (today := scope.use_today(ISSUED.name)):
        hint = "for a trade that starts later, read the spot of that day in a contract, as S(DATE)"
        raise ParameterError(f"issued={value} is after today, {today}", ISSUED.name, hint)
    return value


def spots_of(value: Any) -> Spots:
    """The value of `history`, from pairs in any order. Raises `ParameterError`."""
    if isinstance(value, Spots):
        return value
    hint = 'write [2026-04-29: 4062.24, …], or a CSV file\'s name such as "spots.csv"'
    if type(value) is not tuple or not all(type(entry) is tuple and len(entry) == 2 for entry in value):
        raise ParameterError(f"history takes spots by date, not {described(value)}", HISTORY.name, hint)
    for date, spot in value:
        if not isinstance(date, datetime.date):
            raise ParameterError(f"each spot in history needs its date, not {described(date)}", HISTORY.name, hint)
        if type(spot) is not float or not spot > 0:
            raise ParameterError(f"the spot of {date} in history must be a number above 0", HISTORY.name)
    spots = Spots(sorted(set(value)))
    for (date, one), (next_date, other) in pairwise(spots):
        if date == next_date:
            raise ParameterError(f"history has two spots for {date}: {one:.12g} and {other:.12g}", HISTORY.name)
    return spots


def histories_of(value: Any) -> Spots | PerAsset:
    """The same, or one for each asset."""
    return PerAsset(map(spots_of, value)) if isinstance(value, PerAsset) else spots_of(value)


def with_file_read(value: Any, scope: Scope, file: str) -> Any:
    """The value of `history`; for a file's name, the spots in that file, found from `file`. Raises `ParameterError`."""
    if isinstance(value, PerAsset):
        return PerAsset(with_file_read(each, scope, file) for each in value)
    if not isinstance(value, str):
        return value
    if scope.read_history is None:
        raise ParameterError("a history cannot be read from a file here", HISTORY.name)
    return scope.read_history(beside(file, value))


def history_of(issued: datetime.date | None, spots: Spots | PerAsset, count: int, calendar: Calendar) -> History | None:
    """The past of a trade on so many assets; `None` if it is issued today. Raises `ParameterError`."""
    check_count(spots, count, HISTORY.name)
    if isinstance(spots, Spots) and spots and count > 1:
        raise ParameterError("history is one for each asset", HISTORY.name, 'write history=("a.csv", "b.csv")')
    if issued is None or issued == calendar.today:
        return None
    today, market = calendar.checked()
    by_asset = spots if isinstance(spots, PerAsset) else [spots] * count
    lives = tuple(_between(each, issued, today) for each in by_asset)
    return History(issued, today, lives, partial(is_business_day, market=market))


def _between(spots: Spots, issued: datetime.date, today: datetime.date) -> dict[datetime.date, float]:
    first, end = (bisect_left(spots, (date,)) for date in (issued, today))
    if end - first > limits.SCHEDULE_DATES:
        raise ParameterError(
            f"history has more spots since issue than the limit of {limits.SCHEDULE_DATES:,}", "history"
        )
    return dict(spots[first:end])


def as_it_stands(contract: Contract, draft: DatedDraft, own: Mapping[str, Any], is_built_in: bool) -> Contract:
    """The contract today, if the draft has a history. The draft gets today's kept values, and the notes."""
    if draft.history is None:
        if isinstance(own.get(HISTORY.name), Spots | PerAsset) and ISSUED.name not in own and contract.terms:
            draft.notes.append("the history is not read: with no issued=DATE, the trade counts as issued today")
        return contract
    given = {name: value for name, value in draft.kept.items() if stem_of(name) in own}
    has_so_far = is_built_in and any(name in own for name in _GIVE_SO_FAR)
    seasoned = replayed(contract, draft.history, draft.at_issue, given, has_so_far)
    constants = {name: value for name, value in draft.kept.items() if name not in draft.at_issue}
    today = {} if seasoned.has_ended else constants | seasoned.kept
    draft.kept = {name: today[name] for name in draft.kept if name in today}
    so_far = [(f"{path.kind}{_of(path.underlying)} so far", path.so_far) for path in seasoned.statistics]
    draft.notes += [*seasoned.notes, *_echo([*draft.kept.items(), *so_far])]
    return seasoned.contract


def _of(figure: Expr) -> str:
    return "" if figure == S else f" of {write_expr(figure)}"


def _echo(values: Iterable[tuple[str, float | None]]) -> list[str]:
    written = ", ".join(f"{name} = {value:.10g}" for name, value in values)
    return [f"before today's clauses: {written}"] if written else []
