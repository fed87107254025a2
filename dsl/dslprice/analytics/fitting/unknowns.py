"""A model's unknowns as the vector that an optimiser moves."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from attrs import field, frozen

from dslprice.analytics.fitting.least_squares import LEAST_SIZE, Minimum
from dslprice.contracts.arrays import Array
from dslprice.contracts.parameters import Parameter
from dslprice.language.semantics.placeholders import Position, item_at, replaced, unknown_positions
from dslprice.models.model import Model

_NO_VOLATILITY = 1e-100
"""Stands in the volatility's parameter until the model itself shifts it to the level wanted."""
_USUAL_SIZES = (0.02, 4.0)
"""The range of the starts of a parameter that cannot be negative: from a variance to a yearly rate."""
_USUAL_SIGNED = (-1.0, 1.0)
_USUAL_VOLATILITIES = (0.6, 1.2)
"""As multiples of the market's."""
_DIGITS = 8
_BUMP = 1e-6
_ON_LIMIT = 1e-4
_SMALL = 0.1
"""A standard error above both this and the value itself leaves the value undetermined."""


@frozen
class Solution:
    """A model's values once its unknowns are found, with the standard errors of those, and any doubts."""

    values: dict[str, Any]
    standard_errors: dict[str, Any] = field(factory=dict)
    warnings: tuple[str, ...] = ()


class Unknowns:
    """The numbers written as `?` among a model's values.

    The model's volatility is moved by its level at today's spot, and not by its parameter. So its size is known
    beforehand, and CEV's beta can move without taking sigma through powers of ten.
    """

    def __init__(self, model: type[Model], values: Mapping[str, Any]) -> None:
        self._model = model
        self._values = values
        self.slots: list[tuple[Parameter, Position]] = [
            (parameter, at) for parameter in model.parameters for at in unknown_positions(values[parameter.name])
        ]
        self.lower = np.array([max(p.minimum, 0.0) if p.positive else p.minimum for p, _ in self.slots], float)
        self.upper = np.array([p.maximum for p, _ in self.slots], float)
        self._level = next((i for i, (p, at) in enumerate(self.slots) if p.name == model.volatility and not at), None)

    def __len__(self) -> int:
        return len(self.slots)

    def model_at(self, vector: Array) -> Model:
        """The model at a point of the search. Raises `ParameterError`, or whatever a plugin's model does."""
        numbers = vector.tolist()
        if self._level is None:
            return self.model_with(numbers)
        level, numbers[self._level] = numbers[self._level], _NO_VOLATILITY
        model = self.model_with(numbers)
        model = model.with_volatility_shift(level - (model.volatility_level() or 0.0))
        self.slots[self._level][0].check(self.numbers_in(model)[self._level])
        return model

    def model_with(self, numbers: Sequence[float]) -> Model:
        """The model with these numbers in the places of its `?`."""
        return self._model(**self.filled(numbers))

    def filled(self, numbers: Sequence[Any]) -> dict[str, Any]:
        values = dict(self._values)
        for (parameter, position), number in zip(self.slots, numbers, strict=True):
            values[parameter.name] = replaced(values[parameter.name], position, number)
        return values

    def numbers_in(self, model: Model) -> list[float]:
        return [item_at(getattr(model, parameter.name), position) for parameter, position in self.slots]

    def names(self) -> list[str]:
        """What to call each unknown in a message."""
        return [f"{p.name} at {self._values[p.name][at[0]][0]:.4g} years" if at else p.name for p, at in self.slots]

    def solution(self, minimum: Minimum, least_noise: float) -> Solution:
        """The values at a minimum. Standard errors go from the search's coordinates to them by the delta method."""
        point = minimum.point
        numbers = np.array(self.numbers_in(self.model_at(point)))
        slopes = np.eye(len(self))
        if self._level is not None:
            bumps = _BUMP * np.maximum(np.abs(point), LEAST_SIZE) * np.where(point + _ON_LIMIT > self.upper, -1, 1)
            slopes = ([self.numbers_in(self.model_at(bumped)) for bumped in point + np.diag(bumps)] - numbers).T / bumps
        factor = minimum.error_factor(least_noise)
        errors: dict[str, Any] = {}
        for (parameter, at), error in zip(self.slots, np.linalg.norm(slopes @ factor, axis=1).tolist(), strict=True):
            name = parameter.name
            errors[name] = (*errors.get(name, ()), (self._values[name][at[0]][0], error)) if at else error
        rounded = [float(f"{number:.{_DIGITS}g}") for number in numbers]
        return Solution(self.filled(rounded), errors, tuple(self._doubts(point, np.linalg.norm(factor, axis=1))))

    def _doubts(self, point: Array, errors: Array) -> Iterator[str]:
        for name, value, error, *limits in zip(self.names(), point, errors, self.lower, self.upper, strict=True):
            if reached := [limit for limit in limits if abs(value - limit) <= _ON_LIMIT]:
                yield f"{name} sits on its limit, {reached[0]:g}"
            elif error > max(abs(value), _SMALL):
                yield f"the quotes do not determine {name}; give it a value"

    def starts(self, volatility: float, count: int) -> Array:
        """A Latin hypercube of plausible points, which is the same in every run."""
        random = np.random.default_rng(0)
        columns = []
        for (parameter, _), lower, upper in zip(self.slots, self.lower, self.upper, strict=True):
            if parameter.name == self._model.volatility:
                least, greatest = (volatility * share for share in _USUAL_VOLATILITIES)
            else:
                least, greatest = _USUAL_SIZES if lower >= 0 else _USUAL_SIGNED
            if greatest <= lower or least >= upper:  # The limits lie wholly to one side of the usual range.
                least = lower if math.isfinite(lower) else 2 * upper
                greatest = upper if math.isfinite(upper) else 2 * lower
            least, greatest = max(least, lower), min(greatest, upper)
            shares = (random.permutation(count) + 0.5) / count
            columns.append(least * (greatest / least) ** shares if least > 0 else least + (greatest - least) * shares)
        return np.column_stack(columns)
