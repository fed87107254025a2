"""Several assets, each under its own one-factor model, whose Brownian motions are correlated."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, TypeAlias

import attrs

from dslprice.contracts.parameters import Parameter, ParameterError
from dslprice.contracts.terms import Term
from dslprice.models import curves
from dslprice.models.abilities import HasBlackVolatility, HasLocalVariance, has_ability
from dslprice.models.model import Model
from dslprice.models.spellings import standard_form

if TYPE_CHECKING:
    from dslprice.contracts.arrays import Array

Matrix: TypeAlias = tuple[tuple[float, ...], ...]

MOST_ASSETS = 50
CORRELATION = Parameter("rho", "the correlation: one for all pairs, or a matrix", required=True, minimum=-1, maximum=1)
_ROUNDING = 1e-12
"""An eigenvalue no further below 0 than this, for each asset, is a 0 that was rounded."""


def _as_models(assets: Iterable[Model]) -> tuple[Model, ...]:
    return tuple(assets)


@attrs.frozen
class Assets(Model):
    """Diffusions with one interest rate. `S` is the greatest spot, as a measure of size, and `D` means nothing."""

    name = "Assets"
    parameters = (CORRELATION,)

    assets: tuple[Model, ...] = attrs.field(converter=_as_models)
    rho: float | Matrix
    S: float = attrs.field(init=False, eq=False)
    r: curves.Quotes = attrs.field(init=False, eq=False)
    D: curves.Quotes = attrs.field(init=False, eq=False, default=0.0)
    as_written: tuple[Model, ...] = attrs.field(init=False, eq=False, repr=False)
    """The assets as they were given. In `assets`, a spelling of `GBM` has become `GBM`."""

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "as_written", self.assets)
        object.__setattr__(self, "assets", tuple(map(standard_form, self.assets)))
        if not 1 <= len(self.assets) <= MOST_ASSETS:
            raise ParameterError(f"Assets joins from 1 to {MOST_ASSETS} models, not {len(self.assets)}")
        first = self.assets[0]
        for number, asset in enumerate(self.assets, 1):
            if not (has_ability(asset, HasBlackVolatility) or has_ability(asset, HasLocalVariance)):
                raise ParameterError(
                    f"asset {number} is under {asset.name}, and Assets joins one-factor diffusions only"
                )
            if asset.r != first.r:
                message = f"asset {number} has r={asset.r}, and asset 1 has r={first.r}"
                raise ParameterError(message, None, "the assets share one currency, so give them the same rate")
        object.__setattr__(self, "S", max(self.spots))
        object.__setattr__(self, "r", first.r)
        self._check_correlation()

    @property
    def spots(self) -> tuple[float, ...]:
        return tuple(asset.S for asset in self.assets)

    def correlation(self) -> Array:
        """The matrix. It may be singular, as it is at a correlation of ±1."""
        import numpy as np

        if isinstance(self.rho, tuple):
            return np.array(self.rho, dtype=float)
        return np.where(np.eye(len(self.assets)), 1.0, self.rho)

    def with_correlation_shift(self, amount: float) -> Assets:
        """This model with the correlation of every pair moved alike. Raises `ParameterError` if it is then none."""
        if not isinstance(self.rho, tuple):
            return Assets(self.assets, self.rho + amount)
        rows = ((x if i == j else x + amount for j, x in enumerate(row)) for i, row in enumerate(self.rho))
        return Assets(self.assets, tuple(map(tuple, rows)))

    def terms(self) -> frozenset[Term]:
        return frozenset({Term.ASSETS}).union(*(asset.terms() for asset in self.assets))

    def breaks(self) -> list[float]:
        return sorted({time for asset in self.assets for time in asset.breaks()})

    def notes(self) -> tuple[str, ...]:
        return tuple(f"asset {number}: {note}" for number, asset in enumerate(self.assets, 1) for note in asset.notes())

    def _check_correlation(self) -> None:
        import numpy as np

        count = len(self.assets)
        if isinstance(self.rho, tuple) and (len(self.rho) != count or any(len(row) != count for row in self.rho)):
            raise ParameterError(f"rho needs {count} rows of {count} numbers, one for each asset", "rho")
        matrix = self.correlation()
        for i, j in np.argwhere((matrix != matrix.T) | (np.eye(count, dtype=bool) & (matrix != 1))).tolist():
            rule = "has 1 on its diagonal" if i == j else f"is symmetric, with {matrix[j, i]:.12g} opposite"
            raise ParameterError(
                f"row {i + 1}, column {j + 1} of rho is {matrix[i, j]:.12g}: a correlation {rule}", "rho"
            )
        if not (least := float(np.linalg.eigvalsh(matrix)[0])) >= -_ROUNDING * count:
            hint = f"for {count} assets, one number for all pairs must be at least {-1 / (count - 1):.6g}"
            message = f"rho is not a correlation matrix: its least eigenvalue is {least:.6g}, below 0"
            raise ParameterError(message, "rho", None if isinstance(self.rho, tuple) else hint)


def assets_of(model: Model) -> tuple[Model, ...]:
    """The model of each asset: of one, the model itself."""
    return model.assets if type(model) is Assets else (model,)


def with_asset(model: Model, index: int, asset: Model) -> Model:
    """The model with that of one asset replaced."""
    if type(model) is not Assets:
        return asset
    return Assets((*model.assets[:index], asset, *model.assets[index + 1 :]), model.rho)


def for_each_asset(model: Model, change: Callable[[Model], Model]) -> Model:
    """The model with that of each asset changed."""
    return Assets(map(change, model.assets), model.rho) if type(model) is Assets else change(model)
