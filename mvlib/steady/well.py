"""The potential in which the agents of a steady state move, in one dimension."""

from typing import Any

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from ..checks import Array
from ..density import Density
from ..model import Model
from ..space import Basis, Box, Resolution, convolve, resize
from ..space.base import Formula
from ..space.cells import smooth_cells

RISE = 8
"""About the most by which :math:`U` changes across a panel."""


class Well:
    r""":math:`U = (V + W*\rho)/T`, which is known even where :math:`e^{-U}` underflows.

    Attributes
    ----------
    grid
        Points that resolve it and include V's kinks. On the line they reach far beyond the window,
        since a perturbation can be slow where the crowd never goes.
    kinks
        The ends of cells on which V is smooth.
    stairs
        Points between which it rises or falls by ``RISE``.
    """

    def __init__(self, model: Model, density: Density) -> None:
        self.model = model
        space = model.space
        basis = space.basis(model.interaction_modes)
        field = convolve(forces(model, basis), resize(density.coefficients, basis.size))
        rounding = 1e-11 * model.temperature * space.volume**0.5
        self._basis = space.basis(Resolution(basis, field, rounding).width)
        self._field = field[: self._basis.size]
        self._beyond: list[tuple[Array, Formula]] = []
        self.grid = np.union1d(model.cells, self._even(self._basis.modes + model.confinement_modes))
        if space.open:
            self._extend(density, space.bounds[0][0], -space.volume)
            self._extend(density, space.bounds[0][1], space.volume)
        x = self.stairs = np.union1d(self.grid, self._even(density.modes + 512))
        for _ in range(3):  # A jump may be any height, so each round takes only so many steps.
            x = np.union1d(x, self.stairs)
            climbed = np.r_[0, np.minimum(abs(np.diff(self(x))), 100 * RISE).cumsum()]
            inner = np.interp(np.arange(RISE, climbed[-1], RISE), climbed, x)
            self.stairs = np.union1d(inner, x[[0, -1]])
        self._slopes = np.diff(self(self.stairs)) / np.diff(self.stairs)
        self.kinks = model.cells
        for pair in zip(space.bounds[0], self.panels(0, 3 * RISE).flat[[0, -1]], strict=True):
            if space.outside(pair[1]):
                further = smooth_cells(model.potential, Box(((min(pair), max(pair)),)), 64)
                self.kinks = np.union1d(self.kinks, further)
        self.grid = np.union1d(self.grid, self.kinks)

    def __call__(self, x: Array) -> Array:
        model = self.model
        total = self._basis.evaluate(self._field, x)
        for ends, spline in self._beyond:
            total += spline(np.clip(x, *ends))
        total += _anywhere(model.confinement, x) if model.space.open else model.potential(x)
        return np.asarray(total / model.temperature)

    def panels(self, modes: int, depth: float) -> Array:
        """Return the ends of panels, one to a row, on which Gauss's rule can integrate ``modes``.

        A slow perturbation dies away along a steep slope. So the middle of a slope is left out,
        where its steepness stays within a factor of two over a change of ``depth`` either way.
        """
        steps = round(depth / RISE)
        padded = np.pad(self._slopes, steps, "edge" if self.model.space.open else "constant")
        near = sliding_window_view(padded, 2 * steps + 1)
        steep = (2 * abs(near).min(axis=1) > abs(near).max(axis=1)) & (
            np.ptp(np.sign(near), axis=1) == 0
        )
        edges = np.unique(np.r_[self.grid, self.stairs, self._even(modes)])
        kept = ~steep[self.stairs.searchsorted(edges[:-1], "right") - 1]
        return np.column_stack([edges[:-1], edges[1:]])[kept]

    def _even(self, modes: int) -> Array:
        """Return points a few waves apart. Like a polynomial's zeros, they crowd at the ends."""
        ((a, b),) = self.model.space.bounds
        inner = (1 - np.cos(np.linspace(0, np.pi, 17 + modes // 4)[1:-1])) / 2
        return np.r_[a, a + (b - a) * inner, b]

    def _extend(self, density: Density, end: float, outwards: float) -> None:
        """Go on from an end of the window, for as far as U is known and has not risen by 10,000."""
        model = self.model
        x = end + outwards * (np.geomspace(1, 1000, 256) - 1) / 2
        if model.kernel or model.interaction:
            basis, values = density.sample()
            knots, y = x[::3, None], basis.grid[0]
            pairs = (knots, y) if model.kernel else (knots - y,)
            w = _anywhere(model.kernel or model.interaction, *pairs)
            field = model.space.volume * basis.mean(values * (w - w[0]))
            knots = knots[np.isfinite(field), 0]
            x = x[: 3 * len(knots) - 2]
            order = np.argsort(knots)
            spline = scipy.interpolate.CubicSpline(knots[order], field[order])
            self._beyond.append((knots[order[[0, -1]]], spline))
        heights = self(x)
        self.grid = np.union1d(self.grid, x[np.logical_and.accumulate(heights < heights[0] + 1e4)])


def forces(model: Model, basis: Basis) -> Array:
    """Return the interaction's operator without its constant, which would only add rounding."""
    operator = model.interaction_operator(basis)
    operator[(0,) * operator.ndim] = 0
    return operator


def _anywhere(copy: Any, *x: Array) -> Array:
    return np.asarray(copy.anywhere(*x))
