"""`:help`. Words, models and engines describe themselves through the registry, so plugins have pages too."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from dslprice.cli.repl.session import Session, written
from dslprice.cli.terminal import Failure
from dslprice.contracts.parameters import Parameter
from dslprice.language import library
from dslprice.language.diagnostics import suggestion
from dslprice.language.semantics.lookup import EXPIRY, POSITION, PRICE, by_spelling
from dslprice.language.semantics.seasoning import SEASONING
from dslprice.language.semantics.words import SYNONYMS, library_names
from dslprice.models.assets import Assets
from dslprice.prose import listed
from dslprice.reporting.summary.layout import Block, Line

INTRODUCTION = (
    Line("Type a trade, as in a contract file:"),
    Line("american put E=100 on GBM(S=100, r=5%, sigma=20%) T=1", "title", 1),
    Line("let, today and contract are remembered. See :help words, :help library, :help models."),
)
KEYS = (Line("Tab completes. Alt-Enter adds a line. Ctrl-R searches. Ctrl-C stops a pricing.", "quiet"),)
KEYWORDS = {
    "let": (
        "let NAME = VALUE",
        "Names a number, a date, a list or a model, as in: let m = GBM(S=100, r=5%, sigma=20%)",
        "m(sigma=30%) is then that model with a value changed.",
    ),
    "today": ("today YYYY-MM-DD", "Sets the day from which dates are counted, Act/365."),
    "calendar": ("calendar NYSE", "Sets whose holidays count in schedules. By default, calendar weekends, none do."),
    "every": (
        "every 3m [from A] [to B]",
        "A schedule, by default from issue to expiry. It leaves A out and ends on B. every 1bd is each business day.",
        "Where B is a date, months are calendar months, rolled modified following.",
    ),
    "fitted": (
        'MODEL fitted to "FILE"',
        "Finds each ? in the model from a file of quotes: strike, expiry, and a vol, a price, or a bid and an ask.",
        "The model's name alone then shows it as text, and :plot draws the quotes against it.",
    ),
    "include": ('include "FILE"', "Reads the names and contracts that a file defines, and leaves out its trades."),
    "on": (
        "[name:] WORDS ARGUMENTS on MODEL ARGUMENTS [using ENGINES]",
        "A trade. Its model follows 'on'.",
        "on [a, b] prices it under each model, and shows the differences from the first.",
    ),
    "using": ("TRADE using ENGINE(SETTING=VALUE, …), …", "Chooses this trade's engines. :engines overrides it."),
    "step": ("K=90..120 step 5, or K=[90, 100]", "A sweep. Several sweeps give every combination."),
    "contract": (
        "contract NAME(PARAMETERS) { CLAUSES }",
        "A contract of your own. Its clauses, one on each line or between semicolons:",
        "keeps NAME = X | let NAME = X",
        "pays X at WHEN",
        "costs X per year | costs X at WHEN",
        "[issuer] may stop for X anytime | … at WHEN",
        "sets NAME = X, … at WHEN | sets NAME = X when S <= LEVEL anytime",
        "may set NAME = X, … [for AMOUNT] anytime | … at WHEN",
        "ends with X when S <= LEVEL anytime | … at WHEN",
        "starts when S >= LEVEL anytime | … at WHEN [else X]",
        "'when CONDITION' may stand before any 'at' or 'anytime', and 'from A to B' after 'anytime'.",
        "WHEN is expiry, a time, a list of times, or a count such as 4 dates. X may use S, S(3m), t, tau, T, r, D,"
        " sigma, call(K), put(K), average, geometric_average, maximum, minimum,"
        " max, min, sum, mean, abs, exp, log, sqrt, N,"
        " and if … then … else. :explain writes any trade out in clauses.",
    ),
}
_CLAUSE_WORDS = (
    "pays",
    "costs",
    "may",
    "stop",
    "ends",
    "starts",
    "anytime",
    "clauses",
    "keeps",
    "sets",
    "issuer",
    "when",
)
_TYPES = {
    "time": "years, 6m, 2w, 30d or a date",
    "schedule": "a count, a list of times, or every 3m",
    "dates": "a time, a list of times, or every 3m",
    "weights": "a count, a list of times, every 3m, or [time: weight]",
    "amounts": "[time: amount]",
    "curve": "a number, or [maturity: quote]",
    "surface": "a number, an expression in S and t, or a table by time and spot",
    "date": "a date; by default today",
    "history": "[DATE: spot], or a CSV file's name; it may stand in the model",
    "flag": "true or false",
}


def knows(topic: str, session: Session) -> bool:
    return any(_sections(topic, session))


def page(topic: str, session: Session) -> list[Block]:
    """A topic of several words, such as "american put", gives the page of each."""
    blocks: list[Block] = []
    for name in topic.split():
        sections = list(_sections(name, session))
        if not sections:
            hint = suggestion(name, topics(session)) or ":help words lists the words"
            raise Failure(f"no help on '{name[:40]}'; {hint}")
        for section in sections:
            blocks += [*([Line()] if blocks else []), *section]
    return blocks


def topics(session: Session) -> list[str]:
    registry, scope = session.registry, session.scope
    models = [model.name for model in registry.models.values()]
    contracts = [*scope.definitions, *library_names(registry, scope)]
    return [
        "words",
        "library",
        "models",
        *KEYWORDS,
        *registry.words,
        *models,
        *registry.engines,
        *contracts,
        *scope.names,
    ]


def _sections(topic: str, session: Session) -> Iterator[list[Line]]:
    """Every meaning that the topic has, as a keyword, word, model, engine, name or parameter."""
    registry = session.registry
    scope = session.scope
    name = topic.lower()
    if name not in registry.words and name not in scope.definitions:
        name = SYNONYMS.get(name, name)
    words = {word.name: word for word in registry.words.values()}
    if name == "words":
        yield [_entry(word.name, word.doc) for word in words.values()]
    from_library = {name: library.entries()[name] for name in library_names(registry, scope)}
    if name in ("words", "library"):
        yield [Line("The library", "title"), *(_entry(name, entry.summary) for name, entry in from_library.items())]
    if name in from_library:
        yield [Line(line, "quiet" if line.startswith("#") else None) for line in from_library[name].text.splitlines()]
    if name == "models":
        yield [Line(f"{m.name}({', '.join(p.name for p in m.parameters)})", None, 1) for m in registry.models.values()]
    if keyword := KEYWORDS.get("contract" if name in _CLAUSE_WORDS else name):
        yield [Line(keyword[0], "title"), *(Line(line, None, 1) for line in keyword[1:])]
    if word := registry.words.get(name):
        also = f" (also {', '.join(word.aliases)})" if word.aliases else ""
        yield _section(f"{word.name}{also}: {word.doc}", word.parameters, registry.packages["word", name])
    if model := registry.models.get(name):
        what = "joins models, as in Assets(a, GBM(…), rho=.5)" if model is Assets else "a model"
        yield _section(f"{model.name}: {what}", model.parameters, registry.packages["model", name])
    if engine := registry.engines.get(name):
        yield _section(f"{engine.name}: {engine.method} ({engine.kind})", engine.settings, registry.package_of(engine))
    if name in scope.definitions:
        yield [Line(getattr(scope.definitions[name], "text", name))]
    if topic in scope.names:
        yield [Line(f"let {topic} = {written(scope.names[topic])}")]
    owners = [("any trade", (EXPIRY, PRICE, *POSITION, *SEASONING)), *((w.name, w.parameters) for w in words.values())]
    owners += [(m.name, m.parameters) for m in registry.models.values()]
    owners += [(e.name, e.settings) for e in registry.engines.values()]
    meanings: dict[Parameter, list[str]] = {}
    for owner, parameters in owners:
        if parameter := by_spelling(parameters).get(name):
            meanings.setdefault(parameter, []).append(owner)
    for parameter, names in meanings.items():
        yield [Line(f"a parameter of {listed(names)}", "title"), _parameter(parameter)]


def _section(title: str, parameters: Sequence[Parameter], package: str) -> list[Line]:
    origin = [] if package == "dslprice" else [Line(f"from the package {package}", "quiet", 1)]
    return [Line(title, "title"), *map(_parameter, parameters), *origin]


def _parameter(parameter: Parameter) -> Line:
    facts = [parameter.doc, _TYPES.get(parameter.type), " or ".join(parameter.choices)]
    if parameter.required:
        facts.append("required")
    elif parameter.default not in (None, ()):
        facts.append(f"default {written(parameter.default)}")
    return _entry(", ".join((parameter.name, *parameter.aliases)), "; ".join(filter(None, facts)))


def _entry(name: str, meaning: str) -> Line:
    return Line(f"{name:<18}  {meaning}", None, 1, hanging=20)
