"""A minimization from its start to its result. SciPy's `gtol` says when to ask whether it has
converged, and convergence.py answers."""

import math

import numpy as np
from scipy.optimize import OptimizeResult

from galahad_trs._errors import NotFinite
from galahad_trs._linalg.reductions import length_of
from galahad_trs.optimize._callback import Callback
from galahad_trs.optimize._minimizers import report
from galahad_trs.optimize._minimizers.convergence import negligible_decrease, standard_for
from galahad_trs.optimize._minimizers.derivatives import Derivatives, Products
from galahad_trs.optimize._minimizers.descent import REBUILD, Descent, Point
from galahad_trs.optimize._minimizers.krylov import KrylovModel
from galahad_trs.optimize._minimizers.newton import ExactModel, NoStep
from galahad_trs.optimize._minimizers.options import USUAL_GTOL, Options
from galahad_trs.optimize._minimizers.regions import read_region
from galahad_trs.optimize._minimizers.report import Ending
from galahad_trs.optimize._minimizers.saddles import WayOut

# The first radius knows little of the problem. On eight large ones, letting it grow this fast
# saved a fifth of the iterations, for the same products.
_BOLDEST = 8
_FULL = 100  # times the size of x, or the radius: a step that counts as unrestricted
# The search has stalled after so many iterations that have neither halved the gradient, nor lowered
# the function by this fraction.
_MOST_STALLED_STEPS, _LEAST_PROGRESS = 20, 1e-8
_BEYOND_ALL = 1e50  # times the first size of x; a function that falls so far out is unbounded


