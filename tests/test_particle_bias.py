"""Under default arguments, the agents' bias is below the sampling error of the default crowd."""

import os

import numpy as np
import pytest
from scipy import signal, special, stats

import mvlib as mv

CIRCLE, LINE = (-np.pi, np.pi), (-np.inf, np.inf)
OU = mv.Model(LINE, confinement=lambda x: x * x / 2)


def walls(**options):
    return mv.Model((0, 1), boundary="reflecting", **options)


def assert_unbiased(swarm, function, exact):
    """Allow a bias of the sampling error of 10,000, and the noise of one of this swarm's times."""
    values = function(*np.moveaxis(np.atleast_3d(swarm.positions), -1, 0))
    allowed = values[-1].std() * (0.01 + 3 / np.sqrt(values.shape[1]))
    assert values.mean() == pytest.approx(exact, abs=allowed)


def random_well(seed):
    """Return a model with one well, a steady start, the displacement, and its mean and variance.

    The well is kinked, parabolic or flat-bottomed, and 0.002 to 1 wide. Between walls it may be cut
    off by one. Half of the models have an attraction, which is kinked or smooth. The moments come
    from the Gibbs density, iterated on a fine grid.
    """
    rng = np.random.default_rng(seed)
    kind, coupled = seed % 3, seed % 2
    width = 10 ** rng.uniform(-1.7 if coupled else -2.7, 0)
    temperature, power = 10 ** rng.uniform(-1, 1), rng.choice([1, 1, 1.5, 2, 4])
    tilt, pull, kinked = rng.uniform(-0.4, 0.4), rng.uniform(0.3, 1.5), rng.random() < 0.5
    centre = [rng.uniform(-3, 3), width * rng.uniform(-1, 3), rng.uniform(-50, 50)][kind]

    def displacement(x):
        return (x - centre + np.pi) % (2 * np.pi) - np.pi if kind == 0 else x - centre

    def v(x):
        d = x - centre
        distance, side = (2 * np.sin(d / 2), np.sin(d)) if kind == 0 else (d, d)
        return temperature * (abs(distance / width) ** power + tilt * side / width)

    def w(z):
        y = (2 * np.sin(z / 2) if kind == 0 else z) / width
        return temperature * pull * coupled * (abs(y) if kinked else -np.exp(-(y**2) / 2))

    domain = [CIRCLE, (0, 3), LINE][kind]
    boundary = "reflecting" if kind else "periodic"
    model = mv.Model(domain, w if coupled else None, v, temperature, boundary=boundary)

    low, high = [np.array([-np.pi, np.pi]), np.array([0, 3]) - centre, (-np.inf, np.inf)][kind]
    edges = np.linspace(max(low, -50 * width), min(high, 50 * width), 20_001)
    d = (edges[1:] + edges[:-1]) / 2
    pairs, rho = w(np.r_[d[0] - d[:0:-1], d - d[0]]), np.zeros(len(d))
    for _ in range(100):
        rho = special.softmax(
            -(v(centre + d) + signal.fftconvolve(pairs, rho, "valid")) / temperature
        )
    start = centre + rng.choice(d, 10_000, p=rho)
    return model, start, displacement, rho @ d, rho @ (d - rho @ d) ** 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("MVLIB_WELLS", "4"))))
def test_agents_keep_the_moments_of_a_random_well(seed):
    model, start, displacement, mean, variance = random_well(seed)
    # The times are far enough apart that their average has half the sampling error of one.
    times = variance / model.temperature * np.arange(4, 20, 2)
    d = displacement(mv.particles(model, start, times, seed=seed).positions)
    errors = np.array([(d.mean() - mean) / variance**0.5, d.var(axis=1).mean() / variance - 1])
    sampling = np.array([1, np.sqrt(stats.kurtosis(d.ravel()) + 2)]) / 100
    print(f"errors {errors.round(4)}, sampling errors {sampling.round(4)}")
    assert (abs(errors) < sampling + 0.01).all()


def test_a_kinked_well_on_the_line():
    swarm = mv.particles(mv.Model(LINE, confinement=abs), lambda x: np.exp(-abs(x)), [20], 20_000)
    assert_unbiased(swarm, abs, 1)
    assert stats.kstest(swarm.positions[0], stats.laplace.cdf).statistic < 0.015


@pytest.mark.slow
def test_a_kinked_well_that_is_narrower_than_any_series_can_resolve():
    model = walls(confinement=lambda x: abs(x - 0.3), temperature=3e-4)
    swarm = mv.particles(model, np.full(10_000, 0.301), [0.008, 0.01, 0.012])
    assert_unbiased(swarm, lambda x: abs(x - 0.3), 3e-4)


