"""What a fit tells its caller, in SciPy's form: progress, callbacks, and the result."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from galahad_trs._arguments import Box
from galahad_trs.optimize._callback import Callback
from galahad_trs.optimize._fits.fit import Fit
from galahad_trs.optimize._least_squares.driver import FAILURES

_FIT_MESSAGES = {  # SciPy's, for programs that compare them
    -2: "Stopped because `callback` function raised `StopIteration` or returned `True`",
    0: "The maximum number of function evaluations is exceeded.",
    1: "`gtol` termination condition is satisfied.",
    2: "`ftol` termination condition is satisfied.",
    3: "`xtol` termination condition is satisfied.",
    4: "Both `ftol` and `xtol` termination conditions are satisfied.",
}
_COLUMNS = "Iteration", "Total nfev", "Cost", "Cost reduction", "Step norm", "Optimality"


def status_of(fit: Fit) -> tuple[int, str]:
    """SciPy's status, which is 0 for every failure, and the message."""
    if fit.status in FAILURES:
        return 0, FAILURES[fit.status]
    return fit.status, _FIT_MESSAGES[fit.status]


def _state(fit: Fit, **more: Any) -> OptimizeResult:
    x, cost, residuals = fit.point()
    return OptimizeResult(x=x, cost=cost, fun=residuals, nfev=fit.evaluations, **more)


def result_of(fit: Fit, box: Box | None) -> OptimizeResult:
    (gradient, optimality), (status, message) = fit.slopes(), status_of(fit)
    result = _state(fit, jac=fit.jacobian(), grad=gradient, optimality=optimality)
    active = np.zeros(len(gradient), int)
    if box is not None:  # a fixed parameter is at the bound that it presses on
        active[result.x <= box.lower] = -1
        active[(result.x >= box.upper) & ((active == 0) | (gradient < 0))] = 1
    result.update(
        active_mask=active, njev=fit.jacobians, status=status, message=message, success=status > 0
    )
    return result


def print_summary(fit: Fit) -> None:
    print(status_of(fit)[1])
    print(
        f"Function evaluations {fit.evaluations}, initial cost {fit.first_cost:.4e},",
        f"final cost {fit.point()[1]:.4e}, first-order optimality {fit.slopes()[1]:.2e}.",
    )


class Observer:
    """It is called at the start and after each iteration, and returns whether to stop."""

    def __init__(self, callback: Callable[..., Any] | None, prints: bool) -> None:
        self._callback, self._prints = Callback(callback), prints

    def __call__(self, fit: Fit, has_moved: bool) -> bool:
        if self._prints:
            self._print_row(fit, has_moved)
        return fit.steps > 0 and self._callback.asks_to_stop(lambda: _state(fit, nit=fit.steps))

    @staticmethod
    def _print_row(fit: Fit, has_moved: bool) -> None:
        change = [f"{each:.2e}" for each in (fit.last_step() if has_moved else (0, 0))]
        cost, optimality = f"{fit.point()[1]:.4e}", f"{fit.slopes()[1]:.2e}"
        rows: list[tuple[Any, ...]] = [(fit.steps, fit.evaluations, cost, *change, optimality)]
        if fit.steps == 0:
            rows = [_COLUMNS, (0, fit.evaluations, cost, "", "", optimality)]
        for row in rows:
            print("".join(f"{cell:^15}" for cell in row))
