"""Fourier integrals over a half line, by adaptive Filon quadrature.

On each panel the integrand's own steady rotation is taken out, the rest is expanded in Legendre polynomials, and
each of those is integrated against the oscillation exactly. A panel may therefore span any number of waves, and
panels that double in length reach the far tail of an integrand that hardly decays.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from dslprice.plugin import Array

ComplexArray = NDArray[np.complex128]
Integrand = Callable[[Array], ComplexArray]
"""Maps real points of any shape to complex values, with one more axis at the end for its several components."""

_ORDER = 24
_FAST = 32.0
"""From this many radians per half panel the moments' finite series in 1/ω loses no digits."""
_PROBES = np.array([0.0, 1e-12, 1e-8, 1e-4])
"""Offsets from a panel's centre, in half widths, at which the integrand's phase is sampled."""
_FARTHEST = 2.0**48
_MOST_PANELS = 2000
_MOST_RADIANS = 1e11
"""Beyond this the rounding in a phase hides its rate."""
_STEEP = 1e-3
"""A panel over which the integrand falls to this share is halved at once, which spares a pass."""
_EPSILON = float(np.finfo(float).eps)

# The safety factors are empirical.
_TAIL_SHARE, _PANEL_SHARE = 0.02, 0.1
"""The shares of the tolerance that the truncated tail, and any one panel, may take."""
_NOISE, _NOISE_PER_RADIAN = 64, 16
"""The rounding in a panel's coefficients, in epsilons of the largest."""
_UNRESOLVED = 1e-2
"""A panel is unresolved if its last coefficients are above this share of its largest."""
_WAVE_LENGTH = 4
"""A unit polynomial's integral against a wave is at most this over the frequency."""
_TAIL_SAFETY = 2
"""The truncated tail as a multiple of one more panel at the integrand's last size."""


class Integral(NamedTuple):
    """Fourier integrals. `values` and `errors` have a row for each frequency and a column for each component."""

    values: Array
    errors: Array
    evaluations: int


class _Panels(NamedTuple):
    """Intervals of u, each with the integrand's Legendre expansion on it."""

    centres: Array
    halves: Array
    rotations: Array
    """Radians per unit of u that were taken out of the integrand."""
    coefficients: ComplexArray
    """By panel, degree and component."""

    def where(self, chosen: NDArray[np.bool_]) -> _Panels:
        return _Panels(self.centres[chosen], self.halves[chosen], self.rotations[chosen], self.coefficients[chosen])

    def residuals(self) -> Array:
        """By panel and component, the size of the last coefficients, which exceeds what the expansion leaves out."""
        return np.abs(self.coefficients[:, -2:]).sum(axis=1)


def fourier_integral(integrand: Integrand, frequencies: Array, scale: float, tol: float) -> Integral:
    """Re ∫₀^∞ exp(i·k·u)·f(u) du for each frequency k, aiming at an absolute error of `tol`.

    `scale` is the distance from 0 to f's nearest singularity. The first component should be the slowest to decay:
    its rotation is the one that is taken out.
    """
    edges, last_size = _edges(integrand, scale, tol)
    panels, evaluations = _resolve(integrand, edges, tol)
    rates = frequencies[:, None] + panels.rotations
    phases = panels.halves * np.exp(1j * frequencies[:, None] * panels.centres)
    weights = phases[..., None] * _moments(rates * panels.halves)
    values = weights.reshape(len(frequencies), -1) @ panels.coefficients.reshape(-1, len(last_size))

    # A polynomial's integral against a fast wave falls off with the frequency, and so does every error in it.
    widths = 2 * panels.halves
    effective_widths = np.minimum(widths, _WAVE_LENGTH / np.maximum(np.abs(rates), 1e-300))
    radians = (1 + np.abs(frequencies[:, None]) + np.abs(panels.rotations)) * panels.centres
    residuals = panels.residuals()
    sizes = np.abs(panels.coefficients).max(axis=1)
    rounding = _EPSILON * (effective_widths * (2 + radians)) @ sizes
    tail = _TAIL_SAFETY * effective_widths[:, np.argmax(panels.centres), None] * last_size
    # A panel that was never resolved may hide a wave of its own, which could cancel the one that it is set against.
    farthest = panels.centres[np.abs(panels.rotations) * panels.centres >= _MOST_RADIANS].min(initial=np.inf)
    unresolved_sizes = np.where(residuals > _UNRESOLVED * sizes, sizes, 0.0)
    hidden = np.where(panels.centres < farthest, widths, 0.0) @ unresolved_sizes
    return Integral(values.real, effective_widths @ residuals + hidden + rounding + tail, evaluations)