@pytest.mark.slow
def test_a_kinked_well_in_two_dimensions():
    v = lambda x, y: 6 * abs(np.sin(x / 2)) - np.cos(y)
    start = np.zeros((10_000, 2))
    swarm = mv.particles(mv.Model((CIRCLE, CIRCLE), confinement=v), start, [5, 6])
    x = np.linspace(-np.pi, np.pi, 100_001)
    assert_unbiased(swarm, lambda x, y: abs(x), np.average(abs(x), weights=np.exp(-v(x, 0))))
    assert_unbiased(swarm, lambda x, y: np.cos(y), special.i1(1) / special.i0(1))


@pytest.mark.parametrize("wall", [0, 1])
@pytest.mark.parametrize("dt", [None, 0.008])
def test_a_constant_force_on_a_wall_is_exact_for_any_step(wall, dt):
    model = walls(confinement=lambda x: 50 * abs(x - wall))
    swarm = mv.particles(model, mv.steady_states(model)[0], [0.008], 100_000, dt=dt)
    assert stats.kstest(abs(swarm.positions[0] - wall), stats.expon(0, 0.02).cdf).pvalue > 0.001


def test_a_varying_force_on_a_wall():
    v, x = lambda x: 30 * x * x + 20 * x, np.linspace(0, 1, 100_001)
    swarm = mv.particles(walls(confinement=v), np.zeros(40_000), [0.02, 0.03, 0.04])
    assert_unbiased(swarm, np.positive, np.average(x, weights=np.exp(-v(x))))


@pytest.mark.parametrize("well", [0, 1])
def test_a_faint_ripple_is_not_magnified(well):
    model = mv.Model(CIRCLE, confinement=lambda x: well * np.cos(x) + 0.03 * np.cos(20 * x))
    swarm = mv.particles(model, mv.steady_states(model)[0], [0.2, 0.3, 0.4])
    assert_unbiased(swarm, lambda x: np.cos(20 * x), -0.015)


def test_a_cold_crowd_that_is_driven_fast_feels_what_it_passes():
    """At the speed 30 - sin x, a lap takes 2π/√899."""
    model = mv.Model(CIRCLE, confinement=lambda x: -np.cos(x), temperature=1e-12)
    laps = 20 * 2 * np.pi / np.sqrt(899)
    swarm = mv.particles(model, [-2, 0, 1], [laps], control=lambda x: -30)
    np.testing.assert_allclose(swarm.positions[0], [-2, 0, 1], atol=0.005)


def test_a_narrow_barrier_where_no_agent_stands_is_not_leapt():
    model = walls(confinement=lambda x: 25 * np.exp(-(((x - 0.5) / 0.02) ** 2)))
    assert mv.particles(model, np.full(1000, 0.4), [0.01]).positions.max() < 0.5


def test_a_narrow_cluster_gets_the_modes_that_it_needs():
    """Under W = |z| alone the density is sech²(x / 2T) / 4T, whose variance is (πT)² / 3."""
    model = mv.Model(CIRCLE, abs, temperature=3e-3)
    swarm = mv.particles(model, np.zeros(10_000), np.linspace(0.1, 0.4, 11))
    assert swarm.positions.var(axis=1).mean() == pytest.approx((np.pi * 3e-3) ** 2 / 3, rel=0.03)


def test_a_cluster_that_no_mesh_resolves_is_refused_and_the_remedy_works():
    model, start = mv.Model(CIRCLE, abs, temperature=1e-4), np.linspace(-1e-3, 1e-3, 100)
    with pytest.raises(ValueError, match="too close together.*modes=4096"):
        mv.particles(model, start, [0.01])
    assert mv.particles(model, start, [0.01], modes=4096).positions.std() < 1e-3


def test_a_jump_in_w_exerts_a_finite_force_on_a_crowd():
    """A step of depth 1 at the distance 0.3 has the transform -2 sin(0.3 q) / q."""
    model = mv.Model((-1, 1), lambda z: -1.0 * (abs(z) < 0.3))
    swarm = mv.particles(model, lambda x: 1 + 0.5 * np.cos(np.pi * x), [0.02], 20_000)
    rate = np.pi**2 * (np.sin(0.3 * np.pi) / np.pi - 1)
    assert_unbiased(swarm, lambda x: np.cos(np.pi * x), 0.25 * np.exp(0.02 * rate))


