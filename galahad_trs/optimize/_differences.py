"""Derivatives by differences, with a step for each unknown that suits its unit."""

from collections.abc import Callable
from typing import Any

import numpy as np

from galahad_trs._arguments import Reals
from galahad_trs.optimize._loop import Point

# The power of the precision that balances each scheme's truncation against its rounding.
SCHEMES = {"2-point": 1 / 2, "3-point": 1 / 3, "cs": 1 / 2}
_MUCH_SHORTER = 1e-2  # than the step that was taken; then the differences are worth taking again
_AFTER_OVERFLOW = 1e-4  # of a difference, the share of its step to try next


class Differences:
    """An unknown moves by a small share of its size or of its unit. The unit is 1, unless the
    curvature shows that the unknown has only ever lived on a smaller scale."""

    def __init__(self, n: int) -> None:
        self._units, self._reaches = np.ones(n), np.zeros(n)

    def along(
        self,
        function: Callable[[Any], Reals],
        scheme: str,
        precision: float,
        x: Reals,
        value: Reals,
        v: Reals,
    ) -> Reals:
        """The derivative along v, which is not zero, of a function that has this value at x."""
        h: float = precision ** SCHEMES[scheme] / np.max(abs(v) / np.maximum(abs(x), self._units))
        if scheme == "cs":
            return function(x + 1j * h * v) / h
        ahead = function(x + h * v)
        behind, width = (value, h) if scheme == "2-point" else (function(x - h * v), 2 * h)
        with np.errstate(over="ignore", invalid="ignore"):
            return (ahead - behind) / width

    def learn_units(self, point: Point, H: Reals) -> bool:
        """From the differences along each unknown. Return whether to take them again.

        An unknown's reach is how far it must move to matter beside f, or beside the terms of its
        entry of the gradient, whose rounding is what too short a step would magnify.
        """
        before = np.maximum(abs(point.x), self._units)
        with np.errstate(all="ignore"):
            curvature = abs(H.diagonal())
            terms = (abs(H) * abs(point.x)).sum(axis=1) + abs(point.g)
            reaches = np.maximum(terms / curvature, np.sqrt(abs(point.f) / curvature))
        is_finite = np.isfinite(H).all(axis=1)
        self._reaches = np.where(is_finite, np.fmax(self._reaches, reaches), self._reaches)
        units = np.where(self._reaches > 0, np.minimum(self._reaches, 1), self._units)
        self._units = np.where(is_finite, units, _AFTER_OVERFLOW * self._units)
        return bool(np.any(np.maximum(abs(point.x), self._units) < _MUCH_SHORTER * before))
