"""The trust-region loop that both methods run."""

import inspect
import math
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from galahad_trs._arguments import Reals
from galahad_trs.optimize._constraints import Equalities
from galahad_trs.optimize._derivatives import Derivatives, Products
from galahad_trs.optimize._steps import ExactSteps, NoStep, Step

_MESSAGES = {  # SciPy's, for programs that compare them
    0: "Optimization terminated successfully.",
    1: "Maximum number of iterations has been exceeded.",
    2: "A bad approximation caused failure to predict improvement.",
    3: "A linalg error occurred, such as a non-psd Hessian.",
    99: "`callback` raised `StopIteration`.",
}
_VALUE_NOISE = 64  # the error of f, in units of its last place


@dataclass
class Options:
    initial_trust_radius: float
    max_trust_radius: float
    eta: float
    gtol: float
    maxiter: float  # programs pass 1e4, or infinity
    return_all: bool
    dtype: np.dtype[Any]

    def __post_init__(self) -> None:
        if not 0 <= self.eta < 0.25:
            raise ValueError("eta, the acceptance stringency, must be in [0, 0.25)")
        if not self.max_trust_radius > 0:
            raise ValueError("max_trust_radius must be positive")
        if not self.initial_trust_radius > 0:
            raise ValueError("initial_trust_radius must be positive")
        if self.initial_trust_radius >= self.max_trust_radius:
            raise ValueError("initial_trust_radius must be less than max_trust_radius")


def _shortening(descent: float, change: float) -> float:
    """The share of a poor step, from 1/4 to 1/2, at which the parabola through it is least.

    The parabola has the slope `descent` at the start, and rises by `change` over the step.
    """
    return min(max(-descent / (2 * (change - descent)), 0.25), 0.5) if change > descent else 0.25


class _Radius:
    """Doubles after a good step, but only creeps up to a length that has lately failed. Along a
    curved valley, doubling would otherwise waste every third step."""

    def __init__(self, value: float, largest: float) -> None:
        self.value, self._largest = value, largest
        self._failed, self._good_steps = math.inf, 0

    def shrink(self, length: float, share: float) -> None:
        self.value, self._failed, self._good_steps = share * length, length, 0

    def grow(self, ratio: float) -> None:
        self._good_steps += 1
        self._failed *= 1 + self._good_steps / 100  # the memory fades, ever faster
        if abs(ratio - 1) < 0.01:  # and a model this good has left the trouble behind
            self._failed *= 2
        factor = min(2, (self._failed / self.value) ** 0.3)
        self.value = min(factor * self.value, self._largest)


