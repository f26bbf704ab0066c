"""Model predictive control: plan, act for a moment, look, and plan again."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array, frozen
from ..density import Density, as_density
from ..errors import ConvergenceError, keeping, warn
from ..model import Model
from ..path import Path
from ..progress import progress
from ..results import Result
from ..room import with_room
from ..signals import Signal
from .controller import SUCCESSES, Controller
from .plant import Plant, as_kicks
from .space import ControlSpace


@dataclass(frozen=True, eq=False, repr=False)
class Run(Result):
    r"""A closed-loop run. Pass it as ``control=`` to replay its fields in open loop.

    Attributes
    ----------
    path, target
        The density at each sample and just after each disturbance, and its goal.
    errors
        The :math:`L^2` distance to the target at each of ``times``.
    control
        The field that was applied, called as ``run.control(t, x)``. It is constant between the
        samples, ``run.control.times``.
    statuses, evaluations
        For each sample, how its optimisation ended, and the iterates that it made. A status is
        ``"acceptable"`` (see ``budget`` in :func:`mpc`) or one of those of a :class:`Plan`.
    gaps
        For each sample, what was left: an estimate, on the safe side, of the share of the plan's
        cost that more steps could have saved.
    controller
        The :class:`Controller`, which can steer another crowd, such as one of :func:`particles`.
    converged
        Whether the run reached its end with every status ``"converged"`` or ``"acceptable"``.
        Whether it also reached the target is for ``errors`` to say.
    cost
        :math:`\frac12\int\|\rho-\rho_*\|^2 + \gamma\|u\|^2\,dt` over the run.
    minimum
        The least value of the density, sought at a dozen or more times between samples.
    disturbances
        The times of the disturbances that happened.

    Examples
    --------
    A crowd held on the saddle is shifted by 0.3 at :math:`t = 0.1`, and brought back.

    >>> model = mv.catalog.hkb(3)
    >>> saddle = mv.steady_states(model)[-1]
    >>> run = mv.mpc(model, saddle, saddle, duration=0.6, disturbances={0.1: 0.3})
    >>> print(f"{run.errors.max():.2f}", run.errors[-1] < 0.01, run.converged)
    0.16 True True
    """

    path: Path
    target: Density
    errors: Array
    control: Signal
    statuses: tuple[str, ...]
    evaluations: Array
    converged: bool
    cost: float
    minimum: float
    disturbances: tuple[float, ...]
    gaps: Array | None = None
    controller: Controller | None = None

    @property
    def space(self) -> ControlSpace | None:
        """The controls among which each sample's plan was chosen."""
        return None if self.controller is None else self.controller.space

    def amplitudes(self, times: Any) -> Array:
        """Return the amplitude of each actuator at each of ``times``, a row to each time."""
        assert self.controller is not None
        return self.controller.space.amplitudes_of(self.control, times)

    @property
    def times(self) -> Array:
        """The times of ``path``."""
        return self.path.times


