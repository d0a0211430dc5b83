"""`least_squares`."""

import multiprocessing
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult

from galahad_trs import _arguments
from galahad_trs.optimize._fits.driver import Driver
from galahad_trs.optimize._fits.large_jacobian import Sparsity
from galahad_trs.optimize._fits.options import (
    NO_BOUNDS,
    FitOptions,
    check_choice,
    check_function,
    feasible_start,
    read_bounds,
    read_start,
)
from galahad_trs.optimize._fits.report import Observer, print_summary, result_of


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
    `galahad_trs.solve_least_squares`. The arguments, the status codes and the result are SciPy's,
    with these differences:

    - By default, the fit does not depend on the units of the parameters or of the residuals.
    - ``success`` is true only at a stationary point. A fit that stalls elsewhere has status 0, and
      its message names the likely cause.
    - A parameter that ``active_mask`` marks is exactly on its bound. Equal bounds fix a parameter,
      and a bound of None is no bound.
    - Masked residuals are left out.
    - ``tr_solver`` and ``tr_options`` have no effect, and ``method="lm"`` only makes ``gtol`` a
      limit on the cosine between the residuals and the columns of the Jacobian, as in MINPACK.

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
    driver = Driver(fun, x0, box, feasible_set, options, tuple(args), dict(kwargs or {}))
    run(driver, tr_solver, tr_options, jac_sparsity, verbose, callback, workers)
    result = result_of(driver.fit, box)
    if feasible_set is not None:
        result.v = feasible_set.listed_multipliers(result.x, result.grad, box is not None)
    driver.release()
    return result
