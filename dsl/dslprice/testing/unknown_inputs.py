"""Models and terms that no author of an engine has seen: some to price by their abilities, the rest to decline."""

from __future__ import annotations

from collections.abc import Iterator
from enum import Enum
from typing import TYPE_CHECKING, Any

import attrs

from dslprice.contracts.arrays import Values
from dslprice.contracts.clauses import Costs
from dslprice.contracts.contract import Contract
from dslprice.contracts.expressions import Number
from dslprice.contracts.parameters import Parameter
from dslprice.models.abilities import HasCharacteristic, HasLocalVariance, HasMarkovState, HasReturns
from dslprice.models.model import RATE, SPOT, YIELD, Model

if TYPE_CHECKING:
    import numpy as np


@attrs.frozen
class Disguised(Model, HasCharacteristic, HasReturns):
    """GBM, known only by its characteristic function and its returns. So GBM's prices are its own."""

    name = "Disguised"
    volatility = "spread"
    parameters = (SPOT, RATE, YIELD, Parameter("spread", required=True, minimum=0))

    r: float
    D: float
    spread: float

    def characteristic(self, u: np.ndarray, expiry: float) -> np.ndarray:
        import numpy as np

        return np.exp(-0.5 * self.spread**2 * expiry * u * (u + 1j))

    def log_returns(self, start: float, end: float, count: int, random: np.random.Generator) -> np.ndarray:
        variance = self.spread**2 * (end - start)
        return random.normal((self.r - self.D) * (end - start) - variance / 2, variance**0.5, count)


@attrs.frozen
class Stateful(Model, HasMarkovState):
    """GBM, known only by the transitions of a state, which is its variance. So GBM's prices are its own."""

    name = "Stateful"
    volatility = "spread"
    parameters = Disguised.parameters

    r: float
    D: float
    spread: float

    def initial_state(self) -> float:
        return self.spread**2

    def transition(
        self, start: float, end: float, states: np.ndarray, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        variances = states * (end - start)
        return random.normal((self.r - self.D) * (end - start) - variances / 2, variances**0.5), states


@attrs.frozen
class Diffusion(HasLocalVariance):
    """CEV, known only by its local variance. So CEV's prices are its own."""

    name = "Diffusion"
    volatility = "level"
    parameters = (
        SPOT,
        RATE,
        YIELD,
        Parameter("level", minimum=0),
        Parameter("pivot", positive=True),
        Parameter("skew"),
    )

    level: float
    """The volatility where the spot is at the `pivot`."""
    pivot: float
    skew: float

    def local_variance(self, spot: Values, time: Values) -> Values:
        return self.level**2 * (spot / self.pivot) ** (2 * self.skew)


@attrs.frozen
class _Opaque(Model):
    """A model with no ability."""

    name = "Opaque"
    parameters = (SPOT, RATE, YIELD)


class _Later(Enum):
    """Stands for `Term` as a later release may extend it."""

    TERM = "a term of a later release"


def unknown_inputs(contract: Contract, model: Model) -> Iterator[tuple[str, Contract, Model]]:
    """A trade that an engine accepts, changed in each way that it cannot have understood."""
    yield "a model that says nothing of its dynamics", contract, _Opaque(model.S, model.r, model.D)

    members: dict[str, Any] = {"__slots__": (), "terms": lambda self: model.terms() | {_Later.TERM}}
    yield (
        "a model with a term of a later release",
        contract,
        type("Later", (type(model),), members)(
            **attrs.asdict(model, recurse=False, filter=lambda field, _: field.init)
        ),
    )

    later = Contract(contract.expiry, (*contract.clauses, Costs(Number(0.01 * model.S))))
    object.__setattr__(later, "terms", later.terms | {_Later.TERM})
    object.__setattr__(later, "shape", None)
    yield "a contract with a term of a later release", later, model
