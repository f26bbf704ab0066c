"""The rule for resolution, on spectra whose continuation is known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mvlib.space import Resolution
from mvlib.space.fourier import fourier_basis
from mvlib.space.torus import Torus

LINE, PLANE = Torus(((0.0, 1.0),)), Torus(((0.0, 1.0),) * 2)


@settings(max_examples=300)
@given(st.integers(1, 30), st.floats(0.05, 0.7), st.floats(0, 1e-2), st.integers(30, 300))
def test_a_resolved_comb_leaves_out_less_than_the_tolerance(spacing, ratio, filling, modes):
    whole = fourier_basis(LINE, 2000)
    series = ratio ** (whole.shell / spacing) * np.where(whole.shell % spacing, filling, 1)
    basis = fourier_basis(LINE, modes)
    resolution = Resolution(basis, series[: basis.size], 1e-6)
    left_out = np.linalg.norm(series[basis.size :])
    if resolution.resolved:
        assert left_out < 1e-6
    else:
        assert np.linalg.norm(series[whole.shell > resolution.width - spacing]) > 1e-6


def test_a_comb_along_one_axis_is_not_hidden_by_the_other():
    basis = fourier_basis(PLANE, 15)
    across, along = abs(basis.waves.T)
    series = (across == 0) * 0.1**along + (along == 0) * (across == 8) * 1e-3
    assert Resolution(basis, series, 1e-10).needed > 15


@pytest.mark.parametrize("modes, resolved", [(4, False), (5, True)])
def test_a_batch_is_as_wide_as_its_widest(modes, resolved):
    basis = fourier_basis(LINE, modes)
    resolution = Resolution(basis, np.array([basis.shell <= 1, basis.shell <= 4]) * 1.0, 0.1)
    assert (resolution.width, resolution.resolved) == (4, resolved)
