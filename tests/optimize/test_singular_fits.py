"""Fits whose Jacobian misleads: it has lost rank, is zero, or comes from the caller's steps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

so = pytest.importorskip("scipy.optimize")
sparse = pytest.importorskip("scipy.sparse")
linalg = pytest.importorskip("scipy.sparse.linalg")
optimize = pytest.importorskip("galahad_trs.optimize")
least_squares = optimize.least_squares
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

T = np.linspace(0, 5, 60)
RIPPLE = np.sin(np.arange(60) ** 2.0)


def decays(t, a, k, b, m):
    return a * np.exp(-k * t) + b * np.exp(-m * t)


def decays_jacobian(p):
    first, second = np.exp(-p[1] * T), np.exp(-p[3] * T)
    return np.c_[first, -p[0] * T * first, second, -p[2] * T * second]


def peak(x, height, centre, width):
    return height * np.exp(-(((x - centre) / width) ** 2) / 2)


@pytest.mark.parametrize("start", [[1, 1, 1, 1], [4, 0.8, -1, 0.8]])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"jac": decays_jacobian},
        {"jac": lambda p: sparse.csr_array(decays_jacobian(p))},
        {"jac": lambda p: linalg.aslinearoperator(decays_jacobian(p))},
        {"jac": decays_jacobian, "bounds": (-9, 9), "loss": "soft_l1"},
        {"jac": decays_jacobian, "constraints": ([[1, 0, 1, 0]], 3, 3)},
    ],
)
def test_two_equal_rates_are_parted(start, options):
    y = decays(T, 1, 0.3, 2, 4)
    fit = least_squares(lambda p: decays(T, *p) - y, start, **options)
    assert fit.success
    assert_allclose(sorted(fit.x[1::2]), [0.3, 4], rtol=1e-5)


def test_two_equal_rates_are_parted_in_a_batch():
    truths = np.random.default_rng(0).uniform([0.5, 0.1, 0.5, 2], [3, 0.6, 3, 6], (100, 4))
    fits = optimize.curve_fit_batch(decays, T, decays(T, *truths.T[..., None]), np.ones(4))
    assert_allclose(np.sort(fits.popt[:, 1::2]), truths[:, 1::2], rtol=1e-5)


@pytest.mark.parametrize("slope", [-2, 2])
def test_a_product_of_parameters_leaves_zero(slope):
    fit = least_squares(lambda p: (p[0] * p[1] - slope) * T, [0.0, 0])
    assert (fit.success, fit.x.prod()) == (True, pytest.approx(slope))


@pytest.mark.parametrize("start", [[1, 1, 1], [1, 300, 2], [0, 1, 1]])
@pytest.mark.parametrize("options", [{}, {"bounds": (0, None)}, {"xtol": 1e-4}])
def test_a_plateau_is_a_failure(start, options):
    x = np.linspace(400, 700, 60)
    y = peak(x, 5, 550, 20) - 0.01
    fit = least_squares(lambda p: peak(x, *p) - y, start, **options)
    assert (fit.success, fit.status) == (False, 0)
    assert "Start nearer" in fit.message
    assert optimize.curve_fit_batch(peak, x, y, start, **options).status == -9
    with pytest.raises(RuntimeError, match="Start nearer"):
        optimize.curve_fit(peak, x, y, start, **options)


@pytest.mark.parametrize(
    ("fun", "jac", "x0"),
    [
        (lambda p: p**2 + 1, lambda p: [2 * p], 0),
        (lambda p: (p - 3) ** 2 + 1, lambda p: [2 * (p - 3)], 3),
        (lambda p: p - [1, -1], lambda p: [[1], [1]], 1e-17),
        (lambda p: np.maximum(p, 0), lambda p: [p > 0], -1),
    ],
)
def test_a_start_at_a_minimizer_is_no_plateau(fun, jac, x0):
    fit = least_squares(fun, [x0], jac)
    assert (fit.success, fit.x[0]) == (True, pytest.approx(x0))


@pytest.mark.parametrize(
    ("jac", "diff_step"), [("2-point", 1.5e-8), ("2-point", 1e-4), ("3-point", 1e-4)]
)
@pytest.mark.parametrize("width", [0.005, 0.05])
def test_a_given_step_that_is_too_long(jac, diff_step, width):
    days = 2459000 + width * np.linspace(-10, 10, 100)
    y = peak(days, 3, 2459000 + 1.4 * width, width)
    start = [1, 2459000, 2 * width]
    fit = least_squares(lambda p: peak(days, *p) - y, start, jac, xtol=1e-7, diff_step=diff_step)
    assert fit.success
    assert_allclose(fit.x - [0, 2459000, 0], [3, 1.4 * width, width], rtol=1e-4)


def test_a_given_step_that_is_lost_in_rounding():
    y = 3e10 * np.exp(-T / 2) + 2e10
    given = {"xtol": 1e-7, "diff_step": 1.5e-8}
    fit = least_squares(lambda p: p[0] * np.exp(-p[1] * T) + p[2] - y, [1, 1, 1], **given)
    assert_allclose(fit.x, [3e10, 0.5, 2e10], rtol=1e-6)


def test_a_given_step_still_serves_a_model_that_is_rounded():
    y = 3 * np.exp(-T / 2) + 0.01 * RIPPLE
    fit = least_squares(lambda p: np.round(p[0] * np.exp(-p[1] * T), 4) - y, [1, 1], diff_step=0.01)
    assert fit.success
    assert_allclose(fit.x, [3, 0.5], rtol=5e-3)


@pytest.mark.parametrize("links", [5, 10])
@pytest.mark.parametrize("unit", [1, 1e-6])
def test_an_arm_that_cannot_reach_its_target_stretches_out(links, unit):
    lengths, ours, theirs = np.linspace(1, 0.3, links), 0, 0

    def misfit(joints, target, heading):
        angles = np.cumsum(joints)
        miss = lengths @ np.exp(1j * angles) - target
        return [miss.real, miss.imag, 0.3 * (angles[-1] - heading)]

    units = np.resize([1, unit], links)
    for far, bearing, heading in np.random.default_rng(0).uniform(-1, 1, (15, 3)):
        args = lengths.sum() * (1.1 + 0.3 * far) * np.exp(1j * bearing), heading
        fit = least_squares(lambda p, *args: misfit(p / units, *args), np.zeros(links), args=args)
        peer = so.least_squares(misfit, np.zeros(links), args=args)
        assert fit.success
        assert fit.cost <= peer.cost * (1 + 1e-4) + 1e-15
        ours, theirs = ours + fit.nfev, theirs + peer.nfev
    assert ours <= 1.5 * theirs
