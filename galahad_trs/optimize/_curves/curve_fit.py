"""`curve_fit`."""

import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
from scipy.optimize import OptimizeWarning

from galahad_trs import _arguments
from galahad_trs._arguments import Box, Reals
from galahad_trs._errors import BadType, BadValue
from galahad_trs._linalg import EPS
from galahad_trs.optimize._curves.curve_data import CurveData, CurveResiduals
from galahad_trs.optimize._least_squares.driver import Driver
from galahad_trs.optimize._least_squares.least_squares import run
from galahad_trs.optimize._least_squares.options import (
    NO_BOUNDS,
    FitOptions,
    check_function,
    feasible_start,
    read_bounds,
    read_start,
)
from galahad_trs.optimize._least_squares.report import status_of

_STEERING = "ftol", "xtol", "gtol", "x_scale", "loss", "f_scale", "diff_step", "max_nfev"
_RUNNING = "tr_solver", "tr_options", "jac_sparsity", "verbose", "callback", "workers"
_MINPACK_STATUS = {1: 4, 2: 1, 3: 2, 4: 3}  # for each of `least_squares` that is a success
_MINPACK_ITERATIONS = 200  # what its default limit on calls allows


def _count_parameters(f: Callable[..., Any]) -> int:
    kinds = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
    count = sum(each.kind in kinds for each in inspect.signature(f).parameters.values()) - 1
    if count < 1:
        raise BadValue("Unable to determine number of fit parameters.", "Pass p0.")
    return count


def _default_start(n: int, box: Box | None) -> Reals:
    """SciPy's: ones, or the middle of the bounds, or 1 inside the only bound."""
    if box is None:
        return np.ones(n)
    has_lower, has_upper = np.isfinite(box)
    with np.errstate(invalid="ignore"):
        choices = [box.lower / 2 + box.upper / 2, box.lower + 1, box.upper - 1]
    return np.select([has_lower & has_upper, has_lower, has_upper], choices, 1.0)


def read_options(n: int, jac: Any, method: str, keywords: dict[str, Any]) -> FitOptions:
    """Take from the keywords those of `leastsq` and `least_squares` that steer the loop."""
    jac, most_evaluations = "2-point" if jac is None else jac, max(100 * n, _MINPACK_ITERATIONS)
    if not keywords:
        return FitOptions(n, jac, method, max_nfev=most_evaluations)
    steering = {name: keywords.pop(name) for name in _STEERING if name in keywords}
    for name in ("ftol", "xtol", "gtol"):
        if method == "lm" and steering.get(name) == 0:  # MINPACK's way to turn a test off
            steering[name] = None if name == "gtol" else EPS
    maxfev, epsfcn, diag = (keywords.pop(name, None) for name in ("maxfev", "epsfcn", "diag"))
    keywords.pop("factor", None)  # the first radius, in MINPACK's own scaling
    if epsfcn is not None and _arguments.number(epsfcn, "epsfcn") > EPS:
        steering.setdefault("diff_step", math.sqrt(epsfcn))
    if diag is not None:
        steering.setdefault("x_scale", 1 / _arguments.real_array(diag, "diag"))
    counts_calls = method == "lm" and bool(maxfev) and steering.get("max_nfev") is None
    if steering.get("max_nfev") is None:
        steering["max_nfev"] = maxfev or most_evaluations
    options = FitOptions(n, jac, method, **steering)
    if counts_calls:
        options.most_calls = options.max_nfev
    return options


def refuse_strangers(function: str, keywords: dict[str, Any], known: tuple[str, ...]) -> None:
    if "args" in keywords:
        raise BadValue("'args'", "is not a supported keyword argument.")
    for name in keywords:
        if name not in known:
            raise BadType(f"{function}()", f"got an unexpected keyword argument {name!r}")


