"""A matrix that multiplies traced vectors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.montecarlo.vm.tracer import Traced, add_product

_ROUNDED_ZERO = 1e-13


class LinearMap:
    """A matrix with entries of order 1.

    A row is added to the one before it where their difference has fewer entries. So one correlation for all pairs costs
    work in proportion to the number of assets, and not to its square.
    """

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        self._rows: list[tuple[bool, dict[int, float]]] = []
        for row, change in zip(matrix, np.diff(matrix, axis=0, prepend=0.0), strict=True):
            whole, added = _entries(row), _entries(change)
            self._rows.append((True, added) if len(added) + 1 < len(whole) or not added else (False, whole))

    def times(self, vector: Sequence[Traced]) -> list[Traced]:
        results: list[Traced] = [0.0]
        for adds_to_last, entries in self._rows:
            terms = (entry * vector[column] for column, entry in entries.items())
            results.append(sum(terms, results[-1] if adds_to_last else 0.0))
        return results[1:]

    def quadratic_form(self, vector: Sequence[Traced]) -> Traced:
        return dot(vector, self.times(vector))


def dot(weights: Sequence[Traced], values: Sequence[Traced]) -> Traced:
    total: Traced = 0.0
    for weight, value in zip(weights, values, strict=True):
        total = add_product(total, weight, value)
    return total


def _entries(row: Array) -> dict[int, float]:
    return {column: entry for column, entry in enumerate(row.tolist()) if abs(entry) > _ROUNDED_ZERO}
