"""Check a user's `contract` once, when it is defined, and infer the types of its parameters."""

from __future__ import annotations

import datetime
import re
from collections.abc import Container, Iterator
from typing import Any, Literal

import attrs

from dslprice.contracts.expressions import COMPARISONS, VARIABLES
from dslprice.contracts.parameters import Parameter, ParameterError, ParameterType
from dslprice.language.diagnostics import Place, suggestion
from dslprice.language.semantics.clause_syntax import (
    PATHS,
    atoms_in,
    expanded,
    figure_and_terms,
    fixing_time,
    is_fixing,
    is_path,
    touches_in,
)
from dslprice.language.semantics.constants import function_arguments, value_of
from dslprice.language.semantics.conversion import convert_known
from dslprice.language.semantics.lookup import STRIKE_NAMES
from dslprice.language.semantics.scope import Definition, Scope
from dslprice.language.semantics.values import PerAsset, Periodic, Years, described
from dslprice.language.syntax.tree import (
    Anytime,
    Argument,
    Atom,
    Call,
    ClauseNode,
    DefinitionNode,
    Mistake,
    Mistakes,
    Node,
    Operation,
)

_Dependence = Literal["anything", "figure", "level", "issue", "constant"]
"""What an expression may depend on: anything; all but path statistics and options, as what is watched may; all but the
spot, as a barrier's level may; all that is known at issue, as the first value of a kept name may; or nothing."""
_RESERVED = {"s", "t", "expiry", "price", "forever", "true", "false", "if", "from", *PATHS}


def define(node: DefinitionNode, text: str, place: Place, scope: Scope, words: Container[str]) -> Definition:
    """The checked definition, whose name is none of the `words`. Raises `Mistake` or `Mistakes`."""
    name = node.name.text
    if name.lower() in words or name.lower() in ("let", "today", "contract", "on", "using"):
        raise Mistake(node.name, f"'{name}' is already a word of the language", "give the contract another name")
    if all(clause.when is None for clause in node.clauses):
        raise Mistake(node.name, "this contract has no clause", "add one, such as: pays max(S - E, 0) at expiry")
    keys = [parameter.key if isinstance(parameter, Argument) else parameter for parameter in node.parameters]
    checker = _Checker(keys, node.clauses, scope)
    if mistakes := list(_declaration_mistakes(node.clauses, keys, scope)):
        raise Mistakes(mistakes)
    mistakes = list(_parameter_mistakes(keys))
    clauses = expanded(node.clauses)
    for clause in sorted(clauses, key=lambda clause: clause.kind != "keeps"):
        try:
            checker.clause(clause)
        except Mistake as mistake:
            mistakes.append(mistake)
    if mistakes:
        raise Mistakes(mistakes)
    parameters = tuple(checker.parameter(parameter) for parameter in node.parameters)
    parameters += tuple(
        Parameter(kept, "a kept value, as it stands before today's clauses", per_asset=True) for kept in checker.kept
    )
    canonical = re.sub(r"\{[ ;]*", "{ ", re.sub(r" ?;[ ;]*", "; ", " ".join(text.split())))
    canonical = re.sub(r"[ ;]*\}", " }", canonical)
    return Definition(canonical, tuple(checker.names.items()), name, parameters, clauses, place, checker.has_dates)


def _parameter_mistakes(keys: list[Atom]) -> Iterator[Mistake]:
    seen = set()
    for key in keys:
        if key.text in VARIABLES or key.text.lower() in _RESERVED:
            yield Mistake(key, f"'{key.text}' already has a meaning in a contract", "give the parameter another name")
        elif key.text.lower() in seen:
            yield Mistake(key, f"the parameter '{key.text}' is repeated", "parameters ignore letter case")
        seen.add(key.text.lower())


def _declaration_mistakes(clauses: tuple[ClauseNode, ...], keys: list[Atom], scope: Scope) -> Iterator[Mistake]:
    """The names of `keeps` and `let` that would hide another."""
    taken = dict.fromkeys((key.text.lower() for key in keys), "a parameter")
    for clause in clauses:
        for key in (item.key for item in clause.changes if clause.when is None):
            if key.text in VARIABLES or key.text.lower() in _RESERVED:
                yield Mistake(key, f"'{key.text}' already has a meaning in a contract", "choose another name")
            elif other := taken.get(key.text.lower()) or (key.text in scope.names and "a name defined with let"):
                yield Mistake(key, f"'{key.text}' would shadow {other}", "choose another name")
            taken[key.text.lower()] = "a kept value" if clause.kind == "keeps" else "an abbreviation"


