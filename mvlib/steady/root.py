"""A root of the self-consistency equation, with what its Hessian says about it."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from ..checks import Array
from ..space import Resolution
from .equation import STILL, Evaluation
from .newton import to_floor

FLAT = 1e-8
"""A curvature below this cannot be told from zero. Entropy alone gives a curvature of 1."""


class Root:
    """A mean field that solves the equation. Its attributes mean what a steady state's do."""

    def __init__(self, at: Evaluation) -> None:
        self.at = at

    @cached_property
    def index(self) -> int:
        """The number of unstable directions."""
        return int((self.at.curvatures <= -FLAT).sum())

    @cached_property
    def flat(self) -> Array:
        """The numbers of the curvatures that vanish. Translations are not among them."""
        return np.flatnonzero(abs(self.at.curvatures) < FLAT)

    @property
    def translations(self) -> int:
        """The number of directions in which translation moves the state."""
        return int(self.at.orbit.any(axis=1).sum())

    @property
    def collapsed(self) -> bool:
        """Whether it is a point mass, which only the limit on modes gives a width."""
        members, basis, a = self.at.equation.members, self.at.equation.basis, self.at.a
        if not members.collapses:
            return False
        return Resolution(basis, a, 0.1 * float(np.linalg.norm(a))).width > members.wide.modes // 4

    @cached_property
    def repeats(self) -> int:
        """How many times a pattern repeats on a circle."""
        sizes = abs(self.at.phi)
        return int(np.gcd.reduce(self.at.equation.basis.shell[sizes > STILL * sizes.max()]))

    @cached_property
    def continuum(self) -> bool:
        """Tell a continuum from a bifurcation: is there still a root a finite step away?"""
        at, directions = self.at, self.at.directions(self.flat)
        # Just past a bifurcation a ring of states is small, like the root of the next curvature.
        softest = np.delete(abs(at.curvatures), self.flat).min(initial=1)
        step = min(0.02 + 0.01 * at.size, 0.2 * np.sqrt(softest))
        for i, direction in enumerate(directions):
            others = np.delete(directions, i, axis=0)
            found = to_floor(at.equation(at.x + step * direction), direction, direction, others)
            if found and abs(found[1]) < 10 * FLAT:
                return True
        return False

    def same_as(self, other: "Root") -> bool:
        """Tell whether two roots agree up to translation, or belong to one continuum."""
        first, second = self.at, other.at
        error = max(first.error, second.error, 1e-13)
        if abs(first.energy - second.energy) > 1e-6 + error * first.size:
            return False
        if self.index == other.index and len(self.flat) and other.continuum:
            return np.allclose(self._moving, other._moving, atol=1e-3)
        # The flatter the free energy is around a root, the less sharply its residual locates it.
        softness = min(abs(at.curvatures).min() for at in (first, second))
        radius = 1e-3 if softness < FLAT else max(1e-8, min(10 * error / softness, 1e-3))
        return bool(first.equation.members.distance(first.x, second.x) <= radius * first.size)

    @property
    def _moving(self) -> Array:
        """The projector on the translations that move the state. It tells stripes apart."""
        equation = self.at.equation
        tangents = equation.members.symmetry.tangents(equation.basis, self.at.phi)
        combinations, sizes, _ = np.linalg.svd(tangents, full_matrices=False)
        return np.asarray((combinations * (sizes > STILL)) @ combinations.T)


def index_sum(indices: list[int]) -> int:
    r"""Return :math:`\sum(-1)^\text{index}`, which is 1 over all the states if each is isolated."""
    return sum(1 - 2 * (index % 2) for index in indices)


def is_balanced(roots: Sequence[Root]) -> bool:
    r"""Tell whether the indices of some roots allow them to be all the roots.

    If every state is isolated, the index sum is 1. On a circle with no confinement only the uniform
    state is isolated, and another sum is fixed instead. Let a pattern that repeats :math:`k` times
    count :math:`(-1)^\text{index}/k`. No bifurcation among patterns changes the total, and each is
    born of the uniform state, so the total is that of :math:`1/k` over its unstable waves.
    """
    uniform = next((root.at for root in roots if not root.translations), None)
    if (
        uniform is None
        or any(len(root.flat) for root in roots)
        or uniform.equation.members.collapses
    ):
        return True
    equation, patterns = uniform.equation, [root for root in roots if root.translations]
    if equation.members.dimension > 1 or not len(equation.members.symmetry.directions):
        return bool(patterns) or index_sum([root.index for root in roots]) == 1
    unstable = equation.basis.shell[equation.coupled[uniform.jacobian().diagonal() < 0]]
    total = sum(Fraction((-1) ** root.index, root.repeats) for root in patterns)
    return total == sum(Fraction(1, k) for k in set(unstable.tolist()))
