"""The arguments of `trust_exact` and `trust_krylov`, checked, in one record."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from galahad_trs import _arguments
from galahad_trs._arguments import Reals
from galahad_trs._errors import BadType, BadValue, NotFinite
from galahad_trs._galahad.structs import is_single

_IGNORED = ("inexact", "subproblem_maxiter", "workers")  # SciPy's, with no meaning here
USUAL_GTOL = 1e-4  # SciPy's default
_NUMBERS = ("max_trust_radius", "eta", "gtol", "maxiter")


@dataclass(kw_only=True)
class Options:
    """The fields have the names of those arguments."""

    takes_products: bool
    fun: Callable[..., Any]
    x0: Reals
    args: tuple[Any, ...]
    jac: Any
    hess: Any
    hessp: Any
    bounds: Any
    constraints: Any
    callback: Callable[..., Any] | None
    initial_trust_radius: float | None
    max_trust_radius: float
    eta: float
    gtol: float
    tol: float | None
    maxiter: float  # programs pass 1e4, or infinity
    disp: bool
    verbose: int
    return_all: bool
    inexact: bool = False
    saddle_check: bool = True
    M: Any
    M_inverse: Any = None
    dtype: np.dtype[Any]
    unknown: dict[str, Any]
    is_gtol_given: bool = False

    def __post_init__(self) -> None:
        if not (self.callback is None or callable(self.callback)):
            raise BadType("callback", f"must be a function, not {self.callback!r}")
        self.x0 = np.array(_arguments.real_array(self.x0, "x0"), np.float64).ravel()
        n = len(self.x0)
        _arguments.check_order(n, "x0")
        if not np.isfinite(self.x0).all():
            raise NotFinite("x0", "must be finite, for fun, jac and hess to be finite at x0")
        self.is_gtol_given = not (self.gtol is None and self.tol is None)
        if self.gtol is None:
            self.gtol = USUAL_GTOL if self.tol is None else _arguments.number(self.tol, "tol")
        self.maxiter = 200 * n if self.maxiter is None else self.maxiter
        for name in _NUMBERS:
            setattr(self, name, _arguments.number(getattr(self, name), name))
        self.dtype = np.dtype(np.float32 if is_single(self.dtype) else np.float64)
        self.args = self.args if isinstance(self.args, tuple) else (self.args,)
        if not 0 <= self.eta < 0.25:
            raise BadValue("eta,", "the acceptance stringency, must be in [0, 0.25)")
        self._check_radii()
        if self.verbose not in (0, 1, 2):
            raise BadValue("verbose", f"must be 0, 1 or 2, not {self.verbose!r}")
        if self.M is not None and np.shape(self.M)[:1] not in ((), (n,)):
            raise BadValue("M", f"has shape {np.shape(self.M)}, but x0 has {n} unknowns")
        if self.M is not None and self.M_inverse is not None:
            raise BadValue("M_inverse", "replaces M, so the two cannot be given together")
        self.saddle_check = _arguments.flag(self.saddle_check, "saddle_check")
        if strangers := [name for name in self.unknown if name not in _IGNORED]:
            message = f"Unknown solver options: {', '.join(strangers)}"
            warnings.warn(message, OptimizeWarning, stacklevel=5)

    def _check_radii(self) -> None:
        if not self.max_trust_radius > 0:
            raise BadValue("max_trust_radius", "must be positive")
        if self.initial_trust_radius is not None:
            first = _arguments.number(self.initial_trust_radius, "initial_trust_radius")
            if not first > 0:
                raise BadValue("initial_trust_radius", "must be positive")
            if first >= self.max_trust_radius:
                raise BadValue("initial_trust_radius", "must be less than max_trust_radius")
            self.initial_trust_radius = first
