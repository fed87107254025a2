"""Load plugins into a registry. A plugin that fails is reported, and stops nothing else."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterator
from functools import cache
from numbers import Real
from typing import Any

import pluggy

from dslprice.contracts.parameters import Parameter
from dslprice.models.model import Model
from dslprice.prose import named_error
from dslprice.registry import hooks
from dslprice.registry.engine import Engine
from dslprice.registry.word import Stage, Word
from dslprice.version import __version__

_NAME = re.compile(r"[A-Za-z_]\w*(-[A-Za-z_]\w*)*")
_HOOKS = ", ".join(hooks.NAMES)
_RESERVED = frozenset({"on", "using", "let", "today", "contract", "step", "auto", "all"})
_FIRST_MODELS = frozenset({"gbm", "heston"})
"""The built-in models of the first release."""
_PARAMETERS = (
    "a tuple of Parameter",
    lambda x: isinstance(x, tuple | list) and all(isinstance(p, Parameter) for p in x),
)
_NUMBER = ("a number", lambda x: isinstance(x, Real))
_TEXT = ("text", lambda x: isinstance(x, str))
# What is read of every engine, word and model whether or not a trade uses it, and so must not be able to fail.
_STATEMENTS = {
    "engine": {"cost": _NUMBER, "tolerance": _NUMBER, "method": _TEXT, "kind": _TEXT, "settings": _PARAMETERS},
    "word": {"stage": _NUMBER, "doc": _TEXT, "parameters": _PARAMETERS},
    "model": {"parameters": _PARAMETERS},
}


class Registry:
    """Engines, words and models by lower-case name, in the order of their registration."""

    def __init__(self) -> None:
        self.engines: dict[str, Engine] = {}
        self.words: dict[str, Word] = {}
        """A word stands under its aliases too."""
        self.models: dict[str, type[Model]] = {}
        self.packages: dict[tuple[str, str], str] = {}
        """The package behind each ("engine" | "word" | "model", lower-case name)."""
        self.problems: list[str] = []
        """What went wrong in loading, for standard error."""
        self.first_problems: dict[str, str] = {}
        """The first of each package's `problems`."""
        self._manager = pluggy.PluginManager("dslprice")
        self._manager.add_hookspecs(hooks)

    @classmethod
    def installed(cls) -> Registry:
        """A new registry with every plugin of the entry-point group `dslprice`. Built-ins load first, so keep names."""
        from dslprice.registry.entry_points import find_plugins

        registry = cls()
        named, registry.first_problems = find_plugins("dslprice")
        registry.problems += registry.first_problems.values()
        # pluggy's own loader would stop at the first plugin that fails to import.
        for package, point in sorted(named, key=lambda pair: (pair[0] != "dslprice", pair[0])):
            try:
                plugin = point.load()
            except (Exception, SystemExit) as error:
                registry._report(package, f"failed to load {point.value}: {named_error(error)}")
            else:
                registry.register(plugin, package)
        return registry

    def register(self, plugin: object, package: str = "inline") -> None:
        """Add what a module or object with hook implementations offers."""
        try:
            self._manager.register(plugin)
        except Exception as error:
            self._report(package, f"was refused: {named_error(error)}")
            return
        for mistake in self._hook_mistakes(plugin):
            self._report(package, mistake)
        for engine in self._offered(plugin, package, "dslprice_engines", Engine):
            self._add("engine", self.engines, engine, package)
        for word in self._offered(plugin, package, "dslprice_words", Word):
            self._add("word", self.words, word, package, word.aliases)
        for model in self._offered(plugin, package, "dslprice_models", Model):
            self._add("model", self.models, model, package)

    def gives_way(self, model: str) -> bool:
        """Whether the model is a built-in one that came after the first release.

        Users' plugins, names and columns may have had its name or its parameters' names before, and they keep them.
        """
        return model.lower() not in _FIRST_MODELS and self.packages.get(("model", model.lower())) == "dslprice"

    def word_gives_way(self, word: str) -> bool:
        """The same of a word. A user's contract, a plugin's word and a book's label keep its name."""
        found = self.words.get(word.lower())
        return found is not None and found.stage == Stage.FIGURE and self.packages["word", word.lower()] == "dslprice"

    def package_of(self, engine: Engine) -> str:
        return self.packages["engine", engine.name.lower()]

    def _report(self, package: str, problem: str) -> None:
        self.problems.append(f"plugin {package} {problem}")
        self.first_problems.setdefault(package, self.problems[-1])

    def _hook_mistakes(self, plugin: object) -> list[str]:
        """What pluggy would pass over in silence: a hook that is misspelt or unmarked, or none at all."""
        marked = {
            caller.name: implementation
            for caller in self._manager.get_hookcallers(plugin) or ()
            for implementation in caller.get_hookimpls()
            if implementation.plugin is plugin
        }
        mistakes = [
            f"has the unknown hook '{name}': {_hook_hint(name)}"
            for name, implementation in marked.items()
            if name not in hooks.NAMES and not implementation.optionalhook
        ]
        mistakes += [
            f"has no @hookimpl on '{name}', which is ignored"
            for name in hooks.NAMES
            if name not in marked and callable(inspect.getattr_static(plugin, name, None))
        ]
        return mistakes if marked or mistakes else [f"has no hook: mark one of {_HOOKS} with @hookimpl"]

    def _offered(self, plugin: object, package: str, hook: str, base: type) -> Iterator[Any]:
        """One plugin's answer to one hook. Asking each plugin alone keeps its failure, and its package, its own."""
        for implementation in getattr(self._manager.hook, hook).get_hookimpls():
            if implementation.plugin is not plugin:
                continue
            try:
                items = list(implementation.function() or ())
            except (Exception, SystemExit) as error:
                self._report(package, f"failed in {hook}: {named_error(error)}")
                continue
            for item in items:
                if (isinstance(item, type) and issubclass(item, base)) if base is Model else isinstance(item, base):
                    yield item
                else:
                    wanted = "a subclass" if base is Model else "an instance"
                    self._report(package, f"gave {item!r} to {hook}, not {wanted} of {base.__name__}")

    def _add(self, kind: str, table: dict[str, Any], item: Any, package: str, aliases: tuple[str, ...] = ()) -> None:
        """Enter an engine, a word or a model under its names, unless one is taken or it is ill-formed."""
        names = [str(name).lower() for name in (getattr(item, "name", ""), *aliases)]
        for name in names:
            if not _NAME.fullmatch(name) or name in _RESERVED:
                self._report(package, f"is ignored for the {kind} '{name}': that cannot be a name")
                return
            gives_way = (kind == "model" and self.gives_way(name)) or (kind == "word" and self.word_gives_way(name))
            if name in table and not gives_way:
                owner = self.packages[kind, name]
                self._report(package, f"is ignored for the {kind} '{name}': {owner} has that name")
                return
        for attribute, (wanted, holds) in _STATEMENTS[kind].items():
            if not holds(getattr(item, attribute, None)):
                cause = f"its {attribute} must be {wanted}"
                self._report(package, f"is ignored for the {kind} '{names[0]}': {cause}")
                return
        for name in names:
            table[name] = item
            self.packages[kind, name] = package


@cache
def default_registry() -> Registry:
    """The installed plugins, loaded once. Every call that takes a registry falls back on this one."""
    return Registry.installed()


@cache
def version_of(package: str) -> str | None:
    """A plugin package's version; `None` if it is not installed as a package."""
    from importlib import metadata

    try:
        return __version__ if package == "dslprice" else metadata.version(package)
    except (metadata.PackageNotFoundError, ValueError):
        return None


def _hook_hint(name: str) -> str:
    from difflib import get_close_matches

    by_ending = {hook.removeprefix("dslprice_"): hook for hook in hooks.NAMES}  # The prefix would make all alike.
    meant = get_close_matches(name.lower().rpartition("_")[2], by_ending, n=1)
    return f"did you mean '{by_ending[meant[0]]}'?" if meant else f"the hooks are {_HOOKS}"
