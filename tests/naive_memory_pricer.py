"""A slow, plain pricer of contracts that remember, under GBM with constant rates. It shares no logic with the engines.

Each clause is applied as docs/term-sheets.md words it, to a `Moment` that carries the kept values. A contract with only
dated clauses, on at most three dates, goes on a tree that does not recombine, so its state can be anything. Any other
goes on a grid, with one array for each value of its state, which must be few. The accuracy is that of `naive_pricer`.
"""

import functools
import itertools
import math
import sys

import numpy as np
from attrs import evolve
from scipy.signal import fftconvolve

from dslprice.plugin import Conditional, Costs, Ends, IssuerMayStop, MaySet, MayStop, Pays, Sets, SetsAtTouch, Starts
from tests.naive_pricer import (
    BRANCHES,
    DEVIATIONS,
    INSTANT,
    NODES_EACH_WAY,
    OVERSHOOT,
    STEPS_PER_YEAR,
    Moment,
    after_dividend,
    discounted_weights,
)

STARTED = "has started"


def naive_memory_price(trade):
    """Today's value of a parsed trade."""
    contract, model = trade.contract, trade.model
    clauses = [(c.condition, c.clause) if isinstance(c, Conditional) else (None, c) for c in contract.clauses]
    fixings = [fixing.time for fixing in contract.fixings] + [t for path in contract.paths for t in path.times]
    dated = [time for _, clause in clauses if isinstance(clause.when, tuple) for time in clause.when]
    dividends = [time for time, _ in model.dividends if time <= contract.expiry]
    dates = sorted({0.0, contract.expiry, *fixings, *dated, *dividends})
    kept = {kept.name: kept.value for kept in contract.kept}
    kept[STARTED] = float(not any(isinstance(clause, Starts) for _, clause in clauses))
    kept |= {clause: 0.0 for _, clause in clauses if isinstance(clause, SetsAtTouch)}  # 1 once it has been touched.
    today = Moment(model, contract.expiry, 0.0, np.array(float(model.S)), kept=kept)
    if len(dates) <= 1 + len(BRANCHES) and all(clause.when != "anytime" for _, clause in clauses):
        return float(on_tree(clauses, today, dates))
    return float(on_grid(clauses, today, dates))


def changed(now, clause, where=True):
    """The moment after a clause's changes. One on a date lets every touch of those names count again."""
    new = {kept.name: now.value(value) for kept, value in clause.changes}
    for touch in [key for key in now.kept if isinstance(key, SetsAtTouch)]:
        if touch == clause or (clause.when != "anytime" and any(kept.name in new for kept, _ in touch.changes)):
            new[touch] = float(touch == clause)
    return evolve(now, kept=now.kept | {name: np.where(where, value, now.kept[name]) for name, value in new.items()})


def before(clauses, now, then, margin=0.0, again=None):
    """The value before the clauses apply in order. `then` gives the value after them, from the moment they leave."""
    if not clauses:
        return then(now)
    (condition, clause), *rest = clauses
    is_started = np.equal(now.kept[STARTED], 1)
    applies = (~is_started if isinstance(clause, Starts) else is_started) & (condition is None or now.value(condition))
    if isinstance(clause, Ends | Starts | SetsAtTouch):
        applies = applies & now.reached(clause, margin) & np.equal(now.kept.get(clause, 0), 0)
    if not np.any(applies):
        return before(rest, now, then, margin, again)
    if isinstance(clause, Starts):
        now = evolve(now, kept=now.kept | {STARTED: np.where(applies, 1.0, now.kept[STARTED])})
    elif isinstance(clause, Sets | SetsAtTouch):
        now = changed(now, clause, applies)
    going_on = before(rest, now, then, margin, again)
    amount = (evolve(now, spot=now.value(clause.level)) if margin and isinstance(clause, Ends) else now).value(
        clause.amount
    )
    match clause:
        case Pays() | Costs():
            return going_on + np.where(applies, amount if isinstance(clause, Pays) else -amount, 0.0)
        case MayStop() | IssuerMayStop():
            return np.where(
                applies, (np.maximum if isinstance(clause, MayStop) else np.minimum)(amount, going_on), going_on
            )
        case MaySet():
            used = amount + before(again or rest, changed(now, clause, applies), then, margin, again)
            return np.where(applies, np.maximum(used, going_on), going_on)
        case Ends():
            return np.where(applies, amount, going_on)
    return going_on


