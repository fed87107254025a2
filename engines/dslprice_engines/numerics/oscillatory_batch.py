"""Many Fourier integrals over a half line at once, by adaptive Filon quadrature, to a moderate tolerance.

As in `oscillatory`, an integrand is expanded in Legendre polynomials on panels that grow geometrically, and each
polynomial is integrated against the wave exactly. Here the panels of all integrands are refined together, and a kernel
sums them for each frequency. No rotation is taken out, so an integrand that hardly decays gets a large error instead.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from dslprice.plugin import Array
from dslprice_engines.numerics.complex_elementary import exp, scaled, squared_modulus
from dslprice_engines.numerics.jit import inlined, kernel
from dslprice_engines.numerics.oscillatory import ComplexArray

Indices = NDArray[np.intp]
Integrands = Callable[[Indices, Array], ComplexArray]
"""From n integrands' numbers, and n rows of points, to their values by component, row and point."""

_ORDER = 16
_GROWTH = 3.0
_EDGES = 16
_MOST_HALVINGS = 6
_MILLER_START = 40
"""From this order down, the recurrence has forgotten its start by `_ORDER`, for any argument below that."""
_NODES = legendre.leggauss(_ORDER)[0]
_TO_COEFFICIENTS = np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1))
_MILLER_FACTORS = np.array([1 / ((2 * n + 1) * (2 * n + 3)) for n in range(_MILLER_START + 1)])

# The safety factors are empirical.
_TAIL_SHARE, _PANEL_SHARE = 0.1, 0.1
"""The shares of the tolerance that the truncated tail, and any one panel, may take."""
_NOISE = 64 * sys.float_info.epsilon
"""The rounding in a panel's coefficients and in its sum, as a share of the largest coefficient."""
_UNRESOLVED = 1e-2
"""If a panel's last coefficients are above this share of its largest, they say nothing, and all count as error."""


class _Panels(NamedTuple):
    """Intervals of u, each with one integrand's Legendre expansion on it."""

    owners: Indices
    centres: Array
    halves: Array
    coefficients: ComplexArray
    """By panel, component and degree."""
    errors: Array
    """By panel and component, at any frequency."""


def fourier_integrals(
    integrands: Integrands, scale: float, tolerances: Array, owners: Indices, frequencies: Array
) -> tuple[Array, Array]:
    """Re ∫₀^∞ exp(i·k·u)·f(u) du and its bound, by component and frequency k, with f the integrand that owns k.

    `tolerances` are absolute, by integrand and component. `scale` is the distance from 0 to the nearest singularity.
    """
    count = len(tolerances)
    edges = scale * _GROWTH ** np.arange(_EDGES)
    sizes = np.abs(integrands(np.arange(count), np.tile(edges, (count, 1)))) * (_GROWTH - 1) * edges
    tails = np.cumsum(sizes[..., ::-1], axis=-1)[..., ::-1]  # A panel at its first size, from each edge on.
    counting = ~np.asarray((tails <= _TAIL_SHARE * tolerances.T[..., None]).all(axis=0))
    last = np.minimum(counting.sum(axis=1), _EDGES - 1)
    errors = np.where(counting[:, -1], np.inf, tails[:, np.arange(count), last]).T
    last[counting[:, -1]] = 0  # No work is spent on an integrand that does not decay.

    first_owners, ends = np.nonzero(np.arange(_EDGES) <= last[:, None])
    lows, highs = np.append(0.0, edges)[ends], edges[ends]
    panels = _resolve(integrands, tolerances, first_owners, (lows + highs) / 2, (highs - lows) / 2)
    starts = np.searchsorted(panels.owners, np.arange(count + 1))
    errors = errors + np.add.reduceat(panels.errors, starts[:-1])
    values = _sums(panels.centres, panels.halves, panels.coefficients, starts, owners, frequencies)
    return values.T, errors[owners].T


