"""The rates at which small perturbations of a steady state grow or decay."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from ..checks import EPSILON, Array
from ..density import Density
from ..energy import gibbs
from ..errors import ConvergenceError
from ..model import Model
from ..space import Resolution, convolve, resize, rung
from .elements import elements, matrices
from .well import Well, forces

MAX_UNKNOWNS = 2401
"""The largest eigenvalue problem that is solved for growth rates."""

SETTLED = 5e-3
"""The share by which the last refinement may change a rate. A smaller problem than the largest is
cheaper to refine, and is allowed less, in proportion to the square of its size."""

Trials = Iterator[tuple[int, Array, Array]]
"""Ever larger problems: the size of each, the rates from a coarser one, and its own."""


def slowest_rate(model: Model) -> float:
    """Return the least growth rate that can be told from zero, as a share of diffusion's."""
    share = 1e-200 if model.dimension == 1 else 1e-8
    return float(share * model.temperature * (2 * np.pi / model.space.lengths.max()) ** 2)


def growth_rates(model: Model, density: Density, signs: Array) -> Array:
    """Return the leading eigenvalues of the linearised equation at zero mass, once they settle.

    ``signs`` has the sign of each, which the free energy's Hessian has decided.
    """
    if model.dimension == 2:
        trials = _on_waves(model, density, len(signs))
    else:
        well = Well(model, density)
        edge = _edge(well) if model.space.open else np.inf
        if not edge:
            if signs[0] <= 0:
                raise ConvergenceError(
                    "the slope of the potential keeps falling towards an end of the line, as far "
                    "out as it was read, so perturbations may decay more slowly than at any rate; "
                    'make V grow at least like |x|, or give an interval and boundary="reflecting"'
                )
            signs = signs[signs >= 0]
        trials = _on_elements(well, density, signs, edge)
    rates, change = np.zeros(len(signs)), np.inf
    for size, coarse, fine in trials:
        seen = (signs != 0) & (np.maximum(abs(coarse), abs(fine)) > slowest_rate(model))
        rates = np.where(seen, fine, 0)
        change = abs(coarse[seen] / fine[seen] - 1).max(initial=0)
        if change <= SETTLED * (size / MAX_UNKNOWNS) ** 2:
            break
    if not change <= SETTLED:
        cause = "the density has kinks or too much detail; smooth V and W, or raise the temperature"
        if model.dimension == 2 and (jump := model.jump()):
            cause = f"V {jump}, so smooth it"
        raise ConvergenceError(
            f"the growth rates do not settle within {MAX_UNKNOWNS} unknowns: {cause}", rates
        )
    if (signs * rates < 0).any():
        raise ConvergenceError(
            "a growth rate and the index disagree in sign, so the state is not accurate enough to "
            "tell; move the parameters away from the bifurcation, or allow more modes",
            rates,
        )
    return rates


def _edge(well: Well) -> float:
    r"""Return where the continuous spectrum begins on the line, at :math:`TU'(\infty)^2/4`.

    The slope is the mean over the outer half of the way to each end. If it is falling, return 0.
    """
    centre = well.model.space.origin + well.model.space.volume / 2
    offsets = np.outer([1 / 4, 1 / 2, 1], well.grid[[0, -1]] - centre)
    inner, outer = np.diff(well(centre + offsets), axis=0) / np.diff(abs(offsets), axis=0)
    falling = (outer <= (1 - SETTLED) * inner.clip(0)).any()
    return 0.0 if falling else float(well.model.temperature * outer.min() ** 2 / 4)


def _on_elements(well: Well, density: Density, signs: Array, edge: float) -> Trials:
    """In one dimension, refine the elements, their degree, the slopes and W's series together."""
    model = well.model
    felt = np.sqrt(model.coupling_strengths(density.basis)) * density.coefficients
    modes = Resolution(density.basis, felt, 1e-4 * density.coefficients[0]).width
    modes += len(signs) * model.space.modes_per_wave
    coarse = None
    for level in itertools.count():
        finer = 1.5**level
        degree = 16 + 4 * level
        basis = model.space.basis(min(model.interaction_modes, int(finer * modes)))
        panels = well.panels(int(finer * (basis.modes + 2 * len(signs))), depth=24 * finer)
        parts = elements(well, panels, degree, 3 / len(signs) / finer**0.5, 1e-6 / finer**6)
        size = len(parts) * (degree + 1)
        if size > MAX_UNKNOWNS:
            return
        try:
            rates = _graded(*matrices(model, parts, basis), signs)
        except linalg.LinAlgError:  # an element is too coarse for its integrals to make sense
            continue
        beyond = rates[rates < -edge]
        # Once the rates beyond the edge have come close to it, no discrete one is left to emerge.
        if edge and len(beyond) and beyond[0] > -edge * (1 + SETTLED):
            rates = np.maximum(rates, -edge)
        if coarse is not None:
            yield size, coarse, rates
        coarse = rates


