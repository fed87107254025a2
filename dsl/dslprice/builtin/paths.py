"""Words that put a statistic of the path in the spot's place, or in the strike's."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from dslprice.plugin import Draft, Parameter, ParameterError, Path, S, Stage, Word

ASIAN_PARAMETERS = (
    Parameter("fixings", "the fixings still to come; continuous if absent", "weights", minimum=0),
    Parameter("start", "when the averaging begins", "time", default=0.0),
    Parameter("average", "the average so far", positive=True),
    Parameter("elapsed", "the years of continuous averaging so far", "time"),
    Parameter("past", "the number of fixings so far", "count", minimum=0),
)
EXTREME = Parameter("extreme", "the maximum or minimum so far; the spot if absent", positive=True)
EXTREME_FIXINGS = Parameter("fixings", "the fixings still to come; continuous if absent", "schedule")


def _weight_so_far(values: Mapping[str, Any]) -> float:
    """The weight of `average`: years for a continuous average, fixings for a discrete one."""
    continuous = values["fixings"] is None
    right, wrong = ("elapsed", "past") if continuous else ("past", "elapsed")
    if values[wrong] is not None:
        what = "a continuous average" if continuous else "an average with fixings"
        hint = "add fixings=…, or give elapsed=… in years" if continuous else "give past=…, the number of fixings"
        raise ParameterError(f"{what} takes {right}, not {wrong}", wrong, hint)
    if values["average"] is not None and values[right] is None:
        hint = "add elapsed=… in years, or past=… with fixings"
        raise ParameterError("average needs elapsed or past, to give it its weight", "average", hint)
    if values["average"] is None and values[right]:
        raise ParameterError(f"{right} needs the average so far", right, "add average=…")
    return float(values[right] or 0)


def _asian(draft: Draft, values: Mapping[str, Any]) -> None:
    kind: Any = "geometric_average" if "geometric" in draft.words else "average"
    start = values["start"]
    weight = _weight_so_far(values)
    fixings = values["fixings"]
    so_far = values["average"] if weight else None
    if start and start >= draft.expiry:
        raise ParameterError(f"start, {start:.6g}, must be before expiry, T={draft.expiry:.6g}", "start")
    if fixings is None:
        if start and weight:
            raise ParameterError("an average that is under way cannot start later", "start", "leave out start")
        draft.underlying = Path(kind, start=start, so_far=so_far, weight=weight)
        return
    times, weights = draft.fixings(fixings, "fixings", start)
    if not weight + sum(weights):
        raise ParameterError("this average has no fixing with any weight, past or to come", "fixings")
    if weight and isinstance(fixings, tuple) and any(each != 1 for each in weights):
        draft.notes.append("each past fixing has weight 1 beside the weights in fixings")
    draft.underlying = Path(kind, times, weights, so_far=so_far, weight=weight)


def _lookback(draft: Draft, values: Mapping[str, Any]) -> None:
    is_maximum = ("call" in draft.words) != ("floating" in draft.words)
    extreme = values["extreme"]
    kind: Any = "maximum" if is_maximum else "minimum"
    if values["fixings"] is not None:
        draft.underlying = Path(kind, draft.dates(values["fixings"], "fixings"), so_far=extreme or draft.spot)
        return
    draft.underlying = path = Path(kind, so_far=extreme)
    if extreme is not None and (draft.spot_today > extreme if is_maximum else draft.spot_today < extreme):
        draft.notes.append(f"the spot is past extreme={extreme:.12g}, so it is now the {path.kind}")


def _geometric(draft: Draft, values: Mapping[str, Any]) -> None:
    if "geometric" in draft.words and "asian" not in draft.words:
        raise ParameterError("'geometric' goes with 'asian' or 'basket'", "geometric", "write geometric asian")


def _floating(draft: Draft, values: Mapping[str, Any]) -> None:
    if not isinstance(draft.underlying, Path):
        raise ParameterError("'floating' goes with 'asian' or 'lookback'", "floating", "add one of them")
    draft.strike, draft.underlying = draft.underlying, S


WORDS = (
    Word(
        "asian",
        "the arithmetic average takes the spot's place",
        Stage.UNDERLYING,
        _asian,
        ASIAN_PARAMETERS,
        group="path",
    ),
    Word("geometric", "with asian or basket: the mean is geometric", Stage.UNDERLYING, _geometric),
    Word(
        "lookback",
        "the maximum (call) or minimum (put) takes the spot's place",
        Stage.UNDERLYING,
        _lookback,
        (EXTREME, EXTREME_FIXINGS),
        group="path",
    ),
    Word("floating", "the average, or the minimum (call) or maximum (put), is the strike", Stage.STRIKE, _floating),
)
