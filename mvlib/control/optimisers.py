"""Where a descent starts and when it stops, and the paper's Algorithm 1."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .. import checks
from ..checks import Array
from .gauss_newton import Iterate, attempt, first_damping, gauss_newton
from .problem import ControlProblem, Trajectory
from .resolution import split
from .schemes import EXACT, StepFailure
from .sweep import Sweep

METHODS, CONVERGED = ("gauss-newton", "lbfgs", "gradient"), "converged"

REMEDIES = {
    "diverged": "the state blew up; use more modes or shorter steps, or lower any delta",
    "stalled": "no step lowers the cost; use more modes, a larger gamma or a shorter horizon",
    "stopped early": "the control changed by less than epsilon while still far from optimal; "
    "lower epsilon or raise delta",
    "iteration limit": "raise max_iterations or tolerance, or use a larger gamma or fewer "
    "control_modes; with Algorithm 1, also try another delta, shorter time steps or the default "
    "method",
}

MARGIN = 4
"""A descent aims this many times below the tolerance, to leave room for the discretisation."""

NEAR = 1e-2
"""Costs within this share are near: a guess and its expectation, or Algorithm 1 and a minimum."""

STALLED = 1e12
"""A descent is given up when its damping is this many times that of a first step."""

RETRIES = 3
"""The times that a discretisation is refined because no first guess can be integrated on it."""

PROBES, NUDGE = 4, 1e-4
"""Given no step, Algorithm 1 chooses one from this many gradients, at controls that change the cost
by this share."""

STEP_ERROR = 1e-2
"""The share of the tolerance that an implicit step may miss by, as errors add up over a path."""


@dataclass(frozen=True)
class Optimiser:
    """The options that plans and runs share. ``fixed_step`` selects Algorithm 1."""

    fixed_step: bool
    tolerance: float
    max_iterations: int
    delta: float | None
    epsilon: float | None

    @classmethod
    def of(
        cls,
        method: str,
        tolerance: float,
        max_iterations: int | None,
        delta: float | None,
        epsilon: float | None,
        methods: tuple[str, ...] = METHODS,
    ) -> "Optimiser":
        """Check the options."""
        fixed_step = checks.choice("method", method, methods) in ("gradient", "paper")
        if not 1e-12 <= checks.positive("tolerance", tolerance) < 1:
            raise ValueError(
                f"tolerance is relative, so must lie between 1e-12 and 1, not {tolerance}"
            )
        if not fixed_step and (delta is not None or epsilon is not None):
            raise ValueError(
                'delta and epsilon apply only to method="gradient"; else set tolerance'
            )
        if max_iterations is None:
            max_iterations = 2000 if fixed_step else 300
        return cls(
            fixed_step,
            float(tolerance),
            checks.integer("max_iterations", max_iterations),
            None if delta is None else checks.positive("delta", delta),
            None if epsilon is None else checks.positive("epsilon", epsilon),
        )

    @property
    def scheme(self) -> str:
        """The time steps that go with the method."""
        return "rk4" if self.fixed_step else "radau"

    @property
    def accuracy(self) -> float:
        """The accuracy of implicit steps, whose errors must not mask a gain."""
        return max(STEP_ERROR * self.tolerance, EXACT)

    def descend(
        self,
        problem: ControlProblem,
        path: Trajectory,
        damping: float | None = None,
        deepest: float = np.inf,
    ) -> Iterator[Iterate]:
        """Yield ``path`` and the iterates that follow it. The last one has a status."""
        if self.fixed_step:
            iterates = reduced_gradient(problem, path.u, self.delta, self.epsilon)
        else:
            iterates = gauss_newton(problem, path, damping, deepest)
        aim = 0 if self.epsilon else self.tolerance / MARGIN
        for count, iterate in enumerate(iterates):
            if iterate.gap <= aim * iterate.cost + problem.noise(iterate.path):
                iterate = iterate._replace(status=CONVERGED)
            elif iterate.damping > STALLED * (problem.gamma + first_damping(problem, iterate.cost)):
                iterate = iterate._replace(status="stalled")
            elif count == self.max_iterations and not iterate.status:
                iterate = iterate._replace(status="iteration limit")
            yield iterate
            if iterate.status:
                return

    def start(
        self, problem: ControlProblem, guess: Any, expected: float, in_space: bool, in_time: bool
    ) -> tuple[ControlProblem, Trajectory, bool]:
        """Choose the first path, refining the problem for as long as every candidate blows up.

        ``guess`` is a signal or nothing. The last result tells whether the path is its own.
        """
        retries = RETRIES * (in_space or in_time)
        while True:
            u = problem.project(problem.sample(guess))
            try:
                path = self.first_path(problem, u, expected)
                return problem, path, np.array_equal(path.u, u)
            except StepFailure:
                if (retries := retries - 1) < 0:
                    raise
            more = in_space and problem.scheme != "rk4"  # an explicit step fails by its length
            modes = problem.galerkin.modes * (2 + more) // 2
            problem = refined(problem, modes, 2 if in_time else None, u)

    def first_path(
        self,
        problem: ControlProblem,
        u: Array,
        expected: float,
        reference: Trajectory | None = None,
    ) -> Trajectory:
        """Return the path under the guess ``u``, or a better one if that costs over ``expected``.

        An unstable state runs away from a fixed guess. So one rival has feedback, about the path
        ``reference`` or about the target at rest, damped like a first step. Another is idle.
        """
        outcomes = [attempt(problem, partial(problem.forward, u))]
        path, cost = outcomes[0]
        if (path is None or cost > (1 + NEAR) * expected) and not self.fixed_step:
            idle = problem.project(problem.zeros())
            if reference is None:
                rest = (np.tile(problem.target, (len(t), 1)) for t in (problem.times, problem.grid))
                reference, expected = Trajectory(idle, *rest), standstill_cost(problem)
            v, damping = problem.amplitudes(reference.u), first_damping(problem, expected)
            outcomes.append(
                attempt(problem, lambda: Sweep(problem, reference, v, damping).follow(v, reference))
            )
            if not np.array_equal(idle, u):
                outcomes.append(attempt(problem, partial(problem.forward, idle)))
        return min(outcomes, key=lambda outcome: outcome[1])[0] or problem.forward(u)


def refined(problem: ControlProblem, modes: int, parts: Any, u: Array) -> ControlProblem:
    """Return the problem with other ``modes``, and with each step in ``parts``, if that is given.

    RK4's steps stay equal, and become at least short enough to be stable under ``u``.
    """
    finer = problem.variant(modes)
    if parts is None:
        return finer
    if problem.scheme == "rk4":
        parts = max(2, -(-finer.stable_steps(problem.peak(u)) // len(problem.rows)))
    return finer.variant(grid=split(problem.grid, parts))


def standstill_cost(problem: ControlProblem) -> float:
    """Return the cost if the density stayed as it is, with no effort."""
    error = problem.initial - problem.target
    return float((problem.horizon / 2 + problem.eta) * error @ error)


def reduced_gradient(
    problem: ControlProblem, u: Array, delta: float | None, epsilon: float | None
) -> Iterator[Iterate]:
    r"""The paper's Algorithm 1: :math:`u \leftarrow u - \delta\,\nabla J(u)`, then projection.

    Given ``epsilon``, it stops when :math:`\|u^{n+1} - u^n\|^2 < \varepsilon`. A small enough
    :math:`\delta` meets that rule anywhere, so the status says whether a minimum is near. Effort
    gives the cost a curvature :math:`\gamma`, which turns the gradient into an estimate of the gap.
    """
    iterate, moved = None, np.inf
    try:
        while True:
            path = problem.trajectory(u)
            cost, (gradient, adjoint) = problem.cost(path), problem.backward(path)
            slope = problem.gamma * problem.norm(u - problem.project(u - gradient / problem.gamma))
            iterate = Iterate(problem, path, adjoint, cost, slope**2 / (2 * problem.gamma), slope)
            if epsilon and moved < epsilon:
                near = iterate.gap <= NEAR * cost
                iterate = iterate._replace(status=CONVERGED if near else "stopped early")
            yield iterate
            delta = delta or 1 / _curvature(problem, u, gradient)
            u, last = problem.project(u - delta * gradient), u
            moved = problem.inner(u - last, u - last)
    except StepFailure:
        if iterate is None:
            raise
        yield iterate._replace(status="diverged")


def _curvature(problem: ControlProblem, u: Array, gradient: Array) -> float:
    """Estimate the Hessian's largest eigenvalue by the power method on differences of gradients."""
    v, reach = gradient, NUDGE * problem.cost(u) / problem.norm(gradient)
    for _ in range(PROBES):
        v = (problem.gradient(u + reach / problem.norm(v) * v) - gradient) / reach
    return max(problem.norm(v), problem.gamma)
