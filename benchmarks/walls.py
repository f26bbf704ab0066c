"""Bounded confidence between walls against plain finite volumes, and other costly models."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import integrate, special

import mvlib as mv

from . import page
from .measure import Work, first_accurate, seconds
from .reference import Array

RADIUS, TEMPERATURE, END, BINS = 0.2, 2e-3, 50.0, 50

LINE = (-np.inf, np.inf)

KERNELS = {
    r"$-\kappa\,e^{-(x-y)^2}$": lambda x, y: -np.exp(-((x - y) ** 2)),
    r"$-\kappa\tanh x\tanh y$": lambda x, y: -np.tanh(x) * np.tanh(y),
    r"$\kappa\,\lvert x-y\rvert$": lambda x, y: abs(x - y),
}


def confidence(z: Array) -> Array:
    return np.minimum(z * z - RADIUS**2, 0) / 2


def start(x: Array) -> Array:
    return 1 + 0.3 * np.cos(np.pi * x)


def volumes(cells: int, tolerance: float) -> Array:
    """The mass in each bin at the end, by Scharfetter and Gummel's fluxes and SciPy's BDF."""
    x = (np.arange(cells) + 0.5) / cells
    rises = np.diff(confidence(x[:, None] - x), axis=0) / (cells * TEMPERATURE)

    def rate(t: float, rho: Array) -> Array:
        rise = rises @ rho
        flux = rho[:-1] / special.exprel(rise) - rho[1:] / special.exprel(-rise)
        return -TEMPERATURE * cells**2 * np.diff(flux, prepend=0, append=0)

    options = {"rtol": tolerance, "atol": tolerance}
    rho = integrate.solve_ivp(rate, (0, END), start(x), "BDF", **options).y[:, -1]
    return np.asarray(rho.reshape(BINS, -1).mean(axis=1) / BINS)


def opinions() -> mv.Model:
    return mv.Model((0, 1), confidence, temperature=TEMPERATURE, boundary="reflecting")


def ours(**options: Any) -> Array:
    end = mv.evolve(opinions(), start, [END], **options)[0]
    nodes, weights = np.polynomial.legendre.leggauss(8)
    return np.asarray(
        end((np.arange(BINS)[:, None] + (nodes + 1) / 2) / BINS) @ weights / (2 * BINS)
    )


def race() -> str:
    """Both solvers at the loosest setting that gives four digits."""
    right = (4 * volumes(1600, 1e-9) - volumes(800, 1e-9)) / 3
    error = lambda masses: abs(masses - right).max() / right.max()
    ladders: list[Iterable[tuple[str, Work]]] = [
        ((f"mvlib, tolerance {page.small(t)}", partial(ours, tolerance=t)) for t in (1e-3, 1e-4)),
        [("mvlib, by default", ours)],
        ((f"finite volumes, {n} cells", partial(volumes, n, 1e-6)) for n in (700, 1000, 1400)),
    ]
    entries = [first_accurate(ladder, error, 1e-4) for ladder in ladders]
    times = seconds(*(entry.work for entry in entries))
    rows = [[e.setting, page.small(e.error), page.duration(t)] for e, t in zip(entries, times)]
    return page.table(["Solver", "Error", "Time"], rows)


def double_well(kernel: Callable[[Array, Array], Array], coupling: float) -> mv.Model:
    scaled = lambda x, y: coupling * kernel(x, y)
    return mv.Model(LINE, None, lambda x: x**4 / 4 - x**2 / 2, temperature=0.5, kernel=scaled)


def run() -> str:
    path = mv.evolve(
        mv.catalog.desai_zwanzig(0.3), lambda x: np.exp(-x * x), np.linspace(0, 2, 1000)
    )
    jobs: dict[str, Work] = {
        "Making the model above": lambda: opinions().interaction_modes,
        "`Path.free_energy` at 1,000 times on the line": lambda: replace(path).free_energy,
    }
    for name, kernel in KERNELS.items():
        diagram = partial(mv.bifurcation_diagram, partial(double_well, kernel), (0.2, 2))
        jobs[f"A diagram on the line with the kernel {name}"] = diagram
    rows = [[name, page.duration(time)] for name, time in zip(jobs, seconds(*jobs.values()))]
    return f"{race()}\n\n{page.table(['Work', 'Time'], rows)}"
