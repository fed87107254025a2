"""Build a trade from its words, its model and the values of their parameters. Texts and books both come here."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from dslprice.contracts.clauses import Pays
from dslprice.contracts.contract import Contract
from dslprice.contracts.expressions import AssetSpot, S
from dslprice.contracts.figures import on_figure
from dslprice.contracts.parameters import MalformedContract, Parameter, ParameterError
from dslprice.language.semantics.conversion import DIVIDENDS
from dslprice.language.semantics.joined import Joined, ModelKind, kind_of, spellings_in
from dslprice.language.semantics.lookup import EXPIRY, POSITION, PRICE, STRIKE_NAMES, by_spelling, unknown_parameter
from dslprice.language.semantics.placeholders import holds_unknown
from dslprice.language.semantics.schedules import DatedDraft, date_of
from dslprice.language.semantics.scope import Calendar, Definition
from dslprice.language.semantics.seasoning import HISTORY, ISSUED, SEASONING, as_it_stands, history_of
from dslprice.language.semantics.soundness import check_contract, check_local_variance
from dslprice.language.semantics.trade import Trade
from dslprice.language.semantics.translation import word_of
from dslprice.language.semantics.unknowns import filled, find_unknown, first_guesses
from dslprice.language.semantics.values import Dated, PerAsset, Periodic, Spots, check_count, indexed, stem_of
from dslprice.models.abilities import HasLocalVariance, has_ability
from dslprice.models.assets import assets_of
from dslprice.models.model import SPOT, Model
from dslprice.models.spellings import standard_form
from dslprice.prose import listed, named_error
from dslprice.registry.loading import Registry
from dslprice.registry.word import Draft, Stage, Word
from dslprice.timeline.times import times_in


class TradeBuilder:
    """Builds the trades of one choice of words and a model, and knows which parameters they take.

    Every failure is a `ParameterError` that names the word or the parameter at fault.
    """

    def __init__(self, words: Sequence[Word | Definition], model: ModelKind, registry: Registry) -> None:
        self.definition = next((word for word in words if not isinstance(word, Word)), None)
        if self.definition and len(words) > 1:
            name = self.definition.name
            raise ParameterError(f"'{name}' is a whole contract, and takes no other word", name, "add a clause to it")
        written = [word if isinstance(word, Word) else word_of(word) for word in words]
        _check_words(written)
        self.model = model
        self._registry = registry
        self.names = tuple(word.name for word in written)
        self._name_set = frozenset(self.names)
        self._words = sorted(written, key=lambda word: (word.stage, word.name))
        payoff_first = sorted(self._words, key=lambda word: word.stage != Stage.SIDE)
        own = {parameter.name: parameter for word in payoff_first for parameter in word.parameters}
        expiry = [EXPIRY] if all(word.takes_expiry for word in written) else []
        self.parameters = (*own.values(), *expiry)
        self._seasoning = [parameter for parameter in SEASONING if parameter.name not in by_spelling(own.values())]
        self._in_model = spellings_in(model, with_history=HISTORY in self._seasoning)
        taken = by_spelling(self.parameters) | self._in_model
        self._position = [parameter for parameter in POSITION if parameter.name not in taken]
        position = {key: parameter for key, parameter in by_spelling(self._position).items() if key not in taken}
        self._on_trade = position | by_spelling((SPOT, PRICE, *self._seasoning, *self.parameters))
        strike = next((self._on_trade[name.lower()] for name in STRIKE_NAMES if name.lower() in self._on_trade), None)
        self._strike = strike.name if strike else None

    def on_trade(self, key: str) -> Parameter | None:
        """The parameter of that spelling that may stand on the trade: the words', `T`, `S`, `price` and the like."""
        return self._on_trade.get(key.lower())

    def in_model(self, key: str) -> Parameter | None:
        """The model's parameter of that spelling."""
        return self._in_model.get(key.lower())

    def misplaced(self, key: str, inside_model: bool) -> ParameterError:
        """The error for a parameter that does not belong where it stands."""
        model = self.model.name
        trade = " ".join(self.names)
        if inside_model and self.on_trade(key):
            return ParameterError(f"{key} belongs to the contract, not to {model}", key, "move it outside the brackets")
        if not inside_model and self.in_model(key):
            return ParameterError(f"{key} belongs to the model", key, f"move it inside {model}(…)")
        owners = [word.name for word in self._registry.words.values() if key.lower() in by_spelling(word.parameters)]
        if not inside_model and (owners or key.lower() in by_spelling([EXPIRY])):
            hint = f"it goes with the word {listed(dict.fromkeys(owners), 'or')}" if owners else "leave it out"
            return ParameterError(f"'{trade}' takes no parameter {key}", key, hint)
        known = self.model.parameters if inside_model else self.parameters
        return unknown_parameter(key, model if inside_model else f"'{trade}'", known)

    def trade(self, own: Mapping[str, Any], market: Mapping[str, Any], **fields: Any) -> Trade:
        """The trade with these converted values, by first name. `fields` are further fields of `Trade`."""
        own, market = dict(own), _market_values(market)
        spot = self.model.spot_name
        if "S" in own:
            market[spot] = own.pop("S")
        if isinstance(market.get(HISTORY.name), Spots) and HISTORY in self._seasoning:
            own.setdefault(HISTORY.name, market.pop(HISTORY.name))  # One on the trade wins, as a spot does.
        if isinstance(self.model, Joined) and HISTORY in self._seasoning:
            histories = PerAsset(market.pop(parameter.name, Spots()) for parameter in self.model.histories)
            if any(histories):
                own.setdefault(HISTORY.name, histories)
        for parameter in self._position:
            if (held := own.pop(parameter.name, None)) is ...:
                raise ParameterError(f"{parameter.name} cannot be solved for: a price is for one unit", parameter.name)
            fields[parameter.name] = held
        notes = [*fields.pop("notes", ()), *drop_past_dividends(market)]
        unknown = find_unknown(own, market, self.parameters, self.model.parameters)
        strike = own.get(self._strike) if self._strike else None
        if spot not in market and not isinstance(self.model, Joined):
            if strike is ...:
                raise ParameterError("a strike cannot be solved for without a spot", self._strike, f"add {spot}=…")
            if not isinstance(strike, float | int) or not strike > 0:
                raise ParameterError("the trade has no spot, and no strike to take it from", None, f"add {spot}=…")
            market[spot] = strike
            notes.append("no spot given: priced at the money")
        if unknown is None:
            return self._built(own, market, notes, fields)
        holder = market if unknown.in_model else own
        written = holder[unknown.parameter.name]
        scale = next(x for x in (market.get(spot), strike, market.get(indexed(spot, 0)), 1.0) if isinstance(x, float))
        failures = []
        for guess in first_guesses(unknown, written, own.get("T", math.inf), scale):
            try:
                holder[unknown.parameter.name] = filled(unknown, written, guess)
                # What the words and the model remark on the first guess is not true of the answer, so it is dropped.
                return attrs.evolve(self._built(own, market, [], fields), unknown=unknown, notes=tuple(notes))
            except ParameterError as error:
                failures.append(error)
        raise failures[0]

    def _built(self, own: dict[str, Any], market: dict[str, Any], notes: list[str], fields: dict[str, Any]) -> Trade:
        """The trade once every value is known: each word in turn shapes a draft, which becomes the contract."""
        try:
            model = self.model(**with_defaults(self.model.parameters, market, self.model.name))
            for asset in assets_of(model):
                if has_ability(asset, HasLocalVariance):
                    check_local_variance(asset)
            values = with_defaults(self.parameters, own, "this trade")
            for name, value in values.items():
                check_count(value, len(assets_of(model)), name)
            draft = self._draft(values, model, own, fields.get("calendar") or Calendar())
            for word in self._words:
                word.reduce(draft, values)
            if draft.payoff is not None and draft.expiry < math.inf:
                draft.clauses.append(Pays(draft.payoff))
            if self.definition is None:
                _put_on_figure(draft)
            contract = as_it_stands(Contract(draft.expiry, tuple(draft.clauses)), draft, own, self.definition is None)
            if contract.shape is None:
                check_contract(contract, standard_form(model), probe=self.definition is not None)
            notes += (*draft.notes, *model.notes())
        except (Exception, SystemExit) as error:
            blames_user = isinstance(error, ParameterError) and not isinstance(error, MalformedContract)
            if blames_user or not (plugged := self._from_plugins()):
                raise
            raise ParameterError(f"{listed(plugged, 'or')} failed: {named_error(error)}") from None
        fields = {"definition": self.definition, "kept": draft.kept, **fields}
        if draft.reads_calendar or draft.history:
            fields |= {"calendar": draft.calendar, "today": draft.calendar.today}
        else:
            own, fields["calendar"] = _undated(own), None
        arguments = tuple([(p.name, own[p.name]) for p in self.parameters if p.name in own])
        if history := draft.history:  # Only the spots that fall in the trade's life belong to it.
            lives = PerAsset(Spots(each.items()) for each in history.by_asset)
            spots = [(HISTORY.name, lives if len(lives) > 1 else lives[0])] if HISTORY in self._seasoning else []
            arguments = (*arguments[:-1], (ISSUED.name, history.issued), *spots, *arguments[-1:])
        return Trade(self.names, arguments, model, contract, notes=tuple(notes), **fields)

    def _draft(self, values: dict[str, Any], model: Model, own: dict[str, Any], calendar: Calendar) -> DatedDraft:
        """The draft before any word. The periodic schedules among the values become times, as words expect."""
        expiry = values.get("T", math.inf)
        given = {parameter: own[parameter.name] for parameter in self._seasoning if parameter.name in own}
        spots = tuple([asset.S for asset in assets_of(model)])
        history = history_of(given.get(ISSUED), given.get(HISTORY, Spots()), len(spots), calendar) if given else None
        if history:
            spots = tuple(each.get(history.issued, math.nan) for each in history.by_asset)
        draft = DatedDraft(self._name_set, float(expiry), spots[0], spots=spots, calendar=calendar, history=history)
        draft.model, draft.expiry_date = standard_form(model), date_of(expiry)
        for name, value in values.items():
            if type(value) is Periodic:
                values[name] = draft.dates(value, name)
        return draft

    def _from_plugins(self) -> list[str]:
        """The words and the model that other packages brought, as a message names them."""
        parts = [*(("word", name) for name in self.names), ("model", self.model.name)]
        owned = ((kind, name, self._registry.packages.get((kind, name.lower()), "dslprice")) for kind, name in parts)
        return [f"the {kind} '{name}' (package {package})" for kind, name, package in owned if package != "dslprice"]


