"""`least_squares`."""

import multiprocessing
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult

from galahad_trs import _arguments
from galahad_trs.optimize._least_squares.driver import Driver
from galahad_trs.optimize._least_squares.large_jacobian import Sparsity
from galahad_trs.optimize._least_squares.options import (
    NO_BOUNDS,
    FitOptions,
    check_choice,
    check_function,
    feasible_start,
    read_bounds,
    read_start,
)
from galahad_trs.optimize._least_squares.report import Observer, print_summary, result_of


def run(
    driver: Driver,
    tr_solver: str | None = None,
    tr_options: Any = None,
    jac_sparsity: Any = None,
    verbose: int = 0,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
) -> None:
    """With those arguments of `least_squares` that do not steer the loop."""
    check_choice(tr_solver, "tr_solver", (None, "exact", "lsmr"))
    check_choice(verbose, "verbose", (0, 1, 2))
    if callback is not None:
        check_function(callback, "callback")
    pattern = None
    if jac_sparsity is not None and not callable(driver.options.jac):
        given = _arguments.matrix(jac_sparsity, "jac_sparsity")
        given = given if sp.issparse(given) else np.atleast_2d(given)
        pattern = Sparsity(_arguments.sparse_copy(given, "jac_sparsity"))
    observer = Observer(callback, verbose == 2) if callback is not None or verbose == 2 else None
    if workers is None or callable(workers):
        driver.run(pattern, observer, workers)
    elif workers != -1 and _arguments.count(workers, "workers", 1) == 1:
        driver.run(pattern, observer, None)
    else:
        with multiprocessing.Pool(None if workers == -1 else workers) as pool:
            driver.run(pattern, observer, pool.map)
    if verbose:
        print_summary(driver.fit)


def least_squares(
    fun: Callable[..., Any],
    x0: Any,
    jac: Any = "2-point",
    bounds: Any = NO_BOUNDS,
    method: str = "trf",
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: float | None = 1.0,
    diff_step: Any = None,
    tr_solver: str | None = None,
    tr_options: Any = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Any = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
    *,
    constraints: Any = None,
) -> OptimizeResult:
    """Minimize ``sum(loss(fun(x)**2)) / 2`` within bounds, as `scipy.optimize.least_squares` does.

    This is a trust-region Levenberg-Marquardt method, with the steps of
    `galahad_trs.solve_least_squares`. By default, it does not depend on the units of the parameters
    or of the residuals.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args, **kwargs)`` returns the m residuals. Those that are masked at ``x0`` are
        left out, and must be masked at every point.
    x0 : array_like, shape (n,)
        The start, within the bounds.
    jac : callable, "2-point", "3-point" or "cs"
        A callable takes the arguments of ``fun``, and returns the (m, n) Jacobian as an array, a
        sparse matrix or a ``LinearOperator``. A string names a scheme of finite differences.
    bounds : (lower, upper) or scipy.optimize.Bounds
        Each side is a scalar or a vector. An infinity or None is no bound, and equal bounds fix a
        parameter.
    method : {"trf", "dogbox", "lm"}
        It selects no other algorithm. With ``"lm"``, ``gtol`` limits the cosine between the
        residuals and each column of the Jacobian, as in MINPACK.
    ftol, xtol, gtol : float or None
        Tolerances on the change of the cost, on the step, and on the gradient. At 1e-7 or
        below, they only say when to test for a stationary point. A larger one applies as it
        stands. None switches one off.
    x_scale : array_like, "jac" or None
        The unit of each parameter. By default each is measured by its own size, and with ``"jac"``
        by its column of the Jacobian.
    loss : {"linear", "soft_l1", "huber", "cauchy", "arctan"} or callable
        A robust loss limits the weight of outliers. A callable takes the squared residuals, and
        returns the loss and its first two derivatives, with shape (3, m).
    f_scale : float
        The size of residual at which a robust loss begins to act.
    diff_step : array_like, optional
        The relative step of finite differences. By default it suits each parameter and the
        precision of ``fun``. The last test, and any steps that follow it, choose their own.
    tr_solver, tr_options
        These are accepted for compatibility, and have no effect on the steps.
    jac_sparsity : array_like or sparse matrix, shape (m, n), optional
        The entries of the Jacobian that may be nonzero. Differences then take several columns at
        once, and give a sparse matrix.
    max_nfev : int, optional
        The most evaluations of ``fun``, besides those for differences.
    verbose : {0, 1, 2}
        1 prints a report at the end, and 2 a row for each iteration too.
    args, kwargs : tuple and dict
        Further arguments of ``fun`` and ``jac``.
    callback : callable, optional
        It is called after each iteration with ``x``, or with a result if its parameter is named
        ``intermediate_result``. It may raise ``StopIteration`` to end the fit.
    workers : map-like callable, optional
        It evaluates ``fun`` at the points of finite differences.
    constraints : (C, lower, upper), scipy.optimize.LinearConstraint or a list of those, optional
        As in `galahad_trs.solve`. The fit starts from the nearest feasible point, and stays
        feasible. Only finite differences may cross the side of a row.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With SciPy's fields and status codes: ``x``, ``cost``, ``fun``, ``jac``, ``grad``,
        ``optimality``, ``active_mask``, ``nfev``, ``njev``, ``status``, ``message`` and
        ``success``. With ``constraints``, ``v`` holds their multipliers. ``success`` is true only
        at a stationary point. A fit that stalls elsewhere has status 0, and its message names the
        likely cause. A parameter that ``active_mask`` marks is exactly on its bound.

    Raises
    ------
    ValueError, TypeError
        If an argument is bad, or if the residuals are not finite at ``x0``.
    galahad_trs.InfeasibleError
        If no point satisfies ``bounds`` and ``constraints``.

    See Also
    --------
    curve_fit : Fits a model to data, and gives the covariance.

    Examples
    --------
    >>> from galahad_trs.optimize import least_squares
    >>> fit = least_squares(lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [-1.2, 1])
    >>> fit.x.round(6)
    array([1., 1.])
    """
    check_function(fun, "fun")
    x0 = read_start(x0, "x0")
    box = read_bounds(bounds, len(x0))
    x0, feasible_set = feasible_start(x0, box, constraints, "x0")
    options = FitOptions(
        len(x0), jac, method, ftol, xtol, gtol, x_scale, loss, f_scale, diff_step, max_nfev
    )
    driver = Driver(fun, x0, box, feasible_set, options, tuple(args), dict(kwargs or {}), True)
    run(driver, tr_solver, tr_options, jac_sparsity, verbose, callback, workers)
    result = result_of(driver.fit, box)
    if feasible_set is not None:
        result.v = feasible_set.listed_multipliers(result.x, result.grad, box is not None)
    driver.release()
    return result
