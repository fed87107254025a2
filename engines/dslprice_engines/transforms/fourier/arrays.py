"""Lewis's integral for many options at once, along the line α = ½.

Rows with the same model and expiry make a *slice*, which has one characteristic function. It is evaluated for all
slices in one call, on a model whose parameters are columns, unless the model is of a kind not known to take them.
Each Greek is one more component of the integrand.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from dslprice.plugin import (
    Array,
    ArrayEstimate,
    ArrayTask,
    HasBlackVolatility,
    HasSquareRootVariance,
    Model,
    has_ability,
    shapes,
)
from dslprice_engines.numerics.oscillatory import ComplexArray
from dslprice_engines.numerics.oscillatory_batch import Indices, fourier_integrals
from dslprice_engines.transforms import error_budget as budget
from dslprice_engines.transforms.fourier import square_root

_ALPHA = 0.5
_STEPS = (-1.0, -0.5, 0.5, 1.0)
"""The multiples of a bump at which φ is taken for vega and theta."""


class _Slices:
    """The distinct pairs of model and expiry among a task's rows."""

    def __init__(self, task: ArrayTask) -> None:
        self._model = task.model
        values = {parameter.name: getattr(task.model, parameter.name) for parameter in task.model.parameters}
        columns = {name: column for name, column in values.items() if isinstance(column, np.ndarray)}
        keys = np.array([task.shape.expiry, *(column for column in columns.values() if (column != column[0]).any())])
        order = np.lexsort(keys)
        is_new = np.append(True, np.diff(keys[:, order]).any(axis=0))
        self.of_row: Indices = np.empty_like(order)
        self.of_row[order] = np.cumsum(is_new) - 1
        self.expiries: Array = task.shape.expiry[order[is_new]]
        self.parameters = {name: column[order[is_new]] for name, column in columns.items()}

    def characteristic(
        self, parameters: Mapping[str, Array], expiries: Array, which: Indices, u: Array
    ) -> ComplexArray:
        """φ(u − iα) at a row of points for each of the slices `which`, given all slices' parameters and expiries."""
        model: Any = self._model_with({name: column[which, None] for name, column in parameters.items()})
        if has_ability(model, HasSquareRootVariance):
            process = model.variance_process()
            rows = np.hstack([process.v0, process.kappa, process.theta, process.xi, process.rho, expiries[which, None]])
            return square_root.characteristic(rows, u)
        if has_ability(self._model, HasBlackVolatility):
            return model.characteristic(u - 1j * _ALPHA, expiries[which, None])
        values = np.empty(u.shape, complex)
        for one in np.unique(which).tolist():  # Any other model's function is written for plain numbers.
            model = self._model_with({name: float(column[one]) for name, column in parameters.items()})
            points = u[rows := which == one] - 1j * _ALPHA
            values[rows] = model.characteristic(points.ravel(), float(expiries[one])).reshape(points.shape)
        return values

    def volatility_bumps(self) -> tuple[Array, list[dict[str, Array]]]:
        """Each slice's bump for vega, and the parameters at each of `_STEPS`. Models shift one at a time."""
        rows = np.column_stack(list(self.parameters.values())).tolist()
        models = [self._model_with(dict(zip(self.parameters, row, strict=True))) for row in rows]
        bumps = [budget.BUMP * (model.volatility_level() or 0.0) for model in models]
        shifted = []
        for step in _STEPS:
            moved = [model.with_volatility_shift(step * bump) for model, bump in zip(models, bumps, strict=True)]
            shifted.append({name: np.array([getattr(model, name) for model in moved]) for name in self.parameters})
        return np.array(bumps), shifted

    def _model_with(self, values: Mapping[str, Any]) -> Model:
        model: Model = copy.copy(self._model)
        for name, value in values.items():
            object.__setattr__(model, name, value)
        return model


