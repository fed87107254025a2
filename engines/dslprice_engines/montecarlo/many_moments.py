"""The moments of many figures on the same paths, each beside the control variates and not beside the others."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dslprice.plugin import Array
from dslprice_engines.montecarlo.sampling import Moments
from dslprice_engines.numerics.jit import summing_kernel


class ManyMoments(NamedTuple):
    """As `Moments`, for a sample with a row for each figure and then one for each control."""

    size: int
    means: Array
    squares: Array
    products: Array
    """Of each row's departures from its mean with each control's."""
    lowest: Array
    highest: Array

    @classmethod
    def of(cls, rows: Array, size: int, controls: int) -> ManyMoments:
        """Of the first `size` columns. `rows` is overwritten."""
        lowest, highest = rows[:, :size].min(axis=1), rows[:, :size].max(axis=1)
        means, squares, products = np.empty(len(rows)), np.empty(len(rows)), np.empty((len(rows), controls))
        _moments(rows, size, means, squares, products)
        return cls(size, means, squares, products, lowest, highest)

    def merged(self, other: ManyMoments) -> ManyMoments:
        size, gap = self.size + other.size, other.means - self.means
        weight = self.size * other.size / size
        return ManyMoments(
            size,
            self.means + gap * (other.size / size),
            self.squares + other.squares + weight * gap**2,
            self.products + other.products + weight * np.outer(gap, gap[self._controls]),
            np.minimum(self.lowest, other.lowest),
            np.maximum(self.highest, other.highest),
        )

    def of_row(self, row: int) -> Moments:
        rows = [row, *self._controls]
        products = np.column_stack([np.append(self.squares[row], self.products[row]), self.products[rows]])
        return Moments(self.size, self.means[rows], products, self.lowest[row], self.highest[row])

    @property
    def _controls(self) -> list[int]:
        rows, controls = self.products.shape
        return list(range(rows - controls, rows))


@summing_kernel
def _moments(rows: Array, size: int, means: Array, squares: Array, products: Array) -> None:
    first_control = rows.shape[0] - products.shape[1]
    for j in range(rows.shape[0]):
        row, total, square = rows[j], 0.0, 0.0
        for i in range(size):
            total += row[i]
        means[j] = mean = total / size
        for i in range(size):
            row[i] -= mean
            square += row[i] * row[i]
        squares[j] = square
    for j in range(rows.shape[0]):
        for k in range(products.shape[1]):
            row, control, total = rows[j], rows[first_control + k], 0.0
            for i in range(size):
                total += row[i] * control[i]
            products[j, k] = total