def _wants_result(callback: Callable[..., Any]) -> bool:
    """Whether its signature asks for SciPy's newer convention."""
    lazily: dict[str, Any] = {}
    if sys.version_info >= (3, 14):  # which would otherwise evaluate the annotations
        import annotationlib

        lazily["annotation_format"] = annotationlib.Format.FORWARDREF
    try:
        return set(inspect.signature(callback, **lazily).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # some built-in functions have no signature
        return False


class Search:
    """The current point, its quadratic model, and the radius."""

    def __init__(
        self,
        derivatives: Derivatives,
        equalities: Equalities,
        steps: ExactSteps,
        options: Options,
        x: Reals,
    ) -> None:
        self._derivatives, self._equalities = derivatives, equalities
        self._steps, self._options = steps, options
        self._radius = _Radius(options.initial_trust_radius, options.max_trust_radius)
        self._nit = 0
        self._has_shrunk = False  # at the last step that the values of f could judge
        self._noise = _VALUE_NOISE * float(np.finfo(options.dtype).eps)
        self._x = self._representable(x)
        self._f, self._g = derivatives.value(self._x), np.full(len(x), np.nan)
        if math.isfinite(self._f):
            self._g = derivatives.gradient(self._x)
            is_finite = np.isfinite(self._g).all()
            if not (is_finite and steps.take(derivatives.hessian(self._x, self._g))):
                raise ValueError("jac and hess must be finite at x0")
        self._slope = equalities.free_norm(self._g)

    def _representable(self, x: Reals) -> Reals:
        if self._options.dtype == np.float64:
            return x
        with np.errstate(over="ignore"):
            return x.astype(self._options.dtype).astype(np.float64)

    def _point(self) -> Any:
        return self._x.astype(self._options.dtype)

    def _state(self) -> OptimizeResult:
        state = OptimizeResult(x=self._point(), fun=self._f, jac=self._g.copy(), nit=self._nit)
        if self._steps.H is not None and not isinstance(self._steps.H, Products):
            state.hess = self._steps.H
        return state

    def _attempt(self, step: Step) -> float | None:
        """Move by the step if it is good enough, and return the actual over the predicted decrease.
        Return None if neither f nor its gradient shows any way on."""
        derivatives, x = self._derivatives, self._representable(self._x + step.x)
        f = derivatives.value(x)
        if not math.isfinite(f):
            return -math.inf
        ratio, noise = (self._f - f) / step.decrease, self._noise * abs(self._f)
        is_lost = f - self._f <= noise and (
            step.decrease <= noise or (f == self._f and not step.on_boundary)
        )
        if ratio <= self._options.eta and not (is_lost or derivatives.quasi_newton):
            return None if step.decrease <= noise / _VALUE_NOISE or (x == self._x).all() else ratio
        g = derivatives.gradient(x)
        slope = self._equalities.free_norm(g)
        if not math.isfinite(slope):
            return -math.inf
        if is_lost and ratio < 0.75:  # in the rounding of f, so judge by the gradient
            if step.on_boundary and not self._has_shrunk:
                ratio = -float((g + self._g) @ (x - self._x)) / 2 / step.decrease
            elif slope < self._slope * (0.5 if step.on_boundary else 1):
                ratio = 0.5
            elif ratio <= self._options.eta and step.decrease <= noise / _VALUE_NOISE:
                return None
        if ratio <= self._options.eta and (x == self._x).all():
            return None
        if derivatives.quasi_newton:
            derivatives.learn(x - self._x, g - self._g)
        elif ratio <= self._options.eta:
            return ratio
        if not self._steps.take(derivatives.hessian(x, g)):
            return -math.inf
        if ratio > self._options.eta:
            self._x, self._f, self._g, self._slope = x, f, g, slope
        return ratio

    def _iterate(self) -> int | None:
        """Make one iteration, or return the status with which to stop."""
        options, is_flat = self._options, self._slope < self._options.gtol
        # The negative curvature of a quasi-Newton matrix proves nothing.
        if is_flat and (
            self._derivatives.quasi_newton
            or not self._steps.is_at_saddle(len(self._x), options.gtol)
        ):
            return 0
        if self._nit >= max(options.maxiter, 1):  # SciPy always makes one iteration
            return 1
        ratio = None
        if self._radius.value > 0:
            step = self._steps.step(self._g, self._radius.value, self._slope, options.gtol)
            descent = float(self._g @ step.x)
            ratio = self._attempt(step) if step.decrease > 0 else None
        if ratio is None:
            return 0 if is_flat else 2
        if ratio < 0.25:
            self._radius.shrink(step.norm, _shortening(descent, -ratio * step.decrease))
        elif ratio > 0.75 and step.on_boundary:
            self._radius.grow(ratio)
        if ratio < 0.25 or step.decrease > self._noise * abs(self._f):
            self._has_shrunk = ratio < 0.25
        self._nit += 1
        return None

    def run(self, callback: Callable[..., Any] | None) -> OptimizeResult:
        wants_result = callback is not None and _wants_result(callback)
        path = [self._point()]
        status = None if math.isfinite(self._f) else 2
        while status is None:
            try:
                status = self._iterate()
            except NoStep:
                status = 3
            if status is not None:
                break
            if self._options.return_all:
                path.append(self._point())
            try:
                if callback is not None and wants_result:
                    state = OptimizeResult(self._state(), trust_radius=self._radius.value)
                    callback(intermediate_result=state)
                elif callback is not None:
                    callback(self._point())
            except StopIteration:
                status = 99

        counts = {name: getattr(self._derivatives, name) for name in ("nfev", "njev", "nhev")}
        message = _MESSAGES[status] if math.isfinite(self._f) else "fun is not finite at x0."
        result = OptimizeResult(
            self._state(), success=status == 0, status=status, message=message, **counts
        )
        if self._options.return_all:
            result.allvecs = path
        return result


def report(result: OptimizeResult) -> None:
    if result.success:
        print(result.message)
    else:
        warnings.warn(result.message, RuntimeWarning, stacklevel=5)
    lines = {
        "Current function value": f"{result.fun:f}",
        "Iterations": result.nit,
        "Function evaluations": result.nfev,
        "Gradient evaluations": result.njev,
        "Hessian evaluations": result.nhev,
    }
    for label, value in lines.items():
        print(f"         {label}: {value}")
