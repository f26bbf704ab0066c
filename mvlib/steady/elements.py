r"""The linearised equation in one dimension, by Rayleigh and Ritz's method.

On each element, a perturbation is :math:`\rho` times a polynomial. If its mass is zero, it is the
slope of a function :math:`j`, the mass that it has moved past each point. The rates at which
perturbations decay are the stationary values of

.. math:: \frac{T\int j'^2/\rho + \int j'\,(W*j')}{\int j^2/\rho},

the free energy's Hessian over the cost of the transport. Nothing here is a derivative of
:math:`V`, and the polynomials need not meet. Within an element, :math:`j` is a sum of *bubbles*,
which move no mass past its ends, and two *hats*, each of which moves mass past one end.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from ..checks import Array, frozen
from ..model import Model
from ..space import Basis, chebyshev, convolve
from ..space.legendre import gauss, table
from .well import RISE, Well, forces

FEW_KINKS = 32
"""Up to this many kinks, each ends an element. Of more, as in a table, only the worst do."""


class Element(NamedTuple):
    r"""Some neighbouring panels, on which the density is scaled to a peak of one.

    Attributes
    ----------
    x, floor, mass
        Gauss's nodes, the least value of :math:`U`, and the scaled density's integral.
    shapes
        The mass at each node of perturbations that are orthonormal under :math:`1/\rho`. The first
        is a multiple of the density.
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


def elements(
    well: Well, panels: Array, degree: int, widest: float, roughest: float
) -> list[Element]:
    """Group panels into elements, by halving each group that is too wide, tall or rough.

    ``widest`` is a share of the whole. A group is divided at a kink of V if it has one.
    """
    nodes, weights = gauss(degree + 12)
    x = panels[:, :1] + np.diff(panels) * nodes
    u = well(x)
    # A jump is located to within a sliver, on which no rule can integrate it. Leave that out.
    kept = (np.ptp(u, axis=1) < RISE) | (np.ptp(x, axis=1) > 1e-6 * well.model.space.volume)
    panels, x, u = panels[kept], x[kept], u[kept]
    kinks = np.isin(panels[:, 0], well.kinks)

    def divided(group: Array) -> Iterator[Element]:
        share = len(group) / len(panels)
        heights = u[group].ravel()
        barrier = heights.max() - heights[[0, -1]].max()
        low = np.ptp(heights) <= 3 * RISE and barrier <= RISE / 2
        if len(group) == 1 or (share <= widest and low):
            element = _element(x[group], np.diff(panels[group]) * weights, u[group], degree)
            if len(group) == 1 or element.roughness * share**3 <= roughest:
                yield element
                return
        cuts = group[1:][kinks[group[1:]]] if kinks[group[1:]].any() else group[1:]
        cut = cuts[abs(cuts - group.mean() - 1 / 2).argmin()]
        yield from divided(group[group < cut])
        yield from divided(group[group >= cut])

    starts = (panels[1:, 0] != panels[:-1, 1]) | (kinks[1:] & (kinks.sum() <= FEW_KINKS))
    groups = np.split(np.arange(len(panels)), 1 + np.flatnonzero(starts))
    return [each for group in groups for each in divided(group)]


def _element(x: Array, weights: Array, u: Array, degree: int) -> Element:
    def integral(masses: Array) -> Array:
        masses = masses.reshape(*x.shape, -1)
        totals = masses.sum(axis=1, keepdims=True)
        return np.reshape(
            _running(x.shape[1]) @ masses + totals.cumsum(axis=0) - totals, (x.size, -1)
        )

    root = np.sqrt(weights * np.exp(u.min() - u)).reshape(-1, 1)
    inverse = weights.reshape(-1, 1) / root
    q = np.linalg.qr(root * chebyshev.polynomials(degree, (x.ravel() - x.min()) / np.ptp(x)))[0]
    q *= np.sign(q[:, 0].sum())
    mass = float((root**2).sum())
    moved = integral(root * q)
    moved[:, 0] /= np.sqrt(mass)
    flows = np.hstack([1 - moved[:, :1], moved]) * inverse
    resistance = root * integral(inverse**2)
    parts = q.T @ resistance
    missed = ((resistance - q @ parts) ** 2).sum() / (parts[1:] ** 2).sum()
    return Element(x.ravel(), u.min(), mass, root * q, flows.T @ flows, missed)