class _Checker:
    """Checks names and kinds, and learns each parameter's type from where it is used."""

    def __init__(self, keys: list[Atom], clauses: tuple[ClauseNode, ...], scope: Scope) -> None:
        self.uses: dict[str, set[ParameterType]] = {key.text: set() for key in keys}
        self.scope = scope
        self.names: dict[str, Any] = {}
        self.has_dates = False
        self.kept: list[str] = []
        self._changed = {change.key.text for clause in clauses if clause.when for change in clause.changes}

    def parameter(self, node: Atom | Argument) -> Parameter:
        """A parameter with the narrowest type that its uses need, and its default. Call it after the clauses."""
        key = node.key if isinstance(node, Argument) else node
        uses = self.uses[key.text]
        order: tuple[ParameterType, ...] = ("count", "time", "number", "curve", "dates", "weights")
        kind: ParameterType = next((kind for kind in order if kind in uses), "number")
        only_strike = [name for name in self.uses if name.lower() in map(str.lower, STRIKE_NAMES)] == [key.text]
        parameter = Parameter(key.text, type=kind, aliases=STRIKE_NAMES if only_strike else (), required=True)
        parameter = attrs.evolve(parameter, per_asset=kind in ("number", "curve"))
        if not isinstance(node, Argument):
            return parameter
        default = value_of(node.value, self.scope)
        self._capture(node.value)
        try:
            # Dates that have passed are right for a trade under way, so they are tried from the eve of the first.
            first = min((date.toordinal() for date in _dates_in(default)), default=1)
            convert_known(default, parameter, Scope(today=datetime.date.fromordinal(max(first - 1, 1))))
        except ParameterError as error:
            raise Mistake(node.value, error.message, error.hint) from None
        return attrs.evolve(parameter, required=False, default=default)

    def clause(self, clause: ClauseNode) -> None:
        """Check one line. Those that keep a name must come first."""
        if clause.kind == "keeps":
            for item in clause.changes:
                try:
                    self.number(item.value, _kind_of_value(item.value), "issue")
                finally:
                    self.kept.append(item.key.text)
        if clause.when is None:
            return
        if clause.amount is not None:
            self.number(clause.amount)
        self._changes(clause)
        if isinstance(clause.when, Anytime):
            for end in filter(None, (clause.when.first, clause.when.last)):
                self.number(end, "time", "constant")
        elif not (isinstance(clause.when, Atom) and clause.when.kind == "keyword"):
            self.schedule(clause.when, "dates")
        if isinstance(clause.when, Anytime) and clause.kind in ("ends", "starts", "sets"):
            self._touches(clause)
        elif clause.condition is not None:
            self._condition(clause.condition, "anything")

    def _changes(self, clause: ClauseNode) -> None:
        names = [change.key.text for change in clause.changes]
        for place, change in enumerate(clause.changes):
            if (name := change.key.text) not in self.kept:
                hint = suggestion(name, self.kept) or f"give it a first value, with: keeps {name[:40]} = …"
                raise Mistake(change.key, f"'{name[:40]}' is not a kept value, so it cannot be set", hint)
            if name in names[:place]:
                raise Mistake(change.key, f"this clause sets '{name}' twice")
            self.number(change.value, _kind_of_value(change.value))

    def _touches(self, clause: ClauseNode) -> None:
        """Check a continuous trigger, and what it sets."""
        for figure, _, level, others in touches_in(clause):
            self.number(figure, allowed="figure")
            self.number(level, allowed="level")
            for other in others:
                self._condition(other, "level")
        names = {change.key.text for change in clause.changes}
        for atom in (atom for change in clause.changes for atom in atoms_in(change.value)):
            if atom.text in names:
                hint = "to count touches, set the name on dates"
                raise Mistake(atom, f"a clause that sets '{atom.text}' at a touch cannot also read it", hint)
            if atom.text.lower() in ("call", "put") and atom.text not in self.uses:
                raise Mistake(atom, "an option's value cannot be kept at a touch", "keep t and S instead")

    def schedule(self, node: Node, kind: ParameterType) -> None:
        """Check the dates of a clause, or the fixings of a path statistic."""
        if isinstance(node, Atom) and node.text in self.uses:
            self.uses[node.text].add(kind)
        elif isinstance(node, Atom) and isinstance(self.scope.names.get(node.text), tuple | Periodic):
            self._capture(node)
        elif isinstance(node, Operation) and node.operator == "dates":
            whole = isinstance(node.operands[0], Atom)
            self.number(node.operands[0], "count" if whole else "number", "constant")
        elif isinstance(node, Operation) and node.operator == "every":
            value_of(attrs.evolve(node, operands=node.operands[:1]), self.scope)
            for end in node.operands[1:]:
                self.schedule(end, kind)
        elif isinstance(node, Operation) and node.operator in ("list", "range", "from", "to"):
            for part in node.operands:
                if isinstance(part, Operation) and part.operator == "pair" and kind == "weights":
                    self.number(part.operands[0], "time", "constant")
                    self.number(part.operands[1], "number", "constant")
                else:
                    self.number(part, "time", "constant")
        else:
            self.number(node, "time", "constant")

    def number(self, node: Node, kind: ParameterType = "number", allowed: _Dependence = "anything") -> None:
        """Check an expression whose value is a number of that kind, and that depends only on what is `allowed`."""
        if is_path(node) or (isinstance(node, Call) and node.name.text.lower() in ("call", "put")):
            self._statistic_or_option(node, allowed)
        elif isinstance(node, Call) and is_fixing(node):
            self._fixing(node, allowed)
        elif isinstance(node, Atom):
            self._atom(node, kind, allowed)
        elif isinstance(node, Call):
            items = function_arguments(node, ("call", "put", *PATHS))
            self._operands(items, kind if node.name.text.lower() in ("max", "min", "abs") else "number", allowed)
        elif not isinstance(node, Operation) or node.operator in ("list", "range", "pair", "dates", "from", "every"):
            raise Mistake(node, "a number is expected here")
        elif node.operator in COMPARISONS or node.operator in ("and", "or"):
            raise Mistake(node, "a comparison stands where a number belongs", "write: if … then 1 else 0")
        elif node.operator == "index":
            self.number(node.operands[0], kind, allowed)
            self.number(node.operands[1], "number", "constant")
        elif node.operator == "if":
            self._condition(node.operands[0], allowed)
            self._operands(node.operands[1:], kind, allowed)
        else:
            self._operands(node.operands, "number" if node.operator == "^" else kind, allowed, node.operator in "+-")

    def _operands(
        self, nodes: tuple[Node, ...], kind: ParameterType, allowed: _Dependence, summed: bool = True
    ) -> None:
        """Check operands of one kind. What is added to or compared with a time is a time, and may have a unit."""
        timed = summed and any(map(_is_time, nodes))
        for node in nodes:
            self.number(node, "time" if timed else kind, allowed)

    def _condition(self, node: Node, allowed: _Dependence) -> None:
        if isinstance(node, Operation) and node.operator in ("and", "or"):
            for operand in node.operands:
                self._condition(operand, allowed)
        elif isinstance(node, Operation) and node.operator in COMPARISONS:
            self._operands(node.operands, "number", allowed)
        else:
            raise Mistake(node, "a number stands where a comparison belongs", "compare it, as in S > E")

    def _atom(self, atom: Atom, kind: ParameterType, allowed: _Dependence) -> None:
        """Check a name or a literal, and record the use of a parameter."""
        if atom.kind == "name" and atom.text in self.uses:
            self.uses[atom.text].add("curve" if kind == "number" and allowed != "constant" else kind)
        elif atom.kind == "name" and atom.text in self.kept:
            if allowed == "constant" and atom.text in self._changed:
                raise _not_allowed(atom, allowed)
        elif atom.kind == "name" and atom.text in VARIABLES:
            if atom.text != "T" and (allowed == "constant" or (allowed == "level" and atom.text == "S")):
                raise _not_allowed(atom, allowed)
        elif atom.kind == "name" and atom.text not in self.scope.names:
            parameters = self.scope.candidates(self.uses)
            names = self.scope.candidates(self.scope.names)
            hint = suggestion(atom.text, [*parameters, *self.kept, *VARIABLES, *PATHS, *names])
            raise Mistake(
                atom, f"unknown name '{atom.text[:40]}'", hint or "add it to the contract's parameters, or keep it"
            )
        else:
            value = value_of(atom, self.scope)
            is_time = kind == "time" and isinstance(value, Years | datetime.date)
            is_by_time = allowed != "constant" and described(value) == "amounts by time"
            is_number = all(type(each) is float for each in (value if isinstance(value, PerAsset) else [value]))
            if not (is_number or is_time or is_by_time):
                raise Mistake(atom, f"a number is expected here, not {described(value)}")
            self._capture(atom)

    def _fixing(self, node: Call, allowed: _Dependence) -> None:
        if allowed in ("issue", "constant"):
            raise _not_allowed(node, allowed)
        if len(node.items or ()) != 1:
            raise Mistake(node, "a fixing takes one time", "as in S(3m)")
        self.number(fixing_time(node), "time", "constant")

    def _statistic_or_option(self, node: Node, allowed: _Dependence) -> None:
        """Check a path statistic or an option's value: the terms that depend on the spot."""
        if allowed != "anything" and (allowed != "issue" or is_path(node)):
            raise _not_allowed(node, allowed)
        if not isinstance(node, Call):
            return
        if not is_path(node):
            return self.number(function_arguments(node, ("call", "put"))[0], allowed=allowed)
        is_average = "average" in node.name.text.lower()
        keys = ["so_far", "weight"] if is_average else ["so_far"]
        figure, items = figure_and_terms(node)
        if figure is not None:
            self.number(figure, allowed="figure")
        for index, item in enumerate(items):
            if isinstance(item, Argument) and item.key.text.lower() in keys:
                keys.remove(item.key.text.lower())
                self.number(item.value, "time" if item.key.text.lower() == "weight" else "number", "constant")
            elif index == 0 and not isinstance(item, Argument):
                self.schedule(item, "weights" if is_average else "dates")
            else:
                usage = "its times, then so_far=…" + (" and weight=…" if is_average else "")
                raise Mistake(item, f"{node.name.text} takes {usage}", f"as in {node.name.text}(12 dates)")

    def _capture(self, node: Node) -> None:
        """Keep the values of the `let` names in a constant, and notice its dates."""
        if isinstance(node, Operation) and node.operator == "every":
            node = attrs.evolve(node, operands=node.operands[1:])  # The period is no value by itself.
        if isinstance(node, Atom):
            value = value_of(node, self.scope)
            if node.kind == "name" and node.text in self.scope.names:
                self.names[node.text] = value
            self.has_dates |= any(_dates_in(value))
        for part in node.operands if isinstance(node, Operation) else getattr(node, "items", None) or ():
            self._capture(part)


