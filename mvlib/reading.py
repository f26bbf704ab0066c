"""A user's function, read once and kept as numbers."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np

from .checks import Array, frozen
from .sampling import Pointwise
from .space import Basis, Box, Space
from .space.base import Formula
from .space.cells import smooth_cells
from .space.piecewise import Jump, Piecewise

CELLS = {1: 64, 2: 8}
"""The cells per axis with which a copy begins, by dimension."""


class Reading:
    """A function as a value: it cannot change, and it can be pickled.

    Attributes
    ----------
    basis, coefficients
        Its series.
    pieces
        For a function with kinks or jumps, a copy that keeps them sharp. Otherwise ``None``, and
        the series is exact to rounding.
    """

    def __init__(self, basis: Basis, coefficients: Array, pieces: Formula | None = None) -> None:
        self.basis, self.coefficients, self.pieces = basis, frozen(coefficients), pieces
        self._grids: dict[int, Array] = {}

    @property
    def jump(self) -> Jump | None:
        """The greatest jump, if there is one."""
        return getattr(self.pieces, "jump", None)

    @cached_property
    def cells(self) -> Array:
        """In one dimension, the ends of cells on which it is smooth, the domain's among them."""
        space = self.basis.space
        if self.pieces is None:
            return frozen(space.bounds[0])
        return frozen(smooth_cells(self.pieces, space, space.most_modes // 4))

    def wrapped(self, *x: Any) -> Array:
        """Evaluate at the points of the domain that stand for ``x``."""
        space = self.basis.space
        if self.pieces is None:
            return self.basis.evaluate(self.coefficients, *space.coordinates(x))
        return self.pieces(*space.wrap(*x))

    def on_grid(self, points: int) -> Array:
        """Return the values on the basis's grid of ``points`` per axis."""
        if points not in self._grids:
            self._grids[points] = frozen(self.wrapped(*self.basis.space.basis(0, points).grid))
        return self._grids[points]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_grids": {}}


def in_pieces(function: Formula, basis: Basis) -> Piecewise:
    """Copy a function, beginning with cells fine enough to see all that ``basis`` can hold."""
    return Piecewise(function, basis.space, 2 ** (max(basis.modes // 4, 2).bit_length() - 1))


class Potential(Reading):
    """What a periodic model keeps in place of its ``confinement``, ``interaction`` or ``kernel``.

    A formula such as :math:`e^{-z^4}` means something beyond the domain that no reading of the
    domain reveals, and a model on a larger domain may be made from this one's functions. So a
    function that does not repeat is kept as ``beyond``, to answer for points outside the domain.
    No solver asks for such points.
    """

    def __init__(self, name: str, reading: Reading, beyond: "Original | None" = None) -> None:
        super().__init__(reading.basis, reading.coefficients, reading.pieces)
        self.name, self.beyond = name, beyond

    @classmethod
    def of(cls, function: Pointwise) -> "Potential":
        """Read a function."""
        assert isinstance(function.box, Space)
        basis, coefficients, resolved = function.box.expand(function)
        reading = Reading(basis, coefficients, None if resolved else in_pieces(function, basis))
        repeats = function.repeats(basis, coefficients)
        return cls(function.name, reading, None if repeats else Original(function.name, function))

    def __call__(self, *x: Any) -> Any:
        space = self.basis.space
        x, values = space.coordinates(x), np.array(self.wrapped(*x))
        outside = space.outside(*x)
        if self.beyond is not None and outside.any():
            values[outside] = self.beyond(*(c[outside] for c in x))
        return values[()]

    def __repr__(self) -> str:
        return f"<{self.name} as read on {self.basis.space}>"


class Copy:
    """What a model between walls or on the line keeps in place of one of its functions.

    It is the function in pieces on its box, and on each multiple of that in ``wider`` as far as it
    is finite. Beyond those the function itself answers, as it does for a :class:`Potential`.

    Attributes
    ----------
    smooth, jump
        Whether the first cells were enough for its box, and its greatest jump there.
    """

    def __init__(self, function: Pointwise, wider: tuple[float, ...]) -> None:
        self.name, self.box, cells = function.name, function.box, CELLS[function.box.dimension]
        self.levels = [Piecewise(function, self.box, cells)]
        self.smooth, self.jump = self.levels[0].levels[-1].per_axis == cells, self.levels[0].jump
        with suppress(ValueError):
            for factor in wider:
                bounds = self.box.bounds + np.outer(self.box.lengths * (factor - 1) / 2, [-1, 1])
                self.levels.append(Piecewise(function, Box(tuple(map(tuple, bounds))), cells))
        self.beyond = Original(self.name, function.anywhere)

    def __call__(self, *x: Any) -> Any:
        x = self.box.coordinates(x)
        values, waiting = np.empty(x[0].shape), np.ones(x[0].shape, dtype=bool)
        for level in self.levels:
            if (here := waiting & ~level.box.outside(*x)).any():
                values[here], waiting = level(*(c[here] for c in x)), waiting & ~here
        if waiting.any():
            values[waiting] = self.beyond(*(c[waiting] for c in x))
        return values[()]

    def same_as(self, other: Any) -> bool:
        """Tell whether another copy holds exactly the same numbers."""
        return isinstance(other, Copy) and pickle.dumps(self.levels) == pickle.dumps(other.levels)

    def __repr__(self) -> str:
        return f"<{self.name} as read on {Box(self.levels[-1].box.bounds)}>"


class Original:
    """A user's function, kept only to answer for arguments beyond those on which it was read.

    It travels in a pickle of its own, so that if it cannot be pickled, nothing else is lost.
    """

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self.name, self.function = name, function

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    def __reduce__(self) -> tuple[Callable[..., "Original"], tuple[str, bytes]]:
        with suppress(Exception):
            return _restored, (self.name, pickle.dumps(self.function))
        return _restored, (self.name, b"")


def _restored(name: str, pickled: bytes) -> Original:
    with suppress(Exception):
        return Original(name, pickle.loads(pickled))
    return Original(name, partial(_lost, name))


def _lost(name: str, *arguments: Any) -> Any:
    raise ValueError(
        f"{name} could not be pickled, so it is known only within the range on which it was read; "
        "use the function itself beyond that"
    )
