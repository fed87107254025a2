"""The process of several assets: each has its own, and their Brownian motions are correlated."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from dslprice.plugin import Array, Assets, Model
from dslprice_engines.montecarlo.processes.base import Process
from dslprice_engines.montecarlo.vm.linear_map import LinearMap
from dslprice_engines.montecarlo.vm.tracer import Traced

_ZERO_EIGENVALUE = 1e-12
"""One below this is a 0 that was rounded. Its root would part assets whose correlation is 1."""


class Correlated(Process):
    """The drivers are the principal components of the correlation, the greatest first. It may be singular.

    Its variance, its tails and its steps are those of the asset that asks most.
    """

    def __init__(self, model: Assets, expiry: float, assets: Sequence[Process]) -> None:
        super().__init__(model, expiry)
        self._assets = assets
        self.drivers = len(assets)
        self.is_exact = all(asset.is_exact for asset in assets)
        self.step_bias = max(asset.step_bias for asset in assets)
        self._axes = _principal_axes(model)
        self._correlate(model.correlation())

    @property
    def assets(self) -> Sequence[Process]:
        return self._assets

    def under(self, model: Model) -> Correlated:
        """The axes stay, so that the paths move smoothly with the correlation."""
        assert isinstance(model, Assets)
        moved = copy.copy(self)
        moved.model = model
        pairs = zip(self._assets, model.assets, strict=True)
        moved._assets = [asset if asset.model is own else asset.under(own) for asset, own in pairs]
        moved._correlate(model.correlation())
        return moved

    def by_asset(self, normals: Sequence[Traced]) -> Sequence[Sequence[Traced]]:
        return [[normal] for normal in self.factor.times(normals)]

    def by_driver(self, loadings: Sequence[Sequence[Traced]]) -> Sequence[Traced]:
        return self._transposed.times([loading for (loading,) in loadings])

    def evolve(self, *_: object) -> NoReturn:
        raise TypeError("each of the assets evolves by itself")

    def variance(self, time: float) -> float:
        return max(asset.variance(time) for asset in self._assets)

    def extent(self, time: float, side: int, deviations: float) -> float:
        return max(asset.extent(time, side, deviations) for asset in self._assets)

    def has_heavy_tail(self, power: float) -> bool:
        return any(asset.has_heavy_tail(power) for asset in self._assets)

    def can_tame(self, power: float) -> bool:
        return all(asset.can_tame(power) for asset in self._assets)

    def usual_steps(self) -> int:
        return max(asset.usual_steps() for asset in self._assets)

    def _correlate(self, matrix: Array) -> None:
        values, vectors = np.linalg.eigh(matrix)
        root = vectors * np.sqrt(np.where(values > _ZERO_EIGENVALUE, values, 0.0)) @ vectors.T
        self.correlation, self.factor = LinearMap(matrix), LinearMap(root @ self._axes)
        self._transposed = LinearMap(self._axes.T @ root)


def _principal_axes(model: Assets) -> Array:
    """Eigenvectors in columns. For one correlation they are Helmert's, whose rows differ in two places."""
    if isinstance(model.rho, tuple):
        axes = np.linalg.eigh(model.correlation())[1][:, ::-1]
        return np.asarray(axes * np.where(axes[0] < 0, -1.0, 1.0))
    count = len(model.assets)
    contrasts = [np.r_[np.ones(n), -n, np.zeros(count - n - 1)] / math.sqrt(n * (n + 1)) for n in range(1, count)]
    return np.column_stack([np.full(count, count**-0.5), *contrasts])
