"""Give a statement that has failed back in the language's own spelling, where it is plain what was meant.

Only a hint is made here. Nothing is ever priced from a mended text.
"""

from __future__ import annotations

import calendar
import datetime
import re
from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

from dslprice.language import library
from dslprice.language.semantics.lookup import by_spelling
from dslprice.language.semantics.scope import NamedModel, Scope
from dslprice.language.semantics.words import SYNONYMS
from dslprice.language.syntax.parser import parse_statement
from dslprice.language.syntax.tree import Mistake, Node
from dslprice.models.assets import Assets
from dslprice.models.model import Model
from dslprice.prose import listed
from dslprice.registry.loading import Registry

_LONGEST = 300
"""The characters of a statement that is still worth giving back."""
_EXAMPLE_MODEL = "GBM(S=100, r=5%, sigma=20%)"
_NOT_A_TRADE = re.compile(r"(let|today|contract|include|calendar)(?![\w-])", re.IGNORECASE)
_QUOTED_OR_BRACKETED = re.compile(r""""[^"]*"|'[^']*'|\([^()]*\)|\[[^][]*\]""")
_LABEL = re.compile(r"""(?:[^\W\d][\w.-]*|"[^"]*"|'[^']*')\s*:\s*""")
_WORD = re.compile(r"(?<![\w-])[^\W\d][\w-]*+(?!\s*=)")
_KEY = re.compile(r"([^\W\d]\w*)\s*=")
_ON = re.compile(r"\son\s+", re.IGNORECASE)
_USING = re.compile(r"\s+using\s.*|$", re.IGNORECASE | re.DOTALL)
_CALL = re.compile(r"([^\W\d][\w-]*)\s*\(")
_EXTRAS = "greeks|boundary|convergence|cashflows|explain"
_FLAG = re.compile(rf"^(?:--)?({_EXTRAS})(?=$|\s+[^\W\d])|\s--({_EXTRAS}|engines|tol|seed|plot|format)\b", re.I)
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*"
_DATES = [
    re.compile(rf"(?<![\w.-]){form}(?![\w.-])", re.IGNORECASE)
    for form in (
        rf"(?P<day>\d\d?)[-/ ]?{_MONTH}[-/ ]?(?P<year>\d{{4}}|\d\d)",
        rf"(?P<year>\d{{4}})[-/ ]?{_MONTH}[-/ ]?(?P<day>\d\d?)",
        rf"{_MONTH}[-/ ](?P<day>\d\d?)(?:[-/ ]|, )(?P<year>\d{{4}})",
    )
]
_LONG_UNIT = re.compile(r"(?<![\w.])([\d.]+) ?(days?|weeks?|wks?|months?|mos?|years?|yrs?)\b(?!\s*=)", re.IGNORECASE)
_OTHER_NAMES = {
    **{f"{way}{effect}": f"{way}-and-{effect}" for way in ("up", "down") for effect in ("in", "out")},
    **{"cashornothing": "digital", "onetouch": "touch", "autocallable": "autocall"},
    **dict.fromkeys(("vanilla", "plain", "option", "price", "barrier"), ""),
}
"""What desks say, without spaces or hyphens, and the word for it. Some need no word."""
_KNOCKS = {"knockout": "out", "ko": "out", "knockin": "in", "ki": "in"}
_HOLDINGS = {"long": 1, "buy": 1, "short": -1, "sell": -1}


class _Mend(NamedTuple):
    """One mistake: the offsets of the text at fault, the cause, and the whole statement without that mistake."""

    span: tuple[int, int]
    cause: str
    text: str


def mended(statement: str, offset: int, registry: Registry, scope: Scope) -> Mistake | None:
    """The first familiar mistake in a failed statement, with the statement free of all such mistakes as its hint."""
    text = statement.rstrip()
    if len(text) > _LONGEST or text.lower().startswith("contract"):
        return None
    mender = _Mender(registry, scope)
    if (flag := _FLAG.search(_masked(text))) and (flag[2] or flag[1].lower() not in mender.words):
        return _flag(flag, text, offset)
    steps = [mender.date, mender.unit, mender.other_model]
    if not _NOT_A_TRADE.match(text):
        steps = [mender.brackets, mender.spelling, mender.knock, mender.strike, *steps]
        steps += [mender.on, mender.model, mender.holding, mender.legs]
    mends: list[_Mend] = []
    for step in steps:
        while len(text) <= 2 * _LONGEST and (mend := step(text)) and mend.text != text:
            mends.append(mend)
            text = mend.text
    if not mends or not all(map(_parses, text.split("; "))):
        return None
    start, end = mends[0].span
    return Mistake(Node(offset + start, offset + end), mends[0].cause, f"write: {' '.join(text.split())}")


