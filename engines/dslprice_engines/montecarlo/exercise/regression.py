"""Regression on a path's state: a broken line in the log of the spot, for each of a few powers of the rest.

Being local in the spot, it follows any number of exercise regions, and takes no view of the product.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import NamedTuple, cast

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.montecarlo.vm.interpreter import interpolate
from dslprice_engines.montecarlo.vm.tracer import Vector, X, add_product, maximum, minimum
from dslprice_engines.numerics.jit import kernel

_WIDEST = 4.0
"""Standard deviations beyond which a regressor is held, so that no polynomial runs away."""
MOST_UNREDUCED = 4
"""The monomials of more regressors would outnumber what the paths can fit, so more are reduced: see `_reduction`."""


class Basis(NamedTuple):
    """Hat functions on at most so many knots in the log of the spot, times the other regressors up to a degree."""

    knots: int
    degree: int
    paths_per_coefficient: int = 60
    stiffness: float = 1.0
    """The weight of the penalty on bends. A target without noise needs little."""


class RegressionFit(NamedTuple):
    """A fitted function of the log of the spot and of other regressors."""

    first_knot: float
    spacing: float
    reduction: Array | None
    scalings: tuple[tuple[float, float], ...]
    """The mean and the inverse deviation of each other regressor, after any reduction."""
    degree: int
    coefficients: Array
    """A row for each monomial, and a column for each knot."""

    def at(self, log_spot: X, others: Sequence[X]) -> X:
        position = (log_spot - self.first_knot) * (1.0 / self.spacing)
        total = _look_up(self.coefficients[0], position)
        monomials = _monomials(_reduced(others, self.reduction), self.scalings, self.degree)
        for row, monomial in zip(self.coefficients[1:], monomials, strict=True):
            total = add_product(total, monomial, _look_up(row, position))
        return total


def regress(target: Array, log_spot: Array, others: Sequence[Array], basis: Basis) -> RegressionFit:
    """Least squares, with a slight penalty on bends where paths are scarce."""
    low, high = _span_of_knots(log_spot)
    reduction = _reduction(target, np.clip(log_spot, low, high), others) if len(others) > MOST_UNREDUCED else None
    reduced = _reduced(others, reduction)
    scalings = tuple((float(np.mean(other)), 1.0 / (float(np.std(other)) + 1e-9)) for other in reduced)
    terms = np.array([np.ones(target.size), *_monomials(reduced, scalings, basis.degree)])
    knots = min(max(target.size // (basis.paths_per_coefficient * len(terms)), 2), basis.knots)
    spacing = max(high - low, 1e-9) / (knots - 1)
    unknowns = knots * len(terms)
    gram, coefficients = basis.stiffness * _penalty(knots, len(terms)), np.zeros(unknowns)
    _accumulate((log_spot - low) / spacing, terms, target, gram, coefficients)
    _solve_banded(gram, coefficients, 2 * len(terms))
    return RegressionFit(low, spacing, reduction, scalings, basis.degree, coefficients.reshape(knots, -1).T.copy())


def _span_of_knots(log_spot: Array) -> tuple[float, float]:
    """All but a thousandth of the paths at each end, and less those whose spot a dividend has wiped out."""
    sample = np.sort(log_spot[:4096])
    size = sample.size
    interquartile_range = sample[3 * size // 4] - sample[size // 4]
    lower_fence = sample[size // 2] - 4 * interquartile_range - 1e-6
    return max(sample[size // 1000], lower_fence, -60.0), sample[-1 - size // 1000]


def _reduction(target: Array, log_spot: Array, others: Sequence[Array]) -> Array:
    """Three rows of weights on many regressors: the linear fit in all of them, and the two that count most in it."""
    design = np.nan_to_num([*others, log_spot, log_spot**2, log_spot**3], posinf=0.0, neginf=0.0)
    design -= design.mean(axis=1, keepdims=True)
    slopes = np.linalg.lstsq(design @ design.T, design @ target, rcond=1e-10)[0][: len(others)]
    ranking = np.argsort(-np.abs(slopes) * design[: len(others)].std(axis=1))
    return np.vstack([slopes, np.eye(len(others))[ranking[:2]]])


def _reduced(others: Sequence[X], reduction: Array | None) -> Sequence[X]:
    if reduction is None:
        return others
    rows = reduction.tolist()
    return [sum(weight * other for weight, other in zip(row, others, strict=True) if weight) for row in rows]


def _monomials(others: Sequence[X], scalings: Sequence[tuple[float, float]], degree: int) -> list[X]:
    scaled = [
        minimum(maximum((other - mean) * scale, -_WIDEST), _WIDEST)
        for other, (mean, scale) in zip(others, scalings, strict=True)
    ]
    monomials = [a * b for a, b in combinations(scaled, 2)]
    for y in scaled:
        monomials += [y, y * y, y * y * y][:degree]
    return monomials


@cache
def _penalty(knots: int, terms: int) -> Array:
    """A quadratic form in the coefficients: on their bends along the spot and, far less, their slopes and sizes."""
    bends, slopes = np.diff(np.eye(knots), 2, axis=0), np.diff(np.eye(knots), axis=0)
    others = np.diag([0.0] + [1.0] * (terms - 1))
    smooth = np.kron(bends.T @ bends + 1e-4 * slopes.T @ slopes, np.eye(terms))
    return smooth + np.kron(slopes.T @ slopes + 1e-3 * np.eye(knots), others) + 1e-9 * np.eye(knots * terms)


def _look_up(table: Array, position: X) -> X:
    if isinstance(position, Vector):
        return position.tracer.look_up(table, position)
    values = np.array(position, dtype=float, ndmin=1)
    _interpolate_all(table, values)
    return cast(X, values if np.ndim(position) else values.item())


@kernel
def _interpolate_all(table: Array, positions: Array) -> None:
    for i in range(positions.size):
        positions[i] = interpolate(table, 0, table.size - 1.0, positions[i])


@kernel
def _accumulate(positions: Array, terms: Array, target: Array, gram: Array, moments: Array) -> None:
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


@kernel
def _solve_banded(upper: Array, values: Array, width: int) -> None:
    """Solve in place a positive definite system with `width` diagonals above the main one, from its upper triangle.

    LAPACK's threads would take far longer over so small a system, above all on a busy machine.
    """
    size = values.size
    for i in range(size):
        end = min(i + width + 1, size)
        for j in range(i + 1, end):
            ratio = upper[i, j] / upper[i, i]
            values[j] -= ratio * values[i]
            for k in range(j, end):
                upper[j, k] -= ratio * upper[i, k]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, min(i + width + 1, size)):
            values[i] -= upper[i, k] * values[k]
        values[i] /= upper[i, i]
