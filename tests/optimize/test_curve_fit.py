"""`optimize.curve_fit`, beside SciPy's."""

import inspect
import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

so = pytest.importorskip("scipy.optimize")
curve_fit = pytest.importorskip("galahad_trs.optimize").curve_fit

T = np.linspace(0, 4, 25)
Y = 2 * np.exp(-1.3 * T) + 0.5 + 0.02 * np.sin(40 * T)
SIGMA = np.linspace(0.01, 0.05, 25)
COVARIANCE = np.outer(SIGMA, SIGMA) * 0.5 ** abs(np.subtract.outer(np.arange(25), np.arange(25)))


def decay(t, a, rate, level):
    return a * np.exp(-rate * t) + level


def decay_jacobian(t, a, rate, level):
    return np.stack([np.exp(-rate * t), -a * t * np.exp(-rate * t), np.ones_like(t)], axis=-1)


def assert_same(ours, theirs):
    errors = np.sqrt(np.diag(theirs[1]))
    assert_allclose(ours[0] / errors, theirs[0] / errors, atol=1e-3, rtol=0)
    assert_allclose(*(each[1] / np.outer(errors, errors) for each in (ours, theirs)), atol=1e-3)


def test_it_has_scipys_signature():
    ours, theirs = (inspect.signature(each).parameters for each in (curve_fit, so.curve_fit))
    assert [(p.name, p.kind, p.default) for p in ours.values()] == [
        (p.name, p.kind, p.default) for p in theirs.values()
    ]
    assert pickle.loads(pickle.dumps(curve_fit)) is curve_fit


@pytest.mark.parametrize("sigma", [None, 0.1, SIGMA, COVARIANCE], ids=["no", "0-D", "1-D", "2-D"])
@pytest.mark.parametrize("absolute_sigma", [False, True])
@pytest.mark.parametrize(
    "more",
    [
        {},
        {"p0": [3, 2, 0]},
        {"bounds": (0, [9, 9, 0.45])},
        {"bounds": so.Bounds([0, 0, 0], [9, 9, 9]), "method": "dogbox"},
        {"method": "trf", "loss": "soft_l1", "f_scale": 0.5, "jac": "3-point", "x_scale": "jac"},
        {"maxfev": 500, "epsfcn": 1e-10, "factor": 10, "diag": [1, 2, 3], "gtol": 0.0},
    ],
)
def test_it_agrees_with_scipy(sigma, absolute_sigma, more):
    given = {"sigma": sigma, "absolute_sigma": absolute_sigma, "ftol": 1e-12} | more
    assert_same(curve_fit(decay, T, Y, **given), so.curve_fit(decay, T, Y, **given))


@pytest.mark.parametrize("sigma", [None, SIGMA, COVARIANCE], ids=["no", "1-D", "2-D"])
def test_a_jacobian(sigma):
    theirs = so.curve_fit(decay, T, Y, sigma=sigma)
    assert_same(curve_fit(decay, T, Y, sigma=sigma, jac=decay_jacobian), theirs)
    by_rows = {"jac": lambda *given: decay_jacobian(*given).T, "col_deriv": True}
    assert_same(curve_fit(decay, T, Y, sigma=sigma, **by_rows), theirs)


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, np.inf)])
def test_the_covariance_is_right_in_any_units(bounds):
    unit = np.array([1e-14, 1e11, 1e-14])
    popt, pcov = curve_fit(decay, T / 1e11, 1e-14 * Y, unit, bounds=bounds)
    assert_same((popt / unit, pcov / np.outer(unit, unit)), so.curve_fit(decay, T, Y))


@pytest.mark.parametrize("method", ["lm", "trf"])
def test_the_full_output(method):
    calls = []
    ours = curve_fit(
        lambda *given: calls.append(1) or decay(*given), T, Y, [1, 1, 1], method=method,
        full_output=True,
    )  # fmt: skip
    theirs = so.curve_fit(decay, T, Y, method=method, full_output=True)
    assert (ours[2].keys(), type(ours[3]), 1 <= ours[4] <= 4) == (theirs[2].keys(), str, True)
    assert_array_equal(ours[2]["fvec"], decay(T, *ours[0]) - Y)
    if method == "lm":
        R, J = np.triu(ours[2]["fjac"].T[:3]), decay_jacobian(T, *ours[0])[:, ours[2]["ipvt"]]
        assert_allclose(R.T @ R, J.T @ J, rtol=1e-3)
        assert ours[2]["nfev"] == len(calls)


