"""Words that give the holder a right to stop: exercise styles, shouts and installments."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from dslprice.builtin.payoffs import ZERO
from dslprice.plugin import (
    TAU,
    Binary,
    Conditional,
    Costs,
    Draft,
    Expr,
    If,
    Kept,
    MaySet,
    MayStop,
    Number,
    OptionValue,
    Parameter,
    ParameterError,
    S,
    Stage,
    Starts,
    Variable,
    Word,
    apply,
    maximum,
)

DATES = Parameter("dates", "the exercise dates", "schedule", required=True)
RATE = Parameter("L", "the installment per year", minimum=0)
PAYMENTS = Parameter("payments", "the installments by time", "amounts", minimum=0)
SHOUTS = Parameter("shouts", "how many times the holder may shout", "count", default=1, minimum=1, maximum=100)
WRITE_IT_OUT = "say what you mean in clauses, with 'contract'"
_SHOUT_WORDS = {"shout", "modified", "deferred", "call", "put", "european"}


def _nothing(draft: Draft, values: Mapping[str, Any]) -> None:
    """The default needs no clause."""


def _payoff(draft: Draft, word: str) -> Expr:
    if draft.payoff is None:
        raise ParameterError(f"'{word}' needs a payoff to stop for", word, "add call or put")
    return draft.payoff


def _american(draft: Draft, values: Mapping[str, Any]) -> None:
    draft.clauses.append(MayStop(_payoff(draft, "american")))


def _bermudan(draft: Draft, values: Mapping[str, Any]) -> None:
    if not (dates := draft.dates(values["dates"], "dates")):
        raise ParameterError("a bermudan option needs at least one date", "dates")
    draft.clauses.append(MayStop(_payoff(draft, "bermudan"), dates))


def _perpetual(draft: Draft, values: Mapping[str, Any]) -> None:
    if "european" in draft.words:
        raise ParameterError("a european option with no expiry never pays", "european", "leave out 'european'")
    if "american" not in draft.words:
        draft.clauses.append(MayStop(_payoff(draft, "perpetual")))


def _shout_style(draft: Draft, values: Mapping[str, Any]) -> None:
    if "shout" not in draft.words:
        word = "modified" if "modified" in draft.words else "deferred"
        raise ParameterError(f"'{word}' goes with 'shout'", word, f"write {word} shout")


def _shout(draft: Draft, values: Mapping[str, Any]) -> None:
    if others := sorted(draft.words - _SHOUT_WORDS):
        question = f"does '{others[0]}' apply to the option received on a shout?"
        raise ParameterError(f"'shout' with '{others[0]}' has no plain meaning: {question}", others[0], WRITE_IT_OUT)
    payoff = _payoff(draft, "shout")
    if values["shouts"] > 1:
        return _several_shouts(draft, values)
    strike = Number(values["E"])
    r, dividend, sigma = Variable("r"), Variable("D"), Variable("sigma")
    if "deferred" in draft.words:
        amount = apply("exp", -r * TAU) * (S - strike if draft.side > 0 else strike - S) + OptionValue(draft.side, S)
    elif "modified" not in draft.words:
        amount = payoff + OptionValue(draft.side, S)
    elif draft.side < 0:
        raise ParameterError("'modified shout' is defined for calls only", "modified", WRITE_IT_OUT)
    else:
        moneyness = apply("log", S / strike) + (r - dividend) * TAU
        deviation = sigma * apply("sqrt", TAU)
        d1, d2 = moneyness / deviation + deviation / 2, moneyness / deviation - deviation / 2
        carry, discount = apply("exp", -dividend * TAU), apply("exp", -r * TAU)
        random = carry * apply("N", d1) - discount * apply("N", d2)
        certain = If(Binary(">", moneyness, ZERO), carry - discount, ZERO)  # The limit, where d₁ would be 0/0.
        amount = maximum(S - strike, ZERO) + S * If(Binary(">", deviation, ZERO), random, certain)
    draft.clauses.append(MayStop(amount))


def _several_shouts(draft: Draft, values: Mapping[str, Any]) -> None:
    """Each shout locks in the gain and moves the strike to the spot, which leaves an option at the money."""
    if "modified" in draft.words:
        raise ParameterError("'modified shout' is defined for one shout only", "shouts", WRITE_IT_OUT)
    strike, left = Kept("strike", values["E"]), Kept("left", float(values["shouts"]))
    gain = S - strike if draft.side > 0 else strike - S
    draft.payoff = maximum(gain, ZERO)
    locked = apply("exp", -Variable("r") * TAU) * gain if "deferred" in draft.words else draft.payoff
    shout = MaySet([(strike, S), (left, left - 1)], locked, "anytime")
    draft.clauses.append(Conditional(Binary(">", left, ZERO), shout))


def _installment(draft: Draft, values: Mapping[str, Any]) -> None:
    rate = values["L"]
    payments = values["payments"]
    if rate is not None and payments is not None:
        raise ParameterError("an installment takes L or payments, not both", "payments", "leave one out")
    if rate is None and payments is None:
        raise ParameterError("an installment needs L (per year) or payments", "installment", "add L=…")
    if any(isinstance(clause, Starts) for clause in draft.clauses):
        message = "'installment' with a knock-in has no plain meaning: are installments due before it knocks in?"
        raise ParameterError(message, "installment", WRITE_IT_OUT)
    if rate:
        draft.clauses += [MayStop(ZERO), Costs(Number(rate))]
    elif payments:
        times, amounts = draft.fixings(payments, "payments")
        due: dict[float, list[float]] = {}
        for time, amount in zip(times, amounts, strict=True):
            due.setdefault(amount, []).append(time)
        draft.clauses += [MayStop(ZERO, times), *(Costs(Number(amount), tuple(due[amount])) for amount in due)]


WORDS = (
    Word("european", "exercised at expiry only: the default", Stage.STOP, _nothing, group="exercise"),
    Word("american", "may stop for the payoff at any time", Stage.STOP, _american, group="exercise"),
    Word("bermudan", "may stop for the payoff on the dates", Stage.STOP, _bermudan, (DATES,), group="exercise"),
    Word("perpetual", "american, with no expiry", Stage.STOP, _perpetual, takes_expiry=False),
    Word(
        "shout",
        "may stop for the payoff now plus an at-the-money option with one shout fewer",
        Stage.PAYOFF,
        _shout,
        (SHOUTS,),
    ),
    Word(
        "modified",
        "with shout: may stop for max(S - E, 0) + S·(exp(-D·tau)·N(d1) - exp(-r·tau)·N(d2)), d1 and d2 at strike E",
        Stage.PAYOFF,
        _shout_style,
        group="shout style",
    ),
    Word(
        "deferred",
        "with shout: the amount locked in is paid at expiry",
        Stage.PAYOFF,
        _shout_style,
        group="shout style",
    ),
    Word(
        "installment",
        "the holder pays to keep the option, and may walk away for nothing",
        Stage.COST,
        _installment,
        (RATE, PAYMENTS),
        aliases=("instalment",),
    ),
)
