"""A choice of words and a model: which parameters it takes, and the trade that their values make."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs

from dslprice.contracts.clauses import Pays
from dslprice.contracts.contract import Contract
from dslprice.contracts.parameters import MalformedContract, Parameter, ParameterError
from dslprice.language.diagnostics import nearest, suggestion
from dslprice.language.semantics.conversion import DIVIDENDS, check_rising
from dslprice.language.semantics.placeholders import holds_unknown, replaced, times_in, unknown_positions
from dslprice.language.semantics.scope import Broken, Scope
from dslprice.language.semantics.soundness import check_contract
from dslprice.language.semantics.trade import Trade, Unknown
from dslprice.models.model import SPOT, Model
from dslprice.registry.loading import Registry
from dslprice.registry.matching import listed
from dslprice.registry.word import Draft, Stage, Word

if TYPE_CHECKING:
    from dslprice.language.semantics.definition_checking import Definition

EXPIRY = Parameter("T", "the expiry", "time", aliases=("expiry", "maturity"), required=True)
PRICE = Parameter("price", "the price that '?' must give")
STRIKE_NAMES = ("E", "K", "X", "strike")


def by_spelling(parameters: Iterable[Parameter]) -> dict[str, Parameter]:
    """Parameters by every lower-case name and alias. A first name wins over another parameter's alias."""
    parameters = list(parameters)
    table = {alias.lower(): parameter for parameter in parameters for alias in parameter.aliases}
    return table | {parameter.name.lower(): parameter for parameter in parameters}


def find_model(name: str, registry: Registry) -> type[Model]:
    if name.lower() not in registry.models:
        hint = suggestion(name, [model.name for model in registry.models.values()], "models")
        raise ParameterError(f"unknown model '{name[:40]}'", name, hint)
    return registry.models[name.lower()]


def find_word(name: str, registry: Registry, scope: Scope) -> Word | Definition:
    word = registry.words.get(name.lower()) or scope.definitions.get(name.lower())
    if word is None:
        known = [*dict.fromkeys(word.name for word in registry.words.values()), *scope.candidates(scope.definitions)]
        raise ParameterError(f"unknown word '{name[:40]}'", name, suggestion(name, known, "words"))
    if isinstance(word, Broken):
        raise ParameterError(word.message(name), name)
    return word


