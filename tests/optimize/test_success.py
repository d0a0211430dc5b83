"""`success` must be true in any units, from any origin, and with collinear parameters."""

import gc
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose

so = pytest.importorskip("scipy.optimize")

from galahad_trs import optimize  # noqa: E402
from galahad_trs.optimize._differences import Differences  # noqa: E402
from galahad_trs.optimize._minimizers import convergence  # noqa: E402
from galahad_trs.optimize._minimizers.descent import Point  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
METHODS = optimize.trust_exact, optimize.trust_krylov
U = np.linspace(0, 10, 30)
RIPPLE = np.sin(np.arange(30) ** 2.0)


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


@pytest.mark.parametrize("is_exact", [False, True])
@pytest.mark.parametrize(("origin", "degree"), [(0, 2), (2e3, 2), (1e5, 2), (1e5, 1), (1.7e9, 1)])
def test_a_polynomial_far_from_its_origin(origin, degree, is_exact):
    V, y = np.vander(origin + U, degree + 1), (U - 3) ** degree + 0.01 * RIPPLE
    least = np.polyfit(U, y, degree, full=True)[1][0] / 2
    jac = (lambda p: V) if is_exact else "2-point"
    fit = optimize.least_squares(lambda p: V @ p - y, np.ones(degree + 1), jac)
    assert fit.success
    assert fit.cost == pytest.approx(least, rel=0.01)


def test_growth_from_ones():
    t = np.linspace(0, 100, 50)
    y = 20 * np.exp(0.03 * t)
    p, _ = optimize.curve_fit(lambda t, a, k: a * np.exp(k * t), t, y, bounds=(0, np.inf))
    assert_allclose(p, [20, 0.03], rtol=1e-6)


def test_a_jacobian_that_is_singular_at_the_minimizer():
    fit = optimize.least_squares(lambda p: [p[0] ** 2 + 1, p[1] - 2], [3.0, 1])
    assert fit.success
    assert fit.cost == pytest.approx(0.5)


def test_a_wrong_jacobian_is_no_success():
    V = np.vander(U, 2)
    fit = optimize.least_squares(lambda p: V @ p - 1e8 - 5 * U, [1.0, 1e8], lambda p: V * [-1, 1])
    assert not fit.success
    assert "Jacobian may be wrong" in fit.message


def test_a_difference_that_is_nan_is_no_zero_derivative():
    with pytest.raises(ValueError, match="jac must be finite"):
        optimize.least_squares(lambda p: p[0] * (U - 1) ** p[1] - U**2, [1.0, 1])


@pytest.mark.parametrize("seed", range(10))
def test_redundant_parameters_have_no_finite_covariance(seed):
    start = [3, 0.3, 0.7] * np.random.default_rng(seed).uniform(0.8, 1.2, 3)
    y = decay(U, 3, 1, 0) + 0.02 * RIPPLE
    with pytest.warns(so.OptimizeWarning):
        _, pcov = optimize.curve_fit(lambda t, a, k, m: decay(t, a, k + m, 0), U, y, start)
    assert np.isinf(pcov).all()


def test_the_covariance_belongs_to_the_point_that_is_returned():
    y = decay(U, 3, 1, 1) + 0.2 * RIPPLE
    (a, k, _), pcov = optimize.curve_fit(decay, U, y, ftol=0.1, absolute_sigma=True)
    J = np.c_[np.exp(-k * U), -a * U * np.exp(-k * U), U**0]
    assert_allclose(pcov, np.linalg.inv(J.T @ J), rtol=1e-4)


def test_a_batch_agrees_with_a_loop_on_an_infinite_sigma():
    y, sigma = decay(U, 3, 1, 1) + 0.02 * RIPPLE, np.resize([1, np.inf], 30)
    batch = optimize.curve_fit_batch(decay, U, y, [1, 1, 1], sigma=sigma)
    assert_allclose(batch.pcov, optimize.curve_fit(decay, U, y, sigma=sigma)[1], rtol=1e-4)


def test_a_batch_says_why_each_curve_failed():
    y = decay(U, 3, 1, 1)
    starts = [[1, 1, 1], [1, np.nan, 1], [1, 1, 1], [1, -1e4, 1]]
    batch = optimize.curve_fit_batch(decay, U, np.array([y, y, y * np.nan, y]), starts)
    assert batch.status[0] > 0
    assert list(batch.status[1:]) == [-1, -2, -3]
    assert list(batch.success) == [True, False, False, False]
    assert optimize.curve_fit_batch(decay, U, y, [1, 5, 9], max_nfev=2).status == 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("given", [("jac", "hess"), ("jac",), ()])
