"""Probe a contract's amounts far from the spot: how fast they grow, and how much one unsampled path could be worth."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dslprice.plugin import (
    Clause,
    Contract,
    Costs,
    Declined,
    Ends,
    MayStop,
    Number,
    Pays,
    Starts,
    State,
    Values,
    black,
    evaluate,
    path_today,
)
from dslprice_engines.montecarlo.bridge import log_levels
from dslprice_engines.montecarlo.processes.base import Dynamics, Lognormal

_REACH = 4.0
"""Standard deviations within which an amount counts in full toward the payoff's size."""
_USUAL = 2.0
"""Standard deviations within which plain sampling serves well."""


class Tails(NamedTuple):
    powers: tuple[float, ...]
    """The powers of the spot toward which paths are tilted."""
    size: float
    """The most that a path is worth today, after weighting, with less and less regard for remote spots."""
    tame: bool
    """Whether the weighted spot is light-tailed enough to be a control variate."""


def tails_of(contract: Contract, dynamics: Dynamics) -> Tails:
    expiry = contract.expiry
    variance = float(dynamics.variance(expiry))
    drift = math.log(dynamics.model.growth(0.0, expiry))
    far = min(15.0 + abs(drift) + _REACH * math.sqrt(variance), 60.0)
    dated = [(clause, time) for clause in contract.clauses for time in _some_times(clause, expiry)]
    ends = np.array([-far - 5, -far, 0.0, far, far + 5])
    growths = [_growth(_amounts(contract, dynamics, clause, time, ends)) for clause, time in dated]
    down, up = np.max(growths, axis=0).tolist() if growths else (0.0, 0.0)
    powers = _powers(dynamics, expiry, down, up)
    powers += _toward_the_money(contract, dynamics, dated, powers)
    sizes: dict[Clause, float] = {}
    for clause, time in dated:
        log_spots = _log_spots(contract, dynamics, far)
        regard = _regard(dynamics, time, log_spots, powers, max(down, up) + 1)
        amounts = np.nan_to_num(_amounts(contract, dynamics, clause, time, log_spots), posinf=0.0)
        size = float((amounts * regard).max()) * dynamics.model.discount(0.0, time) * _repeats(clause, expiry)
        sizes[clause] = max(sizes.get(clause, 0.0), size)
    tame = dynamics.can_tilt(1.0, expiry) or not dynamics.is_heavy(1.0, expiry)
    return Tails(powers, sum(sizes.values()) or 1e-12 * dynamics.model.S, tame)


def _powers(dynamics: Dynamics, expiry: float, down: float, up: float) -> tuple[float, ...]:
    if math.isinf(down + up):
        raise Declined("an amount grows faster than any power of the spot that mc can sample; cap it")
    # The spot itself is a control variate, so its tail is tamed, if it can be, even when the payoff is bounded.
    up = max(up, 1.0) if dynamics.can_tilt(1.0, expiry) else up
    powers = tuple(power for power in (-down, up) if power and dynamics.is_heavy(power, expiry))
    for power in powers:
        if not dynamics.can_tilt(power, expiry):
            growth = "the spot" if power == 1 else f"S^{power:g}"
            raise Declined(f"an amount grows like {growth}, whose tail here is too heavy for an honest standard error")
    return powers