class Minimization:
    def __init__(self, options: Options) -> None:
        self._options, self._callback = options, Callback(options.callback)
        n = len(options.x0)
        self._region = read_region(options.bounds, options.constraints, n, options.dtype)
        self._derivatives = Derivatives(options, self._region.box)
        kind = (
            KrylovModel if options.takes_products and not self._region.needs_entries else ExactModel
        )
        self._model = kind(self._derivatives, self._region, options)
        self._descent, self._path = Descent(), list[np.ndarray]()
        self._first_value = self._first_size = math.nan
        self._examined: Point | None = None  # the last point that was tested for a saddle
        self._last_progress = math.inf, math.inf, 0  # the value, the slope and the iteration

    def _state(self, **more: object) -> OptimizeResult:
        x, f, g, _ = self._descent.point
        if self._model.H is not None and not isinstance(self._model.H, Products):
            more = {"hess": self._model.H} | more
        x = x.astype(self._options.dtype)
        return OptimizeResult(x=x, fun=f, jac=g.copy(), nit=self._descent.iterations, **more)

    def _note_point(self) -> None:
        if self._options.return_all:
            self._path.append(self._descent.point.x.astype(self._options.dtype))

    def first_radius(self) -> float:
        point = self._descent.point
        self._first_value, self._first_size = point.f, length_of(point.x)
        self._note_point()
        return self._initial_radius()

    def _initial_radius(self) -> float:
        options = self._options
        if options.initial_trust_radius is not None:
            return options.initial_trust_radius
        size = self._first_size if options.M is options.M_inverse is None else 0
        # The power of two below it is SciPy's radius for a start of about 1.
        return min(math.ldexp(0.5, math.frexp(size or 1.0)[1]), options.max_trust_radius)

    def _negligible(self, is_stuck: bool) -> float:
        point, precision = self._descent.point, self._model.precision
        is_rough = is_stuck and not self._derivatives.has_exact_gradient
        resolution = precision ** (1 / 2 if is_rough else 3 / 4)
        fall, standard = self._first_value - point.f, standard_for(precision, is_stuck)
        return negligible_decrease(point, max(fall, 0), standard, precision, resolution)

    def _has_converged(self, is_stuck: bool) -> bool:
        point = self._descent.point
        is_loose = self._options.is_gtol_given and self._options.gtol >= USUAL_GTOL
        if point.slope == 0 or (is_loose and point.slope < self._options.gtol):
            return True
        allowed = self._negligible(is_stuck)
        radius = _FULL * max(length_of(point.x), self._first_size, self._descent.trust_radius)
        return self._model.full_decrease(point, radius or 1.0, allowed) <= allowed

    def _is_at_saddle(self, is_stuck: bool) -> bool:
        """The first time that it is, the radius is made long enough to show that."""
        point, model, radius = self._descent.point, self._model, self._descent.trust_radius
        if self._options.saddle_check and point is not self._examined:
            self._examined, lowest = point, model.negative_curvature(point)
            if lowest is not None:
                size = max(length_of(point.x), self._initial_radius())
                model.way_out = WayOut(lowest, point.g, radius, size, self._negligible(is_stuck))
                radius = model.way_out.first_radius
                self._descent.raise_radius(radius)
        return model.way_out is not None and model.way_out.is_promising(radius)

    def _has_stalled(self) -> bool:
        point, iteration = self._descent.point, self._descent.iterations
        f, slope, since = self._last_progress
        has_fallen = f - point.f > _LEAST_PROGRESS * abs(point.f) or point.slope < slope / 2
        if has_fallen or iteration - since >= _MOST_STALLED_STEPS:
            self._last_progress = point.f, min(point.slope, slope), iteration
        return not has_fallen and iteration - since >= _MOST_STALLED_STEPS

    def _rebuild(self) -> int:
        """The radius may have shrunk for the faults of the last model."""
        self._descent.raise_radius(self._initial_radius())
        return REBUILD

    def before_step(self) -> int | None:
        """This and the next two give an Ending, or REBUILD, or None to go on."""
        point = self._descent.point
        if point.slope < self._options.gtol and self._has_converged(False):
            if self._model.learns:  # a quasi-Newton matrix proves nothing
                self._model.refine()
                return self._rebuild()
            if not self._is_at_saddle(False):
                return Ending.CONVERGED
        if self._has_stalled() and self._model.refine():
            return self._rebuild()
        if length_of(point.x) > _BEYOND_ALL * max(self._first_size, 1):
            return Ending.UNBOUNDED
        is_spent = self._descent.iterations >= max(self._options.maxiter, 1)  # as SciPy
        return Ending.OUT_OF_ITERATIONS if is_spent else None

    def after_step(self) -> Ending | None:
        self._note_point()
        if self._options.verbose == 2:
            report.print_row(self._descent, self._derivatives.nfev)
        if self._options.callback is None:
            return None
        radius = self._descent.trust_radius
        stops = self._callback.asks_to_stop(lambda: self._state(trust_radius=radius))
        return Ending.STOPPED if stops else None

    def when_stuck(self) -> int | None:
        point = self._descent.point
        if self._model.H is None:  # it could not be rebuilt
            return Ending.BAD_HESS
        if self._model.learns or not self._has_converged(True):
            return self._rebuild() if self._model.refine() else self._failure()
        if point is not self._examined and self._is_at_saddle(True):
            return None
        is_enough = point.slope < self._options.gtol or not self._options.is_gtol_given
        return Ending.CONVERGED if is_enough else Ending.BEYOND_PRECISION

    def _failure(self) -> Ending:
        point, limit = self._descent.point, self._model.precision**-0.5
        is_far_out = length_of(point.x) > limit * self._first_size
        is_far_down = point.f < -limit * abs(self._first_value or 1)
        if is_far_out and is_far_down:  # so only rounding has stopped the descent
            return Ending.UNBOUNDED
        return report.NOT_FINITE.get(self._descent.culprit, Ending.DISAGREEMENT)

    def _descend(self) -> Ending:
        options = self._options
        x0, is_single = self._region.nearest(options.x0), options.dtype == np.float32
        limits = options.max_trust_radius, _BOLDEST, options.eta
        try:
            ending = self._descent.run(self._model, self._region, self, x0, *limits, is_single)
        except NoStep:
            return Ending.NO_STEP
        if ending is not None:
            return Ending(ending)
        if self._descent.point is None:
            raise NotFinite("jac and hess", "must be finite at x0")
        self._note_point()
        return Ending.BAD_START

    def run(self) -> OptimizeResult:
        try:
            status, message = report.STATUSES[self._descend()]
            counts = {name: getattr(self._derivatives, name) for name in ("nfev", "njev", "nhev")}
            result = self._state(success=status == 0, status=status, message=message, **counts)
            result.update(self._region.multipliers(self._descent.point.x, result.jac))
        finally:
            del self._descent  # which refers to this object, and so would keep the workspace
        if self._options.return_all:
            result.allvecs = self._path
        if self._options.disp or self._options.verbose:
            report.print_summary(result, warns=self._options.disp)
        return result