def estimate(task: ArrayTask) -> ArrayEstimate:
    """Prices with their bounds, and the Greeks if the task asks for them."""
    option, model = task.shape, task.model
    discount = np.exp(-model.r * option.expiry)
    carry = (model.r - model.D) * option.expiry
    forward = model.S * np.exp(carry)
    moneyness = np.log(forward / option.strike)
    # The price is `residue` + `unit`·(the integral), where the integral is from 0 to `greatest`.
    if isinstance(option, shapes.Digital):
        unit, greatest = option.side * option.cash * discount, np.ones_like(forward)
        residue, residue_delta = np.where(option.side < 0, -unit, 0.0), np.zeros_like(forward)
    else:
        unit, greatest = -option.strike * discount, np.minimum(forward / option.strike, 1.0)
        residue = discount * np.where(option.side > 0, forward, option.strike)
        residue_delta = np.where(option.side > 0, residue, 0.0)
    factor = np.exp(_ALPHA * moneyness) / np.pi
    wanted = np.minimum(task.tol / abs(unit), budget.LOOSEST_ARRAY_TOLERANCE) / factor
    integrals, errors, evaluations = _integrals(task, moneyness, wanted)
    details = {"evaluations": evaluations}
    price = residue + unit * np.clip(factor * integrals[0], 0.0, greatest)
    values = unit * factor * integrals
    rounding = budget.ARRAY_ROUNDING * (1 + abs(carry) + abs(moneyness))
    errors = abs(unit) * factor * errors + rounding * (abs(residue) + abs(values))
    if not task.greeks:
        return ArrayEstimate(price, errors[0], details=details)

    _, cash_delta, cash_gamma, vega, vega_change, by_expiry, expiry_change = values
    cash_delta = cash_delta + residue_delta
    drift = model.r - model.D
    greeks = {
        "delta": (cash_delta / model.S, errors[1] / model.S),
        "gamma": (cash_gamma / model.S**2, errors[2] / model.S**2),
        "vega": (vega, abs(vega_change) + errors[3] + errors[4]),
        "theta": (
            model.r * price - drift * cash_delta - by_expiry,
            abs(model.r) * errors[0] + abs(drift) * errors[1] + abs(expiry_change) + errors[5] + errors[6],
        ),
        "rho": (option.expiry * (cash_delta - price), option.expiry * (errors[0] + errors[1])),
    }
    return ArrayEstimate(
        price,
        errors[0],
        greeks={name: value for name, (value, _) in greeks.items()},
        greek_errors={name: error for name, (_, error) in greeks.items()},
        details=details,
    )


def _integrals(task: ArrayTask, moneyness: Array, wanted: Array) -> tuple[Array, Array, Indices]:
    """The integrals and their errors, by component and row, and the evaluations of φ that each row's slice took.

    The components are the price's and, for Greeks, its S·∂/∂S and S²·∂²/∂S², then a `_slope` in the volatility and
    another in φ's expiry.
    """
    slices = _Slices(task)
    parameters, expiries = slices.parameters, slices.expiries
    bumps, shifted = slices.volatility_bumps() if task.greeks else (np.empty(0), [])
    is_digital = isinstance(task.shape, shapes.Digital)
    evaluations = np.zeros(len(expiries), np.intp)

    def integrands(which: Indices, u: Array) -> ComplexArray:
        np.add.at(evaluations, which, u.shape[-1])
        components = [slices.characteristic(parameters, expiries, which, u)]
        if task.greeks:
            iz = _ALPHA + 1j * u
            first = components[0] * iz
            by_volatility = [slices.characteristic(moved, expiries, which, u) for moved in shifted]
            by_expiry = [slices.characteristic(parameters, expiries * (1 + k * budget.BUMP), which, u) for k in _STEPS]
            components += [first, first * (iz - 1)]
            components += _slope(by_volatility, bumps[which, None])
            components += _slope(by_expiry, budget.BUMP * expiries[which, None])
        values: ComplexArray = np.array(components) * ((_ALPHA - 1j * u if is_digital else 1) / (u * u + _ALPHA**2))
        return values

    tolerances = np.full((len(expiries), 7 if task.greeks else 1), budget.ARRAY_GREEK_TOLERANCE)
    tolerances[:, 0] = np.inf
    np.fmin.at(tolerances[:, 0], slices.of_row, wanted)
    integrals, errors = fourier_integrals(integrands, _ALPHA, tolerances, slices.of_row, moneyness)
    return integrals, errors, evaluations[slices.of_row]


def _slope(values: list[ComplexArray], bump: Array) -> list[ComplexArray]:
    """The slope extrapolated from two central differences at `_STEPS`, and their gap, which bounds its error."""
    far, near = (values[3] - values[0]) / (2 * bump), (values[2] - values[1]) / bump
    return [near + (near - far) / 3, near - far]
