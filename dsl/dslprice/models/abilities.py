"""Abilities: what a model can say of its dynamics. An engine asks for an ability, and takes any model that has it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, ClassVar, NamedTuple, TypeGuard, TypeVar, cast

from dslprice.contracts.arrays import V, Values
from dslprice.contracts.terms import Term
from dslprice.models import curves
from dslprice.models.black import black
from dslprice.models.model import Model
from dslprice.models.square_root import SquareRootProcess
from dslprice.models.surfaces import AnySurface

if TYPE_CHECKING:
    import numpy as np


class Ability:
    """A base class of models that says one thing of their dynamics, through the method that it names."""

    __slots__ = ()
    plural: ClassVar[str]
    """What to call such models when an engine declines another."""
    noun: ClassVar[str]
    """What the model that it declines then lacks."""
    defining_method: ClassVar[str]


A = TypeVar("A", bound=Ability)


def has_ability(model: Model, ability: type[A]) -> TypeGuard[A]:
    """Whether the model's own class defines the ability's method.

    A subclass of a model may add dynamics of its own, so what it inherits from its parent does not count.
    """
    return isinstance(model, ability) and ability.defining_method in vars(type(model))


class HasCharacteristic(Ability):
    """A model that Fourier methods can price."""

    __slots__ = ()
    plural = "models with a characteristic function"
    noun = "characteristic function"
    defining_method = "characteristic"

    def characteristic(self, u: np.ndarray, expiry: float) -> np.ndarray:
        """E[exp(i·u·log(S_T / F_T))], with F_T the forward, for a complex array with −1 ≤ Im u ≤ 0."""
        raise NotImplementedError


class HasReturns(Ability):
    """A model whose log returns over disjoint periods are independent and can be drawn exactly, for Monte Carlo."""

    __slots__ = ()
    plural = "models that draw their own returns"
    noun = "way to draw its returns"
    defining_method = "log_returns"

    def log_returns(self, start: float, end: float, count: int, random: np.random.Generator) -> np.ndarray:
        """`count` independent draws of log(S_end / S_start) under the pricing measure."""
        raise NotImplementedError


class HasMarkovState(Ability):
    """A model whose returns depend on one state, which it can draw with them exactly, for Monte Carlo.

    The state is a number of 0 or more, such as a variance, an intensity or a regime. The holder of a right sees it.
    """

    __slots__ = ()
    plural = "models that draw their own state"
    noun = "way to draw its state"
    defining_method = "transition"

    def initial_state(self) -> float:
        """Today's state."""
        raise NotImplementedError

    def transition(
        self, start: float, end: float, states: np.ndarray, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each of the `states` at `start`, a draw of log(S_end / S_start) and of the state at `end`."""
        raise NotImplementedError


class Forwards(NamedTuple):
    """The instantaneous coefficients of a lognormal model."""

    rate: float
    dividend_yield: float
    volatility: float


class HasBlackVolatility(Model, Ability):
    """A lognormal model: dS/S = (r − D) dt + σ dW, with r, D and σ known functions of time."""

    __slots__ = ()
    plural = "lognormal models"
    noun = "Black volatility"
    defining_method = "black_volatility"

    def black_volatility(self) -> curves.Quotes:
        """The Black volatility: one number, or (maturity, quote) pairs with a constant forward variance between."""
        raise NotImplementedError

    def terms(self) -> frozenset[Term]:
        terms = Model.terms(self)
        return terms | {Term.CURVES} if isinstance(self.black_volatility(), tuple) else terms

    def breaks(self) -> list[float]:
        return curves.knots(self.r, self.D, self.black_volatility())

    def constants(self) -> tuple[float, float, float]:
        """r, D and sigma, for an engine that does not take `Term.CURVES`."""
        sigma = self.black_volatility()
        if isinstance(self.r, tuple) or isinstance(self.D, tuple) or isinstance(sigma, tuple):
            raise TypeError("this model has curves, which must not be flattened")
        return self.r, self.D, sigma

    def forwards(self, time: float) -> Forwards:
        """The forward r, D and sigma that hold from `time` to the next break."""
        variance = max(curves.forward_at(self.black_volatility(), time, 2), 0.0)
        return Forwards(*self.forward_rates(time), math.sqrt(variance))

    def variance(self, start: V, end: V) -> V:
        """The variance of the log return."""
        return cast(V, abs(curves.integral(self.black_volatility(), start, end, 2)))

    def european(self, side: int, spot: Values, strike: Values, start: Values, expiry: float) -> Values:
        """The value at `start` of a European option. It takes no account of cash dividends."""
        forward = spot * self.growth(start, expiry)
        return self.discount(start, expiry) * black(side, forward, strike, self.variance(start, expiry) ** 0.5)


class HasLocalVariance(Model, Ability):
    """A one-factor diffusion: dS/S = (r − D) dt + σ(S, t) dW. A spot that reaches 0 stays there."""

    __slots__ = ()
    plural = "models with a local variance"
    noun = "local variance"
    defining_method = "local_variance"

    def local_variance(self, spot: Values, time: Values) -> Values:
        """σ(S, t)², for spots above 0 and times from today. The two are numbers, or arrays that broadcast.

        Engines read it through `checked_local_variance`. Return σ·|σ| to have a negative σ reported.
        """
        raise NotImplementedError

    def breaks(self) -> list[float]:
        values = (getattr(self, p.name) for p in self.parameters if p.type == "surface")
        changes = (time for value in values if isinstance(value, AnySurface) for time in value.breaks)
        return sorted({*Model.breaks(self), *changes})


class HasConstantElasticity(Model, Ability):
    """A diffusion dS = (r − D) S dt + σ S^β dW with constant σ and β, absorbed at 0."""

    __slots__ = ()
    plural = "models of constant elasticity"
    noun = "constant elasticity"
    defining_method = "constant_elasticity"

    def constant_elasticity(self) -> tuple[float, float]:
        """σ and β."""
        raise NotImplementedError


class HasSquareRootVariance(Model, Ability):
    """A stochastic volatility model of Heston's kind: dS/S = (r − D) dt + √v dW, with v a square-root process."""

    __slots__ = ()
    plural = "models with a square-root variance"
    noun = "square-root variance"
    defining_method = "variance_process"

    def variance_process(self) -> SquareRootProcess:
        """The variance's dynamics, and its correlation with the spot."""
        raise NotImplementedError
