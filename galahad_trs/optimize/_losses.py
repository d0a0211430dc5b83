"""Robust losses: the cost of a residual r is scale^2 rho(r^2 / scale^2) / 2."""

from collections.abc import Callable
from typing import Any

import numpy as np

from galahad_trs._arguments import Reals
from galahad_trs._errors import BadValue


def _soft_l1(z: Reals) -> Any:
    root = np.sqrt(1 + z)
    return 2 * z / (root + 1), 1 / root, -0.5 / root**3


def _huber(z: Reals) -> Any:
    root, is_far = np.sqrt(np.maximum(z, 1)), z > 1
    return np.where(is_far, 2 * root - 1, z), 1 / root, -0.5 * is_far / root**3


def _cauchy(z: Reals) -> Any:
    slope = 1 / (1 + z)
    return np.log1p(z), slope, -slope * slope


def _arctan(z: Reals) -> Any:
    slope = 1 / (1 + z * z)
    return np.arctan(z), slope, -2 * z * slope * slope


_NAMED = {"soft_l1": _soft_l1, "huber": _huber, "cauchy": _cauchy, "arctan": _arctan}


class Loss:
    """`rho` gives its value and two derivatives."""

    def __init__(self, rho: Callable[[Reals], Any], scale: float) -> None:
        self._rho, self._scale = rho, scale

    def __call__(self, r: Reals) -> tuple[float, Reals, Reals]:
        """The cost; for each residual, its slope over r; and its second derivative."""
        with np.errstate(over="ignore", invalid="ignore"):
            z = (r / self._scale) ** 2
            rho = np.asarray(self._rho(z), np.float64)
            if rho.shape != (3, len(r)):
                raise BadValue("loss", f"returned the wrong shape: {rho.shape}, not (3, {len(r)})")
            return float(rho[0].sum() * self._scale**2 / 2), rho[1], rho[1] + 2 * z * rho[2]


def read_loss(loss: Any, f_scale: float) -> Loss | None:
    if not (callable(loss) or (isinstance(loss, str) and loss in ("linear", *_NAMED))):
        raise BadValue("loss", f"must be a function or one of linear, {', '.join(_NAMED)}")
    if loss == "linear":
        return None
    if not 0 < abs(f_scale) < np.inf:
        raise BadValue("f_scale", f"must be finite and not zero, but is {f_scale}")
    return Loss(loss if callable(loss) else _NAMED[loss], f_scale)