def _flag(flag: re.Match[str], text: str, offset: int) -> Mistake:
    """The mistake of a flag, or of a command without its colon."""
    name = (flag[1] or flag[2]).lower()
    rest = (text[: flag.start()] + text[flag.end() :]).strip() if re.fullmatch(_EXTRAS, name) else text[flag.end() :]
    hint = f"at the prompt write :{' '.join([name, *rest.split()])}; with a file or -e, give the flag --{name}"
    node = Node(offset + flag.end() - len(flag[0].strip()), offset + flag.end())
    return Mistake(node, f"{flag[0].strip()} is not part of a trade", hint)


def _parses(text: str) -> bool:
    try:
        parse_statement(text)
    except Mistake:
        return False
    return True


def _masked(text: str) -> str:
    """The text at the same offsets, with its label blank, and nothing to be seen inside quotes and brackets."""
    if label := _LABEL.match(text):
        text = " " * label.end() + text[label.end() :]
    while (hidden := _QUOTED_OR_BRACKETED.sub(lambda match: "§" * len(match[0]), text)) != text:
        text = hidden
    return text


def _replaced(text: str, span: tuple[int, int], new: str, cause: str) -> _Mend:
    return _Mend(span, cause, text[: span[0]] + new + text[span[1] :])


def _squeezed(text: str) -> str:
    return re.sub(r"[\s_-]", "", text.lower().replace("&", "and"))


def _leading_words(text: str) -> list[re.Match[str]]:
    """The words before the first parameter or `on`."""
    masked = _masked(text)
    ends = [found.start() for pattern in (_KEY, _ON) if (found := pattern.search(masked))]
    return list(_WORD.finditer(masked, 0, min(ends, default=len(masked))))


def _before_using(text: str, more: str) -> str:
    return _USING.sub(lambda engines: f" {more}{engines[0]}", text, count=1)


