"""A slow, plain pricer of clauses under GBM with constant rates, which shares no logic with the engines.

It follows docs/language.md by backward induction on two values: `live`, of the contract once it has started, and
`waiting`, of the contract while no `starts` clause has been met. Expectations are sums of Gaussian weights: on a fine
grid in the log of the spot or, if amounts read path statistics, on a tree that does not recombine.

With a spot of 100 it is good to about 0.01 on dated clauses. With `anytime` clauses that becomes 0.05, the time steps'
error where the value jumps at a continuous barrier. It is worse where an `anytime` stop amount has a jump or a cap, or
where a continuous barrier lies within a few percent of the spot or of another barrier. `naive_memory_pricer` takes
kept values, conditions and the issuer's right.
"""

import functools
import math

import numpy as np
from attrs import evolve, field, frozen
from scipy.signal import fftconvolve
from scipy.special import ndtr

from dslprice.plugin import (
    GBM,
    Binary,
    Costs,
    Ends,
    Fixing,
    Function,
    If,
    Kept,
    MayStop,
    Negate,
    Number,
    OptionValue,
    Path,
    Pays,
    Starts,
    Variable,
)

DEVIATIONS = 5
"""Gaussian tails are cut off at this many standard deviations."""
NODES_EACH_WAY = 6000
STEPS_PER_YEAR = 240
"""How often `anytime` clauses are applied."""
BRANCHES = (801, 41, 41)
"""The tree's branches on the way to each date. The first has most, since only later errors average out."""
OVERSHOOT = 0.5826
"""The mean overshoot of a Gaussian walk past a level, in deviations of a step: −ζ(½)/√(2π). A level watched at each
step stands for a continuous one once it is moved this much toward the spot."""
INSTANT = 1e-12
"""How long before a date its `anytime` clauses hold, in years."""

OPERATORS = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal, "!=": np.not_equal},
    **{"and": np.logical_and, "or": np.logical_or, "max": np.maximum, "min": np.minimum},
}
FUNCTIONS = {"abs": np.abs, "exp": np.exp, "log": np.log, "sqrt": np.sqrt, "N": ndtr}


@frozen
class Moment:
    """All that an expression can read. `history` holds the spots of each date so far, and `kept` the kept values."""

    model: GBM
    expiry: float
    time: float
    spot: np.ndarray
    history: dict = field(factory=dict)
    kept: dict = field(factory=dict)

    def value(self, expression):
        match expression:
            case Number(number):
                return number
            case Variable("S"):
                return self.spot
            case Variable("r" | "D" | "sigma" as name):
                return getattr(self.model, name)
            case Variable(name):
                return {"t": self.time, "T": self.expiry, "tau": self.expiry - self.time}[name]
            case Negate(operand):
                return -self.value(operand)
            case Binary(operator, left, right):
                return OPERATORS[operator](self.value(left), self.value(right))
            case If(condition, then, otherwise):
                return np.where(self.value(condition), self.value(then), self.value(otherwise))
            case Function("max" | "min" as name, arguments):
                return functools.reduce(OPERATORS[name], map(self.value, arguments))
            case Function(name, (argument,)):
                return FUNCTIONS[name](self.value(argument))
            case OptionValue(side, strike) if not self.model.dividends:
                return self.black_scholes(side, self.value(strike))
            case Kept(name):
                return self.kept[name]
            case Fixing(time):
                return self.history.get(time, np.nan)
            case Path(times=tuple()):
                return self.statistic(expression)
        raise NotImplementedError(expression)

    def black_scholes(self, side, strike):
        left = self.expiry - self.time
        if left == 0:
            return np.maximum(side * (self.spot - strike), 0)
        forward = self.spot * math.exp((self.model.r - self.model.D) * left)
        deviation = self.model.sigma * math.sqrt(left)
        d1 = np.log(forward / strike) / deviation + deviation / 2
        undiscounted = side * (forward * ndtr(side * d1) - strike * ndtr(side * (d1 - deviation)))
        return math.exp(-self.model.r * left) * undiscounted

    def statistic(self, path):
        fixings = zip(path.times, path.weights or [1] * len(path.times), strict=True)
        seen = [(self.history[time], weight) for time, weight in fixings if time <= self.time]
        if path.so_far is not None:
            seen.append((path.so_far, path.weight))
        if not seen:
            return self.spot
        if path.kind in ("maximum", "minimum"):
            return functools.reduce(getattr(np, path.kind), [spot for spot, _ in seen])
        total = sum(weight for _, weight in seen)
        if path.kind == "average":
            return sum(weight * spot for spot, weight in seen) / total
        return np.exp(sum(weight * np.log(spot) for spot, weight in seen) / total)

    def reached(self, clause, margin=0.0):
        """Where the spot is at or past the clause's level, moved toward the spot by `margin` in the log."""
        level = self.value(clause.level) * math.exp(-clause.direction * margin)
        return self.spot >= level if clause.direction > 0 else self.spot <= level


def naive_price(trade):
    """Today's value of a parsed trade."""
    contract, model = trade.contract, trade.model
    nodes = [node for clause in contract.clauses for node in clause.amount.walk()]
    fixings = [time for node in nodes if isinstance(node, Path) for time in node.times]
    clause_dates = [time for clause in contract.clauses if isinstance(clause.when, tuple) for time in clause.when]
    dividend_dates = [time for time, _ in model.dividends if time <= contract.expiry]
    dates = sorted({0.0, contract.expiry, *fixings, *clause_dates, *dividend_dates})
    today = Moment(model, contract.expiry, 0.0, np.array(float(model.S)))
    live, waiting = (on_tree if fixings else on_grid)(contract.clauses, today, dates)
    return float(waiting if any(isinstance(clause, Starts) for clause in contract.clauses) else live)


