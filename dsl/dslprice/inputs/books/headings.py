"""Headings as desks and vendors write them: what each stands for, and the unit that it gives to its cells."""

from __future__ import annotations

import re
from decimal import Decimal
from itertools import product
from typing import Any, NamedTuple

from dslprice.inputs.books.numbers import is_bare_number
from dslprice.inputs.books.table import Percentage, Unreadable, quoted, tidy
from dslprice.language.semantics.values import DAYS_A_YEAR, Years


class Unit(NamedTuple):
    """A unit in a heading. `suffix` is the language's spelling of it, and `per_one` how many of it make 1."""

    name: str
    suffix: str
    per_one: float


PERCENT = Unit("%", "%", 100)
_RATE_UNITS: dict[str, Unit | None] = {
    **dict.fromkeys(("pct", "percent", "pctpa", "pctannual"), PERCENT),
    **dict.fromkeys(("bp", "bps", "basispoints"), Unit("basis points", "bp", 10_000)),
    **dict.fromkeys(("decimal", "pa", "annual", "annualised", "annualized")),
}
_TIME_UNITS: dict[str, Unit | None] = {
    **dict.fromkeys(("calendardays", "days", "d"), Unit("days", "d", DAYS_A_YEAR)),
    **dict.fromkeys(("weeks", "w"), Unit("weeks", "w", DAYS_A_YEAR / 7)),
    **dict.fromkeys(("months", "m"), Unit("months", "m", 12)),
    **dict.fromkeys(("years", "yrs", "yr", "y"), Unit("years", "y", 1)),
    **dict.fromkeys(("yyyymmdd", "utc")),
}
_CURRENCIES = "usd eur gbp jpy chf cad aud nzd hkd sgd cny inr krw sek nok dkk brl mxn zar ccy"
_AMOUNT_UNITS: dict[str, Unit | None] = dict.fromkeys(_CURRENCIES.split())

_EXPIRY = "expiry|expiration|exp|expire|expir|maturity"
_ASSET = "spot|underlying|underlyingspot|underlier|und|undl|stock|share|asset"
_HEADINGS: tuple[tuple[str, dict[str, Unit | None], tuple[str, ...]], ...] = (
    # What they stand for, the units that they may carry, and their spellings, the preferred first. A spelling is a
    # choice from each of its groups, and an empty choice leaves the group out.
    (
        "S",
        _AMOUNT_UNITS,
        (
            "spot|s|s0",
            f"{_ASSET} price|px|last|lastprice|spot|level|mid",
        ),
    ),
    ("K", _AMOUNT_UNITS, ("k", "|option strike |price|px|level", "exercise price")),
    ("T", _TIME_UNITS, (f"|option {_EXPIRY} date|dt|datetime|", "t|ttm|tte|tenor", f"time to {_EXPIRY}")),
    ("sigma", _RATE_UNITS, ("sigma|σ", "iv|ivol", "implied|impl|imp|mid|midimplied|mark| vol|volatility|iv")),
    ("r", _RATE_UNITS, ("r|rfr|riskfree", "|riskfree|interest|riskfreeinterest|int|rf|discount|zero rate")),
    ("D", _RATE_UNITS, ("d|q", "dividend|div|dvd yield|yld")),
    ("B", _AMOUNT_UNITS, ("barrier |level|price",)),
    ("today", {}, ("valuation|pricing|quote|asof|data date|datetime", "asof")),
    ("bid", _AMOUNT_UNITS, ("|best bid |price|px",)),
    ("ask", _AMOUNT_UNITS, ("|best ask|offer |price|px",)),
    ("price", _AMOUNT_UNITS, ("mid|mark|market|option |price|px", "premium|price", "last |price|px|sale")),
    ("quantity", {}, ("|net|signed quantity|qty|position|pos", "|numberof|num|noof contracts|lots")),
    ("multiplier", {}, ("|contract multiplier|mult", "contract|lot size", "pointvalue")),
    ("american", {}, ("is american", "american |flag")),
    ("european", {}, ("is european", "european |flag")),
)
_SPELLINGS = {
    "".join(choice): (name, units)
    for name, units, spellings in _HEADINGS
    for spelling in spellings
    for choice in product(*(group.split("|") for group in spelling.split()))
    if "".join(choice) not in ("option", "market")
}
_RANKS = {spelling: rank for rank, spelling in enumerate(_SPELLINGS)}
_TIME_LEFT = re.compile(rf"(days|weeks|months|years)(?:(?:to|until|till)(?:{_EXPIRY})|left)")
_BRACKETED = re.compile(r"(.+?)[(\[](.*)[)\]]")
_SAYS_ITS_UNIT = re.compile(r"[^\W\d]|[%?]|^$")


class Meaning(NamedTuple):
    """What a heading stands for. Of two headings with one `name`, that of the lower `rank` is read."""

    name: str
    rank: int
    unit: Unit | None = None


def key_of(heading: Any) -> str:
    return tidy(heading).lower()


def squeezed(heading: Any) -> str:
    """A heading's letters and digits in lower case, so that "Option type" and "option_type" are one name."""
    return re.sub(r"[\W_]", "", key_of(heading))


def meaning_of(heading: Any) -> Meaning | None:
    """What a heading such as "Vol (%)" or "days_to_expiry" stands for. With a unit that is not known, nothing."""
    text = key_of(heading).replace("%", "pct")
    whole = squeezed(text)
    if (left := _TIME_LEFT.fullmatch(whole)) or whole == "dte":
        return Meaning("T", len(_RANKS), _TIME_UNITS[left[1] if left else "days"])
    if whole in _SPELLINGS:
        return Meaning(_SPELLINGS[whole][0], _RANKS[whole])
    if bracketed := _BRACKETED.fullmatch(text):
        splits = [(squeezed(bracketed[1]), squeezed(bracketed[2]))]
    else:  # Without brackets, a single letter is too little to tell a unit by: `sd` is no spot in days.
        splits = [(whole[:at], whole[at:]) for at in range(1, min(len(whole) - 1, 40))]
    for stem, tail in splits:
        name, units = _SPELLINGS.get(stem, ("", {}))
        unit = tail.removeprefix("in")
        if tail in units or unit in units:
            return Meaning(name, _RANKS[stem], units.get(unit))
        if name and bracketed and tail in _SPELLINGS and _SPELLINGS[tail][0] == name:  # As in "Qty (Quantity)".
            return Meaning(name, _RANKS[stem])
    return None


def in_unit(cell: Any, unit: Unit) -> Any:
    """The cell with its heading's unit. One that has a unit of its own, or is no number, stays as it is."""
    if isinstance(cell, str):
        text = tidy(cell)
        if is_bare_number(text):
            return type(cell)(text + unit.suffix)
        if _SAYS_ITS_UNIT.search(text):
            return cell
    elif isinstance(cell, int | float | Decimal) and not isinstance(cell, bool | Percentage | Years):
        value = float(Decimal(str(cell)) / Decimal(unit.per_one))  # In decimals, 23.1% is 0.231 to the last bit.
        return Percentage(value) if unit in _RATE_UNITS.values() else Years(value)
    elif not isinstance(cell, list | tuple | dict):
        return cell
    return Unreadable(f"{quoted(cell)} is not a number of {unit.name}", "write the unit with each number in it")
