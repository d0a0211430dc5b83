"""A minimization from its start to its result, with SciPy's tests for stopping."""

import warnings

import numpy as np
from scipy.optimize import OptimizeResult

from galahad_trs._errors import NotFinite
from galahad_trs.optimize._callback import Callback
from galahad_trs.optimize._minimizers.derivatives import Derivatives, Products
from galahad_trs.optimize._minimizers.descent import Descent
from galahad_trs.optimize._minimizers.newton import ExactModel, KrylovModel, NoStep
from galahad_trs.optimize._minimizers.options import Options
from galahad_trs.optimize._minimizers.regions import read_region

# The first radius knows nothing of the problem. On eight large ones, letting it grow this fast
# saved a fifth of the iterations, for the same products.
_BOLDEST = 8
_MESSAGES = {  # SciPy's, for programs that compare them
    0: "Optimization terminated successfully.",
    1: "Maximum number of iterations has been exceeded.",
    2: "A bad approximation caused failure to predict improvement.",
    3: "A linalg error occurred, such as a non-psd Hessian.",
    99: "`callback` raised `StopIteration`.",
}


class Minimization:
    def __init__(self, options: Options) -> None:
        self._options, self._callback = options, Callback(options.callback)
        n = len(options.x0)
        self._region = read_region(options.bounds, options.constraints, n, options.dtype)
        self._derivatives = Derivatives(options, self._region.box)
        kind = KrylovModel if options.takes_products else ExactModel
        self._model = kind(self._derivatives, self._region, options)
        self._descent, self._path = Descent(), list[np.ndarray]()

    def _state(self, **more: object) -> OptimizeResult:
        x, f, g, _ = self._descent.point
        if self._model.H is not None and not isinstance(self._model.H, Products):
            more = {"hess": self._model.H} | more
        x = x.astype(self._options.dtype)
        return OptimizeResult(x=x, fun=f, jac=g.copy(), nit=self._descent.iterations, **more)

    def _note_point(self) -> None:
        if self._options.return_all:
            self._path.append(self._descent.point.x.astype(self._options.dtype))

    def before_step(self) -> int | None:
        """This and the next two give the status with which to end, or None to go on."""
        point = self._descent.point
        if not self._path:
            self._note_point()
        # The negative curvature of a quasi-Newton matrix proves nothing.
        is_flat = point.slope < self._options.gtol
        if is_flat and (self._model.learns or not self._model.is_at_saddle(point)):
            return 0
        return 1 if self._descent.iterations >= max(self._options.maxiter, 1) else None  # as SciPy

    def after_step(self) -> int | None:
        self._note_point()
        if self._options.callback is None:
            return None
        radius = self._descent.trust_radius
        return 99 if self._callback.asks_to_stop(lambda: self._state(trust_radius=radius)) else None

    def when_stuck(self) -> int:
        return 0 if self._descent.point.slope < self._options.gtol else 2

    def _descend(self) -> tuple[int, str]:
        options = self._options
        radii = options.initial_trust_radius, options.max_trust_radius, _BOLDEST
        x0, is_single = self._region.nearest(options.x0), options.dtype == np.float32
        try:
            status = self._descent.run(
                self._model, self._region, self, x0, *radii, options.eta, is_single
            )
        except NoStep:
            status = 3
        if status is not None:
            return status, _MESSAGES[status]
        if self._descent.point is None:
            raise NotFinite("jac and hess", "must be finite at x0")
        self._note_point()
        return 2, "fun is not finite at x0."

    def run(self) -> OptimizeResult:
        status, message = self._descend()
        counts = {name: getattr(self._derivatives, name) for name in ("nfev", "njev", "nhev")}
        result = self._state(success=status == 0, status=status, message=message, **counts)
        if self._options.return_all:
            result.allvecs = self._path
        if self._options.disp:
            _report(result)
        return result


def _report(result: OptimizeResult) -> None:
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
