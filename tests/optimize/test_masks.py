"""Masked samples are left out of the residuals, and of nothing else."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import galahad_trs

pytest.importorskip("scipy")
optimize = pytest.importorskip("galahad_trs.optimize")
curve_fit, curve_fit_batch = optimize.curve_fit, optimize.curve_fit_batch

T = np.linspace(0, 4, 30)
IS_BAD = np.arange(30) % 4 == 1


def spoilt(values):
    return np.ma.array(np.where(IS_BAD, -9, values), mask=IS_BAD)


def decay(t, a, k):
    return a * np.exp(-k * t)


def total(t, a, k):
    return np.cumsum(decay(t, a, k), axis=-1)


def total_jacobian(t, a, k):
    return np.cumsum(np.c_[decay(t, 1, k), -t * decay(t, a, k)], axis=0)


def root(t, a, shift):
    return a * np.ma.sqrt(t + shift)


@pytest.mark.parametrize("holder", [list, tuple, lambda curves: [curves]])
def test_masked_curves_in_a_sequence(holder):
    y = decay(T, 3, 0.5)
    popt = curve_fit_batch(decay, T, holder([spoilt(y), y]), [1, 1]).popt
    assert_allclose(popt.reshape(2, 2), [[3, 0.5]] * 2)


def test_masked_xdata_in_a_tuple():
    given = lambda x, *p: decay(x[0], *p), (spoilt(T), T), decay(T, 3, 0.5), [1, 1]
    assert_allclose(curve_fit(*given)[0], [3, 0.5])
    assert_allclose(curve_fit_batch(*given).popt, [3, 0.5])


def test_masked_entries_of_a_list():
    assert_allclose(curve_fit(decay, T, list(spoilt(decay(T, 3, 0.5))))[0], [3, 0.5])


def test_a_mask_in_a_list_is_refused_where_nothing_can_be_left_out():
    with pytest.raises(ValueError, match="H has masked values"):
        galahad_trs.solve([np.ma.array([1.0, 5], mask=[0, 1]), [5.0, 1]], [1.0, 1], 1)


@pytest.mark.parametrize("jac", [None, total_jacobian])
@pytest.mark.parametrize("how", ["ydata", "sigma", "omit"])
def test_the_model_gets_the_whole_grid(how, jac):
    y = spoilt(total(T, 3, 0.5))
    given = {
        "ydata": {"ydata": y},
        "sigma": {"ydata": y.data, "sigma": spoilt(1 + T)},
        "omit": {"ydata": y.filled(np.nan), "nan_policy": "omit"},
    }[how]
    assert_allclose(curve_fit(total, T, jac=jac, **given)[0], [3, 0.5])


def test_a_masked_image():
    grid = np.mgrid[:5, :6]
    image = spoilt((2 * grid[0] - grid[1]).ravel()).reshape(5, 6)
    assert_allclose(curve_fit(lambda x, a, b: a * x[0] + b * x[1], grid, image)[0], [2, -1])


def test_a_model_that_spreads_the_gaps_of_xdata_is_refused():
    with pytest.raises(ValueError, match="mask only ydata"):
        curve_fit(total, spoilt(T), total(T, 3, 0.5))


@pytest.mark.parametrize("sigma", [None, np.ones(30)])
@pytest.mark.parametrize("shift", [-2, -20])
def test_what_a_model_masks_at_the_start_is_not_dropped(shift, sigma):
    y = np.sqrt(T + 1.5)
    assert_allclose(curve_fit(root, T, y, [2, 1], sigma)[0], [1, 1.5])
    with pytest.raises(ValueError, match="not finite in the initial point"):
        curve_fit(root, T, y, [1, shift], sigma)
    assert curve_fit_batch(root, T, y, [1, shift], sigma=sigma).status == -3
    with pytest.raises(ValueError, match=r"masks residual \d+ at x0|masked all"):
        optimize.least_squares(lambda p: root(T, *p) - y, [1, shift])
