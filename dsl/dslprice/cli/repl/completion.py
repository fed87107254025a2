"""What may come next at the cursor: words, parameters, models and engines from the registry, commands and files."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from prompt_toolkit.completion import CompleteEvent, Completer, Completion, PathCompleter
from prompt_toolkit.document import Document

from dslprice.cli.invocation import FORMATS
from dslprice.cli.repl import manual
from dslprice.cli.repl.commands import COMMANDS
from dslprice.cli.repl.session import Session
from dslprice.contracts.expressions import VARIABLES
from dslprice.contracts.parameters import Parameter
from dslprice.language import library
from dslprice.language.diagnostics import printable
from dslprice.language.semantics.calendars import markets
from dslprice.language.semantics.clause_syntax import PATHS
from dslprice.language.semantics.constants import FUNCTIONS
from dslprice.language.semantics.joined import Joined
from dslprice.language.semantics.lookup import EXPIRY, POSITION, PRICE
from dslprice.language.semantics.scope import NamedModel
from dslprice.language.semantics.seasoning import HISTORY, SEASONING
from dslprice.language.semantics.words import library_contract, library_names
from dslprice.language.syntax.source import Source
from dslprice.models.assets import Assets
from dslprice.models.model import SPOT

Offer = tuple[str, str]
"""A completion and what it means."""

_NAME = r"[^\W\d][\w-]*"
_CLAUSES = ("pays", "costs", "may stop for", "ends with", "starts when")
_IN_CLAUSES = ("at", "expiry", "anytime", "per year", "when", "dates", "if", "then", "else", "and", "or", "call", "put")
_STATEMENTS = ("let", "today", "calendar", "contract")
_TAKE_TRADES = ("greeks", "boundary", "convergence", "cashflows", "explain")


class LanguageCompleter(Completer):
    """Completes from the text before the cursor, which is unfinished, and so is matched by patterns and not parsed."""

    def __init__(self, session: Session) -> None:
        self.session = session

    def get_completions(self, document: Document, complete_event: CompleteEvent) -> Iterator[Completion]:
        text = document.text_before_cursor
        if path := re.fullmatch(r"\s*:(?:load|save!?|plot(?:\s+paths|\s+surface)?)\s+(.*)", text, re.IGNORECASE):
            yield from PathCompleter(expanduser=True).get_completions(Document(path[1]), complete_event)
            return
        if Source(text + "x", "").plain.endswith(" "):  # In a comment.
            return
        in_value = _in_value(text) or "{" in text.rpartition("}")[2]
        begun = re.search(r"\w*$" if in_value else r"[\w-]*$", text[-200:])
        typed = begun[0] if begun else ""
        before = text[: len(text) - len(typed)]
        offers = self._command(before.lstrip()) if before.lstrip().startswith(":") else self._statement(before)
        for offer, meaning in dict(offers).items():
            if offer.lower().startswith(typed.lower()):
                yield Completion(offer, -len(typed), display_meta=printable(meaning))

    def _command(self, before: str) -> Iterable[Offer]:
        name, _, rest = before[1:].partition(" ")
        if before == ":":
            return [(name, command.doc) for name, command in COMMANDS.items()]
        if (name := name.lower()) == "engines":
            return self._engines(rest)
        if name in _TAKE_TRADES:
            return [*_bare(("on", "off") if name != "explain" and not rest else ()), *self._statement(rest)]
        return _bare({"help": manual.topics(self.session), "format": FORMATS, "tol": ["auto"]}.get(name, ()))

    def _statement(self, before: str) -> Iterable[Offer]:
        """What may follow this beginning of a statement."""
        before = Source(before, "").plain.rpartition("}")[2]
        if "{" in before:
            return self._clause(before)
        statements = list(Source(before + "x", "").statements())
        # An open bracket makes reading resume on the next line, though the statement goes on there.
        start = next((offset for offset, _, mistake in statements if mistake), statements[-1][0])
        text = re.sub(r"^\s*[\w.-]+\s*:", "", before[start:])
        keywords = [word.lower() for word in re.findall(r"(?i)(?<![\w-])(on|using)(?![\w-]|\s*=)", text)]
        if "using" in keywords:
            return self._engines(re.split(r"(?i)\busing\b", text)[-1])
        if re.fullmatch(r"(?i)\s*let\s+\w+\s*=\s*", text):
            return [*self._models(), *self._values()]
        text = _with_last_model(text)
        if _in_value(text):
            return self._values()
        if (owner := _open_call(text)) is not None:
            named = self.session.scope.names.get(owner[0])
            model = named.model if isinstance(named, NamedModel) else self.session.registry.models.get(owner[0].lower())
            if model is Assets:
                return [
                    *(offer for offer in self._models() if offer[0] != Assets.name),
                    *_parameters(model.parameters, owner[1]),
                ]
            if isinstance(model, Joined):
                return _parameters([*model.for_all, *model.parameters, *model.histories], owner[1])
            return _parameters([*model.parameters, HISTORY], owner[1]) if model else self._values()
        if re.fullmatch(r"(?i)\s*calendar\s+", text) and "calendar" not in self.session.scope.definitions:
            return _bare(markets())
        if re.match(r"(?i)\s*(let|today|contract)\b", text):
            return []
        if re.search(r"(?i)(?<![\w-])on\s+$", text):
            return self._models()
        return self._trade(text, "on" in keywords)

    def _trade(self, text: str, has_model: bool) -> Iterator[Offer]:
        """The further words, parameters and keyword that this beginning of a trade can take."""
        registry, definitions = self.session.registry, self.session.scope.definitions
        written = [name.lower() for name in re.findall(rf"(?<![\w=-]){_NAME}(?![\w-]|\s*=)", text)]
        unhidden = library_names(registry, self.session.scope)
        known = {name: library_contract(name) for name in written[:1] if name in unhidden} | definitions
        owners = [owner for name in written if (owner := registry.words.get(name) or known.get(name))]
        if not has_model and "=" not in text:
            groups = {getattr(owner, "group", None) for owner in owners} - {None}
            words = registry.words.items()
            yield from ((name, word.doc) for name, word in words if word not in owners and word.group not in groups)
            if not owners:
                yield from ((getattr(d, "name", key), "your contract") for key, d in definitions.items())
                yield from ((name, library.entries()[name].summary) for name in unhidden)
                yield from ((keyword, manual.KEYWORDS[keyword][0]) for keyword in _STATEMENTS)
        if owners:
            expiry = [EXPIRY] if all(getattr(owner, "takes_expiry", True) for owner in owners) else []
            own = [parameter for owner in owners for parameter in getattr(owner, "parameters", ())]
            yield from _parameters([*own, *expiry, SPOT, PRICE, *POSITION, *SEASONING], re.sub(r"\([^()]*\)", "", text))
            yield ("using", "choose the engines") if has_model else ("on", "the model follows")

    def _models(self) -> Iterator[Offer]:
        for name, value in self.session.scope.names.items():
            if isinstance(value, NamedModel):
                yield name, value.model.name
        for model in self.session.registry.models.values():
            yield model.name, ", ".join(parameter.name for parameter in model.parameters)

    def _engines(self, text: str) -> Iterable[Offer]:
        engines = self.session.registry.engines
        if (owner := _open_call(text)) is None:
            whole = [] if text.strip() else [("auto", "the fastest with a bound"), ("all", "every engine")]
            return [*whole, *((engine.name, engine.method) for engine in engines.values())]
        settings = engines[owner[0].lower()].settings if owner[0].lower() in engines else ()
        if (key := re.search(r"(\w+)\s*=\s*$", text)) is None:
            return _parameters(settings, owner[1])
        setting = next((setting for setting in settings if setting.name.lower() == key[1].lower()), Parameter(""))
        choices = [choice if choice.isidentifier() else f'"{choice}"' for choice in setting.choices]
        return _bare(["true", "false"] if setting.type == "flag" else choices)

    def _values(self) -> list[Offer]:
        names = [(name, "let") for name, value in self.session.scope.names.items() if not isinstance(value, NamedModel)]
        functions = [("N" if name == "n" else name, "function") for name in FUNCTIONS]
        return [*names, *functions, ("every", manual.KEYWORDS["every"][0])]

    def _clause(self, text: str) -> Iterable[Offer]:
        if re.search(r"[{;\n]\s*$", text):
            return _bare(_CLAUSES)
        head = text.partition("{")[0].rpartition("contract")[2].partition("(")[2]
        own = re.findall(r"(?:^|,)\s*([^\W\d]\w*)", head)
        return [*_bare((*own, *VARIABLES, *PATHS, *_IN_CLAUSES)), *self._values()]


def _bare(names: Iterable[str]) -> list[Offer]:
    return [(name, "") for name in names]


def _in_value(text: str) -> bool:
    """Whether the text ends in a value: after `=`, an operator or `[`, with at most the start of a name since."""
    return re.search(r"(?:[=+*/^]\s*|=[^\s,]*-|\s-\s*|\[[^\]]*?)\w*$", text[-200:]) is not None


def _with_last_model(text: str) -> str:
    """The text with a list of models that is still open cut to its last entry: `on [a, GBM(` gives `on GBM(`."""
    if (opening := re.search(r"(?i)(?<![\w-])on\s*\[", text)) is None:
        return text
    depth, start = 0, opening.end()
    for at, mark in enumerate(text[start:], start):
        depth += (mark in "([") - (mark in ")]")
        if depth < 0:
            return text
        if mark == "," and depth == 0:
            start = at + 1
    return f"{text[: opening.start()]}on {text[start:]}"


def _open_call(text: str) -> tuple[str, str] | None:
    """The name before the bracket that is still open, and what is written inside it."""
    while (flatter := re.sub(r"\([^()]*\)", "", text)) != text:
        text = flatter
    match = re.search(rf"({_NAME})?\s*\(([^(]*)$", text[-2000:])
    return match and (match[1] or "", match[2])


def _parameters(parameters: Iterable[Parameter], text: str) -> list[Offer]:
    given = {key.lower() for key in re.findall(r"(\w+(?:\[[0-9,]+\])?)\s*=", text)}
    unused = [p for p in parameters if not given & {name.lower() for name in (p.name, *p.aliases)}]
    return [(f"{parameter.name}=", parameter.doc) for parameter in unused]
