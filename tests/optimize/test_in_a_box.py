"""Both minimizers with bounds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

so = pytest.importorskip("scipy.optimize")
optimize = pytest.importorskip("galahad_trs.optimize")
METHODS = optimize.trust_exact, optimize.trust_krylov
both = pytest.mark.parametrize("method", METHODS)


def guarded(function, lower, upper):
    def inside(x, *more):
        assert np.all((lower <= x.real) & (x.real <= upper))
        return function(x, *more)

    return inside


@both
@pytest.mark.parametrize("hess", ["matrix", "sparse", "2-point", "3-point", "cs", "BFGS", "hessp"])
@pytest.mark.parametrize("n", [5, 45])
def test_it_ends_at_a_stationary_point_and_never_leaves(method, hess, n, sp):
    lower, upper = np.full(n, -0.5), np.where(np.arange(n) % 3, np.inf, 0.8)
    lower[1] = upper[1] = 0.3
    lower[4], upper[4] = 0.5, 0.5 + 1e-10  # narrower than any difference
    second = {
        "matrix": {"hess": guarded(so.rosen_hess, lower, upper)},
        "sparse": {"hess": lambda x: sp.csr_array(so.rosen_hess(x))},
        "BFGS": {"hess": so.BFGS()},
        "hessp": {"hessp": so.rosen_hess_prod},
    }.get(hess, {"hess": hess})
    fun, jac = (guarded(each, lower, upper) for each in (so.rosen, so.rosen_der))
    method = optimize.trust_krylov if hess == "hessp" else method
    x0, bounds = np.resize([-3, 2], n), so.Bounds(lower, upper)
    result = so.minimize(fun, x0, jac=jac, bounds=bounds, method=method, tol=1e-6, **second)
    assert result.success
    assert abs(np.clip(result.x - jac(result.x), lower, upper) - result.x).max() <= 1e-6


@both
def test_pairs_with_none(method):
    given = {"jac": so.rosen_der, "hess": so.rosen_hess, "method": method, "tol": 1e-9}
    pairs = zip([None, None], [0.3, None], strict=True)
    result = so.minimize(so.rosen, [-1.2, 1], bounds=pairs, **given)
    assert (result.x[0], result.x[1]) == (0.3, pytest.approx(0.09))
    idle = so.minimize(so.rosen, [-1.2, 1], bounds=[(None, np.inf)] * 2, **given)
    assert_array_equal(idle.x, so.minimize(so.rosen, [-1.2, 1], **given).x)


@pytest.mark.parametrize("given", ["exact", "matrix", "hessp"])
@pytest.mark.parametrize("side", [(-2, 2), (0, 2), (-2, 0)])
@pytest.mark.parametrize("n", [3, 300])
def test_a_saddle_on_a_face_is_left(given, side, n):
    """The least curvature is along x[0], which is pressed on its bound. The way out is x[1]."""
    d, pull = np.r_[-9, -1, np.linspace(1, 2, n - 2)], np.eye(n)[0] * 100
    second = {"hess": lambda x: np.diag(d + 3 * x**2)}
    result = so.minimize(
        lambda x: d @ x**2 / 2 + np.sum(x**4) / 4 + pull @ x,
        np.zeros(n),
        jac=lambda x: d * x + x**3 + pull,
        bounds=[(0, 1), side] + [(None, None)] * (n - 2),
        method=METHODS[given != "exact"],
        **{"hessp": lambda x, v: (d + 3 * x**2) * v} if given == "hessp" else second,
    )
    assert (result.success, result.fun) == (True, pytest.approx(-0.25))


@both
def test_negative_curvature_that_only_leads_outside_is_no_saddle(method):
    H = np.array([[1.0, 3], [3, 1]])
    result = so.minimize(
        lambda x: x @ H @ x / 2,
        [0, 0],
        jac=H.dot,
        hess=lambda x: H,
        bounds=[(0, 1)] * 2,
        method=method,
    )
    assert (result.success, result.nit) == (True, 0)


@both
def test_float32_points_stay_inside(method):
    fun = guarded(so.rosen, np.full(2, -1.0), np.full(2, 0.1))
    given = {"jac": so.rosen_der, "hess": so.rosen_hess, "options": {"dtype": np.float32}}
    result = so.minimize(fun, [2, 2], bounds=[(-1, 0.1)] * 2, method=method, **given)
    assert result.success
    assert_allclose(result.x, [0.1, 0.01], rtol=1e-4)


@both
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"constraints": so.LinearConstraint([1, 1], 3, 3)}, "inconsistent"),
        ({"bounds": [(0, 1), (1, 0)]}, "cross at index 1"),
        ({"bounds": [(0, 1)] * 3}, "for 2 unknowns"),
    ],
)
def test_refusals(method, change, message):
    given = {"jac": so.rosen_der, "hess": so.rosen_hess, "bounds": [(0, 1)] * 2} | change
    with pytest.raises(ValueError, match=message):
        method(so.rosen, [0, 0], **given.pop("options", {}), **given)