class TradeBuilder:
    """Every failure is a `ParameterError` that names the word or the parameter at fault."""

    def __init__(self, words: Sequence[Word | Definition], model: type[Model], registry: Registry) -> None:
        self.definition = next((word for word in words if not isinstance(word, Word)), None)
        if self.definition and len(words) > 1:
            name = self.definition.name
            raise ParameterError(f"'{name}' is a whole contract, and takes no other word", name, "add a clause to it")
        written = [word if isinstance(word, Word) else word.as_word() for word in words]
        _check_words(written)
        self.model = model
        self._packages = registry.packages
        self.names = tuple(word.name for word in written)
        self._name_set = frozenset(self.names)
        self._words = sorted(written, key=lambda word: (word.stage, word.name))
        own = {p.name: p for word in sorted(self._words, key=lambda w: w.stage != Stage.SIDE) for p in word.parameters}
        self.parameters = (*own.values(), *([EXPIRY] if all(word.takes_expiry for word in written) else []))
        self._on_trade = by_spelling((SPOT, PRICE, *self.parameters))
        self._in_model = by_spelling(model.parameters)
        strike = next((self._on_trade[name.lower()] for name in STRIKE_NAMES if name.lower() in self._on_trade), None)
        self._strike = strike.name if strike else None

    @classmethod
    def of(cls, trade: Trade, registry: Registry) -> TradeBuilder:
        words = [trade.definition] if trade.definition else [registry.words[name.lower()] for name in trade.words]
        return cls(words, type(trade.model), registry)

    def on_trade(self, key: str) -> Parameter | None:
        """The parameter of that spelling that may stand on the trade: the words', `T`, the spot and `price`."""
        return self._on_trade.get(key.lower())

    def in_model(self, key: str) -> Parameter | None:
        return self._in_model.get(key.lower())

    def stray(self, key: str, inside_model: bool, registry: Registry) -> ParameterError:
        """The error for a parameter that does not belong where it stands."""
        model, trade = self.model.name, " ".join(self.names)
        if inside_model and self.on_trade(key):
            return ParameterError(f"{key} belongs to the contract, not to {model}", key, "move it outside the brackets")
        if not inside_model and self.in_model(key):
            return ParameterError(f"{key} belongs to the model", key, f"move it inside {model}(…)")
        owners = [word.name for word in registry.words.values() if key.lower() in by_spelling(word.parameters)]
        if not inside_model and (owners or key.lower() in by_spelling([EXPIRY])):
            hint = f"it goes with the word {listed(dict.fromkeys(owners), 'or')}" if owners else "leave it out"
            return ParameterError(f"'{trade}' takes no parameter {key}", key, hint)
        known = self.model.parameters if inside_model else self.parameters
        return unknown_parameter(key, model if inside_model else f"'{trade}'", known)

    def trade(self, own: Mapping[str, Any], market: Mapping[str, Any], **fields: Any) -> Trade:
        """The trade with these converted values, by first name. `fields` are further fields of `Trade`."""
        own, market = dict(own), dict(market)
        if "S" in own:
            market["S"] = own.pop("S")
        notes = _drop_past_dividends(market)
        unknown = self._unknown(own, market)
        if "S" not in market:
            if not own.get(self._strike or "", 0) > 0:
                raise ParameterError("the trade has no spot, and no strike to take it from", None, "add S=…")
            market["S"] = own[self._strike or ""]
            notes.append("no spot given: priced at the money")
        if unknown is None:
            return self._built(own, market, notes, fields)
        # What the words and the model would remark on the first guess is not true of the answer.
        return attrs.evolve(self._guessed(unknown, own, market, fields), unknown=unknown, notes=tuple(notes))

    def _built(self, own: dict[str, Any], market: dict[str, Any], notes: list[str], fields: dict[str, Any]) -> Trade:
        try:
            model = self.model(**_completed(self.model.parameters, market, self.model.name))
            values = _completed(self.parameters, own, "this trade")
            draft = Draft(self._name_set, values.get("T", math.inf), model.S)
            for word in self._words:
                word.reduce(draft, values)
            if draft.payoff is not None and draft.expiry < math.inf:
                draft.clauses.append(Pays(draft.payoff))
            contract = Contract(draft.expiry, tuple(draft.clauses))
            if contract.shape is None:
                check_contract(contract, model, probe=self.definition is not None)
            notes += (*draft.notes, *model.notes())
        except (Exception, SystemExit) as error:
            blames_user = isinstance(error, ParameterError) and not isinstance(error, MalformedContract)
            if blames_user or not (plugged := self._from_plugins()):
                raise
            raise ParameterError(f"{listed(plugged, 'or')} failed: {type(error).__name__}: {error}") from None
        arguments = tuple([(p.name, own[p.name]) for p in self.parameters if p.name in own])
        fields.setdefault("definition", self.definition)
        return Trade(self.names, arguments, model, contract, notes=tuple(notes), **fields)

    def _from_plugins(self) -> list[str]:
        """The words and the model that other packages brought, as a message names them."""
        parts = [*(("word", name) for name in self.names), ("model", self.model.name)]
        owned = ((kind, name, self._packages.get((kind, name.lower()), "dslprice")) for kind, name in parts)
        return [f"the {kind} '{name}' (package {package})" for kind, name, package in owned if package != "dslprice"]

    def _unknown(self, own: dict[str, Any], market: dict[str, Any]) -> Unknown | None:
        """The one number written as `?`, if there is one."""
        if "price" not in own and not any(map(holds_unknown, (*own.values(), *market.values()))):
            return None
        asked = [(p, True, at) for p in self.model.parameters for at in unknown_positions(market.get(p.name))]
        asked += [(p, False, at) for p in (*self.parameters, PRICE) for at in unknown_positions(own.get(p.name))]
        if not asked:
            raise ParameterError("price= needs a '?' to solve for", "price", "write ? for one number, as in sigma=?")
        parameter, in_model, position = asked[-1]
        name = parameter.name
        if len(asked) > 1:
            names = list(dict.fromkeys(p.name for p, _, _ in asked))
            several = listed(names) if len(names) > 1 else f"{len(asked)} in {name}"
            raise ParameterError(f"only one number can be '?', not {several}", name)
        if not position and (parameter.type not in ("number", "time", "curve") or parameter is PRICE):
            hint = "'?' stands for one number, as in sigma=? or dividends=[6m: ?]"
            raise ParameterError(f"{name} cannot be solved for", name, hint)
        if "price" not in own:
            raise ParameterError(f"{name}=? needs the price that it must give", name, "add price=…")
        if name == self._strike and "S" not in market:
            raise ParameterError("a strike cannot be solved for without a spot", name, "add S=…")
        return Unknown(parameter, in_model, own["price"], position)

    def _guessed(self, unknown: Unknown, own: dict[str, Any], market: dict[str, Any], fields: dict[str, Any]) -> Trade:
        """The trade at the first guess for its unknown that makes it valid."""
        holder, name = market if unknown.in_model else own, unknown.parameter.name
        written, failures = holder[name], []
        size = next(x for x in (market["S"], own.get(self._strike or ""), 1.0) if isinstance(x, float))
        usual = (0.2, 1.0, *(size * share for share in (1.0, 0.5, 2.0, 1e-3, 1e3)), 1e-6, 30.0, 0.0)
        for guess in (*_guesses_from_neighbours(unknown, written, own.get("T", math.inf)), *usual):
            try:
                holder[name] = _filled(unknown, written, guess)
                return self._built(own, market, [], fields)
            except ParameterError as error:
                failures.append(error)
        raise failures[0]