def _toward_the_money(
    contract: Contract, dynamics: Dynamics, dated: list[tuple[Clause, float]], powers: tuple[float, ...]
) -> tuple[float, ...]:
    """If the amounts owe their noise to a remote spot, the power that makes that spot typical.

    Only under GBM, and for amounts in the spot alone, is it known from the amounts which paths will matter.
    """
    deviation = math.sqrt(dynamics.variance(contract.expiry))
    if type(dynamics) is not Lognormal or contract.paths or deviation < 1e-6 or not dated:
        return ()
    z = np.linspace(-8.0, 8.0, 161)
    log_spots = math.log(dynamics.model.growth(0.0, contract.expiry)) + deviation * (z - 0.5 * deviation)
    last = dict(dated)
    amounts = sum(_amounts(contract, dynamics, clause, time, log_spots)[0] for clause, time in last.items())
    amounts = np.nan_to_num(amounts, posinf=0.0)
    mass = np.abs(amounts - amounts[z.size // 2]) * np.exp(-0.5 * z * z)  # What is paid anyway needs no sampling.
    covered = np.any([abs(z - power * deviation) < _USUAL for power in (0.0, *powers)], axis=0)
    if mass[covered].sum() >= 0.6 * mass.sum():
        return ()
    return (float(z[np.argmax(mass * ~covered)]) / deviation,)


def _growth(amounts: np.ndarray) -> tuple[float, float]:
    """The powers of 1/S and of S at which the amounts grow, from their values at both far ends."""
    with np.errstate(all="ignore"):
        outer, inner = amounts[:, [0, 4]], amounts[:, [1, 3]]
        slopes = np.where((inner > 0) & (outer > 0), np.log(outer / inner) / 5, 0.0)
    slopes = np.where(np.isinf(outer), np.inf, slopes)
    slopes[~np.isfinite(amounts[:, 2])] = 0.0  # If it fails at today's spot too, the walk will say where.
    down, up = np.maximum(slopes.max(axis=0), 0.0).round(1).tolist()
    return down, up


def _some_times(clause: Clause, expiry: float) -> list[float]:
    if clause.when == "expiry" or type(clause) is Starts:
        return [expiry]
    times = [0.01 * expiry, 0.5 * expiry, 0.999 * expiry] if isinstance(clause.when, str) else clause.when
    return sorted({times[0], times[len(times) // 2], times[-1]}) if times else []


def _repeats(clause: Clause, expiry: float) -> float:
    """How many times over the clause's amount can fall due."""
    if type(clause) is not Pays and type(clause) is not Costs:
        return 1.0
    return len(clause.when) if isinstance(clause.when, tuple) else expiry if clause.when == "anytime" else 1.0


def _log_spots(contract: Contract, dynamics: Dynamics, far: float) -> np.ndarray:
    """A spread of spots, with the contract's own numbers and those between them, where a narrow payoff would lie."""
    amounts = [clause.amount for clause in contract.clauses]
    numbers = {node.value for amount in amounts for node in amount.walk() if type(node) is Number and node.value > 0}
    named = np.clip(np.log(np.array(sorted(numbers)) / dynamics.model.S), -far, far)
    spread = 0.01 * np.sinh(np.linspace(-1.0, 1.0, 201) * math.asinh(100 * far))
    return np.concatenate([spread, named, 0.5 * (named[1:] + named[:-1])])


def _amounts(contract: Contract, dynamics: Dynamics, clause: Clause, time: float, log_spots: np.ndarray) -> np.ndarray:
    """|amount| at these spots. The rows move the spot and the path's statistics together, and each alone."""
    model, expiry = dynamics.model, contract.expiry
    if type(clause) is not Starts and not any(type(c) is Starts for c in contract.clauses):
        for barrier in contract.anytime(Ends):  # Nothing is paid from beyond a continuous knock-out.
            level = log_levels(barrier, model, expiry, np.array([time]))[1]
            log_spots = np.minimum(log_spots, level) if barrier.direction > 0 else np.maximum(log_spots, level)
    spot, moved = (model.S * np.exp(np.outer(rows, log_spots)) for rows in ([1, 1, 0], [1, 0, 1]))
    paths = {}
    for path in contract.paths:
        today = path_today(path, model.S)
        further = {"maximum": np.maximum, "minimum": np.minimum}.get(path.kind)
        paths[path] = further(further(moved, spot), today) if further else moved * today / model.S
    deviation = math.sqrt(max(dynamics.variance(expiry) - dynamics.variance(time), 0.0))

    def rough_option(side: int, strike: Values) -> Values:
        """Of the right size, which is all that is asked of it: no price is made from it."""
        return model.discount(time, expiry) * black(side, spot * model.growth(time, expiry), strike, deviation)

    amounts = evaluate(clause.amount, State(model, expiry, spot, time, paths, rough_option)) + np.zeros(spot.shape)
    # A holder takes a loss only to escape a greater one, which the other clauses show.
    return np.maximum(amounts, 0.0) if type(clause) is MayStop else np.abs(amounts)


def _regard(
    dynamics: Dynamics, time: float, log_spots: np.ndarray, powers: tuple[float, ...], fade: float
) -> np.ndarray:
    """A path's weight at these spots. Out of reach it fades, but only as a power, since tails may be fat."""
    variance = float(dynamics.variance(time))
    centre = math.log(dynamics.model.growth(0.0, time)) - 0.5 * variance
    centres = [0.0, centre, *(centre + power * variance for power in powers)]
    reach = _REACH * math.sqrt(variance)
    beyond = np.maximum(np.maximum(log_spots - max(centres), min(centres) - log_spots) - reach, 0.0)
    regard = np.exp(-fade * beyond)
    if not powers:
        return regard
    with np.errstate(over="ignore"):
        likelihood = np.mean([np.exp(p * (log_spots - centre) - 0.5 * p * p * variance) for p in powers], axis=0)
    return regard * 2 / (1 + likelihood)
