"""Decide, before any work, whether an engine takes a trade. No term is ever ignored."""

from __future__ import annotations

from dslprice.contracts.contract import Contract
from dslprice.contracts.terms import Term
from dslprice.models.abilities import Ability, has_ability
from dslprice.models.assets import Assets
from dslprice.models.model import Model
from dslprice.prose import listed
from dslprice.registry.engine import Engine, Request

_CHANGE_KEPT_VALUES = frozenset({Term.SETS_AT_TOUCH, Term.MAY_SET_ANYTIME, Term.MAY_SET_ON_DATES})


def reason_to_decline(engine: Engine, contract: Contract, model: Model, request: Request) -> str | None:
    """Why the engine does not price the trade, or `None` if it does."""
    reason = _not_understood(engine, contract, model)
    if reason is None:
        return engine.decline(contract, model, request)
    other = engine.instead(contract, model)
    return f"{reason}; use {other}" if other else reason


def is_made_for(engine: Engine, contract: Contract, model: Model) -> bool:
    """Whether the engine lists the contract's shape, if it lists any, and the model or one of its abilities."""
    return (engine.shapes is None or type(contract.shape) in engine.shapes) and _takes_model(engine, model)


def takes_batches(engine: Engine) -> bool:
    """Whether the engine has its own `price_many`."""
    return type(engine).price_many is not Engine.price_many


def takes_arrays(engine: Engine, contract: Contract, model: Model) -> bool:
    """Whether the engine understands trades like this one, and takes their shape in arrays."""
    return type(contract.shape) in engine.array_shapes and _not_understood(engine, contract, model) is None


def _not_understood(engine: Engine, contract: Contract, model: Model) -> str | None:
    """The model, shape or terms of the trade that the engine does not state, as a reason; `None` if there are none."""
    if not _takes_model(engine, model):
        if type(model) is Assets:
            return "prices on one asset only"
        names = [getattr(wanted, "name", None) or getattr(wanted, "plural", "") for wanted in engine.models]
        lacks = [getattr(wanted, "noun", None) for wanted in engine.models if Ability in wanted.__bases__]
        why = f", which has no {listed(filter(None, lacks), 'or')}" if any(lacks) else ""
        return f"prices under {listed(names or ['no model'])} only, not {model.name}{why}"
    terms = model.terms()
    if engine.shapes is None:
        terms |= contract.terms
    elif type(contract.shape) not in engine.shapes:
        if contract.expiry == 0:
            return "the contract expires now, which leaves nothing to solve"
        return f"prices {listed([shape.plural for shape in engine.shapes] or ['nothing'])} only"
    if terms <= engine.terms:
        return None
    return f"cannot price {_any_of(terms - engine.terms)}"


def _any_of(terms: frozenset[Term]) -> str:
    """The terms in prose, without one that another implies. "Nor" parts those that have an "or" of their own."""
    if not terms.isdisjoint(_CHANGE_KEPT_VALUES):
        terms -= {Term.KEPT_VALUES}
    phrases = sorted(term.value for term in terms)
    return ", nor ".join(phrases) if any(" or " in phrase for phrase in phrases) else listed(phrases, "or")


def _takes_model(engine: Engine, model: Model) -> bool:
    """Whether the engine names the model's exact class, or an ability that the model has."""
    for wanted in engine.models:
        if Ability in wanted.__bases__ and has_ability(model, wanted):
            return True
    return type(model) in engine.models
