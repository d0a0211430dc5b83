"""Minimizations and fits within linear constraints."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

so = pytest.importorskip("scipy.optimize")

from galahad_trs import InfeasibleError  # noqa: E402
from galahad_trs.optimize import (  # noqa: E402
    curve_fit,
    curve_fit_batch,
    least_squares,
    trust_exact,
    trust_krylov,
)

both = pytest.mark.parametrize("method", [trust_exact, trust_krylov])
T = np.linspace(0, 5, 60)
FRACTIONS = so.LinearConstraint([1, 1, 1, 0], 1, 1)


def decays(t, a, b, c, rate):
    return a * np.exp(-rate * t) + b * np.exp(-t / 3) + c


Y = decays(T, 0.5, 0.3, 0.2, 4) + 0.005 * np.sin(np.arange(60.0) ** 2)


@both
@given(seed=st.integers(0, 2**32 - 1))
def test_every_point_is_feasible_and_the_last_has_multipliers(method, seed):
    rng = np.random.default_rng(seed)
    C = rng.standard_normal((4, 5))
    lower, upper = np.array([0.1, -0.2, -np.inf, -np.inf]), np.array([0.1, 0.2, 0.3, 0.3])

    def fun(x):
        assert np.all((lower - 1e-10 < C @ x) & (C @ x < upper + 1e-10) & (abs(x) <= 2).all())
        return so.rosen(x)

    constraints = (
        so.LinearConstraint(C[:1], 0.1, 0.1),
        so.LinearConstraint(C[1:], lower[1:], upper[1:]),
    )
    options = {
        "jac": so.rosen_der,
        "bounds": [(-2, 2)] * 5,
        "constraints": constraints,
        "tol": 1e-7,
    }
    second = {"hess": so.rosen_hess} if method is trust_exact else {"hessp": so.rosen_hess_prod}
    result = so.minimize(fun, 5 * rng.standard_normal(5), method=method, **options, **second)
    assert result.success
    w, values = np.concatenate(result.v[:2]), C @ result.x
    assert_allclose(result.jac + C.T @ w + result.v[2], 0, atol=1e-6)
    assert_allclose(values[w != 0], np.where(w > 0, upper, lower)[w != 0], atol=1e-9)


@both
def test_a_saddle_on_a_side_is_left(method):
    result = so.minimize(
        lambda x: x[0] + x[1] - (x[0] - x[1]) ** 2 + (x[0] - x[1]) ** 4,
        [0, 0],
        method=method,
        constraints=so.LinearConstraint([1, 1], 0),
    )
    assert (result.success, result.fun) == (True, pytest.approx(-0.25))


@both
def test_a_local_minimizer_of_a_concave_function_is_a_success(method):
    options = {"jac": lambda x: -2 * x, "hess": lambda x: -2 * np.eye(2), "method": method}
    constraints = so.LinearConstraint([[1, 1], [1, -1]], [-1, -1], [1e4, 1e4])
    result = so.minimize(lambda x: -x @ x, [-0.9, 0], constraints=constraints, **options)
    assert result.success
    assert_allclose(result.x, [-1, 0], atol=1e-12)


@both
def test_bounds_go_with_any_norm(method):
    result = method(so.rosen, [0, 0], jac=so.rosen_der, bounds=[(0, 0.5)] * 2, M=[[2, 1], [1, 2]])
    assert_allclose(result.x, [0.5, 0.25], rtol=1e-5)


def test_the_rounding_of_a_far_start_does_not_stay_in_the_equations():
    constraints = so.LinearConstraint([0.3, 0.7, 0.1], 0.1, 0.1)
    options = {"jac": lambda x: 2 * x, "hess": lambda x: 2 * np.eye(3), "constraints": constraints}
    result = trust_exact(lambda x: x @ x, np.array([1e12, -3e11, 7e11]) / 7, **options)
    assert constraints.A @ result.x == pytest.approx(0.1, rel=1e-11)


def test_an_equation_removes_a_parameter_from_the_covariance():
    p, covariance = curve_fit(decays, T, Y, [1, 1, 1, 2], bounds=(0, 9), constraints=FRACTIONS)
    q, reduced = so.curve_fit(lambda t, a, b, k: decays(t, a, b, 1 - a - b, k), T, Y, [0.3, 0.3, 2])
    expand = np.array([[1, 0, 0], [0, 1, 0], [-1, -1, 0], [0, 0, 1]])
    assert_allclose(p[[0, 1, 3]], q, rtol=1e-5)
    assert_allclose(covariance, expand @ reduced @ expand.T, rtol=1e-3)


def test_an_equation_determines_what_the_data_do_not():
    constraints = [1, -2], 0, 0
    p, covariance = curve_fit(
        lambda t, a, b: (a + b) * t, T, 3 * T + Y - Y.mean(), constraints=constraints
    )
    assert p[0] == pytest.approx(2 * p[1])
    assert np.isfinite(covariance).all()


@pytest.mark.parametrize("form", ["differences", "sparse", "operator"])
@pytest.mark.parametrize("unit", [1, 1e-7])
def test_a_fit_ends_on_an_active_row_in_any_units(sp, form, unit):
    from scipy.sparse.linalg import aslinearoperator

    def jac(x):
        J = sp.csr_array([[-20 * x[0], 10 / unit], [-1, 0]])
        return J if form == "sparse" else aslinearoperator(J)

    fit = least_squares(
        lambda x: [10 * (x[1] / unit - x[0] ** 2), 1 - x[0]],
        [3, 3 * unit],
        "2-point" if form == "differences" else jac,
        constraints=([1, 1 / unit], None, 1),
    )
    assert fit.success
    assert_allclose(fit.x / [1, unit], [0.6187956, 0.3812044], rtol=1e-6)
    assert_allclose(fit.grad * [1, unit], -fit.v[0][0], rtol=1e-4)


def test_contradictory_constraints_are_refused_before_any_call():
    with pytest.raises(InfeasibleError):
        least_squares(pytest.fail, [0, 0], bounds=(0, 1), constraints=([1, 1], 3, None))


def test_each_curve_of_a_batch_has_its_own_sides():
    totals = np.array([[1], [0.9], [-1]])
    batch = curve_fit_batch(
        decays,
        T,
        [Y, Y, Y],
        [1, 1, 1, 2],
        bounds=(0, 9),
        constraints=([1, 1, 1, 0], totals, totals),
    )
    assert batch.status[2] == -1
    for k, total in enumerate(totals[:2]):
        constraints = [1, 1, 1, 0], total, total
        p, covariance = curve_fit(
            decays, T, Y, [1, 1, 1, 2], bounds=(0, 9), constraints=constraints
        )
        assert_allclose(batch.popt[k], p, rtol=1e-6)
        assert_allclose(batch.pcov[k], covariance, rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-19, 1e-15, 1])
def test_a_row_that_is_not_active_does_not_hold_a_fit_in_tiny_units(unit):
    t = np.arange(1.0, 9)
    J, y = np.c_[t**0, t], unit * (1.5 + 3.5 * t + 0.05 * np.sin(t))
    fit = least_squares(lambda p: J @ p - y, [1, 1], constraints=([1, -1], None, 0))
    assert fit.success
    assert_allclose(fit.x, np.linalg.lstsq(J, y, rcond=None)[0], rtol=1e-5)
