"""Which rows of columns would get a note, as single trades, from the words and models that have layouts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dslprice.language.semantics.joined import ModelKind
from dslprice.models.heston import Heston
from dslprice.models.model import ODD_RATE, ODD_VOLATILITY

_RATES = ("r", "D", "rd", "rf")
_LARGEST_SHARE = 2.0
_SPOTS_IN_A_SHARE = 20
"""A strike or a barrier of up to `_LARGEST_SHARE`, and so many times below the spot, may be meant as a share of it."""


def draws_own_note(
    model: ModelKind, own: Mapping[str, Any], market: Mapping[str, Any], count: int
) -> NDArray[np.bool_]:
    """The rows that may get a note with their own numbers in it, or that have no strike, time or volatility."""
    odd = np.zeros(count, bool)
    for name in market.keys() & _RATES:
        odd |= np.abs(market[name]) >= ODD_RATE
    if "sigma" in market:
        odd |= (market["sigma"] >= ODD_VOLATILITY) | (market["sigma"] == 0)
    spot = own.get("S", market.get(model.spot_name, np.inf))
    for name in own.keys() & ("E", "B"):
        odd |= (own[name] <= _LARGEST_SHARE) & (spot >= _SPOTS_IN_A_SHARE * own[name])
    return odd | (own.get("T", 1.0) == 0)


def shared_note(model: ModelKind, own: Mapping[str, Any], market: Mapping[str, Any], count: int) -> NDArray[np.bool_]:
    """The rows that get the one note that is the same for all: that Heston's Feller condition fails."""
    fails = np.zeros(count, bool)
    if model is Heston and market.keys() >= {"kappa", "theta", "xi"}:
        with np.errstate(over="ignore"):
            fails |= 2 * market["kappa"] * market["theta"] < np.square(market["xi"])
    return fails
