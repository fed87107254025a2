"""Ask one engine about one line of the language."""

import dslprice
from dslprice.plugin import Request
from dslprice.registry.loading import default_registry
from dslprice.registry.matching import reason_to_decline
from dslprice.timeline.today import as_of_today


def ask(text, engine="closed-form", tol=None, settings=None, **wishes):
    """The engine's own estimate, or its reason for declining."""
    (trade,) = dslprice.parse(text)
    contract, model, _ = as_of_today(trade.contract, trade.model)
    task = contract, model, Request(tol or 1e-6 * model.S, settings or {}, **wishes)
    found = default_registry().engines[engine]
    return reason_to_decline(found, *task) or found.price(*task)


def price(text, engine="closed-form"):
    return ask(text, engine).price
