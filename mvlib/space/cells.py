"""Integrals of a function with kinks or jumps, by Gauss's rule on cells that end at them."""

import numpy as np

from ..checks import Array
from . import chebyshev
from .base import Box, Formula
from .legendre import gauss
from .piecewise import ACCURACY, DEGREE, Piecewise

SLIVER = 1e-9
"""A cell below this share of the interval only brackets a kink or a jump. One end stands for it."""


def smooth_cells(function: Formula, box: Box, count: int) -> Array:
    """Return the ends of a few cells of an interval, on each of which a function is a polynomial.

    ``count`` cells are divided until that holds, and then neighbours are joined while it does.
    """
    edges = box.origin[0] + box.volume * Piecewise(function, box, count).edges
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