def _information(driver: Driver, method: str) -> dict[str, Any]:
    """The `infodict` of SciPy's method."""
    residuals = driver.fit.point()[2]
    if method != "lm":
        return {"nfev": driver.fit.evaluations, "fvec": residuals}
    J = driver.fit.jacobian()
    J = J if type(J) is np.ndarray else J @ np.eye(J.shape[1])
    (packed, _), _, order = scipy.linalg.qr(J, mode="raw", pivoting=True)
    projected = scipy.linalg.qr(J[:, order], mode="economic")[0].T @ residuals
    information = {"fvec": residuals, "nfev": driver.calls, "fjac": packed.T}
    if callable(driver.options.jac):
        information["njev"] = driver.fit.jacobians
    return information | {"ipvt": order, "qtf": projected}


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = NO_BOUNDS,
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit ``f(xdata, *params)`` to ``ydata``, as `scipy.optimize.curve_fit` does.

    The fit is that of `least_squares`.

    Parameters
    ----------
    f : callable
        The model, ``f(xdata, *params)``.
    xdata : array_like or object
        Whatever ``f`` takes as its first argument.
    ydata : array_like, shape (m,)
        The data. A sample that is masked here, in ``xdata`` or in ``sigma`` is left out of the
        residuals. ``f`` still gets all of ``xdata``, with NaN where that is masked.
    p0 : array_like, shape (n,), optional
        The start. By default it is all ones, or a point within the bounds, and n comes from the
        signature of ``f``.
    sigma : array_like, optional
        The standard deviation of all the samples or of each, or their (m, m) covariance.
    absolute_sigma : bool
        If False, the covariance is scaled by the reduced chi-squared of the fit.
    check_finite : bool, optional
        Whether to refuse NaN and infinity in the data. That is the default without ``nan_policy``.
    bounds : (lower, upper) or scipy.optimize.Bounds
        As in `least_squares`. A parameter that equal bounds fix has zero covariance, and costs no
        degree of freedom.
    method : {"lm", "trf", "dogbox"}, optional
        It only selects the meaning of ``maxfev`` and ``gtol``, and the form of the full output.
    jac : callable, "2-point", "3-point" or "cs", optional
        A callable takes the arguments of ``f``, and returns the (m, n) Jacobian of the model.
    full_output : bool
        Whether to return ``infodict``, ``mesg`` and ``ier`` too.
    nan_policy : {None, "raise", "omit"}
        What to do with samples that are NaN.
    **kwargs
        The keywords of `scipy.optimize.leastsq` and of `least_squares`, ``constraints`` among them.
        Each independent equation takes the place of one parameter in the degrees of freedom, and
        the covariance lies in the null space of the equations.

    Returns
    -------
    popt : ndarray, shape (n,)
        The parameters.
    pcov : ndarray, shape (n, n)
        Their covariance. If the data do not determine them, it is infinite, with an
        ``OptimizeWarning``, also when there are bounds.
    infodict, mesg, ier : dict, str and int
        With ``full_output``, SciPy's report: at least ``nfev`` and ``fvec``, the message, and the
        status.

    Raises
    ------
    ValueError, TypeError
        If an argument is bad.
    RuntimeError
        If the fit does not converge. The message names the likely cause.

    See Also
    --------
    curve_fit_batch : Fits one model to many curves.

    Examples
    --------
    >>> import numpy as np
    >>> from galahad_trs.optimize import curve_fit
    >>> t = np.linspace(0, 4, 9)
    >>> popt, pcov = curve_fit(lambda t, a, k: a * np.exp(-k * t), t, 3 * np.exp(-t / 2))
    >>> popt.round(6)
    array([3. , 0.5])
    """
    check_function(f, "f")
    if p0 is None:
        box = read_bounds(bounds, n := _count_parameters(f))
        p0 = _default_start(n, box)
    else:
        p0 = read_start(_arguments.real_array(p0, "p0").ravel(), "p0")
        box = read_bounds(bounds, n := len(p0))
    p0, feasible_set = feasible_start(p0, box, kwargs.pop("constraints", None), "p0")
    free = n if box is None else int(np.count_nonzero(box.lower < box.upper))
    free = free if feasible_set is None else feasible_set.free_parameters()
    method = method or ("lm" if box is None and feasible_set is None else "trf")
    data = CurveData(xdata, ydata, sigma, check_finite, nan_policy)
    if method == "lm" and 1 != data.y.size < free:
        raise BadType(
            f"The number of func parameters={n}",
            f"must not exceed the number of data points={data.y.size}",
        )
    residuals = CurveResiduals(f, jac, data, kwargs.pop("col_deriv", False))
    options = read_options(n, residuals.jacobian if callable(jac) else jac, method, kwargs)
    refuse_strangers("curve_fit", kwargs, _RUNNING)

    driver = Driver(residuals.misfit, p0, box, feasible_set, options, (), {}, bool(full_output))
    if residuals.is_plain:
        driver.use_curve(f, data.x, _arguments.contiguous(data.y, "ydata"))
    run(driver, **kwargs)
    status, message = status_of(driver.fit)
    if status <= 0:
        if method == "lm" and driver.fit.status == 0:
            message = f"Number of calls to function has reached maxfev = {options.max_nfev:.0f}."
        raise RuntimeError(f"Optimal parameters not found: {message}")

    pcov, is_estimated = driver.covariance(free, absolute_sigma)
    if not is_estimated:
        warnings.warn("Covariance of the parameters could not be estimated", OptimizeWarning, 2)
    result: tuple[Any, ...] = driver.fit.point()[0], pcov
    if full_output:
        status = _MINPACK_STATUS[status] if method == "lm" else status
        result += _information(driver, method), message, status
    driver.release()
    return result
