"""The agents against direct sums over pairs, closed forms and the mean-field equation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import mvlib as mv
from mvlib.space.fourier import fourier_basis

HKB = mv.catalog.hkb(3)
BOX = mv.Model((0, 1), boundary="reflecting")
OU = mv.Model((-np.inf, np.inf), confinement=lambda x: x * x / 2)
COLD = 1e-30


def tilted(x):
    return 1 + np.cos(x - 1) / 2


def first_step(model, start, control=None, n=300):
    """Return the agents' positions and minus their velocities, in a model with no noise."""
    before, after = mv.particles(model, start, [0, 1e-6], n, control=control, dt=1).positions
    return before, (before - after) / 1e-6


@given(st.floats(-3, 3), st.floats(-3, 3), st.floats(-5, 5), st.integers(1, 200))
@pytest.mark.slow
def test_forces_equal_the_sum_over_pairs(first, third, left, n):
    model = mv.Model(
        (left, left + 2 * np.pi),
        interaction=lambda z: first * np.cos(z) + third * np.cos(3 * z),
        confinement=lambda x: np.sin(2 * x),
        temperature=COLD,
    )
    x, drift = first_step(model, tilted, lambda t, x: 1 + np.cos(x), n)
    z = x[:, None] - x
    pairs = -(first * np.sin(z) + 3 * third * np.sin(3 * z)).mean(axis=1)
    np.testing.assert_allclose(drift, pairs + 2 * np.cos(2 * x) + 1 + np.cos(x), atol=1e-3)


def test_forces_of_a_kinked_interaction():
    model = mv.catalog.hegselmann_krause(COLD)
    x, drift = first_step(model, lambda x: np.exp(3 * np.cos(2 * np.pi * x)), n=1000)
    z = (x[:, None] - x + 0.5) % 1 - 0.5
    exact = (z * (abs(z) <= 0.1)).mean(axis=1)
    assert np.linalg.norm(drift - exact) < 0.01 * np.linalg.norm(exact)


def test_forces_of_a_kernel():
    kernel = lambda x, y: np.cos(x) * np.cos(y) + np.sin(x + y) + np.sin(x) + np.sin(y)
    x, drift = first_step(mv.Model((1, 1 + 2 * np.pi), kernel=kernel, temperature=COLD), tilted)
    exact = -np.sin(x) * np.cos(x).mean() + np.cos(x[:, None] + x).mean(axis=1) + np.cos(x)
    np.testing.assert_allclose(drift, exact, atol=1e-4)


def test_forces_on_a_rectangle():
    model = mv.Model(
        ((1, 1 + 2 * np.pi), (-1, np.pi - 1)),
        interaction=lambda x, y: -np.cos(x + 2 * y),
        confinement=lambda x, y: np.sin(x),
        temperature=COLD,
    )
    start = lambda x, y: np.exp(np.cos(x) + np.sin(2 * y))
    x, drift = first_step(model, start, lambda t, x, y: (0.5, np.cos(x)))
    pairs = np.sin((x[:, None] - x) @ [1, 2]).mean(axis=1)
    exact = np.c_[pairs + np.cos(x[:, 0]) + 0.5, 2 * pairs + np.cos(x[:, 0])]
    np.testing.assert_allclose(drift, exact, atol=1e-3)


def test_independent_agents_reach_the_gibbs_density():
    model = mv.Model((-np.pi, np.pi), confinement=lambda x: -np.cos(x), temperature=0.5)
    swarm = mv.particles(model, lambda x: 1, 15, n=10_000)
    assert stats.kstest(swarm.positions[0], stats.vonmises(2).cdf).pvalue > 0.01


def test_free_diffusion_is_exact_on_a_rectangle():
    model = mv.Model(((0, 2 * np.pi), (0, np.pi)), temperature=0.3)
    times = np.array([0, 0.4, 1])
    swarm = mv.particles(model, lambda x, y: np.exp(np.cos(x) + np.cos(2 * y)), times, n=100_000)
    start = special.i1(1) / special.i0(1)
    for f, rate in ((lambda x, y: np.cos(x), 0.3), (lambda x, y: np.cos(2 * y), 1.2)):
        np.testing.assert_allclose(swarm.mean(f), start * np.exp(-rate * times), atol=0.008)


