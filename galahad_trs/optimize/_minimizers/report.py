"""What a minimizer tells its caller: how it ended, and its progress."""

import enum
import warnings

from scipy.optimize import OptimizeResult

from galahad_trs.optimize._minimizers.descent import Descent

Ending = enum.IntEnum(
    "Ending",
    "CONVERGED OUT_OF_ITERATIONS BEYOND_PRECISION DISAGREEMENT BAD_START BAD_FUN BAD_JAC BAD_HESS "
    "UNBOUNDED NO_STEP STOPPED",
)
NOT_FINITE: dict[str | None, Ending] = {
    "fun": Ending.BAD_FUN,
    "jac": Ending.BAD_JAC,
    "hess": Ending.BAD_HESS,
}
_NO_IMPROVEMENT = "A bad approximation caused failure to predict improvement."
STATUSES = {  # SciPy's, and its messages where it has one, for programs that compare them
    Ending.CONVERGED: (0, "Optimization terminated successfully."),
    Ending.OUT_OF_ITERATIONS: (1, "Maximum number of iterations has been exceeded."),
    Ending.BEYOND_PRECISION: (2, _NO_IMPROVEMENT),
    Ending.DISAGREEMENT: (
        2,
        f"{_NO_IMPROVEMENT} The gradient disagrees with the function: jac may be wrong, or fun may "
        "be noisy or not smooth.",
    ),
    Ending.BAD_START: (2, "fun is not finite at x0."),
    Ending.BAD_FUN: (2, "fun is not finite a little further downhill; bounds may help."),
    Ending.BAD_JAC: (2, "The gradient is not finite a little further downhill."),
    Ending.BAD_HESS: (2, "The Hessian is not finite a little further downhill."),
    Ending.UNBOUNDED: (2, "The function seems to be unbounded below: x has grown without limit."),
    Ending.NO_STEP: (3, "A linalg error occurred, such as a non-psd Hessian."),
    Ending.STOPPED: (99, "`callback` raised `StopIteration`."),
}
_COLUMNS = "Iteration", "Total nfev", "Function", "Optimality", "Trust radius"


def print_row(descent: Descent, evaluations: int) -> None:
    figures = f"{descent.point.f:.6e}", f"{descent.point.slope:.2e}", f"{descent.trust_radius:.2e}"
    if descent.iterations == 1:
        print("".join(f"{cell:^15}" for cell in _COLUMNS))
    print("".join(f"{cell:^15}" for cell in (descent.iterations, evaluations, *figures)))


def print_summary(result: OptimizeResult, warns: bool) -> None:
    if warns and not result.success:
        warnings.warn(result.message, RuntimeWarning, stacklevel=5)
    else:
        print(result.message)
    lines = {
        "Current function value": f"{result.fun:f}",
        "Iterations": result.nit,
        "Function evaluations": result.nfev,
        "Gradient evaluations": result.njev,
        "Hessian evaluations": result.nhev,
    }
    for label, value in lines.items():
        print(f"         {label}: {value}")