@pytest.mark.parametrize("charge", [2, -1])
def test_a_log_gas_keeps_its_variance(charge):
    """By the virial theorem, W = -c log|z| in a parabola has the variance T + c/2."""
    model = mv.Model(LINE, lambda z: -charge * np.log(abs(z)), lambda x: x * x / 2)
    swarm = mv.particles(model, lambda x: np.exp(-(x**2) / 2), [3, 4, 5])
    assert_unbiased(swarm, np.square, 1 + charge / 2)


def test_a_wave_in_a_log_gas_on_a_circle_decays_at_its_rate():
    """The first moment m of a crowd obeys dm/dt = -2m + m m₂, and the second stays small."""
    model = mv.Model(CIRCLE, lambda z: -2 * np.log(abs(2 * np.sin(z / 2))))
    swarm = mv.particles(model, lambda x: 1 + 0.6 * np.cos(x), [0.2], 20_000)
    assert_unbiased(swarm, np.cos, 0.3 * np.exp(-0.4))


@pytest.mark.parametrize("domain", [CIRCLE, LINE])
@pytest.mark.parametrize(
    ("charge", "n", "cause"), [(2, 10, "10 agents do not average out"), (-8, 500, "collapse")]
)
def test_a_pole_that_no_mesh_resolves_is_named_and_softening_it_works(domain, charge, n, cause):
    def run(core):
        w = lambda z: -charge * np.log(np.hypot(z, core))
        v = np.square if domain is LINE else None
        return mv.particles(mv.Model(domain, w, v), np.linspace(-0.1, 0.1, n), [0.01])

    with pytest.raises(ValueError, match=f"W has a pole.*{cause}"):
        run(0)
    assert (run(0.1).positions.std() > 0.1) == (charge > 0)


def test_a_wide_start_gathers_in_few_steps():
    model = mv.Model(LINE, confinement=lambda x: x**4 / 4)
    start = lambda x: np.exp(-(x**2) / 800)
    swarm = mv.particles(model, start, [5, 7])
    assert_unbiased(swarm, np.square, 2 * special.gamma(0.75) / special.gamma(0.25))
    assert swarm.dt > 0.01


def test_the_mesh_closes_in_on_a_wide_start():
    model = mv.Model(LINE, lambda z: 3 * abs(z), lambda x: x * x / 2)
    x, rho = np.linspace(-5, 5, 1001), np.zeros(1001)
    for _ in range(100):
        rho = special.softmax(-(x**2) / 2 - 3 * abs(x[:, None] - x) @ rho)
    start = np.linspace(-300, 300, 10_000)
    assert_unbiased(mv.particles(model, start, [9, 10]), np.square, rho @ x**2)


def test_a_crowd_from_far_away_arrives_on_time():
    assert_unbiased(mv.particles(OU, np.full(10_000, 300), [1]), np.positive, 300 / np.e)


@pytest.mark.slow
def test_a_lone_agent_samples_a_kinked_well():
    model = mv.Model(LINE, confinement=lambda x: 2 * abs(x) + x * x / 2)
    x = np.linspace(0, 10, 10_001)
    exact = np.average(x, weights=np.exp(-2 * x - x * x / 2))
    assert mv.particles(model, [0], np.arange(300)).mean(abs).mean() == pytest.approx(
        exact, rel=0.15
    )


def test_the_error_of_a_given_step_is_of_second_order():
    """In a parabola, Heun's method keeps the variance (1 - h/2) / (1 - h/2 + h²/4)."""
    swarm = mv.particles(OU, np.zeros(100_000), [8, 12, 16], dt=0.5)
    assert swarm.mean(np.square).mean() == pytest.approx(12 / 13, abs=0.008)


@pytest.mark.parametrize(
    ("interaction", "confinement", "dt"),
    [
        (None, np.square, 1.05),
        (None, np.square, 30),
        (None, lambda x: x**4, 0.3),
        (None, abs, 1000),
        (lambda z: 5 * z * z, np.square, 0.2),
    ],
)
def test_too_long_a_step_on_the_line_is_blamed(interaction, confinement, dt):
    model = mv.Model(LINE, interaction, confinement)
    with pytest.raises(ValueError, match=f"dt={dt} is too long"):
        mv.particles(model, np.linspace(-1, 1, 1000), [300 * dt], dt=dt)


def test_a_long_step_is_not_blamed_when_a_control_moves_the_crowd():
    swarm = mv.particles(OU, np.zeros(10_000), [20], dt=0.5, control=lambda x: -12)
    assert_unbiased(swarm, np.positive, 12)