def due(clauses, now):
    """A date's clauses in order."""
    at_expiry = now.time == now.expiry
    found = [
        (test, c)
        for test, c in clauses
        if (now.time in c.when if isinstance(c.when, tuple) else c.when == "expiry" and at_expiry)
    ]
    return sorted(found, key=lambda pair: isinstance(pair[1], Pays) and pair[1].when == "expiry")


def after_expiry(clauses, now):
    never_started = next((now.value(clause.amount) for _, clause in clauses if isinstance(clause, Starts)), 0.0)
    return np.zeros_like(now.spot) + np.where(now.kept[STARTED], 0.0, never_started)


def on_tree(clauses, now, dates):
    """The value just before the first of `dates`. Each later date adds an axis."""
    now = evolve(now, spot=after_dividend(now))
    now = evolve(now, history={**now.history, now.time: now.spot})

    def expectation(now):
        span = dates[1] - dates[0]
        returns = now.model.sigma * math.sqrt(span) * np.linspace(-DEVIATIONS, DEVIATIONS, BRANCHES[now.spot.ndim])
        history, kept = (
            {key: np.asarray(x)[..., None] for key, x in known.items()} for known in (now.history, now.kept)
        )
        later = evolve(now, time=dates[1], spot=now.spot[..., None] * np.exp(returns), history=history, kept=kept)
        return on_tree(clauses, later, dates[1:]) @ discounted_weights(now.model, returns, span)

    return before(due(clauses, now), now, expectation if dates[1:] else functools.partial(after_expiry, clauses))


def on_grid(clauses, today, dates):
    """Today's value, by rolling back on an even grid in the log of the spot."""
    model, names = today.model, list(today.kept)
    spacing = DEVIATIONS * model.sigma * math.sqrt(today.expiry) / NODES_EACH_WAY
    spots = model.S * np.exp(spacing * np.arange(-NODES_EACH_WAY, NODES_EACH_WAY + 1))
    watched = [(test, c) for test, c in clauses if c.when == "anytime"]
    rights = [pair for pair in watched if isinstance(pair[1], MayStop | IssuerMayStop | MaySet)]
    barriers = [pair for kinds in (Starts, Ends | SetsAtTouch) for pair in watched if isinstance(pair[1], kinds)]
    costs = [pair for pair in watched if isinstance(pair[1], Costs)]
    times = [0.0]
    for start, end in itertools.pairwise(dates):
        times += [
            *np.linspace(start, end, 1 + (math.ceil(STEPS_PER_YEAR * (end - start)) if watched else 1))[1:-1],
            end,
        ]
    sys.setrecursionlimit(max(sys.getrecursionlimit(), 100 * len(times)))

    def by_state(function, index):
        """`function` of one state, as a function of a moment whose state differs from node to node."""

        def value(now):
            states = np.round(np.array(np.broadcast_arrays(spots, *map(now.kept.get, names))[1:]), 9)
            changes = np.flatnonzero(np.any(states[:, 1:] != states[:, :-1], axis=0)) + 1
            runs = zip([0, *changes], [*changes, spots.size], strict=True)
            return np.concatenate([function(index, tuple(states[:, a]))[a:b] for a, b in runs])

        return value

    def moment(time, state):
        return evolve(today, time=time, spot=spots, kept=dict(zip(names, state, strict=True)))

    def with_anytime(now, then, step=0.0):
        margin = OVERSHOOT * model.sigma * math.sqrt(step)
        return before(barriers, now, lambda now: before(rights, now, then, again=rights), margin)

    @functools.cache
    def going_on(index, state):
        step = times[index + 1] - times[index]
        width = math.ceil(DEVIATIONS * model.sigma * math.sqrt(step) / spacing)
        weights = discounted_weights(model, spacing * np.arange(-width, width + 1), step)
        later = with_anytime(moment(times[index + 1] - INSTANT, state), by_state(on_date, index + 1), step)
        flow = before(costs, moment(times[index] + step / 2, state), lambda _: 0.0)
        return fftconvolve(np.pad(later, width, mode="edge"), weights[::-1], mode="valid") + step * flow

    @functools.cache
    def on_date(index, state):
        now = moment(times[index], state)
        if now.time not in dates:
            return going_on(index, state)
        if now.time == now.expiry:
            values = before(due(clauses, now), now, functools.partial(after_expiry, clauses))
        else:
            values = before(due(clauses, now), now, lambda now: with_anytime(now, by_state(going_on, index)))
        return np.interp(after_dividend(now), spots, values)

    return with_anytime(moment(0.0, tuple(today.kept.values())), by_state(on_date, 0))[NODES_EACH_WAY]