def test_lists_integers_and_two_dimensional_data():
    assert_allclose(curve_fit(lambda t, a, b: a * t + b, [0, 1, 2], [1, 3, 5], [1, 0])[0], [2, 1])
    grid = np.mgrid[:4, :5]
    for xdata, ydata in ((grid, grid[0] - 2 * grid[1]), (grid.reshape(2, -1), None)):
        ydata = xdata[0] - 2 * xdata[1] if ydata is None else ydata
        assert_allclose(curve_fit(lambda x, a, b: a * x[0] + b * x[1], xdata, ydata)[0], [1, -2])
    assert_allclose(curve_fit(lambda x, a: a * x["t"], {"t": T}, 3 * T)[0], 3)
    assert_allclose(curve_fit(lambda t, a: a, T, Y)[0], Y.mean())
    assert_allclose(curve_fit(partial(decay, level=0.5), T, Y)[0], [2, 1.3], rtol=0.02)


def test_pandas_columns():
    table = pytest.importorskip("pandas").DataFrame({"t": T, "y": Y, "s": SIGMA}, index=T + 7)
    theirs = so.curve_fit(decay, T, Y, sigma=SIGMA)
    assert_same(curve_fit(decay, table.t, table.y, sigma=table.s), theirs)


@pytest.mark.parametrize("sigma", [None, SIGMA, COVARIANCE], ids=["no", "1-D", "2-D"])
def test_nan_and_masked_samples_are_left_out(sigma):
    t, y, kept = T.copy(), Y.copy(), ~np.isin(np.arange(25), [3, 11])
    t[3] = y[11] = np.nan
    rest = None if sigma is None else sigma[np.ix_(*[kept] * sigma.ndim)]
    theirs = so.curve_fit(decay, T[kept], Y[kept], sigma=rest)
    assert_same(curve_fit(decay, t, y, sigma=sigma, nan_policy="omit"), theirs)
    assert_same(curve_fit(decay, *map(np.ma.masked_invalid, (t, y)), sigma=sigma), theirs)


def test_a_fixed_parameter_has_no_covariance_and_costs_no_degree_of_freedom():
    popt, pcov = curve_fit(decay, T, Y, bounds=([0, 1.3, 0], [9, 1.3, 9]))
    theirs = so.curve_fit(lambda t, a, level: decay(t, a, 1.3, level), T, Y)
    assert_same((popt[::2], pcov[::2, ::2]), theirs)
    assert (popt[1], *pcov[1], *pcov[:, 1]) == (1.3, *[0] * 6)


@pytest.mark.parametrize(
    ("f", "count"),
    [
        (lambda t, a, b: a * t, 25),
        (lambda t, a, b: (a + b) * t, 25),
        (lambda t, a, b: a * t + b, 2),
    ],
    ids=["unused", "redundant", "no freedom"],
)
def test_a_covariance_that_cannot_be_estimated(f, count):
    with pytest.warns(so.OptimizeWarning, match="could not be estimated") as caught:
        pcov = curve_fit(f, T[-count:], Y[-count:])[1]
    assert (np.isinf(pcov).all(), caught[0].filename) == (True, __file__)


@pytest.mark.parametrize(
    ("change", "kind", "message"),
    [
        ({"maxfev": 6}, RuntimeError, "Optimal parameters not found: Number of calls.*maxfev = 6"),
        ({"method": "trf", "maxfev": 2}, RuntimeError, "not found: The maximum number"),
        ({"ydata": Y * np.nan}, ValueError, "array must not contain infs or NaNs"),
        ({"xdata": T + np.inf}, ValueError, "array must not contain infs or NaNs"),
        ({"ydata": Y * np.nan, "nan_policy": "raise"}, ValueError, "The input contains nan"),
        ({"nan_policy": "propagate"}, ValueError, "is not supported by this function"),
        ({"ydata": []}, ValueError, "`ydata` must not be empty"),
        ({"xdata": T[:2], "ydata": Y[:2]}, TypeError, "must not exceed"),
        ({"sigma": SIGMA[:5]}, ValueError, "`sigma` has incorrect shape"),
        ({"sigma": -COVARIANCE}, ValueError, "`sigma` must be positive definite"),
        ({"args": (1,)}, ValueError, "'args' is not a supported keyword"),
        ({"colour": 1}, TypeError, "unexpected keyword argument 'colour'"),
        ({"f": lambda *given: T}, ValueError, "Unable to determine number of fit parameters"),
        ({"p0": [1, 1, 1], "bounds": (2, 3)}, ValueError, "Initial guess is outside of provided"),
        ({"method": "other"}, ValueError, "method"),
    ],
)
def test_it_raises_what_scipy_does(change, kind, message):
    with pytest.raises(kind, match=message):
        curve_fit(**{"f": decay, "xdata": T, "ydata": Y} | change)


def test_a_model_may_itself_fit():
    def outer(t, rate):
        (a, level), _ = curve_fit(lambda t, a, level: decay(t, a, rate, level), t, Y)
        return decay(t, a, rate, level)

    assert_allclose(
        curve_fit(outer, T, Y, epsfcn=1e-10)[0], curve_fit(decay, T, Y)[0][1], rtol=1e-4
    )
