"""The areas of the audit. Each draws a `Case` from nothing but a seed and an index."""

from __future__ import annotations

import random
from collections.abc import Callable

from benchmarks.audit import correlation, draws, hard_trades, local_vol
from benchmarks.audit.case import Case
from benchmarks.audit.term_sheets import SheetDice
from benchmarks.audit.truth import known

Draw = Callable[[int, int], Case]


def _sheets(area: str) -> Draw:
    return lambda seed, index: getattr(SheetDice(f"{area} {seed}/{index}"), area.replace("-", "_"))()


def _local_vol(seed: int, index: int) -> Case:
    rounds, kind = divmod(index, len(local_vol.KINDS))
    return local_vol.draw(list(local_vol.KINDS)[kind], seed, rounds)


def _correlation(seed: int, index: int) -> Case:
    draw = correlation.american if index % 8 == 7 else correlation.european
    return draw(random.Random(f"{draw.__name__} {seed}/{index}"))


def _statistics(seed: int, index: int) -> Case:
    kinds = "asian", "dated_asian", "geometric_asian", "lookback", "path_mix"
    return known(getattr(draws.Dice(f"statistics {seed}/{index}"), kinds[index % len(kinds)])())


_ON_SHEETS = "dated memory rights anytime state schedules under-way curves models heston assets greeks boundaries"
AREAS: dict[str, Draw] = {
    "words": lambda seed, index: known(draws.draw(seed, index)[1]),
    "statistics": _statistics,
    **{area: _sheets(area) for area in _ON_SHEETS.split()},
    "hard": hard_trades.draw,
    "local-vol": _local_vol,
    "correlation": _correlation,
}
