"""Price a sweep over the spot from the grids of one trade."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import attrs

from dslprice.plugin import (
    Declined,
    Estimate,
    HasBlackVolatility,
    NotFinite,
    Task,
    enumerated_timeline,
    has_ability,
    known_value,
)
from dslprice_engines.pde.one_factor.domain import band_of
from dslprice_engines.pde.one_factor.pricing import Pricer, method_of
from dslprice_engines.pde.one_factor.uniform_mesher import Ends


def price_sweeps(tasks: Sequence[Task], uses_sor: bool) -> list[Estimate | None]:
    """Price together the trades that differ only in a spot within one band."""
    groups: dict[Hashable, list[int]] = {}
    for i, (contract, model, request) in enumerate(tasks if len(tasks) > 1 else ()):
        if contract.expiry > 0 and has_ability(model, HasBlackVolatility):
            market = (
                attrs.evolve(model, S=1.0),
                model.black_volatility(),
                band_of(enumerated_timeline(contract), model),
            )
            sizes = tuple(map(request.settings.get, ("n", "m", *Ends._fields)))
            groups.setdefault((contract, market, method_of(request, model.S, uses_sor), sizes), []).append(i)
    estimates: list[Estimate | None] = [None] * len(tasks)
    for members in groups.values():
        contract, model, request = tasks[members[0]]
        assert isinstance(model, HasBlackVolatility)
        try:
            if len(members) > 1 and known_value(contract, model) is None:
                pricer = Pricer(contract, model, request, uses_sor)
                for i in members:
                    _, own_model, own_request = tasks[i]
                    estimates[i] = pricer.estimate(own_model.S, own_request)
        except (Declined, NotFinite):
            continue  # Priced alone, each of the trades will say why.
    return estimates