def _graded(sigma: Array, hessian: Array, transport: Array, signs: Array) -> Array:
    """Solve the problem that :func:`~.elements.matrices` poses, keeping the digits of tiny rates.

    Rounding is in proportion to the fastest rate. But a slow mode does not care how fast the much
    faster ones are. So it is found again with a cap on ``sigma``, and then with lower caps.
    """
    rounding = 20 * EPSILON * abs(hessian).sum(axis=1).max()
    # A neutral mode could pass for a slow one. Shifting the Hessian gives it the other sign.
    shifts = np.zeros(len(signs))
    if not signs.all():
        flat = linalg.eigvalsh(hessian)[np.flatnonzero(signs == 0)]
        shifts = np.where(signs > 0, 1, -1) * (2 * abs(flat).max() + rounding)

    def solved(cap: float) -> Array:
        scale = np.minimum(sigma / cap, 1)
        rates = np.zeros(len(signs))
        for shift in np.unique(shifts):
            graded = scale[:, None] * (hessian + shift * np.eye(len(sigma))) * scale
            levels = linalg.eigh(graded, transport, lower=False, eigvals_only=True, driver="gv")
            rates = np.where(shifts == shift, -levels[: len(signs)] * cap**2, rates)
        return rates

    cap = sigma.max()
    rates = solved(cap)
    while lower := 1e4 * sigma[sigma < 1e-5 * cap].max(initial=0):
        again = solved(lower)
        rates = np.where(abs(again - rates) <= rounding * cap**2, again, rates)
        cap = lower
    return rates


def _on_waves(model: Model, density: Density, count: int) -> Trials:
    """In two dimensions, begin with the waves that the root of the density needs."""
    most = model.space.modes_of(MAX_UNKNOWNS)
    fine, values = density.sample()
    amplitude = fine.from_grid(np.sqrt(np.maximum(values, 0)))
    modes = max(Resolution(fine, amplitude, 1e-7).needed, model.coupled_modes(0.3) + 4)
    while True:
        modes = min(modes, most)
        coarse, rates = (_schrodinger(model, density, m)[:count] for m in (2 * modes // 3, modes))
        yield model.space.size(modes), coarse, rates
        if modes == most:
            break
        modes = 3 * modes // 2
    # Without a kink the error falls faster than any power, so a nearer problem can vouch for it.
    if model.confinement_modes < 2 * most // 3:
        yield MAX_UNKNOWNS, _schrodinger(model, density, 5 * most // 6)[:count], rates


def _schrodinger(model: Model, density: Density, modes: int) -> Array:
    r"""Return the rates of perturbations :math:`\sqrt\rho\,h`, where :math:`h` is a Fourier series.

    With :math:`\rho\propto e^{-U}`, and :math:`S` the matrix of the Dirichlet form
    :math:`\int|\nabla h + \tfrac12h\nabla U|^2`,

    .. math:: \partial_t h = -S\,(T + \sqrt\rho\,W*\sqrt\rho)\,h.

    Both factors are symmetric, so the rates are real, and nothing is divided by a small density.
    """
    space, temperature = model.space, model.temperature
    basis = space.basis(modes)
    wide = space.basis(2 * modes, space.points(rung(6 * modes + 1)))
    field = convolve(model.interaction_operator(wide), resize(density.coefficients, wide.size))
    u = (model.confinement_coefficients(wide) + field) / temperature
    root = np.sqrt(gibbs(wide, wide.to_grid(np.r_[0, u[1:]]))[0] / space.volume)
    well = (wide.gradient(u) ** 2).sum(axis=0) / 4 + wide.to_grid(wide.squares * u) / 2

    multiply = wide.multiplication(np.arange(basis.size))
    # S vanishes on the root of the density, which changes the mass. So its last pivot is dropped.
    factor, pivots, rank, _ = linalg.lapack.dpstrf(multiply(well) + np.diag(basis.squares), lower=1)
    half = (np.tril(factor) * (np.arange(basis.size) < rank))[np.argsort(pivots), :-1].T
    rows = half @ multiply(root)
    matrix = temperature * (half @ half.T) + convolve(forces(model, basis), rows) @ rows.T
    return np.asarray(-linalg.eigvalsh(matrix))
