"""The names that a header may hold, and which row is the header."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from typing import Any

from dslprice.contracts.parameters import Parameter
from dslprice.inputs.books.headings import key_of, meaning_of, squeezed
from dslprice.inputs.books.table import Row, tidy
from dslprice.language import limits
from dslprice.language.diagnostics import InputError, nearest
from dslprice.language.files import refused
from dslprice.language.semantics.joined import Joined, ModelKind, joined, spellings_in
from dslprice.language.semantics.lookup import EXPIRY, POSITION, PRICE, by_spelling
from dslprice.language.semantics.scope import Broken, NamedModel, Scope
from dslprice.language.semantics.words import library_contract, library_names
from dslprice.models.assets import MOST_ASSETS, Assets
from dslprice.models.gbm import GBM
from dslprice.models.model import SPOT
from dslprice.registry.loading import Registry
from dslprice.registry.word import Stage

WORDS_NAMES = (
    *("words", "word", "contract", "product", "type", "option", "instrument", "trade", "kind", "style", "exercise"),
    *("payoff", "side", "callput", "putcall", "optiontype", "producttype", "contracttype", "tradetype"),
    *("barriertype", "exercisestyle", "exercisetype"),
)
SIDE_NAMES = (
    *("callput", "putcall", "cp", "pc", "cpflag", "callputflag", "putcallflag", "putorcall", "callorput", "right"),
    *("optiontype", "opttype", "optionright", "type", "contracttype", "kind", "side", "flag", "option", "instrument"),
)
"""Headings under which `C` and `P` are call and put, the plainest first."""
PLAIN_STYLE_NAMES = frozenset({"exercisestyle", "optionstyle", "exstyle", "amereuro", "americaneuropean"})
"""Headings that can only mean the exercise style."""
STYLE_NAMES = PLAIN_STYLE_NAMES | {"style", "exercise", "exercisetype", "ae"}
"""Headings under which `A` and `E` are exercise styles."""
FIELDS = ("model", "name", "using", "today")
DESK_KEYS = {
    **{"S": "spot", "K": "strike", "T": "expiry", "sigma": "vol", "r": "rate", "D": "q", "B": "barrier"},
    **{name: name for name in ("today", "quantity", "multiplier")},
}
"""The spelling by which a desk's column is offered to a row. Heston takes `sigma` for xi, so a volatility is `vol`."""
HEADER_ROWS = 100
"""How many filled rows are searched for the header."""

_UNMISTAKABLE = (
    "S S0 spot E K X strike T expiry maturity r rate D q sigma vol σ dividends price B H barrier lower upper rebate "
    "monitoring cash dates L payments fixings average past elapsed extreme start limit v0 kappa xi"
)
"""The built-in parameters whose column is a mistake in a row that does not take it. Others, such as theta and rho,
name other things in a book too."""
_NAMES_OF_A_TRADE = 4
"""A strike, a time, a rate and a volatility."""
_SYMBOL_NAMES = ("symbol", "contractsymbol", "optionsymbol", "occsymbol")
_SAMPLE_TEXTS = 20
_FIELDS_MEANT = {"engine": "using", "engines": "using", "date": "today"}
_STYLES = {
    "american": re.compile(r"a|am|amer|am[eé]ri[ck]a\w+|us"),
    "european": re.compile(r"e|eu|eur|euro|europ\w+"),
    "bermudan": re.compile(r"b|berm|bermud\w+"),
}
_LETTER = re.compile(r"[^\W\d]")
_UNIT = re.compile(r"[(\[].*|%")


def style_of(cell: Any) -> str | None:
    """The word for an exercise style, however it is abbreviated."""
    text = squeezed(cell)
    return next((word for word, spellings in _STYLES.items() if spellings.fullmatch(text)), None)


