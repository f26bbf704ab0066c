"""The easier problems through which a plan with no guess comes to its own."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mvlib as mv
from benchmarks.plans import replayed_cost


@settings(max_examples=6)
@given(st.floats(0.05, 0.4), st.floats(1.5, 2.8), st.sampled_from([-1, 1]))
def test_a_wind_carries_a_cluster_for_less_than_a_steady_shove_costs(temperature, distance, sign):
    model = mv.catalog.kuramoto(2, temperature=temperature)
    cluster = mv.steady_states(model)[0].density
    target, gamma = cluster.shifted(sign * distance), 0.02
    plan = mv.optimal_control(model, cluster, target, gamma=gamma, actuators=0, tolerance=1e-3)
    # A wind only slides this cluster, so we can price one that takes it there by t = 1/2.
    squares = [cluster.shifted(sign * s).distance(target) ** 2 for s in np.linspace(0, distance)]
    shove = (np.mean(squares) + gamma * 2 * np.pi * (2 * distance) ** 2) / 4
    assert plan.cost < shove and plan.errors[-1] < 0.05 * plan.errors[0]


@pytest.mark.parametrize("scheme", ["radau", "rk4"])
def test_a_blurred_cost_starts_as_the_true_one_and_has_its_own_gradient(hkb_case, scheme):
    true = mv.ControlProblem(*hkb_case, modes=16, scheme=scheme)
    blurred, u = true.variant(focus=1), true.zeros()
    assert blurred.cost(u) == pytest.approx(true.cost(u), rel=1e-4)
    u, w = (true.sample(lambda t, x, k=k: np.sin(k * x + t)) for k in (2, 1))
    slope = (blurred.cost(u + 1e-4 * w) - blurred.cost(u - 1e-4 * w)) / 2e-4
    assert blurred.inner(blurred.gradient(u), w) == pytest.approx(slope, rel=1e-6)
    assert true.inner(true.gradient(u), w) != pytest.approx(slope, rel=1e-2)


def test_a_plan_that_is_cut_short_reports_the_true_cost(hkb_case):
    options = {"gamma": 0.01, "eta": 100, "modes": 20, "steps": 20}
    plan = mv.optimal_control(*hkb_case, **options, max_iterations=1, on_failure="return")
    assert plan.status == "iteration limit" and plan.problem.eta == 100
    assert replayed_cost(plan) == pytest.approx(plan.cost, rel=1e-3)
    assert plan.costs[0] == pytest.approx(100.5 * plan.errors[0] ** 2, rel=1e-6)
