"""What today's spot and the expiry already settle, so that no engine has to."""

from __future__ import annotations

from functools import partial

from dslprice.contracts.arrays import Values
from dslprice.contracts.clauses import Ends, Pays, Starts
from dslprice.contracts.contract import Contract
from dslprice.contracts.expressions import Number, Path
from dslprice.contracts.terms import Term
from dslprice.models.black import black
from dslprice.models.dividends import WithDividends
from dslprice.models.model import Model
from dslprice.models.spellings import standard_form
from dslprice.timeline.evaluation import State, evaluate
from dslprice.timeline.interpreters import AtState, across_date, roll_back
from dslprice.timeline.lowering import timeline_of
from dslprice.timeline.rules import Trigger
from dslprice.timeline.times import with_settled_times


def as_of_today(contract: Contract, model: Model) -> tuple[Contract, Model, tuple[str, ...]]:
    """The same trade as engines receive it, and notes for the user.

    A spelling of `GBM` becomes `GBM`, times that are equal on paper become one, dividends that are nil or fall after
    expiry are dropped, and a continuously watched barrier that the spot has already reached is applied.
    """
    contract, model = with_settled_times(contract, standard_form(model))
    if isinstance(model, WithDividends) and model.dividends:
        model = model.with_dividends_until(contract.expiry)
    if not any(type(c) is Ends or type(c) is Starts for c in contract.clauses):
        return contract, model, ()
    notes = []
    if any(_is_hit(c, model, contract.expiry) for c in contract.anytime(Starts)):
        contract = Contract(contract.expiry, tuple(c for c in contract.clauses if type(c) is not Starts))
        notes.append("the spot is at or past the barrier: the contract has already started")
    if not any(type(c) is Starts for c in contract.clauses):
        hit = next((c for c in contract.anytime(Ends) if _is_hit(c, model, contract.expiry)), None)
        if hit is not None:
            contract = Contract(contract.expiry, (Pays(hit.amount, (0.0,)),))
            notes.append("the spot is at or past the barrier: the contract ends today")
    return contract, model, tuple(notes)


def barrier_reached(contract: Contract, model: Model) -> bool:
    """Whether today's spot is at or past a continuous barrier, so that `as_of_today` would change the contract."""
    timeline = timeline_of(contract)
    barriers = timeline.regimes[timeline.initial].barriers
    return any(rule.trigger and _is_hit(rule.trigger, model, contract.expiry) for rule in barriers)


def known_value(contract: Contract, model: Model) -> float | None:
    """The price of a contract whose every clause applies today (it expires now, or has ended); otherwise `None`."""
    if contract.expiry > 0 and (
        any(clause.when != (0.0,) for clause in contract.clauses)
        or contract.terms & {Term.OPTION_VALUE, Term.STARTS_ON_DATES}
    ):
        return None
    timeline = timeline_of(contract)
    paths = {path: path_today(path, model.S) for path in timeline.statistics}
    today = AtState(State(model, contract.expiry, model.S, 0.0, paths, partial(_intrinsic_value, model.S)))
    return float(roll_back(across_date(timeline, 0.0, before=today, on=today), timeline.initial, lambda _: 0.0))


def _intrinsic_value(spot: float, side: int, strike: Values) -> Values:
    return black(side, spot, strike, 0.0)


def path_today(path: Path, spot: float) -> float:
    """The statistic today, counting an observation made today."""
    seen = path.start == 0 if path.times is None else path.times[:1] == (0.0,)
    if path.so_far is None or not seen:
        return spot if path.so_far is None else path.so_far
    if not path.is_average:
        return max(spot, path.so_far) if path.kind == "maximum" else min(spot, path.so_far)
    if not path.weights:  # An instant has no weight in a continuous average.
        return path.so_far if path.weight else spot
    return average_with(path, spot, path.weights[0])


def average_with(path: Path, spot: float, weight: float) -> float:
    """An average's value so far, once the spot has been observed with this further weight."""
    share = weight / (weight + path.weight)
    past = path.so_far or spot
    return share * spot + (1 - share) * past if path.kind == "average" else float(spot**share * past ** (1 - share))


def _is_hit(barrier: Ends | Starts | Trigger, model: Model, expiry: float) -> bool:
    level = barrier.level
    today = level.value if type(level) is Number else evaluate(level, State(model, expiry, model.S, 0.0))
    return bool(barrier.direction * (model.S - today) >= 0)
