"""Default control on models that it was not designed on."""

import os

import numpy as np
import pytest
from numpy import cos

import mvlib as mv
from benchmarks.plans import FOUR, replayed_cost
from benchmarks.transfers import transfer

SEEDS = range(int(os.environ.get("MVLIB_TRANSFERS", "3")))


def waves(*terms):
    return lambda x: -sum(depth * cos(k * x + phase) for depth, k, phase in terms)


def ring(interaction, confinement, temperature):
    """A model from the depths of W's harmonics, and the (depth, wavenumber, phase) of V's."""
    terms = [(depth, k, 0) for k, depth in enumerate(interaction, 1)]
    model = mv.Model((0, 2 * np.pi), waves(*terms), waves(*confinement), temperature)
    states = mv.steady_states(model)
    return model, states[0], states[2]


def assert_arrives(model, start, target):
    run = mv.mpc(model, start, target)
    assert run.converged and run.times[-1] == 1
    assert run.errors[-1] <= 0.02 * run.errors[0] and run.minimum >= -1e-3
    assert run.evaluations.max() <= 3 * 10 and np.median(run.evaluations) <= 4  # cold: 3 descents


@pytest.mark.parametrize("seed", SEEDS)
def test_mpc_arrives_on_a_random_ring(seed):
    assert_arrives(*transfer(seed))


@pytest.mark.slow
def test_mpc_arrives_on_a_random_square():
    assert_arrives(*transfer(1, dimension=2))


@pytest.mark.slow
def test_mpc_carries_a_small_cluster_across_a_square():
    run = mv.mpc(*transfer(709, dimension=2), duration=0.16)
    assert run.errors[-1] < 0.3 * run.errors[0] and run.minimum > -1e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        ([0.78, 0.24], [(0.01, 1, 4.58), (0.24, 2, 1.18)], 0.32),
        ([0.47, 0, 0.35, 0.87, 0.84], [], 0.261),
        ([0.5, 0.37, 0.71, 0.93], [(0.63, 1, 2.8), (0.71, 3, 3.33)], 0.326),
    ],
)
def test_mpc_arrives_where_converged_samples_would_chase_fronts(case):
    assert_arrives(*ring(*case))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 3])
def test_a_plan_on_a_random_ring_is_confirmed_by_replay(seed):
    plan = mv.optimal_control(*transfer(seed))
    assert replayed_cost(plan) == pytest.approx(plan.cost, rel=1e-3)
    assert plan.cost < 0.5 * plan.problem.cost(plan.problem.zeros())


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1008, 1012])
def test_a_large_terminal_weight_is_reached_in_few_steps(seed):
    plan = mv.optimal_control(*transfer(seed), gamma=1e-3, eta=1e3)
    assert plan.evaluations < 50 and replayed_cost(plan) == pytest.approx(plan.cost, rel=1e-3)


@pytest.mark.slow
def test_a_plan_that_refinement_throws_off_its_target_is_led_back():
    plan = mv.optimal_control(*transfer(3015), gamma=1e-3, eta=1e3)
    assert plan.cost < 0.1 and replayed_cost(plan) == pytest.approx(plan.cost, rel=1e-2)


@pytest.mark.slow
def test_a_bounded_descent_does_not_creep_where_the_cost_is_concave():
    plan = mv.optimal_control(*transfer(1005), actuators=FOUR, bounds=(-1, 1))
    assert plan.evaluations < 150 and replayed_cost(plan) == pytest.approx(plan.cost, rel=1e-3)


def test_a_linear_law_holds_a_target_that_is_very_thin_between_its_peaks():
    model, _, target = ring([0, 0.6, 0.96, 0.87, 0.42], [(0.8, 4, 5), (0.44, 2, 2.34)], 0.24)
    law, finer = (mv.riccati_feedback(model, target, modes=modes) for modes in (None, 100))
    assert target.density.sample()[1].min() < 1e-7 and law.stabilising
    assert law.open_rates[0] > 0 > law.rates[0] == pytest.approx(finer.rates[0], rel=1e-3)
    start = lambda x: target.density(x) * (1 + 1e-3 * cos(x))
    errors = mv.evolve(model, start, [1e5, 3e5], law).distance(target)
    assert np.log(errors[1] / errors[0]) / 2e5 == pytest.approx(law.rates[0], rel=0.2)
