"""`optimize.least_squares`, beside SciPy's."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

so = pytest.importorskip("scipy.optimize")
linalg = pytest.importorskip("scipy.sparse.linalg")
least_squares = pytest.importorskip("galahad_trs.optimize").least_squares

T = np.linspace(0, 4, 40)
Y = 2 * np.exp(-1.3 * T) + 0.5 + 0.02 * np.sin(40 * T) + (np.arange(40) % 13 == 5)
X0, TIGHT = np.array([1.0, 1, 0]), {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}


def decay(x):
    return x[0] * np.exp(-x[1] * T) + x[2] - Y


def decay_jacobian(x):
    return np.c_[np.exp(-x[1] * T), -x[0] * T * np.exp(-x[1] * T), np.ones(len(T))]


def cubic_root(z):
    return 3 * ((1 + z) ** (1 / 3) - 1), (1 + z) ** (-2 / 3), -2 / 3 * (1 + z) ** (-5 / 3)


def broyden(x):
    return (3 - x) * x + 1 - np.r_[0, x[:-1]] - 2 * np.r_[x[1:], 0]


def test_it_has_scipys_arguments():
    ours, theirs = (
        inspect.signature(each).parameters for each in (least_squares, so.least_squares)
    )
    assert list(ours)[: len(theirs)] == list(theirs)
    for name in theirs.keys() - {"x_scale", "tr_options", "kwargs"}:  # whose defaults have changed
        assert ours[name].default == theirs[name].default


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), ([0, 0, -1], [1.5, 9, 0.5])])
@pytest.mark.parametrize("loss", ["linear", "soft_l1", "huber", "cauchy", "arctan", cubic_root])
@pytest.mark.parametrize("jac", [decay_jacobian, "2-point", "3-point", "cs"])
def test_every_field_agrees_with_scipy(jac, loss, bounds):
    def inside(x):
        assert np.all((bounds[0] <= x.real) & (x.real <= bounds[1]))
        return decay(x)

    ours = least_squares(inside, X0, jac, bounds, loss=loss, f_scale=0.3, **TIGHT)
    rho = (lambda z: np.array(loss(z))) if callable(loss) else loss
    theirs = so.least_squares(decay, X0, decay_jacobian, bounds, loss=rho, f_scale=0.3, **TIGHT)
    assert ours.keys() == theirs.keys()
    for name in ("x", "cost", "fun", "jac", "grad", "optimality", "active_mask", "success"):
        assert_allclose(ours[name], theirs[name], rtol=1e-5, atol=1e-5, err_msg=name)


@pytest.mark.parametrize("x_scale", [None, "jac", 0.1, [1, 1e-3, 10]])
@pytest.mark.parametrize("loss", ["linear", "huber"])
@pytest.mark.parametrize("form", ["list", "sparse", "operator"])
def test_forms_of_the_jacobian_and_scales(sp, form, loss, x_scale):
    convert = {"list": list, "sparse": sp.coo_array, "operator": linalg.aslinearoperator}[form]
    given = {"jac": lambda x: convert(decay_jacobian(x)), "x_scale": x_scale, "loss": loss}
    if (form, x_scale) == ("operator", "jac"):
        with pytest.raises(ValueError, match="x_scale cannot be"):
            least_squares(decay, X0, **given)
    else:
        best = so.least_squares(decay, X0, loss=loss, **TIGHT)
        assert_allclose(least_squares(decay, X0, **given).x, best.x, rtol=1e-3)


@pytest.mark.parametrize("upper", [np.inf, -0.9])
@pytest.mark.parametrize("jac", ["2-point", "3-point", "operator"])
def test_a_large_sparse_fit(sp, jac, upper):
    n, calls = 1500, []

    def jacobian(x):
        return sp.diags_array([-np.ones(n - 1), 3 - 2 * x, np.full(n - 1, -2)], offsets=[-1, 0, 1])

    given = (lambda x: linalg.aslinearoperator(jacobian(x))) if jac == "operator" else jac
    x0, bounds = -np.ones(n), (-np.inf, upper)
    fit = least_squares(
        lambda x: calls.append(1) or broyden(x), x0, given, bounds, jac_sparsity=jacobian(x0)
    )
    assert len(calls) <= fit.nfev + 6 * fit.njev
    slope = jacobian(fit.x).T @ broyden(fit.x)
    assert abs(np.minimum(fit.x - slope, upper) - fit.x).max() < 1e-4
    assert fit.cost < 1e-16 or fit.active_mask.max() == 1


@pytest.mark.parametrize(("kept", "status"), [("gtol", 1), ("ftol", 2), ("xtol", 3)])
def test_each_tolerance_has_its_status(kept, status):
    given = dict.fromkeys(TIGHT) | {kept: 1e-5}
    ours, theirs = (way(decay, X0, **given) for way in (least_squares, so.least_squares))
    assert (ours.status, ours.message) == (status, theirs.message)
    assert_allclose(ours.x, theirs.x, rtol=1e-2)


def test_the_limit_on_evaluations():
    for most in (1, 3):
        fit = least_squares(decay, X0, max_nfev=most)
        assert (fit.status, fit.success, fit.nfev) == (0, False, most)
        assert_array_equal(fit.fun, decay(fit.x))


def test_a_start_near_zero_is_not_taken_for_the_end():
    assert_allclose(least_squares(lambda x: x - 5, 1e-12).x, 5)


def test_differences_in_a_small_unit():
    t = np.linspace(0, 1e7, 30)
    fit = least_squares(lambda x: x[0] * np.exp(-x[1] * t) - 2 * np.exp(-3e-7 * t), [1, 1e-7])
    assert_allclose(fit.jac[:, 1], -2 * t * np.exp(-3e-7 * t), rtol=1e-4)


def test_diff_step_is_relative():
    points = []
    least_squares(lambda x: points.append(x[0]) or x, -200.0, diff_step=0.01, max_nfev=1)
    assert points == [-200, -202]


def test_residuals_in_float32_or_in_a_reused_array():
    buffer = np.empty(len(T), np.float32)
    fit = least_squares(lambda x: np.copyto(buffer, decay(x)) or buffer, X0)
    assert_allclose(fit.x, so.least_squares(decay, X0).x, rtol=1e-2)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("loss", ["linear", "arctan"])
def test_residuals_that_are_not_finite_shrink_the_radius(bad, loss):
    fit = least_squares(lambda x: np.log(x) if x[0] > 0 else bad, 3.0, loss=loss)
    assert_allclose(fit.x, 1, rtol=1e-6)


def test_args_callbacks_and_workers():
    seen, mapped = [], []

    def watch(intermediate_result):
        seen.append(intermediate_result)
        if intermediate_result.nit == 2:
            raise StopIteration

    def mapping(function, points):
        mapped.extend(points)
        return map(function, points)

    more = {"args": (2,), "kwargs": {"b": 3}, "callback": watch, "workers": mapping}
    fit = least_squares(lambda x, a, b: a * b * decay(x), X0, **more)
    assert (fit.status, fit.success, len(mapped)) == (-2, False, 3 * fit.njev)
    assert seen[0].cost > seen[1].cost == fit.cost == pytest.approx(18 * np.sum(decay(fit.x) ** 2))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning", "ignore:.*fork.*:RuntimeWarning")
def test_a_pool_of_processes():
    assert_array_equal(least_squares(np.sin, [3, 6], workers=2).x, least_squares(np.sin, [3, 6]).x)


def test_it_prints_only_when_asked(capsys):
    lines = []
    for verbose in (0, 1, 2):
        fit = least_squares(decay, X0, verbose=verbose)
        lines.append(capsys.readouterr().out.splitlines())
    assert (lines[0], lines[1][0], lines[2][-2:]) == ([], fit.message, lines[1])
    assert len(lines[2]) == fit.njev + 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "other"}, "method"),
        ({"jac": "other"}, "jac"),
        ({"jac": lambda x: np.eye(3)}, "jac returned the wrong shape"),
        ({"jac": lambda x: decay_jacobian(x) * np.nan}, "jac must be finite"),
        ({"tr_solver": "other"}, "tr_solver"),
        ({"loss": "other"}, "loss"),
        ({"loss": lambda z: z}, "loss returned the wrong shape"),
        ({"verbose": 3}, "verbose"),
        ({"max_nfev": 0}, "max_nfev"),
        ({"x0": X0 * 1j}, "x0 must be real"),
        ({"x0": [X0]}, "x0 must have at most 1"),
        ({"bounds": (0.5, 9)}, "x0, which is outside them at index 2"),
        ({"bounds": (X0, X0 - 1)}, "bounds cross at index 0"),
        ({"bounds": (0.5, 9)}, "^Initial guess is outside of provided bounds"),
        ({"bounds": (0, [9, 9])}, "bounds have an upper side"),
        ({"x_scale": -1}, "x_scale"),
        ({"x_scale": "other"}, "x_scale"),
        ({"x_scale": [1, 2]}, "x_scale"),
        ({"jac_sparsity": np.eye(3)}, "jac_sparsity"),
        (dict.fromkeys(TIGHT), "ftol, xtol or gtol"),
        ({"fun": lambda x: np.eye(3)}, "fun must return at most 1"),
        ({"fun": lambda x: x * np.nan}, "Residuals are not finite in the initial point"),
    ],
)
def test_what_scipy_refuses(change, message):
    with pytest.raises(ValueError, match=message):
        least_squares(**{"fun": decay, "x0": X0} | change)


@pytest.mark.parametrize("loss", ["soft_l1", "huber"])
def test_a_robust_fit_goes_on_while_short_steps_gain(loss):
    # Beside x[0], every step in x[1] is short. The outliers' pulls cancel, so the answer is 0.
    data = np.array([-90, -50, -20, 0, 20, 50, 90])
    fit = least_squares(
        lambda x: np.append(1e8 * x[1] - data, x[0] - 1e3),
        [1e3, 3e-7],
        loss=loss,
        x_scale=[1, 1e-8],
    )
    assert abs(1e8 * fit.x[1]) < 0.01


@pytest.mark.parametrize("loss", ["linear", "soft_l1"])
def test_a_tall_jacobian_is_reduced_in_blocks_to_the_same_fit(loss):
    t = np.linspace(0, 4, 23_456)  # several blocks, and a part of one
    y = 3 * np.exp(-t) + 0.5 + 2 * np.sin(1e5 * t**2)
    options = {"loss": loss, "bounds": (0, [9, 0.9, 9]), "ftol": 1e-14}
    ours, theirs = (
        each(lambda p: p[0] * np.exp(-p[1] * t) + p[2] - y, [1, 0.5, 1], **options)
        for each in (least_squares, so.least_squares)
    )
    assert ours.x[1] == 0.9
    assert_allclose(ours.x, theirs.x, rtol=1e-5)


@pytest.mark.parametrize("jac", ["2-point", "3-point"])
@pytest.mark.parametrize("options", [{}, {"constraints": ([1, 0, 1], 3.4, 3.4)}])
def test_the_covariance_of_a_tall_fit_comes_from_its_triangle(jac, options):
    def model(t, a, k, c):
        return a * np.exp(-k * t) + c

    curve_fit = pytest.importorskip("galahad_trs.optimize").curve_fit
    t = np.linspace(0, 4, 23_456)
    y = model(t, 3, 1, 0.5) + 2 * np.sin(1e5 * t**2)
    p, covariance = curve_fit(model, t, y, [1, 2, 1], jac=jac, **options)
    with_jacobian = curve_fit(model, t, y, [1, 2, 1], jac=jac, full_output=True, **options)
    assert_array_equal(p, with_jacobian[0])
    assert_array_equal(covariance, with_jacobian[1])
    Z = np.array([[1, 0], [0, 1], [-1, 0]]) if options else np.eye(3)
    J = np.c_[np.exp(-p[1] * t), -p[0] * t * np.exp(-p[1] * t), 1 + 0 * t] @ Z
    variance = np.sum((model(t, *p) - y) ** 2) / (len(t) - Z.shape[1])
    assert_allclose(covariance, variance * Z @ np.linalg.inv(J.T @ J) @ Z.T, rtol=1e-5)


def test_columns_are_grouped_however_many_groups_they_need():
    pattern = np.random.default_rng(0).random((40, 400)) < 0.02
    pattern[0, :150] = True
    J = pattern * np.random.default_rng(1).uniform(1, 2, pattern.shape)
    fit = least_squares(lambda x: J @ x, np.ones(400), jac_sparsity=pattern, max_nfev=1)
    assert_allclose(fit.jac.toarray(), J, atol=1e-5)
