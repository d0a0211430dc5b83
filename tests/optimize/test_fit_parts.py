"""The scales of a fit and its test of convergence, each alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

pytest.importorskip("scipy")

from galahad_trs.optimize._fits.fit_parts import judge, scales_along

J = np.vander(np.linspace(0, 1, 8), 2)
BASIS = np.linalg.qr(J, mode="complete")[0].T
INSIDE, OUTSIDE, OTHER = BASIS[[0, 2, 3]]  # of the range of J; the last two are outside it
ONES = np.ones(2)


def scale_after(*values, misfit=1.0):
    """Of one parameter whose column is 1."""
    return scales_along([(np.array([x], float), np.array([misfit]), np.eye(1)) for x in values])[0]


def test_a_scale_is_the_size_of_its_parameter():
    assert scale_after(-0.3) == 0.3
    assert scale_after(0.3, 2) == 2


def test_a_size_is_followed_down_by_halves():
    assert scale_after(2, 0.1, 0.1) == 0.5


@pytest.mark.parametrize("path", [(2, -0.1, -0.1), (0, 2, 0.1, 0.1)])
def test_a_parameter_that_has_passed_through_zero_keeps_its_largest_size(path):
    assert scale_after(*path) == 2


def test_a_scale_is_limited_by_its_effect():
    assert scale_after(1e9, misfit=5.0) == 15


@pytest.mark.parametrize("x", [0, 1e-30])
def test_a_parameter_near_zero_gets_a_scale_that_matters(x):
    assert scale_after(x, misfit=5.0) == 0.5


def test_the_scales_follow_the_units():
    unit, path = np.array([1e-9, 1e7]), np.array([[0, 3], [0.2, 1], [-0.01, 0.4]])
    plain = scales_along([(x, OUTSIDE, J) for x in path])
    scaled = scales_along([(x * unit, 1e5 * OUTSIDE, 1e5 * J / unit) for x in path])
    assert_allclose(scaled, plain * unit)


@pytest.mark.parametrize(("unit", "size"), [(1, 1), (1e-12, 1e9), (1e12, 1e-9)])
@pytest.mark.parametrize(("gain", "finding"), [(0.9e-6, "converged"), (1.1e-6, "improvable")])
def test_a_millionth_of_the_cost_is_negligible_in_any_units(gain, finding, unit, size):
    r, units = OUTSIDE + gain**0.5 * INSIDE, np.array([1, unit])
    assert judge(units, size * r, size * J / units) == finding


def test_a_gain_between_nearly_equal_columns_is_seen_unless_it_is_their_error():
    close = np.c_[INSIDE, INSIDE + 1e-8 * OUTSIDE]
    assert judge(ONES, OUTSIDE + OTHER, close) == "improvable"
    assert judge(ONES, OUTSIDE + OTHER, close, column_error=1e-7) == "undecided"


def test_residuals_within_their_noise_have_converged():
    assert judge(ONES, 1e-9 * INSIDE, J) == "improvable"
    assert judge(ONES, 1e-9 * INSIDE, J, noise=2e-9) == "converged"


def test_only_a_feasible_gain_counts():
    r = J @ ONES
    assert judge(ONES, r, J, lower=ONES, upper=ONES + 9) == "converged"
    assert judge(ONES, r, J, lower=ONES - 9, upper=ONES) == "improvable"
