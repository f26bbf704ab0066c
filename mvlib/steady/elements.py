r"""Finite elements for the perturbations of a steady state in one dimension.

On each element, a perturbation is :math:`\rho` times a polynomial. The polynomials need not meet,
so the elements end at the kinks and jumps of V. A *panel* is a smaller piece, which has its own
Gauss rule, so that an element can span a wide range of :math:`\rho` or a finely joined table.

A perturbation of zero mass is the slope of a function :math:`j`, the mass that it has moved past
each point. Within an element, :math:`j` is a sum of two *hats*, each of which moves mass past one
end, and of *bubbles*, which move none past either.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..checks import Array, frozen
from ..space import chebyshev
from ..space.legendre import gauss, table
from .well import RISE, Well

FINER = 1.5
"""The factor by which each level of refinement improves on the one before."""

DEGREE, MORE_DEGREES = 16, 4
"""The degree of the polynomials at level 0, and what each level adds."""

SPARE_NODES = 12
"""A panel has this many more nodes than the degree, for the factor of :math:`e^{\\pm U}`."""

STAIRS = 3
"""The stairs that are kept at either end of a slope, at level 0."""

RATES_PER_ELEMENT = 3
"""Each further rate has another half wave, so more rates need more elements."""

TALLEST, BARRIER = 3 * RISE, RISE / 2
"""The most that :math:`U` may vary in an element, and may rise above both of its ends. Rounding
spoils the polynomials of a taller one, and only hats carry mass over a high barrier accurately."""

ROUGHEST = 1e-6
"""The most roughness of an element that spans the domain, at level 0. A shorter one holds less of a
slow perturbation's variance, and is allowed more, by the cube of its share."""

FEW_KINKS = 32
"""Up to this many kinks, each ends an element. Of more, as in a table, only the worst do."""

BRACKET = 1e-6
"""A panel below this share of the domain, across which :math:`U` changes by ``RISE``, only brackets
a jump. No rule can integrate it, and it is left out."""


class Element(NamedTuple):
    r"""Some neighbouring panels, on which the density is scaled to a peak of one.

    Attributes
    ----------
    x, floor, mass
        Gauss's nodes, the least value of :math:`U`, and the scaled density's integral.
    shapes
        The mass at each node of perturbations that are orthonormal under :math:`1/\rho`, one to a
        column. The first is a multiple of the density, and the rest are the bubbles' slopes.
    transport
        :math:`\int j_mj_n/\rho` for the left hat, the right hat and the bubbles.
    roughness
        The share of the variance of :math:`\int dx/\rho` that the polynomials miss. That function
        has the kinks and the steps that every slow perturbation has.
    """

    x: Array
    floor: float
    mass: float
    shapes: Array
    transport: Array
    roughness: float


def elements(well: Well, modes: int, count: int, level: int) -> list[Element]:
    """Return elements for ``count`` rates, against a W with so many ``modes``, from left to right.

    A group of panels is halved until it is neither too wide, too tall nor too rough.
    """
    finer = FINER**level
    degree = DEGREE + MORE_DEGREES * level
    widest = RATES_PER_ELEMENT / count / finer**0.5  # The degree does the rest of the refining.
    roughest = ROUGHEST / finer**6  # A kink's roughness falls as a high power of the width.

    panels = well.panels(int(finer * (modes + 2 * count)), round(finer * STAIRS))
    nodes, weights = gauss(degree + SPARE_NODES)
    x = panels[:, :1] + np.diff(panels) * nodes
    u = well(x)
    kept = (np.ptp(u, axis=1) < RISE) | (np.ptp(x, axis=1) > BRACKET * well.model.space.volume)
    panels, x, u = panels[kept], x[kept], u[kept]
    after_kink = np.isin(panels[:, 0], well.kinks)

    def divided(group: Array) -> Iterator[Element]:
        share = len(group) / len(panels)
        heights = u[group].ravel()
        barrier = heights.max() - heights[[0, -1]].max()
        small = share <= widest and np.ptp(heights) <= TALLEST and barrier <= BARRIER
        if small or len(group) == 1:
            element = _element(x[group], np.diff(panels[group]) * weights, u[group], degree)
            if element.roughness * share**3 <= roughest or len(group) == 1:
                yield element
                return
        # Cut nearest the middle, at a kink if there is one.
        cuts = group[1:]
        if after_kink[cuts].any():
            cuts = cuts[after_kink[cuts]]
        cut = cuts[abs(cuts - group.mean() - 1 / 2).argmin()]
        yield from divided(group[group < cut])
        yield from divided(group[group >= cut])

    starts = panels[1:, 0] != panels[:-1, 1]
    if after_kink.sum() <= FEW_KINKS:
        starts |= after_kink[1:]
    groups = np.split(np.arange(len(panels)), 1 + np.flatnonzero(starts))
    return [element for group in groups for element in divided(group)]


def _element(x: Array, weights: Array, u: Array, degree: int) -> Element:
    """Make an element from the nodes, the weights and the heights of its panels, one to a row."""

    def running_integral(masses: Array) -> Array:
        masses = masses.reshape(*x.shape, -1)
        totals = masses.sum(axis=1, keepdims=True)
        before = totals.cumsum(axis=0) - totals
        return np.reshape(before + _running(x.shape[1]) @ masses, (x.size, -1))

    # With a factor of `root`, a dot product is an integral against ρ; with `inverse`, against 1/ρ.
    root = np.sqrt(weights * np.exp(u.min() - u)).reshape(-1, 1)
    inverse = weights.reshape(-1, 1) / root
    mass = float((root**2).sum())
    polynomials = chebyshev.polynomials(degree, (x.ravel() - x.min()) / np.ptp(x))
    orthonormal = np.linalg.qr(root * polynomials)[0]
    orthonormal *= np.sign(orthonormal[:, 0].sum())
    shapes = root * orthonormal

    moved = running_integral(shapes)
    right_hat = moved[:, :1] / np.sqrt(mass)
    flows = np.hstack([1 - right_hat, right_hat, moved[:, 1:]]) * inverse

    resistance = root * running_integral(inverse**2)
    parts = orthonormal.T @ resistance
    roughness = ((resistance - orthonormal @ parts) ** 2).sum() / (parts[1:] ** 2).sum()
    return Element(x.ravel(), u.min(), mass, shapes, flows.T @ flows, roughness)


@cache
def _running(points: int) -> Array:
    """Row i integrates from the start of a panel to its node i, given the masses at the nodes."""
    nodes = gauss(points)[0]
    series = table(points, nodes) * np.sqrt(2 * np.arange(points) + 1)[:, None]
    return frozen(legendre.legval(2 * nodes - 1, legendre.legint(series, lbnd=-1, scl=1 / 2)).T)
