"""A method for `scipy.optimize.minimize` that replaces ``"trust-exact"``."""

import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

try:
    from scipy.optimize import OptimizeResult, OptimizeWarning
except ImportError as error:
    raise ImportError("galahad_trs.optimize needs SciPy: pip install scipy") from error

from galahad_trs import _operands
from galahad_trs._constraints import Equalities
from galahad_trs._errors import TRSError
from galahad_trs._objective import Objective, is_finite
from galahad_trs._operands import Reals
from galahad_trs._solver import Solver

__all__ = ["trust_exact"]

_MESSAGES = {  # SciPy's, for programs that compare them
    0: "Optimization terminated successfully.",
    1: "Maximum number of iterations has been exceeded.",
    2: "A bad approximation caused failure to predict improvement.",
    3: "A linalg error occurred, such as a non-psd Hessian.",
    99: "`callback` raised `StopIteration`.",
}
_IGNORED_OPTIONS = ("inexact", "subproblem_maxiter", "workers")  # SciPy's, with no meaning here
_CURVATURE_NOISE = 1e-8  # the share of a Hessian that may be error in its evaluation


class _Search:
    """The current point, its quadratic model, and the radius."""

    def __init__(self, objective: Objective, equalities: Equalities, M: Any, x: Reals) -> None:
        self.objective, self.equalities, self.x = objective, equalities, x
        self.f, self.g = objective.value(x), objective.gradient(x)
        self.solver = Solver(0.0, M=M, A=equalities.A)
        self.H: Any = None
        if not (math.isfinite(self.f) and is_finite(self.g) and self._take_hessian(x)):
            raise ValueError("fun, jac and hess must be finite at x0")
        self.slope = equalities.free_norm(self.g)

    def _take_hessian(self, x: Reals) -> bool:
        H = self.objective.hessian(x)
        try:
            self.solver.update(H)
        except ValueError:
            if not is_finite(H):
                return False
            self.solver.update((H + H.T) / 2)  # all that the model x'Hx sees of it
        self.H = H
        return True

    def is_at_saddle(self, gtol: float) -> bool:
        if self.objective.quasi_newton:  # its negative curvature proves nothing
            return False
        step = self.solver.solve(np.zeros_like(self.g), 1.0)
        noise = _CURVATURE_NOISE * abs(self.H.tocsr() if _operands.is_sparse(self.H) else self.H)
        # step.fun / x'x is half the curvature along the most negative direction.
        return bool(2 * step.fun < -max(gtol, noise.max()) * (step.x @ step.x))

    def attempt(self, step: Any, predicted: float, eta: float) -> float:
        """Move by the step if it is good enough. Return the actual over the predicted decrease."""
        x = self.x + step
        f = self.objective.value(x)
        if not math.isfinite(f):
            return -math.inf
        ratio = (self.f - f) / predicted
        if ratio <= eta and not self.objective.quasi_newton:
            return ratio
        g = self.objective.gradient(x)
        slope = self.equalities.free_norm(g)
        if not math.isfinite(slope):
            return -math.inf
        if self.objective.quasi_newton:
            self.objective.learn(step, g - self.g)
        if not self._take_hessian(x):
            return -math.inf
        if ratio > eta:
            self.x, self.f, self.g, self.slope = x, f, g, slope
        return ratio


def _shortening(descent: float, change: float) -> float:
    """The share of a poor step, from 1/4 to 1/2, at which the parabola through it is least.

    The parabola has the slope `descent` at the start, and rises by `change` over the step.
    """
    return min(max(-descent / (2 * (change - descent)), 0.25), 0.5) if change > descent else 0.25


def _stopper(callback: Callable[..., Any] | None) -> Callable[[_Search], bool]:
    """Call back in the convention that the callback's signature asks for; True means stop."""
    try:
        wants_result = callback and set(inspect.signature(callback).parameters) == {
            "intermediate_result"
        }
    except (TypeError, ValueError):  # some built-in functions have no signature
        wants_result = False

    def stops(search: _Search) -> bool:
        try:
            if callback is not None and wants_result:
                callback(intermediate_result=OptimizeResult(x=search.x.copy(), fun=search.f))
            elif callback is not None:
                callback(search.x.copy())
        except StopIteration:
            return True
        return False

    return stops