@cache
def _running(points: int) -> Array:
    """Row i integrates from the start of a panel to its node i, given the masses at the nodes."""
    nodes = gauss(points)[0]
    series = table(points, nodes) * np.sqrt(2 * np.arange(points) + 1)[:, None]
    return frozen(legendre.legval(2 * nodes - 1, legendre.legint(series, lbnd=-1, scl=1 / 2)).T)


def matrices(model: Model, parts: list[Element], basis: Basis) -> tuple[Array, Array, Array]:
    r"""Return the terms of :math:`\sigma H\sigma v = -\lambda Gv`, with W acting on ``basis``.

    The entropy's part of :math:`H` is :math:`T` times the identity, and :math:`G` has a diagonal
    near one. So all the smallness of a rate over a high barrier is in the diagonal :math:`\sigma`.
    """
    count, degree = len(parts), len(parts[0].transport) - 2
    floors = np.array([each.floor for each in parts])
    floors -= floors.min()
    masses = np.array([each.mass for each in parts])
    local = np.array([each.transport for each in parts])

    # Hat k joins elements k - 1 and k. Each function is scaled to a transport of one.
    diagonal = np.einsum("eii->ei", local)
    sides = np.log(diagonal[:, :2]) + floors[:, None]
    resistances = np.logaddexp(sides[:, 0], np.roll(sides[:, 1], 1))
    hats = (np.arange(count)[:, None] + [0, 1]) % count
    scales = np.hstack([np.exp((floors[:, None] - resistances[hats]) / 2), diagonal[:, 2:] ** -0.5])
    slots = np.hstack([hats, count + np.arange(count * degree).reshape(count, -1)])
    transport = np.zeros((slots.size - count,) * 2)
    np.add.at(
        transport, (slots[:, :, None], slots[:, None]), local * scales[:, :, None] * scales[:, None]
    )

    # No mass passes a wall. A circle is cut where it resists most, and the flow round it is free.
    cut = 0
    if model.space.periodic:
        cut = int(resistances.argmax())
        around = np.exp((resistances - resistances[cut]) / 2)
        overlap = transport[:, :count] @ around
        transport -= np.outer(overlap, overlap / (overlap[:count] @ around))

    # Each hat takes mass from one element to the next. Mix the hats so as to part the entropy.
    order = np.roll(np.arange(count), -cut)
    gains = scales[order, :2] / np.sqrt(masses[order, None])
    exchange = np.diag(-gains[:, 0]) + np.diag(gains[:-1, 1], 1)
    exchange[0, 0] = 0
    # This driver finds each singular value of a bidiagonal matrix to full relative accuracy.
    left, spread, right = linalg.svd(exchange, lapack_driver="gesvd")
    real = np.arange(count) != abs(right[:, 0]).argmax()
    back = np.argsort(order)
    left, spread, right = left[back][:, real], spread[real], right[real][:, back]
    transport = np.vstack([right @ transport[:count], transport[count:]])
    transport = np.hstack([transport[:, :count] @ right.T, transport[:, count:]])

    amplitudes = np.exp(-floors / 2) / np.sqrt(masses @ np.exp(-floors))
    series = np.array([basis.functions(each.x) @ each.shapes for each in parts])
    series *= amplitudes[:, None, None]
    rows = np.vstack([left.T @ series[..., 0], *series[..., 1:].swapaxes(1, 2)])
    hessian = model.temperature * np.eye(len(rows)) + convolve(forces(model, basis), rows) @ rows.T
    sigma = np.r_[spread, scales[:, 2:].ravel()]
    rising = np.argsort(sigma)
    return sigma[rising], hessian[np.ix_(rising, rising)], transport[np.ix_(rising, rising)]
