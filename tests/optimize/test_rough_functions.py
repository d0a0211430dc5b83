"""Functions as people write them: in odd units, in float32, with noise, and with redundancy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

so = pytest.importorskip("scipy.optimize")
optimize = pytest.importorskip("galahad_trs.optimize")
both = pytest.mark.parametrize("method", [optimize.trust_exact, optimize.trust_krylov])


def krylov(x0=(-1.2, 1), fun=so.rosen, jac=so.rosen_der, **arguments):
    return so.minimize(fun, x0, jac=jac, method=optimize.trust_krylov, **arguments)


@both
@pytest.mark.parametrize("scheme", ["2-point", "3-point"])
@pytest.mark.parametrize("unit", [1e-4, 1e-7])
def test_differences_with_an_unknown_in_a_small_unit(method, scheme, unit):
    def fun(x):
        return (x[0] - 2) ** 2 + np.cosh(x[1] / unit - x[0])

    def jac(x):
        pull = np.sinh(x[1] / unit - x[0])
        return np.array([2 * (x[0] - 2) - pull, pull / unit])

    result = so.minimize(fun, [1, 0], jac=jac, hess=scheme, method=method)
    assert_allclose(result.x, [2, 2 * unit], rtol=1e-4)


@both
def test_differences_of_a_float32_gradient(method):
    fun, jac = ((lambda x, f=f: f(np.float32(x))) for f in (so.rosen, so.rosen_der))
    result = so.minimize(fun, [-1.2, 1], jac=jac, hess="2-point", method=method, tol=1e-3)
    assert_allclose(result.x, 1, atol=1e-2)


@both
def test_a_tolerance_below_the_rounding_of_the_gradient_ends_soon(method):
    t, y = 1e7 * np.array([1, 3, 7]), 1e7 * np.array([2, 5, 11])
    result = so.minimize(
        lambda x: np.sum((t * x - y) ** 2) / 2, [0], jac=lambda x: t @ (t * x - y),
        hess=lambda x: t @ t, method=method, tol=1e-9,
    )  # fmt: skip
    assert result.nit < 20
    assert_allclose(result.x, 94 / 59, rtol=1e-14)


@both
def test_a_redundant_parameter(method):
    result = so.minimize(
        lambda x: 500 * (x.prod() - 3) ** 2 + 2000, [2, 5], method=method,
        jac=lambda x: 1e3 * (x.prod() - 3) * x[::-1],
        hess=lambda x: 1e3 * (np.outer(x[::-1], x[::-1]) + (x.prod() - 3) * (1 - np.eye(2))),
    )  # fmt: skip
    assert (result.success, result.x.prod()) == (True, pytest.approx(3))


@pytest.mark.parametrize("n", [2, 120])
def test_hessp_may_divide_by_the_length_of_its_vector(n):
    def hessp(x, v):
        h = 1e-7 / float(np.linalg.norm(v))
        return (so.rosen_der(x + h * v) - so.rosen_der(x)) / h

    assert krylov(np.zeros(n), hessp=hessp).success


def test_a_noisy_hessp_does_not_end_the_run():
    rng, d = np.random.default_rng(0), np.linspace(1, 30, 200)
    result = krylov(
        np.ones(200),
        lambda x: d @ x**2 / 2,
        d.__mul__,
        hessp=lambda x, v: d * v * rng.normal(1, 0.1, 200),
    )
    assert abs(result.x).max() < 1e-4


def test_a_steep_start_does_not_make_later_steps_exact():
    d = np.geomspace(1, 1e3, 400)

    def fun(x):
        return np.cosh(x[0]) + d @ np.hypot(1, x[1:])

    def jac(x):
        return np.r_[np.sinh(x[0]), d * x[1:] / np.hypot(1, x[1:])]

    def hessp(x, v):
        return v * np.r_[np.cosh(x[0]), d / np.hypot(1, x[1:]) ** 3]

    def products(start):
        return krylov(np.r_[start, np.full(400, -8)], fun, jac, hessp=hessp).nhev

    assert products(40) < 2 * products(0)


def test_an_update_strategy_that_has_only_products():
    class Limited(so.BFGS):
        def get_matrix(self):
            raise NotImplementedError

    assert_allclose(krylov(hess=Limited()).x, 1, atol=1e-3)


@pytest.mark.parametrize("kind", [ValueError, TypeError, np.linalg.LinAlgError])
@pytest.mark.parametrize("where", ["hessp", "callback"])
def test_the_callers_exceptions(kind, where):
    error = kind("H must be finite, and cannot reshape")

    def fail(*_):
        raise error

    given = {"hessp": so.rosen_hess_prod} | {where: fail}
    if (kind, where) == (np.linalg.LinAlgError, "hessp"):  # as in SciPy
        assert krylov(**given).status == 3
    else:
        with pytest.raises(kind) as caught:
            krylov(**given)
        assert caught.value is error