def builder_of(trade: Trade, registry: Registry) -> TradeBuilder:
    """The builder of trades with this one's words and model."""
    words = [trade.definition] if trade.definition else [registry.words[name.lower()] for name in trade.words]
    return TradeBuilder(words, kind_of(trade.model), registry)


def with_value(trade: Trade, value: float, registry: Registry) -> Trade:
    """The trade with `value` in its unknown's place. Raises `ParameterError` if that makes no valid trade."""
    if (unknown := trade.unknown) is None:
        raise ValueError("the trade has no unknown")
    own, market = dict(trade.arguments), trade.market
    holder = market if unknown.in_model else own
    holder[unknown.parameter.name] = filled(unknown, unknown.written_in(trade), float(value))
    new = builder_of(trade, registry).trade(own, market, calendar=trade.calendar)
    notes = trade.notes + new.notes
    return attrs.evolve(
        trade, arguments=new.arguments, model=new.model, contract=new.contract, kept=new.kept, unknown=None, notes=notes
    )


def _put_on_figure(draft: Draft) -> None:
    """Put the figure in the spot's place in what the words have written. Raises `ParameterError` if they name none."""
    if draft.figure is not S:
        draft.clauses = [on_figure(draft.figure, clause) for clause in draft.clauses]
    elif len(draft.spots) > 1 and any(on_figure(AssetSpot(0), clause) != clause for clause in draft.clauses):
        message = f"the trade does not say which figure of the {len(draft.spots)} assets it is on"
        raise ParameterError(message, None, "add best-of, worst-of, basket or spread")


