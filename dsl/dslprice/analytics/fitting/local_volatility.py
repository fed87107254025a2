"""Fit a table of local volatilities to implied volatilities, by penalised least squares.

The unknowns are the local volatilities themselves, so every trial is free of arbitrage. Dupire's forward equation
prices all the quotes at once. The penalty on roughness is in proportion to the noise that the fit finds in the quotes,
so clean quotes are met closely and noisy ones are smoothed. That noise changes from step to step, which is why the
search is written out here: scipy's would have to be restarted for each value.
"""

from __future__ import annotations

import math
from itertools import pairwise

import attrs
import numpy as np
from threadpoolctl import threadpool_limits

from dslprice.contracts.arrays import Array
from dslprice.contracts.parameters import ParameterError
from dslprice.models.dupire import FARTHEST, ForwardEquation, curvature, paid_by
from dslprice.models.local_vol import LocalVol
from dslprice.models.surface_table import Row, SurfaceTable, spline

_LEAST_GAP = 0.1
"""Between a row's spots, in standard deviations to its expiry."""
_MOST_SPOTS = 16
"""Of an expiry's strikes, so many at most become spots of its row."""
_WING = 1.0
"""A row levels off this many standard deviations past its last quote."""
_SMOOTHING = 1.5
"""The weight of roughness, beside errors in units of the noise. Less lets in spikes that cost `mc` many steps."""
_IN_WINGS = 4.0
"""The weight of a row's rise or fall past its quotes, within its roughness."""
_QUARTIC = 4.0
"""The weight of an error's fourth power. Quotes that hold an arbitrage then share the error about equally."""
_LEAST_NOISE = 2e-5
"""Volatilities are seldom quoted more finely, and the forward equation is no more accurate."""
_TOLERANCE = 0.01
"""The search ends when a step gains less than this share of the cost."""
_LONGEST_STEP = 1.0
"""In the log of a local volatility."""
_MOST_STEPS, _MOST_HALVINGS = 100, 6
_SPOT_DIGITS, _VALUE_DIGITS = 7, 5
"""The table is rounded, so that its text is short and is the very same model."""


def fit_local_volatility(
    model: LocalVol, expiries: Array, strikes: Array, volatilities: Array, weights: Array
) -> LocalVol:
    """The model with the table that fits these Black volatilities of the forward. `weights` multiply the errors."""
    forwards = (model.S - paid_by(model, expiries)) * model.growth(0.0, expiries)
    moneyness = np.log(strikes / forwards)
    used = np.abs(moneyness) < FARTHEST * volatilities * np.sqrt(expiries)
    if not used.any():
        raise ParameterError("every quote is too far from the money to say anything of the volatility", "sigma")
    expiries, strikes, volatilities, weights, moneyness = (
        column[used] for column in (expiries, strikes, volatilities, weights, moneyness)
    )
    rows, deviations = [], []
    for time in np.unique(expiries).tolist():
        due = expiries == time
        deviations.append(volatilities[due][np.abs(moneyness[due]).argmin()] * math.sqrt(time))
        rows.append((time, _first_row(strikes[due], volatilities[due], deviations[-1])))
    table = SurfaceTable(tuple(rows))
    equation = ForwardEquation(model, table, expiries, strikes)
    roughness = _roughness(table, deviations)
    logs = np.log([value for _, _, value in table.entries()])
    with threadpool_limits(1):  # On matrices this small, the threads of BLAS wait for each other more than they work.
        logs = _minimise(equation, volatilities, weights / math.sqrt(np.mean(weights**2)), roughness, logs)
    return attrs.evolve(model, sigma=table.with_values(_rounded(value, _VALUE_DIGITS) for value in np.exp(logs)))


def _first_row(strikes: Array, volatilities: Array, deviation: float) -> Row:
    """The implied volatilities at some of an expiry's strikes, and at a spot past each end."""
    order = np.argsort(strikes)
    logs = np.log(strikes[order])
    gap = max(_LEAST_GAP * deviation, np.ptp(logs) / (2 * _MOST_SPOTS))
    kept = [logs[0]]
    for log in logs[np.unique(np.linspace(0, logs.size - 1, _MOST_SPOTS).round().astype(int))]:
        if log - kept[-1] >= gap:
            kept.append(log)
    places = [logs[0] - _WING * deviation, *kept, logs[-1] + _WING * deviation]
    spots = [_rounded(math.exp(place), _SPOT_DIGITS) for place in places]
    return tuple(zip(spots, np.interp(places, logs, volatilities[order]).tolist(), strict=True))


def _roughness(table: SurfaceTable, deviations: list[float]) -> Array:
    """The matrix that takes the entries' logs to the terms whose squares are penalised.

    They are each row's curvature, its rise or fall past the quotes, and its change from the row before.
    """
    spots = [np.transpose(row)[0] for _, row in table.rows]
    entries = np.split(np.eye(sum(map(len, spots))), np.cumsum([len(some) for some in spots])[:-1])
    terms = [curvature(table, np.array(deviations))]
    terms += [_IN_WINGS * (row[[0, -1]] - row[[1, -2]]) for row in entries]
    for earlier, later in pairwise(range(len(spots))):
        both = np.union1d(spots[earlier], spots[later])
        change = spline(spots[later], entries[later])(both) - spline(spots[earlier], entries[earlier])(both)
        terms.append(np.sqrt(np.gradient(np.log(both)) / deviations[later])[:, None] * change)
    return np.vstack(terms)


def _minimise(equation: ForwardEquation, targets: Array, weights: Array, roughness: Array, logs: Array) -> Array:
    """The logs of the table's values, by Gauss–Newton steps with backtracking. Each step measures the noise afresh."""
    penalty = _SMOOTHING**2 * roughness.T @ roughness

    def errors_at(trial: Array) -> Array:
        return weights * (equation.volatilities(trial) - targets)

    def cost(trial: Array, scaled: Array) -> float:
        return float(np.sum(scaled**2 + _QUARTIC * scaled**4) + trial @ penalty @ trial)

    errors, freedom = errors_at(logs), float(targets.size)
    for _ in range(_MOST_STEPS):
        noise = max(math.sqrt(errors @ errors / freedom), _LEAST_NOISE)
        scaled = errors / noise
        jacobian = equation.jacobian(logs) * (weights / noise)[:, None]
        gradient = jacobian.T @ (scaled + 2 * _QUARTIC * scaled**3) + penalty @ logs
        information = (jacobian.T * (1 + 6 * _QUARTIC * scaled**2)) @ jacobian
        inverse = np.linalg.inv(information + penalty)
        # The errors understate the noise by the effective number of unknowns, which may be near that of the quotes.
        freedom = max(targets.size - np.sum(inverse * information), 1.0)
        step = -inverse @ gradient
        step /= max(np.abs(step).max() / _LONGEST_STEP, 1.0)
        before = cost(logs, scaled)
        for halvings in range(_MOST_HALVINGS):
            trial = logs + step / 2**halvings
            errors = errors_at(trial)
            if (after := cost(trial, errors / noise)) < before:
                break
        else:
            return logs  # The gain that is left is within the error of the Jacobian's coarser grid.
        logs = trial
        if after > (1 - _TOLERANCE) * before:
            return logs
    raise ParameterError(f"the fit of the local volatility did not converge in {_MOST_STEPS} steps", "sigma")


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
