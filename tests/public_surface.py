"""What programs and files may rely on, as lines of `subject: items`, gathered through public interfaces only.

At a release, `python tests/public_surface.py > tests/data/public_surface.txt` records it.
"""

import csv
import enum
import importlib
import inspect
import json
import re
import subprocess
import sys

import attrs

import dslprice

MODULES = ("dslprice", "dslprice.plugin", "dslprice.testing")
MARKET = "GBM(S=100, r=5%, sigma=20%)"
# Between them these trades bring out every optional field and column. The last two are a refusal and a mistake.
TRADES = f"""
today 2027-01-04
named: put K=[90, 100] on {MARKET} T=2028-01-04 using closed-form, fourier
call K=100 price=10 on GBM(S=100, r=5%, sigma=?) T=1
american put K=100 on {MARKET} T=1 using fd
call K=100 on {MARKET} T=1 using vecer
cal K=100 on {MARKET} T=1
"""
EXTRAS = ("--greeks", "--boundary", "--convergence", "--tol", "0.01")


def command(*arguments):
    return subprocess.run([sys.executable, "-m", "dslprice", *arguments], capture_output=True, encoding="utf-8")


def arguments_of(function):
    """The arguments as Python writes them, with `*` before those that go by keyword only."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # An exception that keeps the built-in constructor.
        return []
    items = []
    for parameter in parameters:
        if parameter.kind is parameter.KEYWORD_ONLY and not any(item.startswith("*") for item in items):
            items.append("*")
        item = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "") + parameter.name
        if parameter.default is not parameter.empty:
            is_literal = isinstance(parameter.default, int | float | str | None) or parameter.default == ()
            item += f"={parameter.default!r}" if is_literal else "=..."
        items.append(item)
    return items


def members_of(cls):
    """Public attributes, declared or set by the constructor, and the operators that the package defines."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("dslprice")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    if not attrs.has(cls) and inspect.isfunction(cls.__init__):
        names.update(re.findall(r"\bself\.(\w+)(?::[^=\n]+)? = ", inspect.getsource(cls.__init__)))
    operator = re.compile(r"__(r?(add|sub|mul|truediv|pow)|neg|len|getitem)__")
    return sorted(name for name in names if not name.startswith("_") or operator.fullmatch(name))


def describe(name, thing):
    if inspect.ismodule(thing):
        classes = {key: value for key, value in vars(thing).items() if inspect.isclass(value) and key[0] != "_"}
        classes = {key: value for key, value in classes.items() if value.__module__ == thing.__name__}
        yield f"names in {name}", sorted(classes)
        for key, value in sorted(classes.items()):
            yield from describe(f"{name}.{key}", value)
    elif not getattr(thing, "__module__", "").startswith("dslprice"):
        return
    elif inspect.isroutine(thing):
        yield f"call {name}", arguments_of(thing)
    elif inspect.isclass(thing):
        bases = [base.__name__ for base in thing.__mro__[1:-1] if is_public(base)]
        if bases:
            yield f"bases of {name}", bases
        yield f"members of {name}", members_of(thing)
        if not issubclass(thing, enum.Enum):
            yield f"call {name}", arguments_of(thing)
        for key in members_of(thing):
            if key[0] != "_" and inspect.isroutine(getattr(thing, key, None)):
                yield f"call {name}.{key}", arguments_of(getattr(thing, key))


def is_public(cls):
    homes = [importlib.import_module(module) for module in (*MODULES, "builtins")]
    return any(getattr(home, cls.__name__, None) is cls for home in (*homes, dslprice.plugin.shapes))


def python_surface():
    for home in MODULES:
        module = importlib.import_module(home)
        yield f"names in {home}", sorted(module.__all__)
        for name in sorted(module.__all__):
            yield from describe(f"{home}.{name}", getattr(module, name))


def spellings(parameters):
    return [spelling for parameter in parameters for spelling in (parameter.name, *parameter.aliases)]


def registry_surface():
    registry = dslprice.Registry.installed()
    for name, engine in registry.engines.items():
        if registry.package_of(engine) == "dslprice":
            choices = [f"{setting.name}={choice}" for setting in engine.settings for choice in setting.choices]
            yield f"engine {name}", spellings(engine.settings) + choices
    for kind, table in (("word", registry.words), ("model", registry.models)):
        for name, item in table.items():
            if registry.packages[kind, item.name.lower()] == "dslprice":
                yield f"{kind} {name}", spellings(item.parameters)


def json_fields(value, path):
    """Each object's path with its keys. The keys of `details` are an engine's own."""
    if isinstance(value, list):
        for item in value:
            yield from json_fields(item, path)
    elif isinstance(value, dict) and not path.endswith(".details"):
        yield path, list(value)
        for key, item in value.items():
            yield from json_fields(item, f"{path}.{key}")


def command_surface():
    yield "flags", sorted(set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", command("--help").stdout)))
    documents = {
        "prices": ("-e", TRADES, *EXTRAS),
        "explain": ("-e", f"call K=100 on {MARKET} T=1", "--explain"),
        "list-engines": ("--list-engines",),
    }
    for name, arguments in documents.items():
        yield from json_fields(json.loads(command(*arguments, "--format", "json").stdout), f"json {name}")
    yield "csv columns", next(csv.reader(command("-e", TRADES, *EXTRAS, "--format", "csv").stdout.splitlines()))


def surface():
    """The items of each subject."""
    found = {}
    for subject, items in (*python_surface(), *registry_surface(), *command_surface()):
        found[subject] = list(dict.fromkeys([*found.get(subject, ()), *items]))
    return found


if __name__ == "__main__":
    for subject, items in surface().items():
        print(f"{subject}:", *items)
