"""Regression on a path's state: a broken line in the log of the spot, for each of a few powers of the rest.

Being local in the spot, it follows any number of stopping regions, and takes no view of the product.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dslprice.plugin import Values
from dslprice_engines.montecarlo.vm.interpreter import interpolate
from dslprice_engines.montecarlo.vm.tracer import Vector, weigh
from dslprice_engines.numerics.jit import kernel

_PATHS_PER_COEFFICIENT = 60
_WIDEST = 4.0
"""Standard deviations beyond which a coordinate is held, so that no polynomial runs away."""


class Surface(NamedTuple):
    low: float
    spacing: float
    scalings: tuple[tuple[float, float], ...]
    """The centre and the inverse deviation of each other coordinate."""
    degree: int
    tables: np.ndarray
    """A row for each term, and a column for each knot."""

    def at(self, log_spot: Values, others: Sequence[Values]) -> Values:
        position = (log_spot - self.low) * (1.0 / self.spacing)
        total = _look_up(self.tables[0], position)
        for table, term in zip(self.tables[1:], _terms(others, self.scalings, self.degree), strict=True):
            total = weigh(total, term, _look_up(table, position))
        return total


def fit_surface(log_spot: np.ndarray, others: Sequence[Values], target: np.ndarray, knots: int, degree: int) -> Surface:
    """Least squares, with at most so many knots, and a slight penalty on bends where paths are scarce."""
    sample = np.sort(log_spot[:4096])
    low, high = sample[sample.size // 1000], sample[-1 - sample.size // 1000]
    # A few paths lie far out when a dividend has wiped out the spot; knots stay with the rest.
    middle, quartiles = sample[sample.size // 2], sample[3 * sample.size // 4] - sample[sample.size // 4]
    low = max(low, middle - 4 * quartiles - 1e-6, -60.0)
    scalings = tuple((float(np.mean(other)), 1.0 / (float(np.std(other)) + 1e-9)) for other in others)
    terms = np.array([np.ones(target.size), *_terms(others, scalings, degree)])
    knots = min(max(target.size // (_PATHS_PER_COEFFICIENT * len(terms)), 2), knots)
    spacing = max(high - low, 1e-9) / (knots - 1)
    gram, moments = np.zeros((knots * len(terms), knots * len(terms))), np.zeros(knots * len(terms))
    _accumulate((log_spot - low) / spacing, terms, target, gram, moments)
    gram = np.triu(gram) + np.triu(gram, 1).T
    coefficients = np.linalg.solve(gram + _penalty(knots, len(terms)), moments)
    return Surface(low, spacing, scalings, degree, coefficients.reshape(knots, -1).T.copy())


def _terms(others: Sequence[Values], scalings: Sequence[tuple[float, float]], degree: int) -> list[Values]:
    scaled = [
        np.minimum(np.maximum((other - centre) * scale, -_WIDEST), _WIDEST)
        for other, (centre, scale) in zip(others, scalings, strict=True)
    ]
    terms = [a * b for a, b in combinations(scaled, 2)]
    for y in scaled:
        terms += [y, y * y, y * y * y][:degree]
    return terms


@cache
def _penalty(knots: int, terms: int) -> np.ndarray:
    bends, slopes = np.diff(np.eye(knots), 2, axis=0), np.diff(np.eye(knots), axis=0)
    others = np.diag([0.0] + [1.0] * (terms - 1))
    smooth = np.kron(bends.T @ bends + 1e-4 * slopes.T @ slopes, np.eye(terms))
    return smooth + np.kron(slopes.T @ slopes + 1e-3 * np.eye(knots), others) + 1e-9 * np.eye(knots * terms)


def _look_up(table: np.ndarray, position: Values) -> Values:
    if type(position) is Vector:
        return position.tape.look_up(table, position)
    values = np.array(position, dtype=float, ndmin=1)
    _interpolate_all(table, values)
    return values if np.ndim(position) else values.item()


@kernel
def _interpolate_all(table: np.ndarray, positions: np.ndarray) -> None:
    for i in range(positions.size):
        positions[i] = interpolate(table, 0, table.size - 1.0, positions[i])


@kernel
def _accumulate(
    positions: np.ndarray, terms: np.ndarray, target: np.ndarray, gram: np.ndarray, moments: np.ndarray
) -> None:
    """The upper triangle of the normal equations, in which unknowns are ordered by knot and then by term."""
    count = terms.shape[0]
    last = moments.size // count - 1 - 1e-9
    row = np.empty(2 * count)
    for i in range(positions.size):
        position = positions[i] if positions[i] > 0.0 else 0.0
        position = position if position < last else last
        share, first = position - int(position), int(position) * count
        for j in range(count):
            row[j], row[count + j] = (1.0 - share) * terms[j, i], share * terms[j, i]
        for j in range(2 * count):
            moments[np.uint64(first + j)] += row[j] * target[i]
            for k in range(j, 2 * count):
                gram[np.uint64(first + j), np.uint64(first + k)] += row[j] * row[np.uint64(k)]
