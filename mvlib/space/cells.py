"""Integrals of a function with kinks or jumps, by Gauss's rule on cells that end at them.

A sum over a grid is wrong by about its spacing at a jump. *Product integration* mends that. In the
integral of a rough function times a smooth one, only the smooth one is interpolated from the grid.
That gives a sum over the grid again, with a local average in place of each rough value.
"""

from itertools import permutations

import numpy as np

from ..checks import Array
from . import chebyshev
from .base import Basis, Box, Formula
from .legendre import gauss
from .piecewise import ACCURACY, DEGREE, Piecewise

SLIVER = 1e-9
"""A cell below this share of the interval only brackets a kink or a jump. One end stands for it."""

STENCIL = 8
"""The points of a grid from which a smooth function is interpolated, and so the order in h."""


def smooth_cells(function: Formula, box: Box, count: int) -> Array:
    """Return the ends of a few cells of an interval, on each of which a function is a polynomial.

    ``count`` cells are divided until that holds, and then neighbours are joined while it does.
    """
    edges = Piecewise(function, box, count).ends
    scale = abs(function(box.grid(count)[0])).max()
    nodes = gauss(DEGREE + 1)[0]
    fit = np.linalg.inv(chebyshev.polynomials(DEGREE, nodes))
    before = 0
    while len(edges) != before:
        before = len(edges)
        for first in (1, 2):
            joints = np.arange(first, len(edges) - 1, 2)
            left, middle, right = (edges[joints + side, None] for side in (-1, 0, 1))
            halves = np.hstack([left + (middle - left) * nodes, middle + (right - middle) * nodes])
            table = chebyshev.polynomials(DEGREE, (halves - left) / (right - left))
            values = function(left + (right - left) * nodes)
            errors = np.vecdot(table, (values @ fit.T)[:, None]) - function(halves)
            allowed = 100 * ACCURACY * np.maximum(scale, abs(values).min(axis=1))
            edges = np.delete(edges, joints[abs(errors).max(axis=1) <= allowed])
    wide = np.diff(edges) > SLIVER * box.volume
    return np.union1d(edges[:-1][wide][1:], box.bounds[0])


def composite_rule(edges: Array, nodes: int) -> tuple[Array, Array]:
    """Return the points and the weights of Gauss's rule on each cell between ``edges``."""
    s, weights = gauss(nodes)
    lengths = np.diff(edges)
    return (edges[:-1, None] + np.outer(lengths, s)).ravel(), np.outer(lengths, weights).ravel()


class Averages:
    """Product integration on the grid of ``basis``, for a function with kinks or jumps.

    The function is smooth between ``edges``, and is needed at the points ``x``.
    """

    def __init__(self, basis: Basis, edges: Array) -> None:
        grid = basis.grid[0]
        self.x, weights = composite_rule(np.union1d(edges, grid), STENCIL)
        if basis.space.periodic:
            grid = np.r_[grid - basis.space.volume, grid, grid + basis.space.volume]
        size = min(STENCIL, len(grid))
        first = np.clip(
            grid.searchsorted(self.x[::STENCIL], "right") - size // 2, 0, len(grid) - size
        )
        stencils = first + np.arange(size)[:, None]
        nodes = grid[stencils][..., None]
        offsets = self.x.reshape(-1, STENCIL) - nodes
        lagrange = np.ones(offsets.shape)
        for i, j in permutations(range(size), 2):
            lagrange[i] *= offsets[j] / (nodes[i] - nodes[j])
        self._weights = lagrange.reshape(size, -1) * weights
        self._index = np.repeat(stencils % basis.points, STENCIL, axis=1).ravel()

    def of(self, values: Array) -> Array:
        """Return the averages on the grid, given the function's values."""
        return self._mean(values, self._weights)

    def of_exponential(self, values: Array) -> tuple[Array, Array]:
        """Return the averages of ``exp(-values)`` as ``factor * exp(-exponent)``, exponent first.

        Neither can overflow. The factor is near one, but beside a high jump it may be negative.
        """
        values = np.broadcast_to(values, self._weights.shape)
        least = np.full(self._index.max() + 1, np.inf)
        np.minimum.at(least, self._index, values.ravel())
        scaled = np.exp(least[self._index].reshape(values.shape) - values)
        size = self._mean(scaled, abs(self._weights))
        return least - np.log(size), self.of(scaled) / size

    def _mean(self, values: Array, weights: Array) -> Array:
        total = np.bincount(self._index, (weights * values).ravel())
        return np.asarray(total / np.bincount(self._index, weights.ravel()))
