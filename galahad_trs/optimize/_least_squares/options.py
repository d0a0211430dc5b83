"""The options of a fit, checked, in one record. What SciPy refuses is a ValueError."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import Box, Reals
from galahad_trs._errors import BadType, BadValue, NotFinite
from galahad_trs._galahad.runtime import is_finite
from galahad_trs._linalg import EPS
from galahad_trs.optimize._differences import SCHEMES
from galahad_trs.optimize._feasible_set import FeasibleSet, read_feasible_set
from galahad_trs.optimize._fits.losses import read_loss

NO_BOUNDS = (-np.inf, np.inf)


def check_choice(value: Any, name: str, choices: tuple[Any, ...]) -> None:
    if value not in choices:
        raise BadValue(name, f"must be one of {choices}, not {value!r}")


def check_function(value: Any, name: str) -> None:
    if not callable(value):
        raise BadType(name, f"must be a function, not {value!r}")


def read_start(given: Any, name: str) -> Reals:
    try:
        x0 = np.array(_arguments.real_array(given, name), np.float64, ndmin=1)
    except BadType as error:
        if not np.iscomplexobj(given):
            raise
        raise BadValue(name, error.cause) from None
    if x0.ndim > 1:
        raise BadValue(name, f"must have at most 1 dimension, not shape {x0.shape}")
    _arguments.check_order(len(x0), name)
    if not is_finite(x0):
        raise NotFinite(name, "must be finite")
    return x0


def read_bounds(bounds: Any, n: int) -> Box | None:
    """None if no bound is finite."""
    if bounds is NO_BOUNDS or bounds is None:
        return None
    box = _arguments.read_box(bounds, n)
    return box if box.is_finite_anywhere() else None


def check_start_inside(x0: Reals, box: Box | None, name: str) -> None:
    if box is not None and (is_outside := (x0 < box.lower) | (x0 > box.upper)).any():
        i = int(np.argmax(is_outside))
        raise BadValue(
            "Initial guess",  # these are SciPy's words, which programs match
            f"is outside of provided bounds: they must hold {name}, which is outside them at "
            f"index {i}: {x0[i]} is not between {box.lower[i]} and {box.upper[i]}",
        )


def feasible_start(
    x0: Reals, box: Box | None, constraints: Any, name: str
) -> tuple[Reals, FeasibleSet | None]:
    """With constraints, the nearest feasible point, and their set."""
    feasible_set = read_feasible_set(constraints, box, len(x0), name)
    if feasible_set is not None:
        return feasible_set.nearest(x0), feasible_set
    check_start_inside(x0, box, name)
    return x0, None


def _tolerance(given: Any, name: str) -> float:
    if given is None:
        return 0.0
    tolerance = _arguments.number(given, name)
    if not tolerance >= EPS:
        message = f"{name} is below the machine epsilon, which all but turns its test off"
        warnings.warn(message, stacklevel=4)
    return tolerance


def _for_each_parameter(given: Any, name: str, n: int) -> Reals:
    try:
        values = np.broadcast_to(_arguments.real_array(given, name), n)
    except (TypeError, ValueError):
        raise BadValue(name, f"must be a real number, or {n} of them") from None
    if not np.isfinite(values).all():
        raise NotFinite(name, "must be finite")
    return values.astype(np.float64, "C")


class FitOptions:
    """For n parameters. The others are the arguments of `least_squares` that steer the loop."""

    def __init__(
        self,
        n: int,
        jac: str | Callable[..., Any] = "2-point",
        method: str = "trf",
        ftol: float | None = 1e-8,
        xtol: float | None = 1e-8,
        gtol: float | None = 1e-8,
        x_scale: Any = None,
        loss: Any = "linear",
        f_scale: float | None = 1.0,
        diff_step: Any = None,
        max_nfev: float | None = None,
    ) -> None:
        check_choice(method, "method", ("trf", "dogbox", "lm"))
        if not (callable(jac) or (isinstance(jac, str) and jac in SCHEMES)):
            raise BadValue("jac", 'must be a function, "2-point", "3-point" or "cs"')
        self.jac, self.method, self.loss = jac, method, read_loss(loss, f_scale)
        self.ftol = _tolerance(ftol, "ftol")
        self.xtol = _tolerance(xtol, "xtol")
        self.gtol = _tolerance(gtol, "gtol")
        if not (self.ftol >= EPS or self.xtol >= EPS or self.gtol >= EPS):
            raise BadValue("ftol, xtol or gtol", "must be above the machine epsilon")
        self.max_nfev = 100.0 * n if max_nfev is None else _arguments.number(max_nfev, "max_nfev")
        if not self.max_nfev > 0:
            raise BadValue("max_nfev", "must be None or positive")
        self.most_calls = math.inf  # of the function, with those for differences
        self.diff_step = None
        if diff_step is not None:
            self.diff_step = abs(_for_each_parameter(diff_step, "diff_step", n))
        self.x_scale = x_scale
        if not (x_scale is None or (isinstance(x_scale, str) and x_scale == "jac")):
            self.x_scale = _for_each_parameter(x_scale, "x_scale", n)
            if not np.all(self.x_scale > 0):
                raise BadValue("x_scale", 'must be "jac" or positive numbers')
