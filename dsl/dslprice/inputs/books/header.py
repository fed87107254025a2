"""The names that a header may hold, and which row is the header."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

from dslprice.contracts.parameters import Parameter
from dslprice.inputs.books.table import Row, tidy
from dslprice.inputs.files import refused
from dslprice.language.diagnostics import InputError, nearest
from dslprice.language.semantics.lookup import EXPIRY, POSITION, PRICE, by_spelling
from dslprice.language.semantics.scope import Broken, NamedModel, Scope
from dslprice.models.model import SPOT
from dslprice.registry.loading import Registry

WORDS_NAMES = (
    *("words", "word", "contract", "product", "type", "option", "instrument", "trade", "kind", "style", "exercise"),
    *("payoff", "side", "callput", "putcall", "optiontype", "producttype", "contracttype", "tradetype"),
    *("barriertype", "exercisestyle", "exercisetype"),
)
PLAIN_STYLE_NAMES = frozenset({"exercisestyle", "optionstyle", "exstyle", "amereuro", "americaneuropean"})
"""Headings that can only mean the exercise style."""
STYLE_NAMES = PLAIN_STYLE_NAMES | {"style", "exercise", "exercisetype", "ae"}
"""Headings under which `A` and `E` are exercise styles."""
FIELDS = ("model", "name", "using", "today")
HEADER_ROWS = 100
"""How many filled rows are searched for the header."""

_FIELDS_MEANT = {"engine": "using", "engines": "using", "valuationdate": "today", "asof": "today", "date": "today"}
_DESK_NAMES = {
    f"{asset}{quote}": SPOT.name.lower()
    for asset in ("spot", "underlying", "underlyingspot", "underlier", "und", "undl", "stock", "share", "asset")
    for quote in ("price", "px", "last", "lastprice", "spot", "level")
} | {"spot": SPOT.name.lower()}
"""Parameters by the headings that desks give them, squeezed."""
_STYLES = {
    "american": re.compile(r"a|am|amer|am[eé]ri[ck]a\w+|us"),
    "european": re.compile(r"e|eu|eur|euro|europ\w+"),
    "bermudan": re.compile(r"b|berm|bermud\w+"),
}
_CURRENCY = re.compile(r"[(\[] ?(?:[A-Za-z]{3}|[$€£¥]) ?[)\]]")
_UNIT = re.compile(r"[(\[].*|%")


def key_of(heading: Any) -> str:
    return tidy(heading).lower()


def squeezed(heading: Any) -> str:
    """A heading's letters and digits in lower case, so that "Option type" and "option_type" are one name."""
    return re.sub(r"[\W_]", "", key_of(heading))


def desk_name(heading: Any) -> str | None:
    """The key of the parameter that a desk's heading, such as "Underlying price (USD)", stands for."""
    return _DESK_NAMES.get(squeezed(_CURRENCY.sub("", tidy(heading))))


def style_of(cell: Any) -> str | None:
    """The word for an exercise style, however it is abbreviated."""
    text = squeezed(cell)
    return next((word for word, spellings in _STYLES.items() if spellings.fullmatch(text)), None)


class Vocabulary:
    """Every parameter and word that some row could use."""

    def __init__(self, registry: Registry, scope: Scope) -> None:
        definitions = [found for found in scope.definitions.values() if not isinstance(found, Broken)]
        parameters = [SPOT, EXPIRY, PRICE]
        self._later = {name: model for name, model in registry.models.items() if registry.gives_way(name)}
        self._named = {name: value.model for name, value in scope.names.items() if isinstance(value, NamedModel)}
        models = [model for name, model in registry.models.items() if name not in self._later]
        for owners in (definitions, registry.words.values(), models):
            parameters += [parameter for owner in owners for parameter in owner.parameters]
        self._spellings = {name: name for p in parameters for name in (p.name, *p.aliases) if len(name) > 2}
        self._docs = {squeezed(p.doc.removeprefix("the ")): p.name for p in parameters if 0 < len(p.doc) < 24}
        self.parameters = by_spelling(POSITION) | by_spelling(parameters)
        self.words = {*registry.words, *scope.definitions}

    def brought_by(self, models: Iterable[str]) -> dict[str, Parameter]:
        """The further parameters of the models that a book names, such as CEV's beta. No other book knows them."""
        found = (self._named.get(name) or self._later.get(name.lower()) for name in models)
        parameters = by_spelling(parameter for model in found if model for parameter in model.parameters)
        return {key: parameter for key, parameter in parameters.items() if key not in self.parameters}

    def score(self, cells: Sequence[Any]) -> int:
        """How many different names of ours a row holds."""
        keys = {key_of(cell) for cell in cells if isinstance(cell, str) and 0 < len(cell) < 200}
        return sum(key in self.parameters or key in FIELDS or squeezed(key) in WORDS_NAMES for key in keys)

    def find_header(self, rows: Iterable[Row]) -> tuple[int, int]:
        """The score and position of the first row with the most names. A score under 2 means that none is a header."""
        scores = [self.score(cells) for _, (_, cells) in zip(range(HEADER_ROWS), rows, strict=False)] or [0]
        return max(scores), scores.index(max(scores))

    def meant(self, heading: str) -> list[str]:
        """The names that a heading which is not ours may stand for: by spelling, then by what the parameter is."""
        key = squeezed(_UNIT.sub("", tidy(heading)))
        if key in self.parameters or key in _FIELDS_MEANT:
            return [_FIELDS_MEANT.get(key) or self.parameters[key].name]
        tokens = re.split(r"[\W_]+", key_of(heading))
        found = [name for name in self._spellings if name.lower() in tokens and name != PRICE.name]
        for names in (self._spellings | {name: name for name in FIELDS}, self._docs):
            if len(key) > 2 and (near := nearest(key, names)) and _starts_alike(key, near):
                found.append(names[near])
        if key in ("yield", "div"):
            found.append("D")
        return list(dict.fromkeys(found))


def _starts_alike(key: str, name: str) -> bool:
    """Whether two names begin alike or are anagrams. Without this, `trader` would be taken for a slip of `rate`."""
    return key[:2] == name[:2].lower() or sorted(key) == sorted(name.lower())


def no_header(file: str) -> InputError:
    hint = "a book begins with a row that names its columns, such as: words,S,K,T,r,sigma"
    return refused(file, "no row of this book is a header", hint)