def _kind_of_value(node: Node) -> ParameterType:
    """A kept value that is one literal may be a time, as in `keeps due = 3m`."""
    return "time" if isinstance(node, Atom) and node.kind in ("number", "date") else "number"


def _is_time(node: Node) -> bool:
    if isinstance(node, Operation):
        return node.operator in ("+", "-") and any(map(_is_time, node.operands))
    return isinstance(node, Atom) and node.text in ("t", "tau", "T")


def _dates_in(value: Any) -> Iterator[datetime.date]:
    if isinstance(value, datetime.date):
        yield value
    elif isinstance(value, tuple | Periodic):
        for part in value if isinstance(value, tuple) else (value.start, value.end):
            yield from _dates_in(part)


def _not_allowed(node: Node, allowed: _Dependence) -> Mistake:
    if allowed == "level":
        hint = (
            "bring the spots to one side, as in S[1] - S[2] >= 0"
            if isinstance(node, Atom) and node.text == "S"
            else None
        )
        return Mistake(node, "a level may depend on time, but not on the spot or its path", hint)
    if allowed == "figure":
        return Mistake(node, "a continuous trigger or a path statistic cannot watch a statistic or an option's value")
    if allowed == "issue":
        return Mistake(node, "a kept value is worked out at issue, when this is not yet known", "give it with 'sets'")
    return Mistake(node, "only a value that is known today can stand here")
