"""Easier problems, whose solutions lead a descent to a good minimum of the real one.

Two things make the real cost hard to descend from a standing start. Where a crowd does not overlap
its target, a small move leaves their distance as it was, so the cost is flat. And a large terminal
weight makes a narrow, curved valley, which a descent enters at the nearest point and must then
creep along. So the errors are blurred at first, and the terminal weight is small.
"""

from .problem import ControlProblem

HIDING = (2, 50)
"""A blur is used if it hides all but one part in this many of the squared error. A slighter one
changes too little to repay a descent, and a heavier one leaves too little to steer by."""

RAISE = 10
"""The factor by which the terminal weight grows from one problem to the next."""

ROUGHLY = 3e-2
"""The tolerance for an easier problem, whose solution is only a start for the next."""


def easiest(problem: ControlProblem) -> ControlProblem:
    """Return the problem with blurred errors, which count no more at the end than on the way."""
    if problem.eta > problem.horizon:
        problem = problem.variant(eta=problem.horizon)
    return blurred(problem, 1)


def harder(problem: ControlProblem, eta: float) -> ControlProblem:
    """Halve the blur or, once that is gone, raise the terminal weight towards ``eta``."""
    if problem.focus:
        return blurred(problem, 2 * problem.focus)
    return problem.variant(eta=min(RAISE * problem.eta, eta))


def blurred(problem: ControlProblem, focus: int) -> ControlProblem:
    """Return the problem with the first useful blur from ``focus`` on, or with none."""
    while (hiding := problem.blur(focus)[0]) > HIDING[1]:
        focus *= 2
    focus *= bool(hiding > HIDING[0])
    return problem if focus == problem.focus else problem.variant(focus=focus)
