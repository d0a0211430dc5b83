"""Fits in any units, from awkward starts and near bounds, and what counts as a success."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

so = pytest.importorskip("scipy.optimize")
linalg = pytest.importorskip("scipy.sparse.linalg")
optimize = pytest.importorskip("galahad_trs.optimize")
least_squares = optimize.least_squares
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

SEEDS = st.integers(0, 2**32)
T = np.linspace(0.1, 6, 60)
TRUTH = np.array([3, 0.7, 2.5, 0.4])
RIPPLE = 0.01 * np.sin(50 * T)


def damped(p, t=T):
    return p[0] * np.exp(-p[1] * t) * np.cos(p[2] * t) + p[3]


def misfit(p):
    return damped(p) - damped(TRUTH) - RIPPLE


def damped_jacobian(p):
    decay, cosine, sine = np.exp(-p[1] * T), np.cos(p[2] * T), np.sin(p[2] * T)
    return np.c_[decay * cosine, -p[0] * T * decay * cosine, -p[0] * T * decay * sine, T**0]


BEST = so.least_squares(misfit, TRUTH, damped_jacobian, ftol=1e-15, xtol=1e-15).x
START = np.array([2, 1, 2.2, 0.1])


@pytest.mark.parametrize("jac", ["2-point", "3-point", "cs", "exact"])
@pytest.mark.parametrize("options", [{}, {"method": "lm"}, {"bounds": (0, None)}])
@settings(max_examples=10)
@given(seed=SEEDS, zero=st.booleans())
def test_a_fit_ends_at_the_same_point_in_any_units(jac, options, seed, zero):
    rng = np.random.default_rng(seed)
    unit, size = 10 ** rng.uniform(-12, 12, 4), 10 ** rng.uniform(-15, 15)
    jac = (lambda p: size * damped_jacobian(p / unit) / unit) if jac == "exact" else jac
    start = START * [1, not zero, 1, not zero]
    fit = least_squares(lambda p: size * misfit(p / unit), start * unit, jac, **options)
    assert fit.success
    assert_allclose(fit.x / unit, BEST, rtol=1e-5)


@pytest.mark.parametrize("tiny", [0, 1e-9, 1e-40, 1e-300, -1e-15])
@pytest.mark.parametrize("where", [[0], [1], [3], [0, 1, 3]])
def test_a_start_near_zero_costs_a_few_more_evaluations(tiny, where):
    start = START.copy()
    start[where] = tiny
    fit = least_squares(misfit, start)
    assert_allclose(fit.x, BEST, rtol=1e-5)
    assert fit.nfev <= least_squares(misfit, START).nfev + 15


def test_a_parameter_whose_unit_is_far_above_its_start():
    fit = least_squares(lambda p: misfit(p * [1, 1, 1, 1e-22]), START)
    assert_allclose(fit.x * [1, 1, 1, 1e-22], BEST, rtol=1e-5)


@pytest.mark.parametrize(("dtype", "rtol"), [(np.float32, 1e-4), (np.float16, 2e-2)])
@pytest.mark.parametrize("rounds", ["parameters", "values", "residuals"])
@settings(max_examples=10)
@given(seed=SEEDS)
def test_a_model_in_low_precision(dtype, rtol, rounds, seed):
    data = damped(TRUTH) + RIPPLE
    fun = {
        "parameters": lambda p: damped(p.astype(dtype), T.astype(dtype)) - data,
        "values": lambda p: (damped(p).astype(dtype) - data) / 0.3,
        "residuals": lambda p: damped(p.astype(dtype), T.astype(dtype)) - data.astype(dtype),
    }[rounds]
    fit = least_squares(fun, START * np.random.default_rng(seed).uniform(0.9, 1.1, 4))
    assert fit.success
    assert_allclose(fit.x, BEST, rtol=rtol)


@pytest.mark.parametrize("noise", [1e-10, 1e-7, 1e-5])
@settings(max_examples=10)
@given(seed=SEEDS)
def test_a_noisy_model(noise, seed):
    rng = np.random.default_rng(seed)
    fit = least_squares(lambda p: misfit(p) + noise * rng.standard_normal(len(T)), START)
    assert fit.success
    assert_allclose(fit.x, BEST, rtol=1e-3)


@pytest.mark.parametrize("wrong", [[-1, -1, -1, -1], [1, -1, 1, 1], [1, 1, -3, 1]])
def test_a_wrong_jacobian_is_no_success(wrong):
    fit = least_squares(misfit, START, lambda p: damped_jacobian(p) * wrong, max_nfev=5000)
    assert (fit.success, fit.status) == (False, 0)
    assert "Jacobian may be wrong" in fit.message


def test_a_wall_of_nan_is_no_success():
    fit = least_squares(lambda p: p - 5 if p[0] < 2 else p * np.nan, [1.0], max_nfev=1000)
    assert (fit.success, fit.x[0]) == (False, pytest.approx(2))
    assert "not finite" in fit.message


def test_residuals_whose_cost_underflows_are_no_success():
    assert not least_squares(lambda p: 1e-180 * misfit(p), START).success


@pytest.mark.parametrize(
    ("fun", "x0", "best"),
    [
        (lambda p: p**2 + 1, [3.0], 0.5),  # the Jacobian vanishes at the minimizer
        (lambda p: [p[0] ** 2, p[1] ** 3], [3.0, 1], 0),  # and at a root
        (lambda p: np.exp(p) - 1, [3.0, -1], 0),  # a constant hides in the residuals
        (lambda p: p[0] * p[1] * T - T + RIPPLE, [3.0, 5], None),  # only the product counts
        (lambda p: p[0] * T - T + RIPPLE, [3.0, 5], None),  # one parameter does nothing
    ],
)
def test_degenerate_minimizers_are_successes(fun, x0, best):
    best = np.linalg.lstsq(T[:, None], RIPPLE, rcond=None)[1][0] / 2 if best is None else best
    fit = least_squares(fun, x0)
    assert fit.success
    assert fit.cost == pytest.approx(best, rel=1e-6, abs=1e-20)


@pytest.mark.parametrize("threshold", [2.05, 2.93, T[30] - 1e-5])
def test_a_threshold_in_the_model_does_not_spoil_the_other_parameters(threshold):
    def fun(p):
        return misfit(p) + 0.1 * (p[4] < T)

    fit = least_squares(fun, np.append(START, threshold))
    rest = so.least_squares(lambda p: fun(np.append(p, threshold)), START, ftol=1e-14)
    assert fit.success
    assert_allclose(fit.x, np.append(rest.x, threshold), rtol=1e-5)


@pytest.mark.parametrize("jac", ["2-point", "3-point"])
@pytest.mark.parametrize("width", [1, 30, 1e3])
def test_a_narrow_peak_at_a_timestamp(width, jac):
    def fit_at(origin):
        def fun(p):
            peak = p[0] * np.exp(-(((origin + width * T - p[1]) / p[2]) ** 2))
            return peak - 3 * np.exp(-((T - 3) ** 2)) - RIPPLE

        fit = least_squares(fun, [2, origin + 3.4 * width, 1.5 * width], jac)
        assert fit.success
        return (fit.x - [0, origin, 0]) / [1, width, width]

    assert_allclose(fit_at(1.7e9), fit_at(0), rtol=1e-4)


def test_loose_tolerances_are_obeyed():
    usual = least_squares(misfit, START).nfev
    for name in ("ftol", "xtol", "gtol"):
        fit = least_squares(misfit, START, **{name: 0.1})
        assert fit.success
        assert fit.nfev < usual


def test_a_given_scale_shapes_the_steps():
    points = []
    least_squares(
        lambda p: points.append(p) or p - 100, [1, 1], lambda p: np.eye(2), x_scale=[1, 3]
    )
    step = points[1] - points[0]
    assert np.linalg.norm(step / [1, 3]) == pytest.approx(np.hypot(1, 1 / 3))
    assert step[1] > 5 * step[0]


@given(seed=SEEDS)
def test_a_narrow_peak_is_not_lost_on_the_bound_of_its_width(seed):
    def peak(p):
        return p[0] * np.exp(-(((T - p[1]) / p[2]) ** 2)) + p[3]

    rng, truth = np.random.default_rng(seed), [5, 3, 0.3, 0.5]
    start = rng.uniform([2, 2.8, 0.8, 0.1], [9, 3.2, 2, 2])
    assert_allclose(
        least_squares(lambda p: peak(p) - peak(truth), start, bounds=(0, None)).x, truth
    )


@pytest.mark.parametrize("side", [-1, 1])
def test_a_best_fit_on_a_bound_ends_exactly_there(side):
    edge = TRUTH[3] - 0.1 * side
    bounds = [None] * 4, [None] * 3 + [edge]
    fit = least_squares(misfit, [2, 1, 2.2, edge - side], bounds=bounds[::side])
    assert (fit.x[3], list(fit.active_mask)) == (edge, [0, 0, 0, side])
    assert fit.nfev <= least_squares(misfit, START).nfev + 5


def test_only_the_bound_where_the_model_is_nan_is_avoided():
    fit = least_squares(lambda p: p + 1 + 0 * np.log(p[1]), np.ones(4), bounds=(0, None))
    assert (fit.success, list(fit.active_mask)) == (True, [-1, 0, -1, -1])
    assert 0 < fit.x[1] < 1e-6


def test_a_start_on_a_bound_where_the_model_is_infinite():
    fit = least_squares(lambda p: np.log((3 - p) / 2), [3.0], bounds=(None, 3))
    assert_allclose(fit.x, 1)


@pytest.mark.parametrize("jac", ["2-point", "3-point", damped_jacobian])
def test_equal_bounds_fix_a_parameter(jac):
    def fun(p):
        assert p[1] == 1
        return misfit(p)

    fit = least_squares(fun, START, jac, ([None, 1, None, None], [None, 1, None, None]))
    rest = so.least_squares(lambda q: misfit(np.insert(q, 1, 1)), np.delete(START, 1), ftol=1e-14)
    assert_allclose(np.delete(fit.x, 1), rest.x, rtol=1e-4)


@pytest.mark.parametrize("form", [None, np.array, "sparse", linalg.aslinearoperator])
def test_masked_residuals_are_left_out(sp, form):
    is_bad = np.arange(len(T)) % 7 == 0
    data = np.ma.array(np.where(is_bad, 1e6, damped(TRUTH)), mask=is_bad)
    form = sp.csr_array if form == "sparse" else form
    jac = "2-point" if form is None else lambda p: form(damped_jacobian(p))
    fit = least_squares(lambda p: damped(p) - data, START, jac)
    assert_allclose(fit.x, TRUTH)
    assert_array_equal(fit.fun[is_bad], 0)


def test_a_model_that_masks_what_is_outside_its_domain_gains_nothing_by_it():
    fit = least_squares(lambda p: np.ma.log(p) - np.log([1e-3, 2]), [5.0, 5], x_scale=1)
    assert_allclose(fit.x, [1e-3, 2])


def test_an_operator_may_read_state_that_a_rejected_trial_overwrites():
    state, costs = np.empty((2, 2)), []

    def fun(p):
        state[:] = [[-20 * p[0], 10], [-1, 0]]
        r = np.array([10 * (p[1] - p[0] ** 2), 1 - p[0]])
        costs.append(r @ r)
        return r

    assert_allclose(least_squares(fun, [-1.2, 1], lambda p: linalg.aslinearoperator(state)).x, 1)
    assert np.diff(costs).max() > 0  # so a trial was rejected


def test_a_linear_loss_needs_no_scale():
    assert_allclose(least_squares(misfit, START, f_scale=None).x, BEST, rtol=1e-5)
    with pytest.raises(TypeError, match="f_scale"):
        least_squares(misfit, START, loss="huber", f_scale=None)


def test_a_chain_of_rods_does_not_crawl_and_its_costs_never_rise(sp):
    """Each rod has a length of 1 and a known angle. The first full step goes far uphill."""
    n, seen, evaluated = 150, [], []
    difference = sp.eye_array(n) - sp.eye_array(n, k=-1)

    def fun(p):
        x, y, angle = p.reshape(3, n)
        rods = np.r_[difference @ x - np.cos(angle), difference @ y - np.sin(angle)]
        r = np.r_[100 * rods, difference @ angle - 0.04]
        evaluated.append(r @ r / 2)
        return r

    def jac(p):
        cosine, sine = (sp.diags_array(100 * f(p[2 * n :])) for f in (np.cos, np.sin))
        stiff = 100 * difference
        return sp.bmat([[stiff, None, sine], [None, stiff, -cosine], [None, None, difference]])

    start = np.r_[np.arange(1.0, n + 1), np.zeros(2 * n)]
    watch = lambda intermediate_result: seen.append(intermediate_result.cost)  # noqa: E731
    fit = least_squares(fun, start, jac, callback=watch)
    assert (fit.success, fit.cost) == (True, pytest.approx(0, abs=1e-18))
    assert fit.nfev <= 25
    assert np.all(np.diff(seen) <= 0)
    assert max(evaluated) > 1e3 * evaluated[0]
    for most in range(1, fit.nfev):
        evaluated.clear()
        assert least_squares(fun, start, jac, max_nfev=most).cost == pytest.approx(min(evaluated))


@pytest.mark.parametrize("method", [optimize.trust_exact, optimize.trust_krylov])
class TestMinimizers:
    @pytest.mark.parametrize("jac", [None, "2-point", so.rosen_der])
    @pytest.mark.parametrize("n", [2, 40])
    def test_missing_derivatives_are_found_by_differences(self, method, jac, n):
        result = so.minimize(so.rosen, np.full(n, 0.8), jac=jac, method=method)
        assert result.success
        assert_allclose(result.x, 1, atol=1e-3)

    def test_differences_stay_within_the_bounds(self, method):
        def fun(x):
            assert np.all((x >= 0) & (x <= 0.5))
            return so.rosen(x)

        result = so.minimize(fun, [0, 0], bounds=[(0, 0.5)] * 2, method=method)
        assert_allclose(result.x, [0.5, 0.25], atol=1e-6)

    @pytest.mark.parametrize("update", [so.BFGS, so.SR1])
    def test_a_steep_bound_does_not_ruin_a_quasi_newton_matrix(self, method, update):
        given = {"jac": lambda v: 1 / v - 3 / v**2, "hess": update(), "bounds": [(1e-9, None)]}
        result = so.minimize(lambda v: np.log(v[0]) + 3 / v[0], [40], method=method, **given)
        assert_allclose(result.x, 3, rtol=1e-2)

    def test_a_function_that_is_nan_on_its_bounds(self, method):
        counts = np.array([3, 0, 0.01, 0, 7])
        given = {"jac": lambda x: 1 - counts / x, "hess": lambda x: np.diag(counts / x**2)}
        result = so.minimize(
            lambda x: np.sum(x - counts * np.log(x)), np.ones(5), bounds=[(0, None)] * 5,
            method=method, **given,
        )  # fmt: skip
        assert result.success
        assert_allclose(result.x, counts, rtol=1e-3, atol=1e-4)
