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

    It stands in for SciPy's ``"trust-exact"``. Give the parameters that follow ``callback`` as the
    ``options`` of `scipy.optimize.minimize`.

    Parameters
    ----------
    fun, x0, args
        The objective ``fun(x, *args)``, the start, and any further arguments.
    jac : callable or bool, optional
        The gradient, or True if ``fun`` returns it too. By default, central differences.
    hess : callable, scipy.optimize.HessianUpdateStrategy, "2-point", "3-point" or "cs", optional
        A callable may return a sparse matrix. A string asks for differences of the gradient, which
        are also the default. An update strategy gives way to them at the last test, which takes n
        gradients, or if the search stalls.
    hessp : callable, optional
        It is not used; see `trust_krylov`.
    bounds : scipy.optimize.Bounds, or a pair (lower, upper) for each unknown
        None means no bound. ``x0`` is clipped, nothing is evaluated outside, and ``gtol`` applies
        to the projected gradient.
    constraints : scipy.optimize.LinearConstraint or a list of them
        The search starts from the feasible point that is nearest to ``x0``, and stays feasible.
        Only finite differences may cross the side of a row. ``gtol`` applies to the gradient of the
        Lagrangian.
    callback : callable, optional
        It is called after each iteration with ``x``. If its parameter is named
        ``intermediate_result``, it gets ``x``, ``fun``, ``jac``, ``nit``, ``trust_radius``, and
        ``hess`` if there is one. It may raise ``StopIteration``.
    initial_trust_radius, max_trust_radius : float, optional
        By default the first comes from the size of ``x0``, and there is no limit.
    eta : float
        A step is accepted if it achieves this fraction of the decrease that its model predicts.
    gtol, tol : float, optional
        A success needs a gradient below ``gtol``, which defaults to ``tol``, and a Newton step that
        predicts a negligible decrease. A value of 1e-4 or more is enough by itself. By default it
        is 1e-4, but only says when to make that test, which is also made when no step lowers the
        function.
    maxiter : int, optional
        The most iterations; by default 200 n.
    disp : bool
        Whether to print a report at the end.
    verbose : {0, 1, 2}
        1 prints a report at the end, and 2 a row for each iteration too.
    return_all : bool
        Whether to keep the iterates, as ``allvecs``.
    M : array_like or sparse matrix, optional
        The norm of the trust region, as in `galahad_trs.solve`.
    dtype : {float64, float32}
        Of the x that the functions get, and of the result's.
    **unknown
        ``subproblem_maxiter`` has no effect. Any other option gives an ``OptimizeWarning``.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With SciPy's fields and status codes. With ``constraints``, ``v`` holds the multipliers as
        it does for ``"trust-constr"``.

    Raises
    ------
    ValueError, TypeError
        If an argument is bad, or if a constraint is not linear.
    galahad_trs.InfeasibleError
        If no point satisfies ``bounds`` and ``constraints``.

    See Also
    --------
    trust_krylov : For large problems, and for products with the Hessian.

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

    It stands in for SciPy's ``"trust-krylov"`` and ``"trust-ncg"``. Steps come from products with
    the Hessian; a matrix is factorized only when that is cheaper, or when inexact steps make no
    progress. Before it reports success, it makes sure that there is no negative curvature.

    Parameters
    ----------
    fun, x0, args, jac, bounds, constraints, callback
        As in `trust_exact`.
    hess : callable, scipy.optimize.HessianUpdateStrategy, "2-point", "3-point" or "cs"
        A callable may return a dense or sparse matrix, or a ``LinearOperator``.
    hessp : callable
        ``hessp(x, v, *args)`` is the Hessian at x times v. It is used if there is no ``hess``.
    initial_trust_radius, max_trust_radius, eta, gtol, tol, maxiter, disp, verbose, return_all
        As in `trust_exact`.
    inexact : bool
        If False, solve each subproblem to a relative residual of 1e-8.
    saddle_check : bool
        If False, spend no products on negative curvature, so a success may be a saddle point.
    M : array_like or sparse matrix, optional
        The norm of the trust region, as in `galahad_trs.solve`. It also preconditions the steps, so
        it should resemble the Hessian, and be cheap to factorize.
    M_inverse : LinearOperator, array_like, sparse matrix or callable, optional
        A preconditioner, as in `galahad_trs.solve`, or a function of x that returns one. It cannot
        be used with ``M``, ``bounds`` or ``constraints``.
    dtype : {float64, float32}
        Of the x and v that the functions get, and of the result's x.
    **unknown
        As in `trust_exact`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from `trust_exact`.

    Raises
    ------
    ValueError, TypeError, galahad_trs.InfeasibleError
        As in `trust_exact`.

    See Also
    --------
    trust_exact : For a Hessian that is cheap to factorize.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der, rosen_hess_prod
    >>> from galahad_trs.optimize import trust_krylov
    >>> fit = minimize(rosen, [-1.2, 1], jac=rosen_der, hessp=rosen_hess_prod, method=trust_krylov)
    >>> fit.x.round(3)
    array([1., 1.])
    """
    return Minimization(Options(takes_products=True, **locals())).run()
