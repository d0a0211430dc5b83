"""A minimization from its start to its result, with SciPy's tests for stopping."""

import math
import warnings

import numpy as np
from scipy.optimize import OptimizeResult

from galahad_trs._errors import NotFinite
from galahad_trs.optimize._callback import Callback
from galahad_trs.optimize._derivatives import Derivatives, Products
from galahad_trs.optimize._differences import Differences
from galahad_trs.optimize._loop import Point, Radius, Search, Trial
from galahad_trs.optimize._newton import ExactModel, KrylovModel, NoStep
from galahad_trs.optimize._options import Options
from galahad_trs.optimize._regions import read_region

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
        self._derivatives = Derivatives(options, Differences(n, self._region.box))
        kind = KrylovModel if options.takes_products else ExactModel
        self._model = kind(self._derivatives, self._region, options)
        self._path: list[np.ndarray] = []

    def _start(self) -> Point:
        x = self._model.representable(self._region.nearest(self._options.x0))
        f = self._model.value(x)
        if not math.isfinite(f):
            return Point(x, f, np.full(len(x), np.nan), np.nan)
        g = self._model.gradient(x)
        point = Point(x, f, g, self._region.slope(x, g))
        if not (np.isfinite(g).all() and self._model.build(point, point)):
            raise NotFinite("jac and hess", "must be finite at x0")
        return point

    def _state(self, search: Search, **more: object) -> OptimizeResult:
        x, f, g, _ = search.point
        if self._model.H is not None and not isinstance(self._model.H, Products):
            more = {"hess": self._model.H} | more
        x = x.astype(self._options.dtype)
        return OptimizeResult(x=x, fun=f, jac=g.copy(), nit=search.iterations, **more)

    def before_step(self, search: Search) -> int | None:
        # The negative curvature of a quasi-Newton matrix proves nothing.
        is_flat = search.point.slope < self._options.gtol
        if is_flat and (self._model.learns or not self._model.is_at_saddle(search.point)):
            return 0
        return 1 if search.iterations >= max(self._options.maxiter, 1) else None  # as in SciPy

    def after_step(self, search: Search, trial: Trial) -> int | None:
        if self._options.return_all:
            self._path.append(search.point.x.astype(self._options.dtype))
        radius = search.radius.value
        stop = self._callback.asks_to_stop(lambda: self._state(search, trust_radius=radius))
        return 99 if stop else None

    def when_stuck(self, search: Search) -> int:
        return 0 if search.point.slope < self._options.gtol else 2

    def run(self) -> OptimizeResult:
        options, start = self._options, self._start()
        radius = Radius(options.initial_trust_radius, options.max_trust_radius, _BOLDEST)
        search = Search(self._model, self._region, start, radius, options.eta)
        self._path.append(start.x.astype(options.dtype))
        try:
            status = search.run(self) if math.isfinite(start.f) else 2
        except NoStep:
            status = 3
        counts = {name: getattr(self._derivatives, name) for name in ("nfev", "njev", "nhev")}
        message = _MESSAGES[status] if math.isfinite(start.f) else "fun is not finite at x0."
        result = self._state(search, success=status == 0, status=status, message=message, **counts)
        if options.return_all:
            result.allvecs = self._path
        if options.disp:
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
