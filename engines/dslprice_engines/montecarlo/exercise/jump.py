"""The spot at which a stop amount jumps, as an American digital's does.

A holder stops the moment that the spot gets there. Looking only on dates would miss most such visits, and lose value
as the square root of the step, so the level is watched by the bridge as a barrier is.
"""

from __future__ import annotations

import math
from functools import partial

from dslprice.plugin import Ends, MayStop, Number, State, Term, evaluate, maximum
from dslprice_engines.common.kinks import find_kinks
from dslprice_engines.montecarlo.bridge import Barrier
from dslprice_engines.montecarlo.paths import Setup
from dslprice_engines.montecarlo.time_grid import needs_a_date

_HAIR = 1e-9


def trigger_of(setup: Setup) -> Barrier | None:
    """A level just on the better side of the jump nearest to the spot, if stopping there can be valued exactly."""
    contract, model = setup.contract, setup.dynamics.model
    stops = [stop.amount for stop in contract.anytime(MayStop)]
    if not stops or contract.paths or contract.terms & {Term.ENDS_ANYTIME, Term.COSTS_PER_YEAR}:
        return None
    amount = maximum(*stops) if len(stops) > 1 else stops[0]
    if needs_a_date(amount, model):
        return None
    state_at = partial(State, model, contract.expiry, time=0.5 * contract.expiry)
    jumps = [kink.spot for kink in find_kinks(amount, state_at, 1e-3 * model.S, 1e3 * model.S) if kink.jump]
    if not jumps:
        return None
    jump = min(jumps, key=lambda spot: abs(math.log(spot / model.S)))
    side = max((-1, 1), key=lambda side: evaluate(amount, state_at(jump * (1 + side * _HAIR))))
    level = jump * (1 + side * _HAIR)
    return Barrier(Ends(amount, side, Number(level)), level, math.log(level / model.S), math.log(level / model.S))