def _edges(integrand: Integrand, scale: float, tol: float) -> tuple[Array, Array]:
    """Panels that double in length up to where the integrand no longer counts, and its size there."""
    points = scale * 2.0 ** np.arange(-1, math.log2(_FARTHEST / scale), 0.5)
    sizes = np.abs(integrand(points))
    counting = np.flatnonzero(sizes.max(axis=1) * points > _TAIL_SHARE * tol)
    last = min(counting[-1] // 2 + 1 if counting.size else 0, (len(points) - 1) // 2)
    edges = points[: 2 * last + 1]
    steep = sizes[2 : 2 * last + 1 : 2, 0] < _STEEP * sizes[: 2 * last : 2, 0]
    kept = np.ones(len(edges), dtype=bool)
    kept[1::2] = steep
    return np.append(0.0, edges[kept]), sizes[2 * last :].max(axis=0)


def _resolve(integrand: Integrand, edges: Array, tol: float) -> tuple[_Panels, int]:
    """Halve panels until each expansion has converged, to `tol` or to the noise in the integrand."""
    centres, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    done: list[_Panels] = []
    count = 0
    while True:
        panels = _expand(integrand, centres, halves)
        count += len(centres)
        residuals = panels.residuals()
        radians = np.abs(panels.rotations) * centres
        noise = np.where(radians < _MOST_RADIANS, _EPSILON * (_NOISE + _NOISE_PER_RADIAN * radians), np.inf)
        unresolved = residuals > noise[:, None] * np.abs(panels.coefficients).max(axis=1)
        rough = (unresolved & (residuals * halves[:, None] > _PANEL_SHARE * tol)).any(axis=1)
        if not rough.any() or count + 2 * rough.sum() > _MOST_PANELS:
            joined = (np.concatenate(field) for field in zip(*done, panels, strict=True))
            return _Panels(*joined), count * (_ORDER + len(_PROBES))
        done.append(panels.where(~rough))
        halves = np.repeat(halves[rough] / 2, 2)
        centres = np.repeat(centres[rough], 2) + halves * np.resize([-1.0, 1.0], len(halves))


def _expand(integrand: Integrand, centres: Array, halves: Array) -> _Panels:
    """The Legendre expansion on each panel, once the rotation at its centre is taken out."""
    nodes, to_coefficients = _expansion()
    values = integrand(centres[:, None] + halves[:, None] * np.concatenate([nodes, _PROBES]))
    # The angle turned over each probe settles how many whole turns the next, longer one has made.
    angles = np.angle(values[:, _ORDER:, 0])
    turn = np.zeros(len(centres))
    for probe in range(1, len(_PROBES)):
        extra_turn = angles[:, probe] - angles[:, 0] - turn * _PROBES[probe]
        turn += ((extra_turn + np.pi) % (2 * np.pi) - np.pi) / _PROBES[probe]
    steady = values[:, :_ORDER] * np.exp(-1j * turn[:, None] * nodes)[..., None]
    return _Panels(centres, halves, turn / halves, to_coefficients @ steady)


def _moments(omega: Array) -> ComplexArray:
    """∫ Pₙ(x)·exp(iωx) dx over [−1, 1], for each degree n along a new last axis."""
    nodes, weighted, derivatives = _moment_tables()
    moments = np.empty((*omega.shape, _ORDER), dtype=complex)
    slow = np.abs(omega) < _FAST
    # Pₙ is even or odd with n, so half of the interval gives the whole.
    halves = np.empty_like(moments)
    halves[slow] = np.exp(1j * omega[slow][:, None] * nodes) @ weighted
    fast = omega[~slow][:, None]
    powers = np.cumprod(np.broadcast_to(1j / fast, (len(fast), _ORDER)), axis=1)
    halves[~slow] = -np.exp(1j * fast) * (powers @ derivatives)  # By parts: the terms at x = 1.
    moments[..., 0::2] = 2 * halves[..., 0::2].real
    moments[..., 1::2] = 2j * halves[..., 1::2].imag
    return moments


@cache
def _expansion() -> tuple[Array, ComplexArray]:
    """Gauss nodes, and the matrix from values at them to Legendre coefficients."""
    nodes, _ = legendre.leggauss(_ORDER)
    return nodes, np.linalg.inv(legendre.legvander(nodes, _ORDER - 1)).astype(complex)


@cache
def _moment_tables() -> tuple[Array, ComplexArray, ComplexArray]:
    """The positive half of a finer Gauss rule, Pₙ times its weights, and the k-th derivatives of Pₙ at 1."""
    nodes, _ = legendre.leggauss(2 * _ORDER)
    # Solving for the weights leaves less rounding in them than leggauss does.
    weights = 2 * np.linalg.inv(legendre.legvander(nodes, 2 * _ORDER - 1))[0]
    weighted = weights[_ORDER:, None] * legendre.legvander(nodes[_ORDER:], _ORDER - 1)
    derivatives = [[math.perm(n + k, k) * math.comb(n, k) / 2**k for n in range(_ORDER)] for k in range(_ORDER)]
    return nodes[_ORDER:], weighted.astype(complex), np.array(derivatives, dtype=complex)