class Vocabulary:
    """Every parameter and word that some row could use."""

    def __init__(
        self, registry: Registry, scope: Scope, from_library: Collection[str] = (), has_assets: bool = False
    ) -> None:
        self._registry, self._scope = registry, scope
        definitions = [found for found in scope.definitions.values() if not isinstance(found, Broken)]
        definitions += map(library_contract, from_library)
        parameters = [SPOT, EXPIRY, PRICE]
        self._later = {name: model for name, model in registry.models.items() if registry.gives_way(name)}
        self._named = {name: value.model for name, value in scope.names.items() if isinstance(value, NamedModel)}
        models = {name: model for name, model in registry.models.items() if name not in self._later}
        self._figures = {name: word for name, word in registry.words.items() if registry.word_gives_way(name)}
        self.figure_parameters = by_spelling(
            p for word in self._figures.values() for p in word.parameters if p.per_asset
        )
        words = {name: word for name, word in registry.words.items() if name not in self._figures}
        users = [parameter for definition in definitions for parameter in definition.parameters]
        registered: list[Parameter] = []
        plugged: list[Parameter] = []
        for kind, owners in (("word", words), ("model", models)):
            for name, owner in owners.items():
                registered += owner.parameters
                plugged += owner.parameters if registry.packages.get((kind, name), "dslprice") != "dslprice" else ()
        self._first_names = {key: p.name for key, p in by_spelling([*POSITION, *parameters, *registered]).items()}
        parameters += users + registered
        self._spellings = {name: name for p in parameters for name in (p.name, *p.aliases) if len(name) > 2}
        self._docs = {squeezed(p.doc.removeprefix("the ")): p.name for p in parameters if 0 < len(p.doc) < 24}
        self.parameters = by_spelling(POSITION) | by_spelling(parameters)
        self.optional = (
            self.parameters.keys() - by_spelling(users + plugged).keys() - set(_UNMISTAKABLE.lower().split())
        )
        """The parameters' headings that pass through where a row does not take them."""
        self.has_own_quantity = not {"quantity", "qty"} <= self.optional
        self.names = [*self._spellings, *FIELDS, "words", "style"]
        self.words = {*words, *scope.definitions, *from_library}
        self._sides = self.words - {name for name, word in words.items() if word.stage != Stage.SIDE}
        self.words |= self._figures.keys() if has_assets else set()  # In other books, `spread` is a label.

    def with_library(self, texts: Iterable[str], models: Iterable[str] = ()) -> Vocabulary:
        """The vocabulary with the library's contracts that these texts name. No other book knows their parameters."""
        named = sorted(set(texts).intersection(library_names(self._registry, self._scope)))
        has_assets = any(isinstance(model, Joined) for model in self._kinds(models))
        return Vocabulary(self._registry, self._scope, named, has_assets) if named or has_assets else self

    def _kinds(self, models: Iterable[str]) -> list[ModelKind]:
        """The named and the later models among these. A bare `Assets` has as many assets as any row may give it."""
        found = (self._named.get(name) or self._later.get(name.lower()) for name in models)
        return [joined((GBM,) * MOST_ASSETS) if model is Assets else model for model in found if model]

    def brought_by(self, models: Iterable[str], texts: Iterable[str]) -> dict[str, Parameter]:
        """The further parameters of the models and words that a book names, as CEV's beta. No other book knows them."""
        figures = self._figures.keys() & {word for text in texts for word in text.split()}
        parameters = by_spelling(parameter for word in figures for parameter in self._figures[word].parameters)
        for model in self._kinds(models):
            parameters |= spellings_in(model, with_history=False)
        return {key: parameter for key, parameter in parameters.items() if key not in self.parameters}

    def first_name(self, key: str) -> str:
        """The name that all spellings of a parameter share: E for K and for strike. Anything else is its own."""
        return self._first_names.get(key.lower(), key.lower())

    def holds_words(self, texts: list[str], exactly: bool = False) -> bool:
        """Whether a text is words of the language. Unless `exactly`, a misspelt one counts: it must not be lost."""
        if any(self.words.issuperset(text.split()) for text in texts):
            return True
        spelt = (text.replace(" ", "-") for text in texts[:_SAMPLE_TEXTS] if text != "short")  # No slip for shout.
        return not exactly and any(get_close_matches(text[:80], self.words, 1, 0.8) for text in spelt)

    def says_side(self, texts: Iterable[str]) -> bool:
        """Whether a text has a word that says what is paid, such as call."""
        return any(not self._sides.isdisjoint(text.split()) for text in texts)

    def score(self, cells: Sequence[Any]) -> int:
        """How many different names a row holds that we know. Enough of our own outrank any number of a desk's."""
        keys = {key_of(cell) for cell in cells if isinstance(cell, str) and len(cell) < 200 and _LETTER.search(cell)}
        ours = {key for key in keys if key in self.parameters or key in FIELDS or squeezed(key) in WORDS_NAMES}
        if len(ours - self.optional) >= _NAMES_OF_A_TRADE:
            return limits.COLUMNS + len(ours)
        return len(ours) + sum(map(_is_desks, keys - ours))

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


def _is_desks(key: str) -> bool:
    """Whether a heading is a desk's for something that we read. A statement such as `vol=…` is none."""
    return "=" not in key and (meaning_of(key) is not None or squeezed(key) in (*SIDE_NAMES, *_SYMBOL_NAMES))


def _starts_alike(key: str, name: str) -> bool:
    """Whether two names begin alike or are anagrams. Without this, `trader` would be taken for a slip of `rate`."""
    return key[:2] == name[:2].lower() or sorted(key) == sorted(name.lower())


def no_header(file: str) -> InputError:
    hint = "a book begins with a row that names its columns, such as: words,S,K,T,r,sigma"
    return refused(file, "no row of this book is a header", hint)
