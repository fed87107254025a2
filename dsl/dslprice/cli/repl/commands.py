"""The commands that begin with a colon."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import attrs

from dslprice.cli import terminal
from dslprice.cli.invocation import FORMATS, PICTURES
from dslprice.cli.repl import manual
from dslprice.cli.repl.session import Session, written
from dslprice.cli.repl.transcript import as_file
from dslprice.cli.terminal import Failure
from dslprice.language.diagnostics import InputError, suggestion
from dslprice.language.parsed import ParsedInput
from dslprice.language.reader import engine_choices
from dslprice.language.syntax.source import is_unfinished
from dslprice.prose import counted
from dslprice.reporting.summary.layout import Column, Line, Table

_MOST_REPRICED = 50
"""Switching on an extra prices the last trades again at once, unless they are more than this."""
_ALIASES = {"q": "quit", "exit": "quit", "h": "help", "?": "help"}
_WITHOUT_COLON = ("help", "?", "quit", "exit", "quit()", "exit()")


class Command(NamedTuple):
    """A command of the prompt: its arguments and meaning for `:help`, and what it does with the rest of its line."""

    usage: str
    doc: str
    act: Callable[[Session, str], None]


def submit(session: Session, text: str) -> None:
    """Take one input, and report whatever goes wrong. Raises `EOFError` to end the session."""
    try:
        for part in _parts(text):
            if part.startswith(":"):
                name, *argument = part[1:].split(None, 1) or [""]
                _command(name).act(session, "".join(argument).strip())
            elif _lacks_colon(part, session):
                raise Failure(f"a command begins with a colon: write :{part.strip()}")
            else:
                session.enter(part)
    except Failure as failure:
        terminal.say(str(failure), "error")
    except InputError as error:
        terminal.say_diagnostics(error.diagnostics)
    except KeyboardInterrupt:
        terminal.say("interrupted; the session is kept")


def _parts(text: str) -> list[str]:
    """The input cut into commands and runs of statements, which pasted lines may mix."""
    first, _, rest = text.strip().partition(" ")
    if first.lower() in _WITHOUT_COLON and (not rest or (first.lower() in ("help", "?") and "=" not in rest)):
        return [f":{first.removesuffix('()')} {rest}"]
    parts: list[str] = []
    for line in text.split("\n"):
        if line.lstrip().startswith(":"):
            parts.append(line.strip())
        elif parts and (not parts[-1].startswith(":") or is_unfinished(parts[-1])):
            parts[-1] += "\n" + line
        else:
            parts.append(line)
    return [part for part in parts if part.strip()]


def _lacks_colon(text: str, session: Session) -> bool:
    """Whether the text begins with a command's name, which is nothing else here, and holds no trade."""
    name = text.split()[0]
    is_defined = name in session.scope.names or name.lower() in {*session.scope.definitions, *session.registry.words}
    return name.lower() in COMMANDS and not is_defined and not any(mark in text for mark in "=:\n")


def _command(name: str) -> Command:
    name = _ALIASES.get(name.lower(), name.lower())
    if name == "save!":
        return COMMANDS["save"]._replace(act=partial(_save, overwrite=True))
    if name not in COMMANDS:
        hint = suggestion(f":{name}", (f":{known}" for known in COMMANDS)) if name else None
        raise Failure(f"unknown command ':{name[:40]}'; {hint or ':help lists the commands'}")
    return COMMANDS[name]


def _help(session: Session, topic: str) -> None:
    name = topic.lower().removeprefix(":")
    if not topic:
        usages = Column("command", [f":{name} {command.usage}" for name, command in COMMANDS.items()])
        commands = Table([usages], [[Column("", [command.doc for command in COMMANDS.values()], shrinks=True)]])
        session.show([*manual.INTRODUCTION, Line(), commands, Line(), *manual.KEYS])
    elif topic.startswith(":") or (name in COMMANDS and not manual.knows(name, session)):
        command = _command(name)
        session.show([Line(f":{name} {command.usage}", "title"), Line(command.doc, None, 1)])
    else:
        session.show(manual.page(topic, session))


def _set(session: Session, name: str, value: Any) -> None:
    session.options = attrs.evolve(session.options, **{name: value})
    session.show([Line(f"{name} {_settings(session)[name]}")])


def _settings(session: Session) -> dict[str, str]:
    options = session.options
    return {
        "engines": ", ".join(map(str, options.engines)) or "auto",
        "tol": f"{options.tol:g}" if options.tol else "auto",
        "seed": str(options.seed),
        **{
            name: "on" if getattr(options, name) else "off"
            for name in ("greeks", "boundary", "convergence", "cashflows")
        },
        "format": session.form,
    }


def status(session: Session) -> str:
    """The settings in one line, without the extras that are off."""
    return " | ".join(f"{name} {value}" for name, value in _settings(session).items() if value != "off")


def _engines(session: Session, text: str) -> None:
    if not text:
        from dslprice.cli.listing import engine_table

        session.show([*engine_table(session.registry, terminal.width_of(sys.stdout)), Line(), Line(status(session))])
    else:  # Back at `auto`, a trade's own `using` counts again.
        _set(session, "engines", () if text.lower() == "auto" else engine_choices(text, session.registry, ":engines"))