class _Mender:
    """The familiar mistakes. Each method finds one of its kind in a text, or gives `None`."""

    def __init__(self, registry: Registry, scope: Scope) -> None:
        self._registry, self._scope = registry, scope
        self.words = {*registry.words, *scope.candidates(scope.definitions), *library.entries(), *SYNONYMS}

    def _is_word(self, name: str) -> bool:
        return name.lower() in self.words or name.lower() in self._scope.definitions

    def brackets(self, text: str) -> _Mend | None:
        """`call(S=100, K=100)` and `call S=100, K=100`."""
        cause = "a trade's parameters are separated by spaces"
        words = _leading_words(text)
        if words and self._is_word(words[-1][0]):
            start = words[-1].end()
            if (group := re.match(r"\s*§+", _masked(text)[start:])) and text[start + group.end() - 1] == ")":
                inside = text[start : start + group.end()].strip()[1:-1]
                return _replaced(text, (start, start + group.end()), f" {inside}", f"{cause}, with no brackets")
        comma = re.search(r",(?=\s*(?:[^\W\d]\w*\s*=|on\s))", _masked(text))
        return comma and _replaced(text, comma.span(), " ", cause)

    def spelling(self, text: str) -> _Mend | None:
        """`up and out`, `no_touch`, `cash-or-nothing` and `vanilla`."""
        meanings = _OTHER_NAMES | {_squeezed(word): word for word in self.words}
        words = _leading_words(text)
        runs = [words[first:end] for first, end in combinations(range(min(len(words), 8) + 1), 2)]
        for run in sorted(runs, key=len, reverse=True):
            span = run[0].start(), run[-1].end()
            written = text[slice(*span)]
            if (word := meanings.get(_squeezed(written))) is not None and not all(self._is_word(w[0]) for w in run):
                if word:
                    return _replaced(text, span, word, f"'{written}' is spelt {word}")
                if len(words) > 1:
                    return _replaced(text, span, "", f"the word '{written}' is not needed")
        return None

    def knock(self, text: str) -> _Mend | None:
        """`knock-out`, whose side the barrier and the spot tell."""
        words = _leading_words(text)
        for first, last in ((word, later) for at, word in enumerate(words) for later in words[at : at + 2]):
            span = first.start(), last.end()
            written = text[slice(*span)]
            if (effect := _KNOCKS.get(_squeezed(written))) and not self._is_word(written):
                barrier, spot = _number(text, "B|H|barrier"), _number(text, "S|S0|spot|F") or self._named_spot(text)
                way = "down-and" if barrier and spot and barrier < spot else "up-and"
                way = "double-knock" if _number(text, "lower") else way
                cause = f"'{written}' does not say which barrier: up-and-{effect}, down-and-{effect} or both"
                return _replaced(text, span, f"{way}-{effect}", cause)
        return None

    def _named_spot(self, text: str) -> float | None:
        on = _ON.search(text)
        name = on and _WORD.match(text, on.end())
        if not (name and isinstance(named := self._scope.names.get(name[0]), NamedModel)):
            return None
        return next((x for p, x in named.values if p.name == named.model.spot_name and isinstance(x, float)), None)

    def strike(self, text: str) -> _Mend | None:
        """`call 100`, and `K=$100`."""
        masked = _masked(text)
        if sign := re.search(r"[$€£](?=[\d.])", masked):
            return _replaced(text, sign.span(), "", "an amount has no currency")
        bare = re.search(r"(?<![\w-])(?:call|put)\s+([\d.]+)(?=\s|$)", masked, re.IGNORECASE)
        return bare and _replaced(text, bare.span(1), f"K={bare[1]}", "this value has no parameter's name")

    def date(self, text: str) -> _Mend | None:
        """`18-Dec-27`."""
        for found in (found for form in _DATES for found in form.finditer(text)):
            year, month, day = int(found["year"]), _MONTHS.index(found["month"].lower()) + 1, int(found["day"])
            year += 2000 if len(found["year"]) == 2 else 0
            is_quoted = text.count('"', 0, found.start()) % 2
            if year and 1 <= day <= calendar.monthrange(year, month)[1] and not is_quoted:
                iso = datetime.date(year, month, day).isoformat()
                return _replaced(text, found.span(), iso, f"{found[0]} is not an ISO date")
        return None

    def unit(self, text: str) -> _Mend | None:
        """`3 months`."""
        found = _LONG_UNIT.search(_masked(text))
        cause = "a time's unit is one letter, and touches its number"
        return found and _replaced(text, found.span(), found[1] + found[2][0].lower(), cause)

    def other_model(self, text: str) -> _Mend | None:
        """`GBM(rd=5%, rf=3%, …)`, with another model's parameters."""
        for call in _CALL.finditer(text):
            model = self._registry.models.get(call[1].lower())
            if model is None or model is Assets or call[1] in self._scope.names:
                continue
            keys = _KEY.findall(text[call.end() :].partition(")")[0])
            foreign = [key for key in keys if key.lower() not in by_spelling(model.parameters)]
            if foreign and (meant := self._model_taking(keys)) and _is_complete(meant, keys):
                cause = f"{model.name} takes no {listed(foreign, 'or')}, but {meant.name} does"
                return _replaced(text, call.span(1), meant.name, cause)
        return None

    def _model_taking(self, keys: Iterable[str]) -> type[Model] | None:
        """The first model that takes all these parameters."""
        wanted = {key.lower() for key in keys}
        return next((m for m in self._registry.models.values() if wanted <= by_spelling(m.parameters).keys()), None)

    def on(self, text: str) -> _Mend | None:
        """A model with no `on` before it."""
        if _ON.search(masked := _masked(text)):
            return None
        for word in re.finditer(r"(?<=\s)(?:(?:under|with|in)\s+)?([^\W\d]\w*)(?=\s*§|\s+\w+\s*=|$)", masked):
            is_model = word[1].lower() in self._registry.models or type(self._scope.names.get(word[1])) is NamedModel
            if is_model and not self._is_word(word[1]):
                return _replaced(text, word.span(), f"on {word[1]}", "a trade needs 'on' before its model")
        return None

    def model(self, text: str) -> _Mend | None:
        """A trade with no model, perhaps with the market's values among its own."""
        masked, words = _masked(text), _leading_words(text)
        if _ON.search(masked) or not any(self._is_word(word[0]) for word in words):
            return None
        engines = _USING.search(masked)
        end = engines.start() if engines else len(text)
        keys = list(_KEY.finditer(masked, 0, end))
        ends = [*(key.start() for key in keys[1:]), end]
        own = self._own_keys(word[0].lower() for word in words)
        market = {key: end for key, end in zip(keys, ends, strict=False) if self._is_of_market(key[1], own)}
        if len(market) > 1 or any(key[1] != "S" for key in market):
            if (model := self._model_taking(key[1] for key in market)) is None:
                return None
            values = [text[key.start() : end].strip() for key, end in market.items()]
            written = f"{model.name}({', '.join(values)})"
            for key, end in reversed(market.items()):
                text = text[: key.start()] + text[end:]
        else:
            names = self._scope.names
            named = [name for name in self._scope.candidates(names) if isinstance(names[name], NamedModel)]
            written = named[-1] if named else _EXAMPLE_MODEL
        at = len(masked)
        return _Mend((at, at), "a trade needs 'on' and a model", _before_using(text, f"on {written}"))

    def _own_keys(self, words: Iterable[str]) -> set[str]:
        owners = (self._registry.words.get(word) or self._scope.definitions.get(word) for word in words)
        return {key for owner in owners for key in by_spelling(getattr(owner, "parameters", ()))}

    def _is_of_market(self, key: str, own: set[str]) -> bool:
        return key.lower() not in own and self._model_taking([key]) is not None

    def holding(self, text: str) -> _Mend | None:
        """`short put`."""
        for word in _leading_words(text):
            if (sign := _HOLDINGS.get(word[0].lower())) and not self._is_word(word[0]):
                if re.search(r"\b(qty|quantity)\s*=|\s[-+]\s", text, re.IGNORECASE):
                    return None
                rest = _before_using(text[: word.start()] + text[word.end() :], f"qty={sign}")
                return _Mend(word.span(), f"'{word[0]}' is said by the quantity", rest)
        return None

    def legs(self, text: str) -> _Mend | None:
        """`call K=100 - 2*call K=110 on m T=1`, as positions."""
        if ";" in text or not (on := _ON.search(masked := _masked(text))):
            return None
        signs = re.finditer(r"(?:\s([-+])\s*)(?:([\d.]+)\s*\*?\s*)?(?=([^\W\d][\w-]*)\s)", masked[: on.end()])
        cuts = [sign for sign in signs if self._is_word(sign[3]) and sign[3] not in self._scope.names]
        if not cuts:
            return None
        starts, ends = [0, *(cut.end() for cut in cuts)], [*(cut.start() for cut in cuts), on.start()]
        sizes = ["1", *(cut[1].strip("+") + (cut[2] or "1") for cut in cuts)]
        legs = [
            f"{text[start:end]} qty={size}{text[on.start() :]}"
            for start, end, size in zip(starts, ends, sizes, strict=True)
        ]
        return _Mend(cuts[0].span(1), "trades are added as positions, which get a total", "; ".join(legs))


def _number(text: str, names: str) -> float | None:
    """The plain number that the text gives to a parameter with one of these names."""
    found = re.search(rf"\b(?:{names})\s*=\s*([0-9]+(?:\.[0-9]+)?)(?=[\s,)]|$)", text, re.IGNORECASE)
    return float(found[1]) if found else None


def _is_complete(model: type[Model], keys: Iterable[str]) -> bool:
    """Whether the keys, which are all the model's, name every parameter that it needs."""
    table = by_spelling(model.parameters)
    given = {table[key.lower()].name for key in keys}
    return all(parameter.name in given for parameter in model.parameters if parameter.required)