def test_error_against_the_equation_falls_as_the_root_of_n():
    exact, sizes = mv.evolve(HKB, tilted, 0.3)[0], [100, 1000, 10_000]

    def error(n, seed):
        return mv.particles(HKB, tilted, 0.3, n, seed).density(modes=12).distance(exact)

    errors = [np.mean([error(n, seed) for seed in range(12)]) for n in sizes]
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(-0.5, abs=0.05)


def test_agents_follow_the_equation_in_two_dimensions():
    model, start = mv.catalog.von_mises(0.3701), lambda x, y: np.exp(np.cos(x) + np.sin(y) / 2)
    swarm, path = mv.particles(model, start, [1, 3], n=20_000), mv.evolve(model, start, [1, 3])
    for f in (lambda x, y: np.cos(x), lambda x, y: np.sin(y)):
        np.testing.assert_allclose(swarm.mean(f), path.mean(f), atol=0.02)


def test_steps_stop_at_the_jumps_of_a_signal():
    model = mv.Model((0, 1), temperature=COLD)
    signal = mv.Signal(fourier_basis(model.space, 1), [0.13, 0.2], [[[1.0, 0, 0]]])
    before, after = mv.particles(model, lambda x: 1, [0, 1], 5, control=signal, dt=1).positions
    np.testing.assert_allclose((before - after) % 1, 0.07)


def test_a_tiny_interval_still_gets_a_step():
    swarm = mv.particles(mv.Model((0, 1)), lambda x: 1, [0, 1e-12], n=2000, dt=1)
    assert np.diff(swarm.positions, axis=0).std() == pytest.approx(np.sqrt(2e-12), rel=0.1)


@pytest.mark.parametrize("width", [0.3, 1e-3])
def test_a_discontinuous_start_is_sampled_sharply(width):
    box = lambda x: 7 if 0.5 < x < 0.5 + width else 0
    x = mv.particles(mv.Model((0, 1)), box, 0, n=2000).positions[0]
    assert stats.kstest(x, stats.uniform(0.5, width).cdf).pvalue > 0.001


def test_seeds_shapes_and_immutability():
    first, again, other = (mv.particles(HKB, tilted, [0, 0.1, 0.1], 50, s) for s in (1, 1, 2))
    np.testing.assert_array_equal(first.positions, again.positions)
    np.testing.assert_array_equal(first.positions[1], first.positions[2])
    assert not np.allclose(first.positions, other.positions)
    assert first.positions.shape == (3, 50) and not first.positions.flags.writeable
    assert ((first.positions >= 0) & (first.positions <= 2 * np.pi)).all()
    assert first.density(modes=1).mean(np.cos) == pytest.approx(first.mean(np.cos)[-1])


@pytest.mark.parametrize(
    ("model", "given", "kept"),
    [
        (HKB, [-1, 1, 7], [2 * np.pi - 1, 1, 7 - 2 * np.pi]),
        (BOX, (0, 0.5, 1), [0, 0.5, 1]),
        (OU, np.array([-40, 0, 1000]), [-40, 0, 1000]),
        (OU, [3.0], [3]),
        (mv.Model(((0, 1), (0, 2))), [[0.5, 2.5], [-0.25, 1]], [[0.5, 0.5], [0.75, 1]]),
    ],
)
def test_agents_start_from_given_positions(model, given, kept):
    swarm = mv.particles(model, given, [0, 1e-10])
    np.testing.assert_allclose(swarm.positions[0], kept)
    np.testing.assert_allclose(swarm.positions[1], kept, atol=1e-4)


def test_positions_go_on_like_the_swarm_that_holds_them():
    leg = mv.particles(HKB, tilted, [0.1], 50)
    x = leg.positions[-1].copy()
    one, other = (mv.particles(HKB, start, [0.1]).positions for start in (leg, x))
    np.testing.assert_array_equal(one, other)
    np.testing.assert_array_equal(x, leg.positions[-1])