def _check_options(initial: float, largest: float, eta: float, bounds: Any) -> None:
    if bounds is not None:
        raise ValueError("bounds are not supported by trust_exact")
    if not 0 <= eta < 0.25:
        raise ValueError("eta, the acceptance stringency, must be in [0, 0.25)")
    if not largest > 0:
        raise ValueError("max_trust_radius must be positive")
    if not initial > 0:
        raise ValueError("initial_trust_radius must be positive")
    if initial >= largest:
        raise ValueError("initial_trust_radius must be less than max_trust_radius")


def _report(result: OptimizeResult) -> None:
    if result.success:
        print(result.message)
    else:
        warnings.warn(result.message, RuntimeWarning, stacklevel=4)
    lines = {
        "Current function value": f"{result.fun:f}",
        "Iterations": result.nit,
        "Function evaluations": result.nfev,
        "Gradient evaluations": result.njev,
        "Hessian evaluations": result.nhev,
    }
    for label, value in lines.items():
        print(f"         {label}: {value}")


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
    **unknown: Any,
) -> OptimizeResult:
    """Minimize by a trust-region Newton method. Pass this as ``method`` to ``minimize``.

    The options, callbacks and result are those of SciPy's ``"trust-exact"``; ``gtol`` defaults to
    ``tol``, and that to 1e-4. These go further:

    Parameters
    ----------
    hess : callable or scipy.optimize.HessianUpdateStrategy
        A callable may return a sparse matrix.
    constraints : scipy.optimize.LinearConstraint or a list of them
        Equalities only. ``x0`` is moved to the nearest feasible point, and ``gtol`` applies to the
        part of the gradient that the constraints leave free.
    M : array_like or sparse matrix, optional
        The norm of the trust region, as in `galahad_trs.solve`.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der, rosen_hess
    >>> from galahad_trs.optimize import trust_exact
    >>> minimize(rosen, [-1.2, 1], jac=rosen_der, hess=rosen_hess, method=trust_exact).x.round(3)
    array([1., 1.])
    """
    _check_options(initial_trust_radius, max_trust_radius, eta, bounds)
    if strangers := [name for name in unknown if name not in _IGNORED_OPTIONS]:
        message = f"Unknown solver options: {', '.join(strangers)}"
        warnings.warn(message, OptimizeWarning, stacklevel=3)
    gtol = next(value for value in (gtol, tol, 1e-4) if value is not None)
    x = np.array(_operands.real_array(x0, "x0"), np.float64).ravel()
    _operands.check_order(len(x), "x0")
    maxiter = 200 * len(x) if maxiter is None else maxiter
    objective = Objective(fun, jac, hess, args if isinstance(args, tuple) else (args,), len(x))
    equalities = Equalities(constraints, len(x))
    search = _Search(objective, equalities, M, equalities.nearest(x))
    stops, radius, path, nit = _stopper(callback), initial_trust_radius, [search.x], 0

    while True:
        try:
            if search.slope < gtol and not search.is_at_saddle(gtol):
                status = 0
                break
            if nit >= max(maxiter, 1):  # SciPy always makes one iteration
                status = 1
                break
            step = search.solver.solve(search.g, radius) if radius > 0 else None
        except TRSError:
            status = 3
            break
        if step is None or search.f + step.fun >= search.f:
            status = 0 if search.slope < gtol else 2
            break
        descent = float(search.g @ step.x)
        ratio = search.attempt(step.x, -step.fun, eta)
        if ratio < 0.25:
            radius = step.x_norm * _shortening(descent, ratio * step.fun)
        elif ratio > 0.75 and step.on_boundary:
            radius = min(2 * radius, max_trust_radius)
        nit += 1
        if return_all:
            path.append(search.x.copy())
        if stops(search):
            status = 99
            break

    result = OptimizeResult(
        x=search.x,
        success=status == 0,
        status=status,
        fun=search.f,
        jac=search.g,
        nfev=objective.nfev,
        njev=objective.njev,
        nhev=objective.nhev,
        nit=nit,
        message=_MESSAGES[status],
        hess=search.H,
    )
    if return_all:
        result.allvecs = path
    if disp:
        _report(result)
    return result
