"""A success of a minimizer is no saddle point, and is stationary, whatever the units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

so = pytest.importorskip("scipy.optimize")
sparse = pytest.importorskip("scipy.sparse")
optimize = pytest.importorskip("galahad_trs.optimize")
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:delta_grad == 0")
both = pytest.mark.parametrize("method", [optimize.trust_exact, optimize.trust_krylov])


def given_as(form, hess):
    return {"hess": hess} if form == "hess" else {"hessp": lambda x, v: hess(x) @ v}


def two_wells(units, size=1.0):
    """The origin is a saddle, with the value `size`. The least value is 0."""
    is_first = np.arange(len(units)) == 0

    def fun(x):
        u = x / units
        return size * ((u[0] ** 2 - 1) ** 2 + u[1:] @ u[1:])

    def jac(x):
        u = x / units
        return size * np.where(is_first, 4 * u * (u**2 - 1), 2 * u) / units

    def hess(x):
        return size * np.diag(np.where(is_first, 12 * (x / units) ** 2 - 4, 2) / units**2)

    return fun, jac, hess


@pytest.mark.parametrize(
    ("method", "form"),
    [
        (optimize.trust_exact, "hess"),
        (optimize.trust_krylov, "hess"),
        (optimize.trust_krylov, "hessp"),
    ],
)
@pytest.mark.parametrize("n", [2, 120])
@pytest.mark.parametrize(("unit", "size"), [(1e3, 1), (1e9, 1), (1e-6, 1), (1, 1e-6), (1, 1e20)])
@pytest.mark.parametrize("start", [0, 0.7])
def test_a_saddle_is_left_in_any_units(method, form, n, unit, size, start):
    fun, jac, hess = two_wells(np.r_[unit, np.linspace(1, 2, n - 1)], size)
    result = method(fun, np.r_[0, np.full(n - 1, start)], jac=jac, **given_as(form, hess))
    assert result.success
    assert abs(result.x[0]) == pytest.approx(unit, rel=1e-3)


@pytest.mark.parametrize("form", ["hess", "hessp"])
@pytest.mark.parametrize("bounds", [None, so.Bounds(-2, 2)])
def test_a_slight_saddle_on_a_mesh_is_left(form, bounds):
    n, weight = 600, 100 / 601
    L = (n + 1) * sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    result = optimize.trust_krylov(
        lambda x: x @ (L @ x) / 2 + weight * ((x**2 - 1) ** 2).sum() / 4,
        np.zeros(n),
        jac=lambda x: L @ x + weight * x * (x**2 - 1),
        bounds=bounds,
        **given_as(form, lambda x: L + sparse.diags_array(weight * (3 * x**2 - 1))),
    )
    assert (result.success, result.fun) == (True, pytest.approx(9.39, abs=0.01))


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("seed", range(8))
def test_a_saddle_below_a_cluster_of_eigenvalues_is_left(seed, start):
    n, rng = 20_000, np.random.default_rng(seed)
    d, is_first = np.where(rng.random(n) < 0.5, 1, rng.uniform(1, 300, n)), np.arange(n) == 0
    d[0] = -0.05
    result = optimize.trust_krylov(
        lambda x: d @ x**2 / 2 + x[0] ** 4 / 80,
        start * (d > 100),
        jac=lambda x: d * x + is_first * x[0] ** 3 / 20,
        hessp=lambda x, v: (d + is_first * 3 * x[0] ** 2 / 20) * v,
    )
    assert (result.success, abs(result.x[0])) == (True, pytest.approx(1, rel=1e-2))


@both
def test_a_saddle_on_a_face_of_a_small_function_is_left(method):
    d, pull = np.array([-9.0, -1]), np.array([100.0, 0])
    result = method(
        lambda x: 1e-9 * (d @ x**2 / 2 + np.sum(x**4) / 4 + pull @ x),
        [0.0, 0],
        jac=lambda x: 1e-9 * (d * x + x**3 + pull),
        hess=lambda x: 1e-9 * np.diag(d + 3 * x**2),
        bounds=[(0, 1), (None, None)],
    )
    assert_allclose(abs(result.x), [0, 1], atol=1e-4)


@both
@pytest.mark.parametrize("level", [0, 1])
def test_curvature_that_the_function_does_not_have_is_no_saddle(method, level):
    wrong = {"jac": lambda x: 4 * x**3, "hess": lambda x: np.diag(12 * x**2 - 1e-30)}
    result = method(lambda x: level + np.sum(x**4), [0.0, 0], **wrong)
    assert (result.success, list(result.x)) == (True, [0, 0])


@both
@pytest.mark.parametrize("strategy", [so.BFGS, so.SR1])
def test_a_quasi_newton_method_leaves_a_saddle(method, strategy):
    fun, jac, _ = two_wells(np.ones(2))
    result = method(fun, [0, 1.3], jac=jac, hess=strategy())
    assert (result.success, result.fun) == (True, pytest.approx(0, abs=1e-10))


@both
@pytest.mark.parametrize("strategy", [so.BFGS, so.SR1])
@pytest.mark.parametrize("powers", [(0, 8, 4), (8, 0, 2), (7, 8, 0)])
def test_a_quasi_newton_method_succeeds_only_at_the_minimizer(method, strategy, powers):
    u = 10.0 ** np.array(powers)
    given = {"jac": lambda x: so.rosen_der(x / u) / u, "hess": strategy()}
    result = method(lambda x: so.rosen(x / u), [0.5, 0.2, 1.5] * u, **given)
    assert result.success == np.allclose(result.x / u, 1, atol=1e-3)


@pytest.mark.parametrize("form", ["hess", "hessp"])
@pytest.mark.parametrize(("n", "count"), [(5, 300), (120, 1)])
def test_inexact_steps_give_way_to_exact_ones_in_mixed_units(form, n, count):
    for seed in range(count):
        solve_in_mixed_units(form, n, np.random.default_rng(seed))


def solve_in_mixed_units(form, n, rng):
    unit, B = 10 ** rng.uniform(-9, 7, n), np.eye(n) + 0.4 * rng.standard_normal((n, n)) / n**0.5
    K, c = B / unit, B.sum(axis=1)
    result = optimize.trust_krylov(
        lambda x: np.cosh(K @ x - c).sum() - n,
        unit * rng.uniform(0.5, 3, n),
        jac=lambda x: np.sinh(K @ x - c) @ K,
        **given_as(form, lambda x: K.T * np.cosh(K @ x - c) @ K),
    )
    assert result.success
    assert_allclose(result.x / unit, 1, atol=1e-3)
