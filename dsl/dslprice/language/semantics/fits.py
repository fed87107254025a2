"""What `fitted to` asks for, and what it is told. The fitting itself is done by the `Fitter` that a scope is given."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from attrs import field, frozen

from dslprice.models.model import Model
from dslprice.prose import counted


@frozen
class FitRequest:
    """A model with unknowns, and the quotes that must settle them."""

    model: type[Model]
    values: tuple[tuple[str, Any], ...]
    """By first name and converted, with `...` for each unknown."""
    file: str


class FitError(Exception):
    """Why a model could not be fitted."""

    def __init__(self, message: str, hint: str | None = None) -> None:
        super().__init__(message, hint)
        self.message = message
        self.hint = hint


class DroppedQuote(NamedTuple):
    """A quote that the fit does not use. Where calls stand beside puts, a row holds two."""

    row: int
    reason: str


class FittedQuote(NamedTuple):
    """A quote that the fit uses, and the model's value for it, as European Black volatilities."""

    row: int
    expiry: float
    strike: float
    volatility: float
    fitted: float
    bid: float | None
    ask: float | None


class ExpiryErrors(NamedTuple):
    """The errors of a fit at one expiry, in volatility."""

    expiry: float
    quotes: int
    rmse: float
    worst: float


@frozen(repr=False)
class Fit:
    """A model fitted to quotes. `str(fit)` is the model's text, which can follow `on` in a trade."""

    name: str
    model: str
    """The model as text that parses again and prices alike."""
    parameters: Mapping[str, Any]
    """The value of each parameter that had a `?`, and the spot if the quotes gave it."""
    standard_errors: Mapping[str, Any] = field(factory=dict)
    """Shaped like the `parameters`. A surface has none."""
    points: tuple[FittedQuote, ...] = ()
    """Empty if the quotes were only checked."""
    dropped: tuple[DroppedQuote, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    file: str = ""

    @property
    def quotes(self) -> int:
        """The number of quotes used."""
        return len(self.points)

    @property
    def rmse(self) -> float:
        """The root of the mean squared error in volatility, unweighted: 0.01 is one point."""
        return _rmse(self.points)

    @property
    def worst(self) -> float:
        """The largest error in volatility."""
        return _worst(self.points)

    @property
    def smiles(self) -> dict[float, tuple[FittedQuote, ...]]:
        """The points by rising expiry and strike."""
        smiles: dict[float, list[FittedQuote]] = {}
        for point in sorted(self.points, key=lambda point: (point.expiry, point.strike)):
            smiles.setdefault(point.expiry, []).append(point)
        return {expiry: tuple(points) for expiry, points in smiles.items()}

    @property
    def expiries(self) -> list[ExpiryErrors]:
        return [ExpiryErrors(expiry, len(smile), _rmse(smile), _worst(smile)) for expiry, smile in self.smiles.items()]

    @property
    def caveat(self) -> str:
        """The note on each price under this model."""
        missed = f"{self.name} misses its quotes by {100 * self.rmse:.3f} points of volatility (rmse)"
        return f"the bound covers the numerics, not the fit: {missed}"

    def __str__(self) -> str:
        return self.model

    def __repr__(self) -> str:
        return f"<Fit of {self.name} to {counted(self.quotes, 'quote')}: rmse {self.rmse:.4g}, worst {self.worst:.4g}>"


def _rmse(points: tuple[FittedQuote, ...]) -> float:
    return (sum((point.fitted - point.volatility) ** 2 for point in points) / max(len(points), 1)) ** 0.5


def _worst(points: tuple[FittedQuote, ...]) -> float:
    return max((abs(point.fitted - point.volatility) for point in points), default=0.0)
