"""The hooks that a plugin implements. They only register things."""

from __future__ import annotations

from collections.abc import Iterable

import pluggy

from dslprice.models.model import Model
from dslprice.registry.engine import Engine
from dslprice.registry.word import Word

hookspec = pluggy.HookspecMarker("dslprice")
hookimpl = pluggy.HookimplMarker("dslprice")


@hookspec
def dslprice_engines() -> Iterable[Engine]:
    """Engine instances."""
    return ()


@hookspec
def dslprice_words() -> Iterable[Word]:
    """Words of the language."""
    return ()


@hookspec
def dslprice_models() -> Iterable[type[Model]]:
    """Model classes."""
    return ()


NAMES = tuple(hook.__name__ for hook in (dslprice_engines, dslprice_words, dslprice_models))
