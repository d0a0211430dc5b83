"""The arguments of `least_squares`, checked, in one record. What SciPy refuses is a ValueError."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import Reals
from galahad_trs._bounds.box import Box, read_box
from galahad_trs._errors import BadType, BadValue, NotFinite
from galahad_trs.optimize._differences import SCHEMES

EPS = float(np.finfo(np.float64).eps)
_CHOICES = {
    "method": ("trf", "dogbox", "lm"),
    "tr_solver": (None, "exact", "lsmr"),
    "verbose": (0, 1, 2),
}


@dataclass(kw_only=True)
class FitOptions:
    """The fields have the names of those arguments. `bounds` is None if none is finite."""

    fun: Callable[..., Any]
    x0: Reals
    jac: Any
    bounds: Box | None
    method: str
    ftol: float
    xtol: float
    gtol: float
    x_scale: Any  # None for 1, "jac", or a vector
    loss: Any
    f_scale: float
    diff_step: Reals | None
    tr_solver: str | None
    tr_options: Any
    jac_sparsity: Any
    max_nfev: float
    verbose: int
    args: Any
    kwargs: Any
    callback: Callable[..., Any] | None
    workers: Any

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise BadValue(name, f"must be one of {choices}, not {getattr(self, name)!r}")
        if not (callable(self.jac) or (isinstance(self.jac, str) and self.jac in SCHEMES)):
            raise BadValue("jac", 'must be a function, "2-point", "3-point" or "cs"')
        for name in ("fun", "callback") if self.callback is not None else ("fun",):
            if not callable(getattr(self, name)):
                raise BadType(name, f"must be a function, not {getattr(self, name)!r}")
        self._read_start()
        self._read_limits()
        self.f_scale = _arguments.number(self.f_scale, "f_scale")
        self.kwargs = self.kwargs or {}
        if self.diff_step is not None:
            self.diff_step = abs(self._for_each_unknown(self.diff_step, "diff_step"))
        if not (self.x_scale is None or (isinstance(self.x_scale, str) and self.x_scale == "jac")):
            self.x_scale = self._for_each_unknown(self.x_scale, "x_scale")
            if not np.all(self.x_scale > 0):
                raise BadValue("x_scale", 'must be "jac" or positive numbers')

    def _read_start(self) -> None:
        if np.iscomplexobj(self.x0):
            raise BadValue("x0", "must be real, not complex")
        x0 = self.x0 = np.array(_arguments.real_array(self.x0, "x0"), np.float64, ndmin=1)
        if x0.ndim > 1:
            raise BadValue("x0", f"must have at most 1 dimension, not shape {x0.shape}")
        _arguments.check_order(len(x0), "x0")
        if not np.isfinite(x0).all():
            raise NotFinite("x0", "must be finite")
        box = read_box(self.bounds, len(x0))
        self.bounds = box if box.is_finite_anywhere() else None
        if self.bounds is not None:
            box.refuse_first(box.lower == box.upper, "must have each lower one below its upper one")
            box.refuse_first(box.clip(x0) != x0, "must hold x0, which is outside them")

    def _read_limits(self) -> None:
        for name in ("ftol", "xtol", "gtol"):
            given = getattr(self, name)
            setattr(self, name, 0.0 if given is None else _arguments.number(given, name))
            if given is not None and not getattr(self, name) >= EPS:
                message = f"{name} is below the machine epsilon, which all but turns its test off"
                warnings.warn(message, stacklevel=5)
        if not (self.ftol >= EPS or self.xtol >= EPS or self.gtol >= EPS):
            raise BadValue("ftol, xtol or gtol", "must be above the machine epsilon")
        given = 100 * len(self.x0) if self.max_nfev is None else self.max_nfev
        self.max_nfev = _arguments.number(given, "max_nfev")
        if not self.max_nfev > 0:
            raise BadValue("max_nfev", "must be None or positive")

    def _for_each_unknown(self, given: Any, name: str) -> Reals:
        try:
            values = np.broadcast_to(_arguments.real_array(given, name), self.x0.shape)
        except (TypeError, ValueError):
            raise BadValue(name, f"must be a real number, or {len(self.x0)} of them") from None
        if not np.isfinite(values).all():
            raise NotFinite(name, "must be finite")
        return values.astype(np.float64)
