"""Growth rates against closed forms and finite volumes."""

import numpy as np
import pytest
from numpy import cos, pi
from numpy.testing import assert_allclose

from tests.finite_volumes import FiniteVolumes, faces

CIRCLE = (0, 2 * pi)


def test_the_finite_volumes_follow_a_known_path_and_know_their_own_derivative():
    grid = faces(CIRCLE, 200, [1])
    cells = FiniteVolumes(grid, lambda x: -cos(2 * x), lambda x, y: -3 * cos(x - y), periodic=True)
    (rho,) = cells.evolve(1 + cos(cells.x - 1) / 2, [2])
    assert (cells.h * rho) @ cos(cells.x) == pytest.approx(0.350511925041, abs=3e-4)
    step = 1e-6 * np.sin(3 * cells.x)
    change = (cells.rhs(rho + step) - cells.rhs(rho - step)) / 2
    assert_allclose(cells.jacobian(rho) @ step, change, atol=1e-11)
