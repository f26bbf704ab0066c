"""The McKean-Vlasov equation by finite volumes in one dimension, sharing no code with mvlib.

The potential U = (V + W * rho) / T is taken as constant on each cell. The flux -T exp(-U) times
the slope of rho exp(U) is then exact between two centres, as in Scharfetter and Gummel's scheme.
The error is of second order in the width of the cells, provided that V jumps only between cells.
"""

from itertools import pairwise

import numpy as np
from scipy import integrate, linalg, special


def faces(ends, cells, breaks=()):
    """The ends of about so many cells, which are even between the breaks."""
    knots = np.unique([*ends, *breaks])
    counts = np.ceil(cells * np.diff(knots) / np.ptp(knots)).astype(int)
    parts = [np.linspace(a, b, n, endpoint=False) for (a, b), n in zip(pairwise(knots), counts)]
    return np.r_[np.concatenate(parts), knots[-1]]


class FiniteVolumes:
    """Cells between `faces`, with walls at the ends unless periodic. `pair` is W(x, y).

    A density is the array of its values at the centres `x` of the cells, whose widths are `h`.
    """

    def __init__(self, faces, v=None, pair=None, temperature=1.0, periodic=False):
        self.x = (faces[1:] + faces[:-1]) / 2
        self.h = np.diff(faces)
        self.temperature = temperature
        n = len(self.x)
        self.v = np.zeros(n) + (v(self.x) / temperature if v else 0)
        self.w = np.zeros((n, n))
        if pair:
            self.w += pair(self.x[:, None], self.x) * self.h / temperature
        self.left = np.arange(n if periodic else n - 1)
        self.right = (self.left + 1) % n

    def rhs(self, rho):
        """The rate of change of a density."""
        forward, backward = self._speeds(rho)
        return self._gain(forward * rho[self.left] - backward * rho[self.right])

    def jacobian(self, rho):
        """The derivative of `rhs`."""
        forward, backward = self._speeds(rho)
        i, j = self.left, self.right
        pull = rho[i] * self.h[j] + rho[j] * self.h[i]
        pull *= forward * backward / (2 * self.temperature)
        flux = pull[:, None] * (self.w[i] - self.w[j])
        flux[i, i] += forward
        flux[i, j] -= backward
        return self._gain(flux)

    def evolve(self, rho, times, tolerance=1e-8):
        """The density at each of the times, from `rho` scaled to unit mass at time zero."""
        return integrate.solve_ivp(
            lambda t, y: self.rhs(y),
            (0, times[-1]),
            rho / (self.h @ rho),
            "BDF",
            times,
            jac=lambda t, y: self.jacobian(y),
            rtol=tolerance,
            atol=tolerance / self.h.sum(),
        ).y.T

    def steady(self, rho):
        """The steady state near a density, by Newton's method on its mean field."""
        field = self.w @ rho / (self.h @ rho)
        for _ in range(30):
            rho = special.softmax(np.log(self.h) - self.v - field) / self.h
            made = self.w @ rho
            if abs(field - made).max() < 1e-11 * (1 + abs(made).max()):
                return rho
            slope = np.eye(len(rho)) + self.w * rho - np.outer(made, self.h * rho)
            field -= linalg.solve(slope, field - made)
        raise RuntimeError("no steady state was found near this density")

    def growth_rates(self, rho):
        """The eigenvalues at a steady state, descending, without the zero that conserves mass."""
        root = np.sqrt(rho * self.h)
        scale = root / self.h
        balanced = self.jacobian(rho) * scale / scale[:, None]
        massless = linalg.null_space(root[None])
        return np.sort(linalg.eigvals(massless.T @ balanced @ massless).real)[::-1]

    def _speeds(self, rho):
        """The flux through each face for a unit density on its left, and on its right."""
        u = self.v + self.w @ rho
        i, j = self.left, self.right
        odds = u[i] - u[j] + np.log(self.h[i] / self.h[j])
        return (
            2 * self.temperature / self.h[i] * special.expit(odds),
            2 * self.temperature / self.h[j] * special.expit(-odds),
        )

    def _gain(self, flux):
        gain = np.zeros((len(self.x), *flux.shape[1:]))
        gain[self.left] -= flux
        gain[self.right] += flux
        return (gain.T / self.h).T