@pytest.mark.parametrize(("size", "unit"), [(1e-8, 1), (1e10, 1), (1, 1e9), (1e-9, 1e-7)])
def test_rosenbrock_in_any_units(size, unit, given, method):
    derivatives = {
        "jac": lambda x: size / unit * so.rosen_der(x / unit),
        "hess": lambda x: size / unit**2 * so.rosen_hess(x / unit),
    }
    options = {name: derivatives[name] for name in given}
    result = method(lambda x: size * so.rosen(x / unit), unit * np.array([-1.2, 1]), **options)
    assert result.success
    assert_allclose(result.x / unit, 1, atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("v", [1e-9, 1, 1e8])
def test_a_variance_near_its_bound(v, method):
    result = method(lambda p: np.log(p[0]) + v / p[0], [64 * v], bounds=[(0, None)])
    assert result.success
    assert result.x[0] == pytest.approx(v, rel=1e-3)


def test_a_loose_tolerance_is_obeyed():
    result = optimize.trust_exact(lambda x: 1e-8 * so.rosen(x), [-1.2, 1], gtol=1e-3)
    assert (result.success, result.nit) == (True, 0)


def test_a_saddle_in_small_units_is_left():
    result = optimize.trust_exact(lambda x: 1e-9 * (x[0] ** 2 - x[1] ** 2 + x[1] ** 4), [0.0, 0])
    assert result.fun == pytest.approx(-0.25e-9)


@pytest.mark.parametrize(
    ("name", "words"), [("fun", "fun is"), ("jac", "The gradient is"), ("hess", "The Hessian is")]
)
def test_the_message_names_what_is_not_finite(name, words):
    functions = {"fun": so.rosen, "jac": so.rosen_der, "hess": so.rosen_hess}
    spoilt = {name: lambda x: functions[name](x) * (1 if x[0] < 0 else np.nan)}
    result = optimize.trust_exact(x0=[-1.2, 1], **functions | spoilt)
    assert result.status == 2
    assert result.message.startswith(f"{words} not finite")


def test_the_other_messages():
    wrong = optimize.trust_exact(so.rosen, [-1.2, 1], jac=lambda x: so.rosen_der(x) * [1, -1])
    assert "gradient disagrees" in wrong.message
    exact = {"jac": lambda x: np.array([1, 2 * x[1]]), "hess": lambda x: np.diag([0.0, 2])}
    falling = optimize.trust_exact(lambda x: x[0] + x[1] ** 2, [1.0, 1], **exact)
    assert "unbounded" in falling.message


def test_verbose_prints_a_row_for_each_iteration(capsys):
    result = optimize.trust_exact(so.rosen, [-1.2, 1], verbose=2)
    lines = capsys.readouterr().out.splitlines()
    assert lines[result.nit].split()[0] == str(result.nit)
    assert lines[result.nit + 1] == result.message


@pytest.mark.parametrize("method", METHODS)
def test_a_finished_minimization_holds_nothing(method):
    def fun(x):
        return so.rosen(x)

    held = weakref.ref(fun)
    gc.disable()
    try:
        method(fun, np.zeros(3), jac=so.rosen_der, hess=so.rosen_hess)
        del fun
        assert held() is None
    finally:
        gc.enable()


def test_what_is_negligible_scales_with_the_function():
    def allowed(f, fall):
        point = Point(np.ones(2), f, np.zeros(2), 0)
        standard = convergence.standard_for(2.0**-52, False)
        return convergence.negligible_decrease(point, fall, standard, 2.0**-52, 0)

    assert allowed(3e-20, 1e-20) == pytest.approx(1e-20 * allowed(3, 1), abs=0)
    assert allowed(1, 1e12) < 1e-7  # a steep start excuses nothing
    assert allowed(1e9, 1) < 1e-4  # and a constant only its rounding
    assert allowed(1e-20, 1) > 1e-20


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_differences_take_their_steps_from_the_curvature(unit):
    def fun(x):
        return np.cosh(x / unit)

    differences = Differences()
    differences.set_up(1, 1, "3-point", None, False)
    for x in unit * np.array([[30.0], [0.1], [1e-4], [1e-4]]):
        slope = differences.jacobian(fun, x, fun(x))
    assert_allclose(slope * unit, np.sinh(1e-4), rtol=1e-5)