def test_a_swarm_chooses_the_resolution_of_its_density():
    model = mv.Model(OU.domain, lambda z: 5 * z * z, lambda x: x * x / 2)
    density = mv.particles(model, mv.steady_states(model)[0], [0.1], 100_000).density()
    assert density(0) == pytest.approx(np.sqrt(11 / (2 * np.pi)), rel=0.03)
    assert density(np.linspace(-9, 9, 1001)).min() >= 0


def test_an_interrupt_keeps_the_times_reached():
    class Impatient(mv.Signal):
        def coefficients(self, t, a=None):
            if t > 0.25:
                raise KeyboardInterrupt
            return super().coefficients(t)

    control = Impatient(fourier_basis(HKB.space, 1), [0, 1], np.zeros((1, 1, 3)))
    with pytest.raises(mv.Interrupted) as interrupt:
        mv.particles(HKB, tilted, [0.1, 0.2, 0.3], 50, control=control)
    whole = mv.particles(HKB, tilted, [0.1, 0.2], 50)
    np.testing.assert_allclose(interrupt.value.partial.positions, whole.positions)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n": 10**12}, ValueError, "past the limit"),
        ({"n": 10**7, "times": np.arange(100)}, ValueError, "fewer times"),
        ({"n": 0}, ValueError, "at least 1"),
        ({"n": 2.5}, ValueError, "whole number"),
        ({"seed": -1}, ValueError, "seed"),
        ({"dt": 0}, ValueError, "dt must be positive"),
        ({"dt": 1e-12}, ValueError, "steps"),
        ({"modes": 10**6}, ValueError, "past the limit"),
        ({"times": [2, 1]}, ValueError, "increasing"),
        ({"initial": np.cos}, ValueError, "negative"),
        ({"initial": [[0, 1], [2, 3]]}, ValueError, "initial.* shape"),
        ({"initial": []}, ValueError, "initial.* shape"),
        ({"initial": [0, np.nan]}, ValueError, "initial must be finite"),
        ({"initial": [0, 1], "n": 3}, ValueError, "2 agents, but n=3"),
        ({"initial": "uniform"}, TypeError, "initial must be"),
        ({"initial": None}, TypeError, "initial must be"),
        ({"initial": 1}, TypeError, "initial must be"),
        ({"model": BOX, "initial": [0.5, 1.1]}, ValueError, "initial.* beyond the domain"),
        (
            {"model": mv.Model(OU.domain, None, lambda x: x**4), "initial": [0, 1e6]},
            ValueError,
            "no mesh .* farthest agents",
        ),
        ({"control": 3}, TypeError, "control must be"),
        ({"model": None}, TypeError, "model must be"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        mv.particles(**{"model": HKB, "initial": tilted, "times": 1, **options})


@pytest.mark.parametrize(("temperature", "far"), [(1e-8, 2), (1, 1e6)])
def test_agents_may_start_thousands_of_windows_apart(temperature, far):
    parabola = lambda x: x * x / 2
    swarm = mv.particles(mv.Model(OU.domain, parabola, parabola, temperature), [0, far], [1])
    # Their mean decays at the rate 1, and their distance at the rate 2.
    expected = far / 2 * (np.exp(-1) + np.array([-1, 1]) * np.exp(-2))
    assert swarm.positions[0] == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("far", [500, 1e8])
def test_an_outlier_that_spoils_the_mesh_is_named(far):
    model = mv.Model(OU.domain, lambda z: -np.exp(-4 * z * z), lambda x: x * x / 2, 0.2)
    with pytest.raises(ValueError, match="agents span .* leave out the farthest agents"):
        mv.particles(model, np.r_[np.random.default_rng(0).normal(size=19999), far], [1])


@pytest.mark.slow
def test_a_kernel_that_is_too_sharp_for_its_matrix_is_refused():
    kernel = lambda x, y: -0.5 * ((x < 0.5) == (y < 0.5))
    model = mv.Model((0, 1), kernel=kernel, boundary="reflecting")
    with pytest.raises(ValueError, match="kernel is too sharp"):
        mv.particles(model, lambda x: 1 + 9 * (x < 0.5), [1e-5], n=2000)
