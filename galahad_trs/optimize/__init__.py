"""Methods for `scipy.optimize.minimize` that replace ``"trust-exact"`` and ``"trust-krylov"``."""

import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

try:
    from scipy.optimize import OptimizeResult, OptimizeWarning
except ImportError as error:
    raise ImportError("galahad_trs.optimize needs SciPy: pip install scipy") from error

from galahad_trs import _arguments
from galahad_trs._galahad.structs import is_single
from galahad_trs.optimize._constraints import Equalities
from galahad_trs.optimize._derivatives import Derivatives
from galahad_trs.optimize._loop import Options, Search, report
from galahad_trs.optimize._steps import ExactSteps, KrylovSteps

__all__ = ["trust_exact", "trust_krylov"]

_IGNORED_OPTIONS = ("inexact", "subproblem_maxiter", "workers")  # SciPy's, with no meaning here


def _minimize(
    steps: ExactSteps, fun: Callable[..., Any], x0: Any, args: Any, jac: Any, hess: Any, hessp: Any,
    bounds: Any, constraints: Any, callback: Callable[..., Any] | None,
    initial_trust_radius: float, max_trust_radius: float, eta: float, gtol: float | None,
    tol: float | None, maxiter: int | None, disp: bool, return_all: bool, M: Any, dtype: DTypeLike,
    unknown: dict[str, Any],
) -> OptimizeResult:  # fmt: skip
    if bounds is not None:
        raise ValueError("bounds are not supported by trust_exact or trust_krylov")
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be a function, not {callback!r}")
    x = np.array(_arguments.real_array(x0, "x0"), np.float64).ravel()
    _arguments.check_order(len(x), "x0")
    if not np.isfinite(x).all():
        raise ValueError("x0 must be finite, for fun, jac and hess to be finite at x0")
    if gtol is None:
        gtol = 1e-4 if tol is None else _arguments.number(tol, "tol")
    options = Options(
        initial_trust_radius=_arguments.number(initial_trust_radius, "initial_trust_radius"),
        max_trust_radius=_arguments.number(max_trust_radius, "max_trust_radius"),
        eta=_arguments.number(eta, "eta"),
        gtol=_arguments.number(gtol, "gtol"),
        maxiter=200 * len(x) if maxiter is None else _arguments.number(maxiter, "maxiter"),
        return_all=return_all,
        dtype=np.dtype(np.float32 if is_single(dtype) else np.float64),
    )
    if strangers := [name for name in unknown if name not in _IGNORED_OPTIONS]:
        message = f"Unknown solver options: {', '.join(strangers)}"
        warnings.warn(message, OptimizeWarning, stacklevel=4)
    args = args if isinstance(args, tuple) else (args,)
    derivatives = Derivatives(
        fun, jac, hess, hessp, args, len(x), options.dtype, steps.takes_products
    )
    equalities = Equalities(constraints, len(x))
    if M is not None and np.shape(M)[:1] not in ((), (len(x),)):
        raise ValueError(f"M has shape {np.shape(M)}, but x0 has {len(x)} unknowns")
    steps.start(M, equalities.A)
    try:
        result = Search(derivatives, equalities, steps, options, equalities.nearest(x)).run(
            callback
        )
    except ValueError as error:
        ours = r"^(a product with )?H (?=is not symmetric: |has shape \(|has the wrong shape)"
        if re.match(ours, str(error)):  # the solver knows the Hessian as H
            error.args = (re.sub(ours, rf"\1{derivatives.source} ", str(error)),)
        raise
    if disp:
        report(result)
    return result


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
    initial_trust_radius: float = 1.0,
    max_trust_radius: float = 1000.0,
    eta: float = 0.15,
    gtol: float | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
    disp: bool = False,
    return_all: bool = False,
    M: Any = None,
    dtype: DTypeLike = np.float64,
    **unknown: Any,
) -> OptimizeResult:
    """Minimize by a trust-region Newton method. Pass this as ``method`` to ``minimize``.

    The options, callbacks and result are those of SciPy's ``"trust-exact"``; ``gtol`` defaults to
    ``tol``, and that to 1e-4. These go further:

    Parameters
    ----------
    hess : callable, scipy.optimize.HessianUpdateStrategy, "2-point", "3-point" or "cs"
        A callable may return a sparse matrix. A string asks for differences of ``jac``.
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
    return _minimize(
        ExactSteps(), fun, x0, args, jac, hess, hessp, bounds, constraints, callback,
        initial_trust_radius, max_trust_radius, eta, gtol, tol, maxiter, disp, return_all, M, dtype,
        unknown,
    )  # fmt: skip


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
    initial_trust_radius: float = 1.0,
    max_trust_radius: float = 1000.0,
    eta: float = 0.15,
    gtol: float | None = None,
    tol: float | None = None,
    maxiter: int | None = None,
    disp: bool = False,
    return_all: bool = False,
    inexact: bool = True,
    M: Any = None,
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

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der, rosen_hess_prod
    >>> from galahad_trs.optimize import trust_krylov
    >>> fit = minimize(rosen, [-1.2, 1], jac=rosen_der, hessp=rosen_hess_prod, method=trust_krylov)
    >>> fit.x.round(3)
    array([1., 1.])
    """
    steps = KrylovSteps(bool(inexact), by_differences=isinstance(hess, str))
    return _minimize(
        steps, fun, x0, args, jac, hess, hessp, bounds, constraints, callback,
        initial_trust_radius, max_trust_radius, eta, gtol, tol, maxiter, disp, return_all, M, dtype,
        unknown,
    )  # fmt: skip
