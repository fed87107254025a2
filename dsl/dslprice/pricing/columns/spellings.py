"""Columns under a spelling of `GBM`, such as `Black76`: they are priced under `GBM` itself."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from dslprice.contracts.arrays import Array
from dslprice.language.semantics.trade_builder import TradeBuilder
from dslprice.models.gbm import GBM
from dslprice.models.spellings import gbm_names
from dslprice.registry.arrays import ArrayEstimate
from dslprice.registry.loading import Registry


def under_gbm(
    builder: TradeBuilder, market: Mapping[str, Any], registry: Registry
) -> tuple[TradeBuilder, Mapping[str, Any]]:
    """The builder and the model's values in `GBM`'s terms, if the model is a spelling with all that it needs."""
    names = gbm_names(builder.model)
    lacking = any(parameter.required and parameter.name not in market for parameter in builder.model.parameters)
    if names is None or builder.definition is not None or lacking:
        return builder, market
    words = [registry.words[name.lower()] for name in builder.names]
    return TradeBuilder(words, GBM, registry), {name: market[own] for name, own in names.items() if own in market}


def with_discounting_rho(estimate: ArrayEstimate, expiry: Array) -> ArrayEstimate:
    """The estimate with the rho of a contract that pays only at expiry, when the forward is held: −T × price."""
    rho, error = -expiry * estimate.price, expiry * estimate.error
    errors = {**estimate.greek_errors, "rho": error + np.spacing(np.abs(rho))}
    return attrs.evolve(estimate, greeks={**estimate.greeks, "rho": rho}, greek_errors=errors)
