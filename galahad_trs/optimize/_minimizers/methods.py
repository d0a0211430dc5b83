"""`trust_exact` and `trust_krylov`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy.optimize import OptimizeResult

from galahad_trs.optimize._minimizers.minimize import Minimization
from galahad_trs.optimize._minimizers.options import Options


def trust_exact(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    *,
    initial_trust_radius: float | None = None,
    max_trust_radius: float = np.inf,
    eta: float = 0.15,
    gtol: float | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
    disp: bool = False,
    verbose: int = 0,
    return_all: bool = False,
    M: Any = None,
    dtype: DTypeLike = np.float64,
    **unknown: Any,
) -> OptimizeResult:
    """Minimize by a trust-region Newton method. Pass this as ``method`` to ``minimize``.

    The options, callbacks and result are those of SciPy's ``"trust-exact"``; ``gtol`` defaults to
    ``tol``. These go further:

    Parameters
    ----------
    gtol : float, optional
        A success needs a gradient below it, and a Newton step that predicts a negligible decrease.
        A value of 1e-4 or more is enough by itself. By default it is 1e-4, but only says when to
        make that test, which is also made when no step lowers the function.
    initial_trust_radius : float, optional
        By default it comes from the size of ``x0``. The radius has no limit unless
        ``max_trust_radius`` is given.
    verbose : {0, 1, 2}
        1 prints a report at the end, and 2 a row for each iteration too.
    jac : callable or bool, optional
        Without it, the gradient is found by central differences.
    hess : callable, scipy.optimize.HessianUpdateStrategy, "2-point", "3-point" or "cs", optional
        A callable may return a sparse matrix. A string asks for differences of the gradient, which
        are also the default. An update strategy cannot see negative curvature, so with one a
        success may be a saddle point.
    bounds : scipy.optimize.Bounds, or a pair (lower, upper) for each unknown
        None means no bound. ``x0`` is clipped, nothing is evaluated outside, and ``gtol`` applies
        to the projected gradient. There can then be no constraints, and M must be diagonal.
    constraints : scipy.optimize.LinearConstraint or a list of them
        Equalities only. ``x0`` is moved to the nearest feasible point, and ``gtol`` applies to the
        part of the gradient that the constraints leave free.
    M : array_like or sparse matrix, optional
        The norm of the trust region, as in `galahad_trs.solve`.
    dtype : {float64, float32}
        Of the x that the functions get, and of the result's.
    callback : callable
        An ``intermediate_result`` has ``x``, ``fun``, ``jac``, ``nit``, ``trust_radius``, and
        ``hess`` if there is one.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der, rosen_hess
    >>> from galahad_trs.optimize import trust_exact
    >>> minimize(rosen, [-1.2, 1], jac=rosen_der, hess=rosen_hess, method=trust_exact).x.round(3)
    array([1., 1.])
    """
    return Minimization(Options(takes_products=False, **locals())).run()


def trust_krylov(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    *,
    initial_trust_radius: float | None = None,
    max_trust_radius: float = np.inf,
    eta: float = 0.15,
    gtol: float | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
    disp: bool = False,
    verbose: int = 0,
    return_all: bool = False,
    inexact: bool = True,
    saddle_check: bool = True,
    M: Any = None,
    M_inverse: Any = None,
    dtype: DTypeLike = np.float64,
    **unknown: Any,
) -> OptimizeResult:
    """Minimize by an inexact trust-region Newton method, for large problems.

    This takes all that `trust_exact` does, and the options of SciPy's ``"trust-krylov"``. Steps
    come from products with the Hessian; a matrix is factorized only when that is cheaper. Before
    it reports success, it spends a bounded number of products on looking for negative curvature.

    Parameters
    ----------
    hess : callable, scipy.optimize.HessianUpdateStrategy, "2-point", "3-point" or "cs"
        A callable may return a dense or sparse matrix, or a ``LinearOperator``.
    hessp : callable
        ``hessp(x, v, *args)`` is the Hessian at x times v. It is used if there is no ``hess``.
    inexact : bool
        If False, solve each subproblem to a relative residual of 1e-8.
    saddle_check : bool
        If False, spend no products on negative curvature, so a success may be a saddle point.
    M_inverse : LinearOperator, array_like, sparse matrix or callable, optional
        A preconditioner, as in `galahad_trs.solve`, or a function of x that returns one. It cannot
        be used with ``M``, ``bounds`` or ``constraints``.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der, rosen_hess_prod
    >>> from galahad_trs.optimize import trust_krylov
    >>> fit = minimize(rosen, [-1.2, 1], jac=rosen_der, hessp=rosen_hess_prod, method=trust_krylov)
    >>> fit.x.round(3)
    array([1., 1.])
    """
    return Minimization(Options(takes_products=True, **locals())).run()