def after_expiry(clauses, now):
    """A live contract has nothing more to pay, and one that never started pays its `else`."""
    never_started = next((now.value(clause.amount) for clause in clauses if isinstance(clause, Starts)), 0.0)
    return np.zeros_like(now.spot), np.zeros_like(now.spot) + never_started


def before_dated_clauses(clauses, now, live, waiting):
    """The values before a date's clauses, from those after them."""
    due = [clause for clause in clauses if isinstance(clause.when, tuple) and now.time in clause.when]
    if now.time == now.expiry:
        due = [clause for clause in clauses if clause in due or clause.when == "expiry"]
        due.sort(key=lambda clause: isinstance(clause, Pays) and clause.when == "expiry")
    for clause in reversed(due):
        match clause:
            case Pays():
                live = live + now.value(clause.amount)
            case Costs():
                live = live - now.value(clause.amount)
            case MayStop():
                live = np.maximum(live, now.value(clause.amount))
            case Ends():
                live = np.where(now.reached(clause), now.value(clause.amount), live)
            case Starts():
                waiting = np.where(now.reached(clause), live, waiting)
            case _:
                raise NotImplementedError(clause)
    return live, waiting


def anytime(clauses, kind):
    return [clause for clause in clauses if clause.when == "anytime" and isinstance(clause, kind)]


def best_of(clauses, now, value):
    """The greatest of a value and the amounts for which the holder may stop at any time."""
    return functools.reduce(np.maximum, [now.value(clause.amount) for clause in anytime(clauses, MayStop)], value)


def before_anytime_clauses(clauses, now, live, waiting, step=0.0):
    """The values before the `anytime` clauses, for a spot that has diffused here over `step` years, or is just here.

    A holder whose spot diffuses to a knock-out may stop just before it. One who is found past it, today or after a
    dividend or a knock-in, has no such chance.
    """
    margin = OVERSHOOT * now.model.sigma * math.sqrt(step)
    found_here = diffused_here = best_of(clauses, now, live)
    for clause in reversed(anytime(clauses, Ends)):
        on_level = evolve(now, spot=now.value(clause.level))
        at_the_hit = best_of(clauses, on_level, on_level.value(clause.amount))
        found_here = np.where(now.reached(clause), now.value(clause.amount), found_here)
        diffused_here = np.where(now.reached(clause, margin), at_the_hit, diffused_here)
    for clause in anytime(clauses, Starts):
        waiting = np.where(now.reached(clause, margin), found_here, waiting)
    return (diffused_here if step else found_here), waiting


def after_dividend(now):
    return np.maximum(now.spot - dict(now.model.dividends).get(now.time, 0.0), 0.0)


def discounted_weights(model, log_returns, span):
    """The discounted chance of each of some evenly spaced log returns over `span` years."""
    mean = (model.r - model.D - model.sigma**2 / 2) * span
    density = np.exp(-((log_returns - mean) ** 2) / (2 * model.sigma**2 * span))
    return math.exp(-model.r * span) * density / density.sum()


def on_grid(clauses, today, dates):
    """Today's two values, by rolling back on an even grid in the log of the spot."""
    model = today.model
    spacing = DEVIATIONS * model.sigma * math.sqrt(today.expiry) / NODES_EACH_WAY
    spots = model.S * np.exp(spacing * np.arange(-NODES_EACH_WAY, NODES_EACH_WAY + 1))
    now = evolve(today, time=today.expiry, spot=spots)
    values = after_expiry(clauses, now)

    for earlier, date in reversed(list(zip([0.0, *dates[:-1]], dates, strict=True))):
        now = evolve(now, time=date)
        if date < today.expiry:
            values = before_anytime_clauses(clauses, now, *values)
        values = before_dated_clauses(clauses, now, *values)
        if date == 0:
            break
        values = [np.interp(after_dividend(now), spots, value) for value in values]

        count = math.ceil(STEPS_PER_YEAR * (date - earlier)) if anytime(clauses, object) else 1
        step = (date - earlier) / count
        width = math.ceil(DEVIATIONS * model.sigma * math.sqrt(step) / spacing)
        weights = discounted_weights(model, spacing * np.arange(-width, width + 1), step)
        for index in range(count):
            now = evolve(now, time=date - index * step - INSTANT)
            live, waiting = before_anytime_clauses(clauses, now, *values, step)
            padded = np.pad([live, waiting], [(0, 0), (width, width)], mode="edge")
            live, waiting = fftconvolve(padded, [weights[::-1]], mode="valid", axes=1)
            midway = evolve(now, time=now.time - step / 2)
            values = live - step * sum(midway.value(clause.amount) for clause in anytime(clauses, Costs)), waiting
    return [value[NODES_EACH_WAY] for value in before_anytime_clauses(clauses, now, *values)]


def on_tree(clauses, now, dates):
    """The two values just before the first of `dates`. Each later date adds an axis to the spots."""
    if anytime(clauses, object):
        raise NotImplementedError("the tree takes only dated clauses")
    now = evolve(now, spot=after_dividend(now))
    now = evolve(now, history={**now.history, now.time: now.spot})
    if len(dates) == 1:
        return before_dated_clauses(clauses, now, *after_expiry(clauses, now))

    span = dates[1] - dates[0]
    log_returns = now.model.sigma * math.sqrt(span) * np.linspace(-DEVIATIONS, DEVIATIONS, BRANCHES[now.spot.ndim])
    history = {time: spot[..., None] for time, spot in now.history.items()}
    later = evolve(now, time=dates[1], spot=now.spot[..., None] * np.exp(log_returns), history=history)
    weights = discounted_weights(now.model, log_returns, span)
    live, waiting = on_tree(clauses, later, dates[1:])
    return before_dated_clauses(clauses, now, live @ weights, waiting @ weights)
