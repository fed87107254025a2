"""Find what a trade's word means: a registered word, the user's own contract, or else one of the library."""

from __future__ import annotations

from functools import cache

import attrs

from dslprice.contracts.parameters import ParameterError
from dslprice.language import library
from dslprice.language.diagnostics import suggestion
from dslprice.language.semantics.scope import Broken, Definition, Scope
from dslprice.language.syntax.parser import parse_statement
from dslprice.language.syntax.source import Source
from dslprice.registry.loading import Registry
from dslprice.registry.word import Word

SYNONYMS = {"binary": "digital"}
"""Other names of words. Like the library's, they give way to a user's own, and a book's labels are not read as them."""


def find_word(name: str, registry: Registry, scope: Scope) -> Word | Definition:
    """A registered word, or a contract as of the scope's today. Raises `ParameterError`."""
    key = name.lower()
    word = scope.definitions.get(key) or (None if registry.word_gives_way(key) else registry.words.get(key))
    if word is None and (key in library.entries() or key in SYNONYMS or key in registry.words):
        if scope.failed_include is not None:
            raise ParameterError(f"{name} cannot be used: {scope.failed_include} may define it, and was not read", name)
        word = registry.words.get(SYNONYMS.get(key, key)) or library_contract(key)
    if word is None:
        known = [word.name for word in registry.words.values()]
        known += [*scope.candidates(scope.definitions), *library.entries()]
        raise ParameterError(f"unknown word '{name[:40]}'", name, suggestion(name, list(dict.fromkeys(known)), "words"))
    if isinstance(word, Broken):
        raise ParameterError(word.message(name), name)
    return word if isinstance(word, Word) else word.as_of(scope)


def library_names(registry: Registry, scope: Scope) -> list[str]:
    """The library's contracts that no word and no contract of the user's hides."""
    return [name for name in library.entries() if name not in registry.words and name not in scope.definitions]


@cache
def library_contract(name: str) -> Definition:
    from dslprice.language.semantics.definition_checking import define

    source = Source(library.entries()[name].text, "<library>")
    ((offset, text, _),) = source.statements()
    node = parse_statement(text, offset)
    return attrs.evolve(define(node, text, source.place(node), Scope(), words=()), is_from_library=True)