def _resolve(integrands: Integrands, tolerances: Array, owners: Indices, centres: Array, halves: Array) -> _Panels:
    """The panels, halved until each expansion has converged to its tolerance or to noise, in order of their owners."""
    done = []
    for halvings in range(_MOST_HALVINGS + 1):
        values = integrands(owners, centres[:, None] + halves[:, None] * _NODES)
        coefficients, last, largest = _transform(np.ascontiguousarray(values))
        left_out = np.where(last > _UNRESOLVED * largest, _ORDER * largest, last)
        errors = 2 * halves[:, None] * (left_out + _NOISE * largest)
        rough = ((errors > _PANEL_SHARE * tolerances[owners]) & (last > _NOISE * largest)).any(axis=1)
        rough &= halvings < _MOST_HALVINGS
        done.append([field[~rough] for field in (owners, centres, halves, coefficients, errors)])
        if not rough.any():
            break
        owners, halves = np.repeat(owners[rough], 2), np.repeat(halves[rough] / 2, 2)
        centres = np.repeat(centres[rough], 2) + halves * np.resize([-1.0, 1.0], len(halves))
    fields = [np.concatenate(field) for field in zip(*done, strict=True)]
    order = np.argsort(fields[0], kind="stable")
    return _Panels(*(field[order] for field in fields))


@kernel
def _transform(values: ComplexArray) -> tuple[ComplexArray, Array, Array]:
    """From values by component, panel and node to Legendre coefficients by panel, component and degree.

    With them come the size of the last two, and of the largest. A matrix product would start BLAS's own threads.
    """
    components, panels, _ = values.shape
    coefficients = np.empty((panels, components, _ORDER), np.complex128)
    last, largest = np.zeros((panels, components)), np.zeros((panels, components))
    for panel in range(panels):
        for component in range(components):
            for degree in range(_ORDER):
                total = 0j
                for node in range(_ORDER):
                    total += scaled(values[component, panel, node], _TO_COEFFICIENTS[degree, node])
                coefficients[panel, component, degree] = total
                size = math.sqrt(squared_modulus(total))
                largest[panel, component] = max(size, largest[panel, component])
                last[panel, component] += size if degree >= _ORDER - 2 else 0.0
    return coefficients, last, largest


@kernel
def _sums(
    centres: Array, halves: Array, coefficients: ComplexArray, starts: Indices, owners: Indices, frequencies: Array
) -> Array:
    """The integrals by frequency and component, from ∫ Pₙ(x)·exp(iωx) dx = 2·iⁿ·jₙ(ω) over [−1, 1]."""
    sums = np.zeros((frequencies.size, coefficients.shape[1]))
    bessel = np.empty(_ORDER)
    for row in range(frequencies.size):
        k = frequencies[row]
        for panel in range(starts[owners[row]], starts[owners[row] + 1]):
            _spherical_bessel(k * halves[panel], bessel)
            phase = scaled(exp(complex(0.0, k * centres[panel])), 2.0 * halves[panel])
            for component in range(coefficients.shape[1]):
                even = odd = 0j
                for n in range(_ORDER - 2, -1, -2):
                    even = scaled(coefficients[panel, component, n], bessel[n]) - even
                    odd = scaled(coefficients[panel, component, n + 1], bessel[n + 1]) - odd
                sums[row, component] += (phase * (even + 1j * odd)).real
    return sums


@inlined
def _spherical_bessel(x: float, result: Array) -> None:
    """jₙ(x) for each n below `_ORDER`, by the three-term recurrence in whichever direction is stable."""
    if abs(x) >= _ORDER:
        before, current = math.cos(x) / x, math.sin(x) / x
        for n in range(_ORDER):
            result[n] = current
            before, current = current, (2 * n + 1) / x * current - before
        return
    # Miller's method on yₙ = jₙ·(2n + 1)!!/xⁿ, which neither overflows nor divides by x.
    above = current = 1.0
    for n in range(_MILLER_START, -1, -1):
        if n < _ORDER:
            result[n] = current
        above, current = current, current - x * x * _MILLER_FACTORS[n] * above
    factor = 1.0 / math.sqrt(current * current + (x * above) ** 2)  # y₋₁ = cos x, and x·y₀ = sin x.
    for n in range(_ORDER):
        result[n] *= factor
        factor *= x / (2 * n + 3)
