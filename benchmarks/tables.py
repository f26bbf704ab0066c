"""What a longer table costs `Density.from_values`."""

from functools import partial
from itertools import pairwise

import numpy as np

import mvlib as mv

from . import page
from .measure import Work, first_accurate, seconds

SIZES = (10_000, 100_000, 1_000_000)

MODELS = {
    "Circle": mv.Model((0, 2 * np.pi)),
    "Walls": mv.Model((0, 2 * np.pi), boundary="reflecting"),
    "Line": mv.Model((-np.inf, np.inf), confinement=lambda x: x**2 / 2),
}


def reading(model: mv.Model, size: int, noise: float) -> Work:
    """Return the job of reading an unsorted table, having checked that it keeps the values."""
    rng = np.random.default_rng(0)
    x = rng.permutation(np.linspace(0, 2 * np.pi, size, endpoint=False))
    values = np.exp(np.cos(x)) + noise * rng.random(size)
    work = partial(mv.Density.from_values, model, x, values)
    error = lambda density: np.ptp(np.log(density(x[:1000]) / values[:1000]))
    return first_accurate([(f"{size:,} points", work)], error, 1e-6).work


def run() -> str:
    rows = []
    for name, model in MODELS.items():
        for kind, noise in [("smooth", 0), ("noisy", 1)]:
            times = seconds(*(reading(model, size, noise) for size in SIZES), budget=0.5)
            growth = max(long / short for short, long in pairwise(times))
            rows.append([f"{name}, {kind}", *map(page.duration, times), f"{page.rounded(growth)}×"])
    sizes = [f"{size:,} points" for size in SIZES]
    return page.table(["Table", *sizes, "Most growth for 10× the points"], rows)
