"""Words that say what is paid at expiry."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

from dslprice.plugin import Binary, Draft, If, Number, Parameter, ParameterError, Stage, Word, maximum

STRIKE = Parameter("E", "the strike", aliases=("K", "X", "strike"), minimum=0)
CASH = Parameter("cash", "what a digital pays", default=1.0, minimum=0)
ZERO = Number(0.0)
LARGEST_SHARE = 2.0


def doubt_share(name: str, level: float, draft: Draft) -> None:
    """Term sheets quote strikes and barriers as 90% of the spot, but here 90% is the number 0.9."""
    if 0.3 <= level <= LARGEST_SHARE and draft.spot_today >= 20 * level:
        meant = f"for {100 * level:.6g}% of the spot, write {name}={level * draft.spot_today:.12g}"
        draft.notes.append(f"{name}={level:.6g} is an amount, far below the spot; {meant}")


def _side(side: int, draft: Draft, values: Mapping[str, Any]) -> None:
    if draft.strike is None:
        if values["E"] is None:
            raise ParameterError("this trade needs E (the strike)", "E", "add E=… (or K=…)")
        draft.strike = Number(values["E"])
        if values["E"] <= LARGEST_SHARE:
            doubt_share("E", values["E"], draft)
    elif values["E"] is not None:
        raise ParameterError("a floating contract has no strike", "E", "leave out the strike, or 'floating'")
    draft.side = side
    draft.payoff = maximum(draft.underlying - draft.strike if side > 0 else draft.strike - draft.underlying, ZERO)


def _digital(draft: Draft, values: Mapping[str, Any]) -> None:
    if draft.strike is None or not draft.side:
        raise ParameterError("'digital' needs 'call' or 'put'", "digital")
    draft.payoff = If(
        Binary(">" if draft.side > 0 else "<", draft.underlying, draft.strike), Number(values["cash"]), ZERO
    )


WORDS = (
    Word("call", "pays max(S - E, 0) at expiry", Stage.SIDE, partial(_side, 1), (STRIKE,), group="side"),
    Word("put", "pays max(E - S, 0) at expiry", Stage.SIDE, partial(_side, -1), (STRIKE,), group="side"),
    Word("digital", "pays cash if in the money", Stage.DIGITAL, _digital, (CASH,)),
)