def _tol(session: Session, text: str) -> None:
    try:
        tol = None if text.lower() == "auto" else float(text) if text else session.options.tol
    except ValueError:
        tol = math.nan
    if tol is not None and not 0 < tol < math.inf:
        raise Failure(":tol takes a number above 0, such as 1e-6, or auto")
    _set(session, "tol", tol)


def _seed(session: Session, text: str) -> None:
    if text and not (text.isdecimal() and len(text) <= 20):
        raise Failure(":seed takes a whole number from 0")
    _set(session, "seed", int(text) if text else session.options.seed)


def _extra(name: str, session: Session, text: str) -> None:
    """`:greeks` and the other extras: switch the option, or use it for one trade."""
    on: dict[str, Any] = {name: True}
    if text.lower() not in ("", "on", "off"):
        if len(text.split()) == 1:
            raise Failure(f":{name} takes on, off or a trade")
        session.enter(text, attrs.evolve(session.options, **on))
        return
    wanted = text.lower() == "on" if text else not getattr(session.options, name)
    _set(session, name, wanted)
    if wanted and 0 < len(session.last) <= _MOST_REPRICED:
        _again(session, "")


def _format(session: Session, text: str) -> None:
    if text.lower() not in FORMATS:
        raise Failure(f":format takes {', '.join(FORMATS[:-1])} or {FORMATS[-1]}")
    session.form = text.lower()
    session.show([Line(f"format {session.form}")])


def _again(session: Session, _: str) -> None:
    session.price(ParsedInput(session.trades_in("")), session.options)


def _explain(session: Session, text: str) -> None:
    from dslprice.cli.explaining import chunks

    if trades := session.trades_in(text):
        width = terminal.width_of(sys.stdout)
        terminal.show(chunks(ParsedInput(trades), session.options, session.registry, session.form, width))


def _plot(session: Session, text: str) -> None:
    from dslprice.cli.plots.request import check_plot, for_plotting, save_plot

    trades = [] if session.last_fits and not session.last else session.trades_in("")
    first, _, rest = text.partition(" ")
    picture = first.lower() if first.lower() in PICTURES else None
    path = _path(rest.strip() if picture else text, ":plot needs a file, as in :plot value.png")
    check_plot(path)
    options = session.options if picture else for_plotting(session.options, trades)
    valuations = session.pricer(trades, options)
    save_plot(path, valuations, options, session.registry, session.pricer, session.last_fits, picture)
    session.show([Line(f"wrote {path}")])


def _load(session: Session, text: str) -> None:
    session.load(_path(text, ":load needs a file, as in :load trades.opt"))


def _save(session: Session, text: str, overwrite: bool = False) -> None:
    from dslprice.cli.saving import save_text

    path = _path(text, ":save needs a file, as in :save session.opt")
    real = os.path.realpath(path)
    if os.path.isfile(path) and os.path.getsize(path) and not overwrite and real not in session.saved:
        raise Failure(f"{path} exists; :save! {text} replaces it")
    today = session.run.today if session.scope.dates_read else None
    save_text(path, as_file(session.statements, session.options, today))
    session.saved.add(real)
    session.show([Line(f"wrote {counted(len(session.statements), 'statement')} to {path}")])


def _path(text: str, missing: str) -> str:
    path = text[1:-1] if len(text) > 1 and text[0] == text[-1] in "'\"" else text
    if path in ("", "-") or "\0" in path:
        raise Failure(missing)
    return os.path.expanduser(path)


def _names(session: Session, _: str) -> None:
    scope = session.scope
    lines = [*str(scope.calendar).split("; "), *(f"let {name} = {written(x)}" for name, x in scope.names.items())]
    session.show([Line(line) for line in (*lines, *(getattr(d, "text", "") for d in scope.definitions.values()))])


def _reset(session: Session, _: str) -> None:
    session.reset()
    session.show([Line("names, contracts and trades are forgotten; settings and history are kept")])


def _quit(session: Session, _: str) -> None:
    raise EOFError


COMMANDS = {
    "help": Command("[WORD]", "a word, model, engine, parameter or keyword", _help),
    "engines": Command("[auto|all|A,B]", "choose the engines, or list them", _engines),
    "tol": Command("X|auto", "the absolute error wanted", _tol),
    "seed": Command("N", "the seed for Monte Carlo", _seed),
    "greeks": Command("[on|off|TRADE]", "switch Greeks, or show one trade's", partial(_extra, "greeks")),
    "boundary": Command("[on|off|TRADE]", "the same for the stopping boundary", partial(_extra, "boundary")),
    "convergence": Command("[on|off|TRADE]", "the same for each engine's refinement", partial(_extra, "convergence")),
    "cashflows": Command("[on|off|TRADE]", "the same for expected cash flows", partial(_extra, "cashflows")),
    "format": Command("|".join(FORMATS), "how results are written", _format),
    "again": Command("", "price the last trades with these names and settings", _again),
    "explain": Command("[TRADE]", "the clauses, and each engine's yes or reason", _explain),
    "plot": Command("[PICTURE] FILE", "draw the last fits or trades; or paths, or surface", _plot),
    "load": Command("FILE", "read a contract file or a book", _load),
    "save": Command("FILE", "write what worked, as a file that runs", _save),
    "names": Command("", "show today, the names and the contracts", _names),
    "reset": Command("", "forget them", _reset),
    "quit": Command("", "leave; so does Ctrl-D", _quit),
}