def _market_values(market: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a model's values, with plain times. Raises `ParameterError` for a periodic schedule."""
    for name, value in market.items():
        if type(value) is Periodic:
            raise ParameterError(f"a model knows no expiry, so {name} cannot be periodic", name, "list its times")
    return _undated(market)


def _undated(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: float(value) if type(value) is Dated else value for name, value in values.items()}


def drop_past_dividends(market: dict[str, Any]) -> list[str]:
    """Leaves out the dividends before today, which the spot already reflects, and returns the note that says so."""
    names = [name for name, value in market.items() if type(value) is tuple and stem_of(name) == DIVIDENDS]
    count = sum(_drop_past(market, name) for name in names)
    if not count:
        return []
    return ["1 dividend before today is left out" if count == 1 else f"{count} dividends before today are left out"]


def _drop_past(market: dict[str, Any], name: str) -> int:
    dividends = market[name]
    past = [number for number, time in enumerate(times_in(dividends), 1) if time is not ... and time < 0]
    count = max(past, default=0)
    if holds_unknown(dividends[:count]):
        raise ParameterError("a dividend before today cannot be solved for, as it changes no price", name)
    market[name] = dividends[count:]
    return count


def with_defaults(parameters: Sequence[Parameter], given: Mapping[str, Any], owner: str) -> dict[str, Any]:
    """A value for each parameter. Raises `ParameterError` if a required one is not given."""
    if missing := [p for p in parameters if p.required and p.name not in given]:
        wanted = listed(f"{p.name} ({p.doc})" if p.doc else p.name for p in missing)
        hint = "add " + " ".join(f"{p.name}=…" for p in missing)
        raise ParameterError(f"{owner} needs {wanted}", missing[0].name, hint)
    return {p.name: given.get(p.name, p.default) for p in parameters}


def _check_words(words: Sequence[Word]) -> None:
    """Raise `ParameterError` unless the words can stand together, and one says what is paid."""
    seen: dict[str, Word] = {}
    for word in words:
        earlier = seen.setdefault(word.group or word.name, word)
        if [w.name for w in words].count(word.name) > 1:
            raise ParameterError(f"the word '{word.name}' is repeated", word.name, "write it once")
        if earlier is not word:
            hint = "keep one of them, or write the clauses yourself with 'contract'"
            raise ParameterError(f"'{earlier.name}' and '{word.name}' cannot stand in one trade", word.name, hint)
    if not any(word.stage == Stage.SIDE for word in words):
        last = words[-1].name if words else None
        raise ParameterError("the trade does not say what it pays", last, "add call or put")
