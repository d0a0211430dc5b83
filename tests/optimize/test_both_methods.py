"""`trust_krylov`, and what it shares with `trust_exact`."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

so = pytest.importorskip("scipy.optimize")
linalg = pytest.importorskip("scipy.sparse.linalg")
optimize = pytest.importorskip("galahad_trs.optimize")
both = pytest.mark.parametrize("method", [optimize.trust_exact, optimize.trust_krylov])
HESSIANS = {
    "hessp": {"hessp": so.rosen_hess_prod},
    "matrix": {"hess": so.rosen_hess},
    "operator": {"hess": lambda x: linalg.aslinearoperator(so.rosen_hess(x))},
}


def rosenbrock(method, x0=(-1.2, 1), fun=so.rosen, jac=so.rosen_der, **arguments):
    return so.minimize(fun, x0, jac=jac, method=method, **arguments)


@pytest.mark.parametrize("x0", [[2, 2], [-1.2, 1], np.zeros(120)])
@pytest.mark.parametrize("inexact", [False, True])
@pytest.mark.parametrize("given", HESSIANS)
def test_krylov_converges(given, inexact, x0):
    options = {"inexact": inexact, "return_all": True}
    result = rosenbrock(optimize.trust_krylov, x0, tol=1e-8, options=options, **HESSIANS[given])
    assert (result.success, "hess" in result) == (True, given != "hessp")
    assert_allclose(result.x, 1)
    assert_array_equal(result.allvecs[-1], result.x)


def test_krylov_has_scipys_fields_and_passes_args():
    functions = {
        "fun": lambda x, a: so.rosen(x - a),
        "jac": lambda x, a: so.rosen_der(x - a),
        "hessp": lambda x, v, a: so.rosen_hess_prod(x - a, v),
    }
    theirs, ours = (
        rosenbrock(m, args=(2,), tol=1e-6, **functions)
        for m in ("trust-ncg", optimize.trust_krylov)
    )
    assert ours.keys() == theirs.keys()
    assert_allclose(ours.x, 3, atol=1e-5)


def test_krylov_starts_at_the_optimum():
    assert rosenbrock(optimize.trust_krylov, [1, 1], **HESSIANS["hessp"]).nit == 0


@pytest.mark.parametrize("n", [2, 3000])
def test_krylov_leaves_a_saddle_that_the_gradient_never_shows(n):
    d = np.r_[-1, np.linspace(1, 5, n - 1)]
    result = so.minimize(
        lambda x: d @ x**2 / 2 + x[0] ** 4 / 4,
        np.r_[0, np.ones(n - 1)],
        jac=lambda x: d * x + np.eye(1, n)[0] * x[0] ** 3,
        hessp=lambda x, v: d * v + np.eye(1, n)[0] * 3 * x[0] ** 2 * v[0],
        method=optimize.trust_krylov,
    )
    assert (result.success, result.fun) == (True, pytest.approx(-0.25))


@both
@pytest.mark.parametrize("scheme", ["2-point", "3-point", "cs"])
def test_differences(method, scheme):
    result = rosenbrock(method, hess=scheme, tol=1e-7)
    assert (result.success, result.nhev, result.njev > result.nfev) == (True, 0, True)
    assert_allclose(result.x, 1, atol=1e-6)


def test_exact_points_to_krylov():
    with pytest.raises(ValueError, match="trust_krylov"):
        rosenbrock(optimize.trust_exact, **HESSIANS["hessp"])
    with pytest.raises(ValueError, match="hessp is not symmetric"):
        rosenbrock(optimize.trust_krylov, np.zeros(9), hessp=lambda x, v: np.cumsum(v), tol=1e-9)


@both
def test_a_decrease_below_rounding_is_judged_by_the_gradient(method):
    bowl = {"jac": lambda x: x, "hess": lambda x: np.eye(2), "method": method}
    assert so.minimize(lambda x: 1 + x @ x / 2, [1e-8, 0], tol=1e-10, **bowl).success
    assert so.minimize(lambda x: 1e20 + x @ x / 2, [30, 40], **bowl).success
    wave = {"jac": lambda x: -np.sin(x), "hess": lambda x: -np.cos(x), "method": method}
    for x0 in np.arange(1, 5, 0.25):
        assert so.minimize(lambda x: np.cos(x[0]), [x0], tol=1e-14, **wave).success


@both
def test_a_saddle_is_seen_beside_a_stiff_unknown(method):
    result = so.minimize(
        lambda x: 1e12 * x[0] ** 2 + (x[1] ** 2 - 1) ** 2,
        [0, 0],
        jac=lambda x: [2e12 * x[0], 4 * x[1] * (x[1] ** 2 - 1)],
        hess=lambda x: np.diag([2e12, 12 * x[1] ** 2 - 4]),
        method=method,
    )
    assert result.fun < 1e-9


@both
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_start_is_a_failed_result(method, bad):
    result = rosenbrock(method, fun=lambda x: bad, hess=so.rosen_hess)
    assert (result.success, result.nit, list(result.x)) == (False, 0, [-1.2, 1])
    assert "not finite at x0" in result.message


@both
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_dtype(method, dtype):
    seen = set()

    def logged(function):
        return lambda *arrays: seen.update(a.dtype for a in arrays) or function(*arrays)

    given = "hess" if method is optimize.trust_exact else "hessp"
    functions = {"fun": so.rosen, "jac": so.rosen_der, "callback": np.sum}
    functions[given] = so.rosen_hess if given == "hess" else so.rosen_hess_prod
    options = {"dtype": dtype} if dtype is np.float32 else {}
    logs = {name: logged(function) for name, function in functions.items()}
    result = rosenbrock(method, np.float32([-1.2, 1]), options=options, tol=1e-3, **logs)
    assert (seen, result.x.dtype, result.success) == ({np.dtype(dtype)}, dtype, True)


@both
def test_the_intermediate_result(method):
    states = []

    def callback(intermediate_result):
        states.append(intermediate_result)

    rosenbrock(method, hess=so.rosen_hess, callback=callback)
    for nit, state in enumerate(states, 1):
        assert (state.nit, state.trust_radius > 0) == (nit, True)
        assert_array_equal(state.jac, so.rosen_der(state.x))
        assert_array_equal(state.hess, so.rosen_hess(state.x))
    assert states


@both
@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated at definition")
def test_a_callbacks_annotations_are_not_evaluated(method):
    def callback(intermediate_result: OnlyForTypeCheckers):  # noqa: F821
        if intermediate_result.nit == 2:
            raise StopIteration

    assert rosenbrock(method, hess=so.rosen_hess, callback=callback).nit == 2


@both
@pytest.mark.parametrize(
    "name", ["initial_trust_radius", "max_trust_radius", "eta", "gtol", "tol", "maxiter", "dtype"]
)
def test_an_option_of_the_wrong_type_is_named(method, name):
    with pytest.raises(TypeError, match=f"^{name} must"):
        rosenbrock(method, hess=so.rosen_hess, options={name: "tiny"})


@both
def test_a_function_of_the_wrong_kind_is_named(method):
    with pytest.raises(TypeError, match=r"^callback must be a function"):
        rosenbrock(method, hess=so.rosen_hess, callback=[])
    with pytest.raises(TypeError, match="fun must return a value and a gradient"):
        method(so.rosen, [-1.2, 1], jac=True, hess=so.rosen_hess)


def test_the_radius_does_not_swing_along_a_valley():
    result = rosenbrock(optimize.trust_exact, np.resize([-1.2, 1], 200), hess=so.rosen_hess)
    assert result.nit < 1.1 * result.nhev
