"""Results are values: a user's function is read once, and everything pickles."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import cos, exp, pi, sin
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import mvlib as mv

CIRCLE, SQUARE = (0, 2 * pi), ((-1, 1), (-1, 1))
LINE = (-np.inf, np.inf)
HKB, X = mv.catalog.hkb(3), np.linspace(-0.95, 0.95, 7)


def test_a_kinked_confinement_made_in_a_loop():
    models = [mv.Model((-1, 1), confinement=lambda x: a * x * x) for a in (1, 2, 3)]  # noqa: B023
    exact = exp(-0.81) / (np.sqrt(pi) * special.erf(1))
    assert exact == pytest.approx(0.297833, abs=1e-6)
    assert mv.steady_states(models[0])[0].density(0.9) == pytest.approx(exact, rel=1e-9)
    assert replace(models[0], temperature=2).confinement(0.9) == pytest.approx(0.81, rel=1e-13)


def test_an_initial_density_made_in_a_loop():
    paths = [mv.evolve(HKB, lambda x: exp(c * cos(x)), [0, 1]) for c in (1, 2, 3)]  # noqa: B023
    assert paths[0][0](0.0) == pytest.approx(exp(1) / (2 * pi * special.i0(1)), rel=1e-13)


class Once:
    """Wraps functions so that they cannot be pickled, and fail if called after `end`."""

    over = False

    def __call__(self, function):
        def wrapped(*x):
            assert not self.over, "a result called the user's function"
            return function(*x)

        return wrapped


def kinked(once, kappa=3):
    return mv.Model((-1, 1), once(lambda z: -kappa * cos(pi * z)), once(lambda x: x * x))


def smooth(once, kappa=3):
    return mv.Model((-1, 1), once(lambda z: -kappa * cos(pi * z)), once(lambda x: cos(2 * pi * x)))


def step(once):
    return once(lambda x: 1 + (x > 0.2))


def steer(solver, once, **options):
    model = smooth(once)
    return solver(model, once(lambda x: 2 + cos(pi * x)), mv.steady_states(model)[2], **options)


RESULTS = {
    "model": (kinked, lambda m: [m.confinement(X), m.interaction(X + 3), m.potential(X + 3)]),
    "kernel": (
        lambda once: mv.Model((-1, 1), kernel=once(lambda x, y: cos(pi * x) * cos(pi * y))),
        lambda m: m.kernel(X, -X),
    ),
    "plane": (
        lambda once: mv.Model(SQUARE, confinement=once(lambda x, y: x * x + abs(y))),
        lambda m: m.potential(X, X / 2),
    ),
    "states": (
        lambda once: mv.steady_states(kinked(once)),
        lambda states: [states[0].density(X), states[0].growth_rates[:7]],
    ),
    "density": (lambda once: mv.as_density(HKB, step(once)).shifted(1), lambda rho: rho(X)),
    "fixed point": (lambda once: mv.fixed_point(kinked(once), step(once)), lambda rho: rho(X)),
    "galerkin": (lambda once: mv.Galerkin(kinked(once), 4), lambda g: g.rhs(np.ones(9))),
    "path": (
        lambda once: mv.evolve(smooth(once), step(once), [0, 0.1], once(lambda t, x: t)),
        lambda path: [*path[0](X), *path.free_energy],
    ),
    "swarm": (
        lambda once: mv.particles(kinked(once), step(once), [0.01], 20),
        lambda swarm: mv.particles(swarm.model, swarm, [0.01]).positions,
    ),
    "signal": (
        lambda once: mv.Signal.from_functions(HKB, [0, 1], once(lambda t, x: t * sin(x))),
        lambda signal: signal(0.3, X),
    ),
    "diagram": (
        lambda once: mv.bifurcation_diagram(once(lambda k: smooth(once, k)), (1, 3), searches=2),
        lambda d: [
            d.at(2.345)[0].density(X),
            d.family(1.234).interaction(X),
            d.branches[1].states[2].density(X),
            d.branch_points[0].densities[0](X),
        ],
    ),
    "phases": (
        lambda once: mv.phase_diagram(once(lambda k, _: kinked(once, k)), [3], [1]),
        lambda phases: phases.minimisers[0, 0](X),
    ),
    "plan": (
        lambda once: steer(mv.optimal_control, once, guess=once(lambda t, x: t * sin(pi * x))),
        lambda plan: [*plan.control(0.1, X), *plan.path[0](X), plan.problem.cost(2 * plan.u)],
    ),
    "run": (
        lambda once: steer(mv.mpc, once, duration=0.04, disturbances={0.02: once(np.exp)}),
        lambda run: [*run.control(0.01, X), *run.path[0](X), *run.path.free_energy],
    ),
    "law": (
        lambda once: mv.riccati_feedback(
            model := smooth(once), mv.steady_states(model)[0], actuators=[once(np.sin)], modes=20
        ),
        lambda law: [*law(lambda x: 1, X), law.speed],
    ),
}


@pytest.mark.filterwarnings("ignore::mvlib.ResolutionWarning")
@pytest.mark.parametrize("make, use", RESULTS.values(), ids=RESULTS)
def test_a_result_never_calls_back_and_survives_pickling(make, use):
    result = make(once := Once())
    once.over = True
    copy = pickle.loads(pickle.dumps(result))
    assert_array_equal(use(copy), use(result))
    assert repr(copy) == repr(result)


@given(st.lists(st.floats(-0.9, 0.9), min_size=2, max_size=2), st.floats(0.1, 10))
def test_kinks_and_jumps_stay_sharp(places, height):
    kink, jump = places
    f = lambda x: height * (x > jump) + abs(x - kink) + exp(sin(5 * x))
    rho = mv.as_density(mv.Model((-1, 1)), f)
    x = np.r_[X, np.add.outer(places, [-1e-10, 1e-10, 1e-5]).ravel()]
    x = x[abs(x - jump) > 1e-11]
    assert_allclose(rho(x) / rho(-1), f(x) / f(-1), rtol=1e-11)


def test_the_edge_of_a_disc_stays_sharp():
    rho = mv.as_density(mv.Model(SQUARE), lambda x, y: x * x + y * y < 0.25)
    angles = np.linspace(0, 6, 50)
    for radius, height in ((0.4995, 4 / pi), (0.5005, 0)):
        assert_allclose(rho(radius * cos(angles), radius * sin(angles)), height, atol=1e-4)


def test_deep_tails_keep_their_digits():
    rho = mv.as_density(HKB, lambda x: exp(100 * cos(x)))
    assert np.log(rho(pi) / rho(0)) == pytest.approx(-200, abs=1e-9)
    bell = mv.as_density(HKB, lambda x: exp(-200 * (x - 3) ** 2 - abs(x - 3)))
    assert np.log(bell(4.5) / bell(3)) == pytest.approx(-451.5, abs=1e-9) and bell(6) == 0


@pytest.mark.parametrize("boundary", ["periodic", "reflecting"])
def test_a_larger_domain_needs_the_function_again(boundary):
    models = [mv.Model((0, 2), lambda z: k * exp(-abs(z)), boundary=boundary) for k in (1, 2)]  # noqa: B023
    assert replace(models[0], domain=(0, 1)).interaction(0.4) == pytest.approx(exp(-0.4))
    for beyond in (lambda m: replace(m, domain=(0, 8)), lambda m: m.interaction(3)):
        with pytest.raises(ValueError, match="read only on .* give the function itself again"):
            beyond(models[0])
    narrow = mv.Model((0, 1), lambda z: -(np.maximum(1 - (z / 0.01) ** 2, 0) ** 4))
    with pytest.raises(ValueError, match="read only on"):
        replace(narrow, domain=(0, 2))


def test_two_potentials_are_never_spliced():
    walled = {"domain": (0, 1), "boundary": "reflecting"}
    models = [mv.Model(confinement=lambda x: k * x, **walled) for k in (1, 2, 3)]  # noqa: B023
    assert models[0].potential(1) == pytest.approx(1)
    for domain in ((0, 2), LINE):
        with pytest.raises(ValueError, match="give the function itself"):
            replace(models[0], domain=domain)


def test_a_periodic_function_serves_on_any_domain():
    models = [mv.Model(CIRCLE, confinement=lambda x: k * abs(sin(x))) for k in (1, 2)]  # noqa: B023
    walled = replace(models[0], domain=(-20, 20), boundary="reflecting")
    assert walled.potential(-15) == pytest.approx(abs(sin(15)))


@pytest.mark.parametrize(
    "v, temperature, variance",
    [(abs, 1e4, 2e8), (np.square, 1e10, 5e9), (np.square, 1e-6, 5e-7)],
)
def test_the_line_is_read_far_beyond_the_first_window(v, temperature, variance):
    once = Once()
    model = mv.Model(LINE, once(np.zeros_like), once(v))
    once.over = True
    (state,) = mv.steady_states(replace(model, temperature=temperature))
    assert state.density.mean(np.square) == pytest.approx(variance, rel=1e-6)


def test_a_diagram_does_not_know_its_family_beyond_its_interval():
    with pytest.raises(ValueError, match="read only from 1 to 2"):
        mv.bifurcation_diagram(mv.catalog.hkb, (1, 2), searches=2).family(3)


FAMILIES = {
    "temperature": (mv.catalog.o2, (0.3, 0.6)),
    "field": (lambda h: mv.catalog.o2(0.45, h), (-0.1, 0.1)),
    "coupling": (mv.catalog.hkb, (1, 3)),
    "radius": (lambda R: mv.catalog.hegselmann_krause(4e-3, R), (0.18, 0.2)),
    "length": (lambda L: mv.Model((1, L), lambda z: -exp(-z * z), temperature=0.2), (5, 6)),
    "kink": (lambda a: mv.Model((-1, 1), confinement=lambda x: a * a * abs(x)), (1, 2)),
    "kernel": (
        lambda k: mv.Model(CIRCLE, kernel=(lambda x, y: -k * cos(x) * cos(y)) if k else None),
        (0, 3),
    ),
}


@pytest.mark.parametrize("family, interval", FAMILIES.values(), ids=FAMILIES)
def test_a_diagram_knows_the_models_between_those_it_read(family, interval):
    diagram = mv.bifurcation_diagram(family, interval, searches=2)
    value = 0.14 * interval[0] + 0.86 * interval[1]
    followed, searched = diagram.at(value), mv.steady_states(family(value))
    for name in ("domain", "temperature"):
        assert getattr(followed.model, name) == getattr(searched.model, name)
    assert followed.model.name in (searched.model.name, f"The family's model at {value:g}")
    for ours, theirs in zip(followed, searched, strict=True):
        assert ours.free_energy == pytest.approx(theirs.free_energy, rel=1e-10)
        assert_allclose(ours.density(X), theirs.density(X), rtol=1e-7)
