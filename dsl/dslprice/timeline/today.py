"""What today's spot and the expiry already settle, so that no engine has to."""

from __future__ import annotations

from functools import partial

import attrs

from dslprice.contracts.arrays import Values
from dslprice.contracts.clauses import Pays, Starts, bare
from dslprice.contracts.contract import Contract
from dslprice.contracts.expressions import Number, Path, S
from dslprice.contracts.terms import Term
from dslprice.models.assets import for_each_asset
from dslprice.models.black import black
from dslprice.models.dividends import WithDividends
from dslprice.models.model import Model
from dslprice.models.spellings import standard_form
from dslprice.timeline.backward import roll_back
from dslprice.timeline.enumeration import enumerated_timeline
from dslprice.timeline.evaluation import State, evaluate
from dslprice.timeline.kept_values import with_kept_values, with_touch_flags
from dslprice.timeline.lowering import timeline_of
from dslprice.timeline.rules import Rule, Timeline
from dslprice.timeline.scenarios import AtState, across_date
from dslprice.timeline.times import with_settled_times

_WATCHED = frozenset({Term.STARTS_ANYTIME, Term.ENDS_ANYTIME, Term.SETS_AT_TOUCH})


def as_of_today(contract: Contract, model: Model) -> tuple[Contract, Model, tuple[str, ...]]:
    """The same trade as engines receive it, and notes for the user.

    A spelling of `GBM` becomes `GBM`, times that are equal on paper become one, dividends that are nil or fall after
    expiry are dropped, and a continuously watched barrier that the spot has already reached is applied.
    """
    contract, model = with_settled_times(contract, standard_form(model))
    model = for_each_asset(model, partial(_with_dividends_until, contract.expiry))
    notes = []
    while not contract.terms.isdisjoint(_WATCHED) and (barrier := _reached(timeline_of(contract), model)):
        contract, outcome = _past(barrier, contract, model)
        notes.append(f"the spot is at or past the barrier: {outcome}")
    return contract, model, tuple(notes)


def _with_dividends_until(expiry: float, model: Model) -> Model:
    return model.with_dividends_until(expiry) if isinstance(model, WithDividends) and model.dividends else model


def _past(barrier: Rule, contract: Contract, model: Model) -> tuple[Contract, str]:
    """The contract once a continuous barrier has been met today, and what that has done, in words."""
    if barrier.target is None:
        return Contract(contract.expiry, [Pays(barrier.clause.amount, (0.0,))]), "the contract ends today"
    if barrier.target != barrier.regime:
        clauses = [clause for clause in contract.clauses if type(bare(clause)) is not Starts]
        return Contract(contract.expiry, clauses), "the contract has already started"
    values = {kept: float(value) for kept, value in _today(contract, model).changes(barrier).items()}
    written = ", ".join(f"{kept.name} = {value:.6g}" for kept, value in values.items() if kept in contract.kept)
    return with_kept_values(with_touch_flags(contract), values), f"it sets {written or 'nothing that is read'}"


def barrier_reached(contract: Contract, model: Model) -> bool:
    """Whether today's spot is at or past a continuous barrier, so that `as_of_today` would change the contract."""
    return _reached(timeline_of(contract), model) is not None


def _reached(timeline: Timeline, model: Model) -> Rule | None:
    """The first continuous barrier that today's spot is at or past."""
    today = State(model, timeline.expiry, model.S, 0.0)
    for rule in timeline.regimes[timeline.initial].barriers:
        assert rule.trigger
        direction, level, underlying = attrs.astuple(rule.trigger, recurse=False)
        is_plain = underlying is S and type(level) is Number  # This spares most trades the import of numpy.
        if direction * (model.S - level.value if is_plain else evaluate(underlying - level, today)) >= 0:
            return rule
    return None


def _today(contract: Contract, model: Model) -> AtState:
    now = State(model, contract.expiry, model.S, 0.0)
    paths = {path: path_today(path, float(evaluate(path.underlying, now))) for path in contract.paths}
    european = partial(_intrinsic_value, model.S) if contract.expiry == 0 else None
    return AtState(State(model, contract.expiry, model.S, 0.0, paths, european))


def known_value(contract: Contract, model: Model) -> float | None:
    """The price of a contract whose every clause applies today (it expires now, or has ended); otherwise `None`."""
    if contract.expiry > 0 and (
        any(clause.when != (0.0,) for clause in contract.clauses)
        or contract.terms & {Term.OPTION_VALUE, Term.STARTS_ON_DATES}
    ):
        return None
    timeline = timeline_of(contract)
    if Term.MAY_SET_ANYTIME in contract.terms:  # It can be used several times at once, which takes its regimes.
        timeline = enumerated_timeline(contract)
    today = _today(contract, model)
    rules = across_date(timeline, 0.0, before=today, on=today)
    return float(roll_back(rules, timeline.initial, lambda _: 0.0, value_after_changes=lambda _, __: 0.0))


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
    past = spot if path.so_far is None else path.so_far
    return share * spot + (1 - share) * past if path.kind == "average" else float(spot**share * past ** (1 - share))
