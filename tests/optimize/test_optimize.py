"""The method for `scipy.optimize.minimize`, held to SciPy's own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

so = pytest.importorskip("scipy.optimize")
sp = pytest.importorskip("scipy.sparse")
trust_exact = pytest.importorskip("galahad_trs.optimize").trust_exact

X0 = np.array([-1.2, 1, -1.2, 1, 0.5])
METHODS = ["trust-exact", trust_exact]


def rosenbrock(method=trust_exact, fun=so.rosen, x0=X0, **arguments):
    arguments = {"jac": so.rosen_der, "hess": so.rosen_hess} | arguments
    return so.minimize(fun, x0, method=method, **arguments)


def test_the_same_fields_and_answer():
    theirs, ours = (rosenbrock(m, options={"return_all": True}, tol=1e-6) for m in METHODS)
    assert ours.keys() == theirs.keys()
    assert (ours.status, ours.success, ours.message) == (0, True, theirs.message)
    assert_allclose(ours.x, theirs.x, atol=1e-6)
    assert_array_equal(ours.jac, so.rosen_der(ours.x))
    assert_array_equal(ours.hess, so.rosen_hess(ours.x))
    assert (len(ours.allvecs), ours.fun) == (ours.nit + 1, so.rosen(ours.x))


@pytest.mark.parametrize("options", [{"gtol": 1e-4}, {"maxiter": 2}, {"maxiter": 0}, {"gtol": 1e9}])
def test_the_same_counts_where_the_steps_are_the_same(options):
    def run(method):  # every Newton step is interior
        return so.minimize(
            lambda x, a: np.sum((x - a) ** 4), [0.5, 1], (0.25,), method,
            lambda x, a: 4 * (x - a) ** 3, lambda x, a: np.diag(12 * (x - a) ** 2), options=options,
        )  # fmt: skip

    theirs, ours = map(run, METHODS)
    for name in ("status", "message", "nit", "nfev", "njev", "nhev"):
        assert ours[name] == theirs[name]
    assert_allclose(ours.x, theirs.x)


def test_counts_are_true_and_no_hessian_is_evaluated_at_a_rejected_point():
    points = {"fun": [], "jac": [], "hess": []}

    def logged(name, function):
        return lambda x: points[name].append(tuple(x)) or function(x)

    functions = {"fun": so.rosen, "jac": so.rosen_der, "hess": so.rosen_hess}
    logs = {name: logged(name, function) for name, function in functions.items()}
    result = rosenbrock(**logs, options={"return_all": True})
    assert [result.nfev, result.njev, result.nhev] == [len(each) for each in points.values()]
    assert set(points["hess"]) == set(map(tuple, result.allvecs)) < set(points["fun"])


def test_jac_true():
    result = rosenbrock(fun=lambda x: (so.rosen(x), so.rosen_der(x)), jac=True)
    assert_array_equal(result.x, rosenbrock().x)


@pytest.mark.parametrize("method", METHODS)
def test_both_callbacks_can_stop(method):
    seen = []

    def plain(xk):
        seen.append(xk)
        if len(seen) == 3:
            raise StopIteration

    def modern(intermediate_result):
        assert intermediate_result.fun == so.rosen(intermediate_result.x)
        plain(intermediate_result.x)

    for callback in (plain, modern):
        seen.clear()
        result = rosenbrock(method, callback=callback)
        assert (result.status, result.success, result.nit) == (99, False, 3)
        assert_array_equal(result.x, seen[-1])


def test_disp_prints_what_scipy_does(capsys):
    texts = []
    for method in METHODS:
        rosenbrock(method, x0=[1.001, 1], options={"disp": True, "gtol": 1e-4})
        texts.append(capsys.readouterr().out)
    assert texts[0] == texts[1]
    with pytest.warns(RuntimeWarning, match="Maximum number"):
        rosenbrock(options={"disp": True, "maxiter": 1})


def test_steps_keep_to_the_radii_in_the_norm_given():
    M = np.diag([1.0, 4, 9, 16, 25])
    options = {"M": M, "initial_trust_radius": 0.01, "max_trust_radius": 0.1, "return_all": True}
    result = rosenbrock(options=options)
    steps = np.diff(result.allvecs, axis=0)
    norms = np.sqrt((steps @ M * steps).sum(axis=1))
    assert (result.success, norms[0], norms.max()) == pytest.approx((True, 0.01, 0.1))


def test_a_sparse_hessian():
    x0 = np.full(300, 1.5)
    result = rosenbrock(x0=x0, hess=lambda x: sp.csr_array(so.rosen_hess(x)), tol=1e-8)
    assert sp.issparse(result.hess)
    assert_allclose(result.x, 1)


@pytest.mark.parametrize("strategy", [so.BFGS, so.SR1])
def test_quasi_newton(strategy):
    result = rosenbrock(x0=[-1.2, 1], hess=strategy(), tol=1e-7)
    assert (result.success, result.nhev) == (True, 0)
    assert_allclose(result.x, 1, atol=1e-5)


def test_linear_equalities_from_an_infeasible_start():
    A = np.array([[1.0, 1, 1, 1, 1], [1, -1, 0, 0, 0], [2, 0, 1, 1, 1]])
    b = np.array([3, 0.1, 3.1])
    constraints = [so.LinearConstraint(A[:2], b[:2], b[:2]), so.LinearConstraint(A[2], b[2], b[2])]
    result = rosenbrock(constraints=constraints, tol=1e-8)
    assert result.success
    assert_allclose(A @ result.x, b)
    assert_allclose(A.T @ np.linalg.lstsq(A.T, result.jac, rcond=None)[0], result.jac, atol=1e-7)


def test_it_leaves_a_saddle_point():
    result = so.minimize(
        lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2,
        [0, 0],
        jac=lambda x: [2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)],
        hess=lambda x: np.diag([2, 12 * x[1] ** 2 - 4]),
        method=trust_exact,
    )
    assert_allclose(abs(result.x), [0, 1], atol=1e-5)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("where", ["fun", "jac", "hess"])
def test_a_value_that_is_not_finite_shrinks_the_radius(where, bad):
    functions = {"fun": lambda x: x - np.log(abs(x)), "jac": lambda x: 1 - 1 / x}
    functions["hess"] = lambda x: 1 / x**2
    good = functions[where]
    functions[where] = lambda x: good(x) if x[0] > 0 else np.array([bad])
    result = rosenbrock(x0=[10.0], options={"initial_trust_radius": 12}, **functions)
    assert_allclose(result.x, 1, atol=1e-3)


def test_a_wrong_gradient_ends_without_success():
    assert rosenbrock(jac=lambda x: -so.rosen_der(x)).status == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"constraints": {"type": "eq", "fun": np.sum}}, "must be LinearConstraint"),
        ({"constraints": so.LinearConstraint(np.ones(5), 1, 0)}, "above the upper in row 0"),
        ({"constraints": so.LinearConstraint(np.ones((2, 5)), [0, 1], [0, 1])}, "inconsistent"),
        ({"jac": None, "hess": "cs"}, "only with a jac"),
        ({"hess": None, "hessp": so.rosen_hess_prod}, "Hessian matrix is required"),
        ({"hess": lambda x: np.eye(2)}, "hess returned shape"),
        ({"x0": X0 * np.nan}, "finite at x0"),
        ({"options": {"eta": 0.5}}, "eta"),
        ({"options": {"initial_trust_radius": 2, "max_trust_radius": 1}}, "initial_trust_radius"),
        ({"options": {"M": -np.ones(5)}}, "M must be positive definite"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        rosenbrock(**arguments)


def test_an_unknown_option_warns():
    with pytest.warns(so.OptimizeWarning, match="gtoll"):
        rosenbrock(options={"gtoll": 1})
