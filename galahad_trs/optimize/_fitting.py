"""A fit from its start to its result, with SciPy's tests for stopping."""

import math
import multiprocessing
from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult

from galahad_trs import _arguments
from galahad_trs._errors import NotFinite
from galahad_trs._linalg.matrices import length_of
from galahad_trs.optimize._callback import Callback
from galahad_trs.optimize._fit_options import FitOptions
from galahad_trs.optimize._gauss_newton import GaussNewton
from galahad_trs.optimize._loop import GOOD, POOR, Point, Radius, Search, Trial
from galahad_trs.optimize._regions import Boxed, Region
from galahad_trs.optimize._residuals import Residuals

_MESSAGES = {  # SciPy's, for programs that compare them
    -2: "Stopped because `callback` function raised `StopIteration` or returned `True`",
    0: "The maximum number of function evaluations is exceeded.",
    1: "`gtol` termination condition is satisfied.",
    2: "`ftol` termination condition is satisfied.",
    3: "`xtol` termination condition is satisfied.",
    4: "Both `ftol` and `xtol` termination conditions are satisfied.",
}
_STUCK = "No step lowers the cost, but no tolerance is met."
_COLUMNS = "Iteration", "Total nfev", "Cost", "Cost reduction", "Step norm", "Optimality"


def fit(options: FitOptions) -> OptimizeResult:
    workers = 1 if options.workers is None else options.workers
    if callable(workers):
        return _Fit(options, workers).run()
    if workers != -1 and _arguments.count(workers, "workers", 1) == 1:
        return _Fit(options, map).run()
    with multiprocessing.Pool(None if workers == -1 else workers) as pool:
        return _Fit(options, pool.map).run()


class _Fit:
    def __init__(self, options: FitOptions, mapping: Callable[..., object]) -> None:
        self._options, self._callback = options, Callback(options.callback)
        self._region = Region() if options.bounds is None else Boxed(options.bounds)
        self._residuals = Residuals(options, mapping)
        self._model = GaussNewton(self._residuals, options)
        self._verdict: int | None = None  # of ftol and xtol, on the last step
        self._iterations, self._is_setting_out = 0, True

    def _start(self) -> Point:
        x = self._options.x0
        if not math.isfinite(f := self._model.value(x)):
            raise NotFinite(
                "Residuals", "are not finite in the initial point, or their cost is not"
            )
        g = self._model.gradient(x)
        point = Point(x, f, g, self._region.slope(x, g))
        if not (math.isfinite(point.slope) and self._model.build(point, point)):
            raise NotFinite("jac", "must be finite at x0")
        return point

    def _optimality(self, point: Point) -> float:
        """Each entry of the gradient counts by the distance to the bound that it leads to."""
        if self._options.bounds is None:
            return float(abs(point.g).max())
        down, up = self._options.bounds.around(point.x)
        room = np.where(point.g > 0, -down, up)
        return float(abs(point.g * np.where(room < np.inf, room, 1)).max())

    def _test(self, trial: Trial) -> int | None:
        """Short steps tell nothing while the first radius, which is a guess, is still growing. With
        a loss, the model's caution shortens them too, so they must also have stopped gaining."""
        options, start = self._options, trial.start
        self._is_setting_out &= trial.step.on_boundary and trial.ratio > GOOD
        if self._is_setting_out or trial.ratio == -math.inf:
            return None
        is_level = start.f - trial.f < options.ftol * start.f and trial.ratio > POOR
        is_short = length_of(trial.step.x) < options.xtol * (options.xtol + length_of(start.x))
        if options.loss != "linear" and not is_level:
            is_short &= start.f - trial.f < options.xtol * start.f
        return (None, 2, 3, 4)[is_level + 2 * is_short]

    def before_step(self, search: Search) -> int | None:
        if self._optimality(search.point) < self._options.gtol:
            return 1
        return self._verdict or (0 if self._residuals.nfev >= self._options.max_nfev else None)

    def after_step(self, search: Search, trial: Trial) -> int | None:
        self._verdict, point = self._test(trial), search.point
        is_last = self._verdict or self._residuals.nfev >= self._options.max_nfev
        if point is trial.start and not is_last:  # SciPy's iteration lasts until a step is taken
            return None
        self._iterations += 1
        if self._options.verbose == 2:
            self._print_row(point, trial.start)
        return (
            -2
            if self._callback.asks_to_stop(lambda: self._state(point, nit=self._iterations))
            else None
        )

    def when_stuck(self, search: Search) -> int:
        """The step is zero, to rounding, and so is the change of the cost."""
        if self._model.has_failed:
            return 0
        return (0, 2, 3, 4)[(self._options.ftol > 0) + 2 * (self._options.xtol > 0)]

    def _state(self, point: Point, **more: object) -> OptimizeResult:
        r, nfev = self._model.current.r.copy(), self._residuals.nfev
        return OptimizeResult(x=point.x.copy(), cost=point.f, fun=r, nfev=nfev, **more)

    def _print_row(self, point: Point, last: Point | None) -> None:
        change = ["", ""]
        if last is not None:
            change = [f"{last.f - point.f:.2e}", f"{length_of(point.x - last.x):.2e}"]
        counts, optimality = (self._iterations, self._residuals.nfev), self._optimality(point)
        rows = [_COLUMNS] * (last is None)
        for row in [*rows, (*counts, f"{point.f:.4e}", *change, f"{optimality:.2e}")]:
            print("".join(f"{cell:^15}" for cell in row))

    def run(self) -> OptimizeResult:
        options, start = self._options, self._start()
        if options.verbose == 2:
            self._print_row(start, None)
        weights = self._model.weights
        radius = Radius(length_of(start.x if weights is None else weights * start.x) or 1, math.inf)
        search = Search(self._model, self._region, start, radius, 0.0)
        status = search.run(self)
        point, box = search.point, options.bounds
        is_stuck = status == 0 and self._residuals.nfev < options.max_nfev
        active = 0 * point.x if box is None else 1 * (point.x >= box.upper) - (point.x <= box.lower)
        result = self._state(
            point,
            jac=self._model.jacobian_for_result(),
            grad=point.g,
            optimality=self._optimality(point),
            active_mask=active.astype(int),
            njev=self._residuals.njev,
            status=status,
            message=_STUCK if is_stuck else _MESSAGES[status],
            success=status > 0,
        )
        if options.verbose:
            print(result.message)
            print(
                f"Function evaluations {result.nfev}, initial cost {start.f:.4e},",
                f"final cost {point.f:.4e}, first-order optimality {result.optimality:.2e}.",
            )
        return result
