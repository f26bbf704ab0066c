"""The table and the plot of a proof."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from .. import checks
from ..results import plot_of, tabulate
from ..steady.proof import Proof
from ..steady.proof.statement import wave_names
from .colours import index_colours
from .style import GREY, axes_or_new
from .table import Table


@tabulate.register
def _proof_table(proof: Proof) -> Table:
    count, model = len(proof.states), proof.model
    scope = "for the series of V and W as read"
    note = f"Proved {scope}: {count} steady state{'s' * (count != 1)}, and no other."
    if not proof.complete:
        note = f"Incomplete: {count} proved {scope}. Any others lie in the undecided boxes."
    return Table(
        ["", *(f"⟨{name}⟩" for name in wave_names(proof.harmonics)), "index"],
        [[i, *proof.enclosures[i].mean(axis=1), s.index] for i, s in enumerate(proof.states)],
        ".6f",
        f"{model.name}, T = {model.temperature:g}",
        f"{note} See .theorem.",
    )


@plot_of(Proof)
def _proof_plot(
    proof: Proof, ax: Axes | None = None, *, plane: tuple[int, int] = (0, 1), **settings: Any
) -> Axes:
    """Draw the undecided boxes in grey, and the proved states as dots. Return the axes.

    A dot has the colour of its index, and is hollow if the state is unstable.

    Parameters
    ----------
    ax
        The axes to draw on; by default, those of a new figure.
    plane
        The places of the two order parameters to show. Boxes are projected on their plane.
    settings
        Passed to ``Axes.set``, as in ``xlim=(-0.1, 0.1)``.
    """
    names = wave_names(proof.harmonics)
    if np.shape(plane) != (2,):
        raise ValueError(f"plane must be a pair of places, such as (0, 1), not {plane!r}")
    i, j = (checks.integer("plane", place, 0, len(names) - 1) for place in plane)
    ax, boxes = axes_or_new(ax), np.unique(proof.undecided[:, [i, j]], axis=0)
    corners = np.stack([boxes[:, 0, [0, 1, 1, 0]], boxes[:, 1, [0, 0, 1, 1]]], axis=-1)
    ax.add_collection(PolyCollection(list(corners), facecolor="0.85", edgecolor=GREY, lw=0.5))
    colours = index_colours(state.index for state in proof.states)
    for state, box in zip(proof.states, proof.enclosures):
        colour = colours[state.index]
        ax.plot(*box.mean(axis=1)[[i, j]], "o", color=colour, mfc=colour if state.stable else "w")
    view = {"xlim": (-1.1, 1.1), "ylim": (-1.1, 1.1), "aspect": "equal"}
    ax.set(**{**view, "xlabel": f"⟨{names[i]}⟩", "ylabel": f"⟨{names[j]}⟩", **settings})
    return ax
