"""Tables and plots of roots and steady states."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..errors import ConvergenceError
from ..model import Model
from ..results import plot_of, tabulate
from ..steady import Roots, SteadyState, SteadyStates
from .colours import coloured, index_colours
from .style import COLOURS, GREY, axes_or_new, dashes, legend_above, panels
from .table import Table


def _states_table(model: Model, states: Sequence[SteadyState], note: str = "") -> Table:
    # Digits below rounding would differ from one processor to the next, so fix the decimals.
    scale = max([model.temperature, *(abs(state.free_energy) for state in states)])
    decimals = max(0, 8 - int(np.floor(np.log10(scale))))
    rows, notes = [], [note]
    for i, state in enumerate(states):
        try:
            shown = state.growth_rates[0 if state.index else state.neutral] or "≈ 0"
        except ConvergenceError as refusal:
            shown = "?"
            notes.append(f"Where no growth rate is given, {refusal}.")
        kind = "stable" if state.stable else "unstable"
        if state.neutral > state.translations:
            kind += ", continuum" if state.continuum else ", at a bifurcation"
        rows.append(
            [i, state.free_energy, state.density.maximum, state.index, state.neutral, shown, kind]
        )
    return Table(
        ["", "free energy", "max ρ", "index", "neutral", "growth rate", ""],
        rows,
        ["", f".{decimals}f", "#.5g", "", "", ".4g", ""],
        f"{model.name}, T = {model.temperature:g}",
        " ".join(dict.fromkeys(notes)).strip(),
    )


@tabulate.register
def _state_table(state: SteadyState) -> Table:
    table = _states_table(state.model, [state])
    table.rows[0][0] = ""
    return table


@tabulate.register
def _list_table(states: SteadyStates) -> Table:
    notes = [] if states.index_sum is None else [f"Index sum: {states.index_sum}."]
    if any(state.translations for state in states):
        notes.append("Translates are listed once; growth rates leave out neutral directions.")
    if states.rejected:
        notes.append(f"Roots discarded as negative: {len(states.rejected)}.")
    return _states_table(states.model, states, " ".join(notes))


@plot_of(SteadyState)
def _state_plot(
    state: SteadyState, ax: Axes | None = None, *, centre: Any = None, **options: Any
) -> Any:
    """Draw the state's density, and return the axes.

    In one dimension the curve has the colour of its index, and is dashed if the state is unstable.

    Parameters
    ----------
    ax
        The axes to draw on; by default, those of a new figure.
    centre
        The point shown in the middle of a periodic domain: a number, or a pair in two dimensions.
    options
        In one dimension they go to ``Axes.plot``, as in ``label="start"``. In two they go to
        :func:`~mvlib.display.plots.heatmap`, as in ``limits=(0, 1)``.
    """
    if state.model.dimension == 1:
        options = coloured(options, index_colours([state.index])[state.index])
        if "ls" not in options:
            options.setdefault("linestyle", dashes(state.index))
    return state.density.plot(ax, centre=centre, **options)


@plot_of(SteadyStates)
def _list_plot(
    states: SteadyStates, ax: Any = None, *, legend: bool = True, centre: Any = None, **options: Any
) -> Any:
    """Draw all the states. Return the axes, or an array of them if there are several.

    In one dimension the curves share one panel, with a colour for each index and dashes for the
    unstable ones. In two, each state has a panel of its own.

    Parameters
    ----------
    ax
        The axes to draw on, one for each state in two dimensions; by default, a new figure's.
    legend
        Whether to name the indices in a legend, in one dimension.
    centre
        The point shown in the middle of a periodic domain: a number, or a pair in two dimensions.
    options
        Passed to :meth:`SteadyState.plot` for each state.
    """
    names = ["stable" if state.stable else f"index {state.index}" for state in states]
    if states.model.dimension == 2:
        rows = 1 if len(states) <= 2 else -(-len(states) // (2 if len(states) == 4 else 3))
        axes = np.ravel(panels(len(states), rows) if ax is None else ax)
        for panel, state, name in zip(axes, states, names):
            state.plot(panel, centre=centre, **{"title": name, **options})
        return axes[0] if len(axes) == 1 else axes
    ax, colours = axes_or_new(ax), index_colours(state.index for state in states)
    for i, (state, name) in enumerate(zip(states, names)):
        style = {"label": None if name in names[:i] else name, **options}
        state.plot(ax, centre=centre, **coloured(style, colours[state.index]))
    ax.set_ylim(bottom=0)
    if legend and len(colours) <= len(COLOURS):
        legend_above(ax)
    return ax


@tabulate.register
def _roots_table(roots: Roots) -> Table:
    def text(root: Any) -> str:
        entries = ", ".join(f"{x + 0.0:.6g}" for x in root[:4].round(8))
        return entries if len(root) == 1 else f"({entries}{', …' if len(root) > 4 else ''})"

    rows = [[i, text(root)] for i, root in enumerate(roots)]
    return Table(["", "root"], rows, title=f"Roots found by deflation: {len(roots)}")


@plot_of(Roots)
def _roots_plot(roots: Roots, ax: Axes | None = None, **settings: Any) -> Axes:
    """Draw the residual at each iterate of the runs that found a root. Return the axes.

    The start of the first run that failed is drawn too, in grey.

    Parameters
    ----------
    ax
        The axes to draw on; by default, those of a new figure.
    settings
        Passed to ``Axes.set``, as in ``ylim=(1e-12, 10)``.
    """
    ax = axes_or_new(ax)
    longest = max((len(history) for history in roots.histories[: len(roots)]), default=20)
    for i, history in enumerate(roots.histories[: len(roots) + 1]):
        style: dict[str, Any] = {"label": f"root {i}", "marker": "o", "markersize": 3}
        if i == len(roots):
            style = {"label": "failed run", "color": GREY, "linestyle": ":"}
        ax.semilogy(np.maximum(history[: longest + 10], 1e-17), **style)
    ax.set(**{"xlabel": "Newton iteration", "ylabel": "residual", **settings})
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.legend()
    return ax