@with_room
def mpc(
    model: Model,
    initial: Any,
    target: Any,
    duration: float = 1.0,
    horizon: float = 0.1,
    gamma: float = 1e-3,
    eta: float = 1e3,
    *,
    dt: float | None = None,
    disturbances: Mapping[float, Any] | None = None,
    actuators: Any = None,
    bounds: Any = None,
    modes: int | None = None,
    control_modes: int | None = None,
    budget: int = 3,
    tolerance: float = 1e-2,
    acceptable: float = 1.0,
    method: str = "gauss-newton",
    delta: float | None = None,
    epsilon: float | None = None,
    max_iterations: int | None = None,
    on_failure: str = "raise",
) -> Run:
    r"""Steer ``initial`` to ``target`` and hold it there, by model predictive control.

    At each sample the cost of :func:`optimal_control` is lowered over the coming ``horizon``, among
    controls that are held constant between samples, starting from the last plan. The first field is
    applied for ``dt``. The plant is integrated apart from the prediction, by :func:`evolve` at its
    own resolution, so the errors reported are those of the equation.

    Parameters
    ----------
    initial, target
        A steady state, a density, or a non-negative function, which is normalised.
    duration
        The length of the run.
    horizon, gamma, eta
        The window and the weights of each optimisation. If the ``actuators`` cannot reach the
        target, a large ``eta`` buys small gains with strong fields. Then try ``eta=1``.
    dt
        The time between samples; by default a fifth of the horizon. If the horizon spans many
        samples, the prediction holds its later fields for longer.
    disturbances
        ``{time: kick}``. A non-negative function, such as ``lambda x: 1 + np.cos(x) / 2``,
        multiplies the density, which is then normalised. A number, or a pair in two dimensions,
        shifts it. The controller learns of a kick at the first sample from then on.
    actuators, bounds, tolerance, delta, epsilon, max_iterations
        For each optimisation, as in :func:`optimal_control`.
    modes
        The highest wavenumber per axis in the prediction. It is chosen once for the whole run, and
        by default suits ``initial``, ``target`` and the control, up to 128, or 10 in 2D.
    control_modes
        The highest wavenumber in the control. The default is two more than the last at which
        interaction outweighs diffusion; at least six, or three in two dimensions; and enough for
        the width of the target's peaks. Finer controls can raise fronts too steep to predict.
    budget, acceptable
        The next sample will plan again, so a sample need not find a minimum. After ``budget``
        steps (three times as many without a warm start) it stops, with the status ``"acceptable"``,
        once its entry in ``run.gaps`` is at most ``acceptable``. No gap exceeds the default of 1.
        Zero asks every sample to converge, which can take far longer. But a sample also stops, as
        ``"acceptable"``, once its steps have pushed the predicted density about 3% of its peak
        further below zero, because such a prediction cannot be trusted.
        At the first sample, or after the crowd was thrown far from its prediction, a plan that
        leaves over a tenth of the distance gets a rival, and the cheaper is used. That takes two
        more triple budgets: for a sketch with long waves and blurred errors, and for a full plan.
        There is no rival under ``bounds``, or with functions as ``actuators``.
    method
        ``"gauss-newton"`` (or ``"lbfgs"``) and ``"gradient"`` choose the optimiser. ``"paper"`` is
        the paper's Algorithm 2 as printed: Algorithm 1 starts from zero at each sample, on a field
        that varies in time and has every mode; its first value is held; and the plant is the
        prediction's own Galerkin system, with RK4. Neither of the last two has a budget.
    on_failure
        If an optimisation fails, ``"raise"`` a :class:`ConvergenceError` that carries the run so
        far, or go on with the last control found and ``"return"`` a run whose ``statuses`` say so.

    Examples
    --------
    Take a crowd from a stable state to the saddle, and hold it there.

    >>> model = mv.catalog.hkb(3)
    >>> stable, _, saddle = mv.steady_states(model)
    >>> run = mv.mpc(model, stable, saddle, duration=0.5)
    >>> print(f"{run.errors[0]:.2f}", run.errors[-1] < 0.01)
    0.58 True
    """
    checks.choice("on_failure", on_failure, ("raise", "return"))
    duration, start = checks.positive("duration", duration), as_density(model, initial, "initial")
    given = {"actuators": actuators, "bounds": bounds}
    given |= {"modes": modes, "control_modes": control_modes}
    given |= {"budget": budget, "tolerance": tolerance, "acceptable": acceptable, "method": method}
    given |= {"delta": delta, "epsilon": epsilon, "max_iterations": max_iterations}
    controller = Controller(model, target, horizon, gamma, eta, initial=start, dt=dt, **given)
    samples = controller.samples(duration)
    kicks = as_kicks(controller.problem.model, disturbances, samples)
    plant = Plant(controller.problem, kicks, controller.as_printed)
    solves: list[tuple[str, int, float]] = []
    so_far, plan = partial(_record, controller, plant, solves, samples), None

    with keeping(so_far), progress("mpc", duration) as report:
        try:
            for end in samples[1:]:
                plan, count = controller.decide(plant.densities[-1], plan)
                solves.append((str(plan.status), count, min(plan.gap / (plan.cost or 1), 1)))
                if on_failure == "raise":
                    controller.check(plan)
                plant.advance(plan.path.u[0], end)
                report(end)
        except ConvergenceError as failure:
            if on_failure == "raise":
                message = f"mpc stopped at t = {plant.times[-1]:g}; {failure}"
                raise ConvergenceError(message, so_far()) from None
    if plant.trouble:
        warn(plant.trouble)
    return so_far()


def _record(
    controller: Controller, plant: Plant, solves: list[tuple[str, int, float]], samples: Array
) -> Run:
    """Return the run so far, given the status, the iterates and the gap of each optimisation."""
    now, statuses = plant.times[-1], tuple(status for status, _, _ in solves)
    path = Path(plant.model, np.array(plant.times), tuple(plant.densities[: len(plant.times)]))
    breaks = np.r_[samples[samples < now], now]
    shape = (-1, plant.model.dimension, plant.basis.size)
    return Run(
        path=path,
        target=plant.target,
        errors=frozen(path.distance(plant.target)),
        control=Signal(plant.basis, breaks, np.reshape(plant.fields[: len(breaks) - 1], shape)),
        statuses=statuses,
        evaluations=frozen([count for _, count, _ in solves]),
        converged=bool(now == samples[-1]) and set(statuses) <= set(SUCCESSES),
        cost=plant.cost,
        minimum=plant.minimum,
        disturbances=tuple(sorted(t for t in plant.kicks if t <= now)),
        gaps=frozen([gap for _, _, gap in solves]),
        controller=controller,
    )
