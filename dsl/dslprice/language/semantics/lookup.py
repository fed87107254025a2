"""Find a word, a model or a parameter by what was written, and suggest the nearest where there is none."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from dslprice.contracts.parameters import Parameter, ParameterError
from dslprice.language.diagnostics import nearest, suggestion
from dslprice.models.model import Model
from dslprice.prose import listed
from dslprice.registry.loading import Registry

EXPIRY = Parameter("T", "the expiry", "time", aliases=("expiry", "maturity"), required=True)
PRICE = Parameter("price", "the price that '?' must give")
HISTORY = Parameter("history", "the spots before today", "history")
_MOST_HELD = 1e18
QUANTITY = Parameter(
    "quantity", "the contracts held; negative when short", aliases=("qty",), minimum=-_MOST_HELD, maximum=_MOST_HELD
)
MULTIPLIER = Parameter("multiplier", "the units of the price in one contract", positive=True, maximum=_MOST_HELD)
POSITION = (QUANTITY, MULTIPLIER)
"""They change no price. Each is a field of `Trade`, and yields to a contract's or a model's parameter of its name."""
STRIKE_NAMES = ("E", "K", "X", "strike")


def by_spelling(parameters: Iterable[Parameter]) -> dict[str, Parameter]:
    """Parameters by every lower-case name and alias. A first name wins over another parameter's alias."""
    parameters = list(parameters)
    table = {alias.lower(): parameter for parameter in parameters for alias in parameter.aliases}
    return table | {parameter.name.lower(): parameter for parameter in parameters}


def find_model(name: str, registry: Registry) -> type[Model]:
    if name.lower() not in registry.models:
        hint = suggestion(name, [model.name for model in registry.models.values()], "models")
        raise ParameterError(f"unknown model '{name[:40]}'", name, hint)
    return registry.models[name.lower()]


def unknown_parameter(key: str, owner: str, known: Sequence[Parameter]) -> ParameterError:
    """The error for a key that is none of the `known` parameters."""
    meant = nearest(key, [spelling for p in known for spelling in (p.name, *p.aliases)])
    hint = f"did you mean '{meant}'?" if meant else f"it takes {listed([p.name for p in known] or ['none'])}"
    return ParameterError(f"unknown parameter '{key[:40]}' for {owner}", key, hint)
