"""Other markets' spellings of `GBM`. A trade keeps its model as written, and engines receive the `GBM` it means."""

from __future__ import annotations

from collections.abc import Mapping
from typing import ClassVar

import attrs

from dslprice.contracts.parameters import Parameter
from dslprice.models import curves
from dslprice.models.dividends import Dividends
from dslprice.models.gbm import GBM, VOLATILITY
from dslprice.models.model import RATE_CURVE, SPOT, YIELD_CURVE, Model, rate_notes


def _renamed(parameter: Parameter, name: str, doc: str, *aliases: str) -> Parameter:
    """The parameter under another name. It answers to its old names too, as a book's columns may have them."""
    return attrs.evolve(parameter, name=name, doc=doc, aliases=(*aliases, parameter.name, *parameter.aliases))


@attrs.frozen
class Spelling(GBM):
    """`GBM` with its parameters named otherwise."""

    stands_for: ClassVar[Mapping[str, str]]
    """For each of `GBM`'s parameters that it sets, the one of its own that gives the value."""


@attrs.frozen
class BlackScholes(Spelling):
    """`GBM` under the name of Black and Scholes."""

    name = "BlackScholes"
    stands_for: ClassVar[Mapping[str, str]] = {parameter.name: parameter.name for parameter in GBM.parameters}


@attrs.frozen
class Black76(Spelling):
    """Black's model of a forward or futures price: dF/F = sigma dW. Rho holds F still: it moves only discounting."""

    name = "Black76"
    spot_name = "F"
    parameters = (_renamed(SPOT, "F", "the forward price", "forward"), RATE_CURVE, VOLATILITY)
    stands_for: ClassVar[Mapping[str, str]] = {"S": "F", "r": "r", "D": "r", "sigma": "sigma"}

    S: float = attrs.field(alias="F")
    r: curves.Quotes
    sigma: curves.Quotes
    D: curves.Quotes = attrs.field(init=False, default=attrs.Factory(lambda model: model.r, takes_self=True))
    dividends: Dividends = attrs.field(init=False, default=())

    @property
    def F(self) -> float:
        return self.S

    def notes(self) -> tuple[str, ...]:
        return (*rate_notes(r=self.r), *self.volatility_notes())


@attrs.frozen
class GarmanKohlhagen(Spelling):
    """An exchange rate, in domestic money for a unit of foreign: dS/S = (rd − rf) dt + sigma dW. Rho is in rd."""

    name = "GarmanKohlhagen"
    parameters = (
        SPOT,
        _renamed(RATE_CURVE, "rd", "the domestic rate"),
        attrs.evolve(_renamed(YIELD_CURVE, "rf", "the foreign rate"), required=True, default=None),
        VOLATILITY,
    )
    stands_for: ClassVar[Mapping[str, str]] = {"S": "S", "r": "rd", "D": "rf", "sigma": "sigma"}

    r: curves.Quotes = attrs.field(alias="rd")
    D: curves.Quotes = attrs.field(alias="rf")
    sigma: curves.Quotes
    dividends: Dividends = attrs.field(init=False, default=())

    @property
    def rd(self) -> curves.Quotes:
        return self.r

    @property
    def rf(self) -> curves.Quotes:
        return self.D

    def notes(self) -> tuple[str, ...]:
        return (*rate_notes(rd=self.r, rf=self.D), *self.volatility_notes())


def gbm_names(model: object) -> Mapping[str, str] | None:
    """The class's `stands_for`, if it is a spelling. A subclass may add dynamics, so it inherits none."""
    return vars(model).get("stands_for") if isinstance(model, type) else None


def standard_form(model: Model) -> Model:
    """The model as engines receive it: the `GBM` that a spelling means, and any other model itself."""
    names = gbm_names(type(model))
    return model if names is None else GBM(**{name: getattr(model, own) for name, own in names.items()})


def rho_moves_yield(model: object) -> bool:
    """Whether one parameter gives both r and D, so that rho moves the two together and the forward stays."""
    names = gbm_names(model)
    return names is not None and names["r"] == names["D"]