def with_value(trade: Trade, value: float, registry: Registry) -> Trade:
    """The trade with `value` in its unknown's place. Raises `ParameterError` if that makes no valid trade."""
    if (unknown := trade.unknown) is None:
        raise ValueError("the trade has no unknown")
    own = dict(trade.arguments)
    market = {parameter.name: getattr(trade.model, parameter.name) for parameter in trade.model.parameters}
    holder = market if unknown.in_model else own
    holder[unknown.parameter.name] = _filled(unknown, unknown.written_in(trade), float(value))
    filled = TradeBuilder.of(trade, registry).trade(own, market)
    changes = {"arguments": filled.arguments, "model": filled.model, "contract": filled.contract}
    return attrs.evolve(trade, unknown=None, notes=trade.notes + filled.notes, **changes)  # type: ignore[arg-type]


def _filled(unknown: Unknown, written: Any, value: float) -> Any:
    """The parameter's value with `value` in the unknown's place. Raises `ParameterError` if it cannot stand there."""
    filled, name = replaced(written, unknown.position, value), unknown.parameter.name
    if not (unknown.position and unknown.is_time):
        unknown.parameter.check(value)
    elif value < 0 or (value == 0 and unknown.parameter.type == "curve"):
        raise ParameterError(f"a time in {name} must be after today", name)
    else:
        check_rising(times_in(filled), name)
    return filled


def _guesses_from_neighbours(unknown: Unknown, written: Any, expiry: float) -> list[float]:
    """First guesses inside a list, where the entries on either side may leave little room."""
    if not unknown.position:
        return []
    index, times = unknown.position[0], times_in(written)
    if unknown.is_time:
        earlier = times[index - 1] if index else 0.0
        later = times[index + 1] if index + 1 < len(times) else expiry if earlier < expiry < math.inf else earlier + 1
        return [earlier + share * (later - earlier) for share in (0.5, 0.99, 0.01)]
    if unknown.parameter.type != "curve":
        return []
    # A volatility with the same total variance as its neighbour's never makes a forward variance negative.
    neighbours = (*written[max(index - 1, 0) : index], *written[index + 1 : index + 2])
    return [quote * math.sqrt(maturity / times[index]) for maturity, quote in neighbours]


def _drop_past_dividends(market: dict[str, Any]) -> list[str]:
    """Leaves out the dividends before today, which the spot already reflects, and returns the note that says so."""
    if type(dividends := market.get(DIVIDENDS)) is not tuple:
        return []
    times = times_in(dividends)
    if not (count := max((n for n, time in enumerate(times, 1) if time is not ... and time < 0), default=0)):
        return []
    if holds_unknown(dividends[:count]):
        raise ParameterError("a dividend before today cannot be solved for, as it changes no price", DIVIDENDS)
    market[DIVIDENDS] = dividends[count:]
    return ["1 dividend before today is left out" if count == 1 else f"{count} dividends before today are left out"]


def unknown_parameter(key: str, owner: str, known: Sequence[Parameter]) -> ParameterError:
    meant = nearest(key, [spelling for p in known for spelling in (p.name, *p.aliases)])
    hint = f"did you mean '{meant}'?" if meant else f"it takes {listed([p.name for p in known] or ['none'])}"
    return ParameterError(f"unknown parameter '{key[:40]}' for {owner}", key, hint)


def _completed(parameters: Sequence[Parameter], given: Mapping[str, Any], owner: str) -> dict[str, Any]:
    values = {p.name: given.get(p.name, p.default) for p in parameters}
    if missing := [p for p in parameters if p.required and p.name not in given]:
        wanted = listed(f"{p.name} ({p.doc})" if p.doc else p.name for p in missing)
        raise ParameterError(
            f"{owner} needs {wanted}", missing[0].name, f"add {' '.join(f'{p.name}=…' for p in missing)}"
        )
    return values


def _check_words(words: Sequence[Word]) -> None:
    seen: dict[str, Word] = {}
    for word in words:
        earlier = seen.setdefault(word.group or word.name, word)
        if [w.name for w in words].count(word.name) > 1:
            raise ParameterError(f"the word '{word.name}' is repeated", word.name, "write it once")
        if earlier is not word:
            hint = "keep one of them, or write the clauses yourself with 'contract'"
            raise ParameterError(f"'{earlier.name}' and '{word.name}' cannot stand in one trade", word.name, hint)
    if not any(word.stage == Stage.SIDE for word in words):
        raise ParameterError(
            "the trade does not say what it pays", words[-1].name if words else None, "add call or put"
        )
