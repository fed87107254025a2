"""Choose the process for a model."""

from typing import cast

from dslprice.plugin import (
    Assets,
    Declined,
    HasBlackVolatility,
    HasLocalVariance,
    HasMarkovState,
    HasReturns,
    HasSquareRootVariance,
    Model,
    has_ability,
)
from dslprice_engines.montecarlo.processes.base import Process
from dslprice_engines.montecarlo.processes.correlated import Correlated
from dslprice_engines.montecarlo.processes.independent_returns import IndependentReturns
from dslprice_engines.montecarlo.processes.local_variance import LocalVariance
from dslprice_engines.montecarlo.processes.lognormal import Lognormal
from dslprice_engines.montecarlo.processes.markov_state import MarkovState
from dslprice_engines.montecarlo.processes.square_root_variance import SquareRootVariance


def process_of(model: Model, expiry: float) -> Process:
    """The process for the ability that says most of the model's paths."""
    if type(model) is Assets:
        return Correlated(model, expiry, [process_of(asset, expiry) for asset in model.assets])
    if has_ability(model, HasBlackVolatility):
        return Lognormal(model, expiry)
    if has_ability(model, HasSquareRootVariance):
        return SquareRootVariance(model, expiry)
    if has_ability(model, HasLocalVariance):
        return LocalVariance(model, expiry)
    if has_ability(model, HasMarkovState):
        return MarkovState(cast(Model, model), expiry)
    if isinstance(model, HasReturns):
        return IndependentReturns(model, expiry)
    raise Declined(f"mc cannot draw paths of {model.name}")
