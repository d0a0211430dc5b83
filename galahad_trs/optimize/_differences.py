"""Derivatives by differences, with a step for each unknown that suits its unit."""

from collections.abc import Callable
from typing import Any

import numpy as np

from galahad_trs._arguments import Reals
from galahad_trs._bounds.box import Box
from galahad_trs.optimize._loop import Point

# The power of the precision that balances each scheme's truncation against its rounding.
SCHEMES = {"2-point": 1 / 2, "3-point": 1 / 3, "cs": 1 / 2}
_MUCH_SHORTER = 1e-2  # than the step that was taken; then the differences are worth taking again
_AFTER_OVERFLOW = 1e-4  # of a difference, the share of its step to try next


def inward(scheme: str, x: Reals, step: Reals, box: Box | None) -> Reals:
    """The step, with each entry that would leave the box turned round, or else shortened."""
    if box is None or scheme == "cs":
        return step
    down, up = (abs(side) / (1 + (scheme == "3-point")) for side in box.around(x))
    ahead, behind = np.where(step > 0, up, down), np.where(step > 0, down, up)
    ahead, behind = np.minimum(abs(step), ahead), np.minimum(abs(step), behind)
    return np.asarray(np.sign(step) * np.where(ahead >= behind, ahead, -behind))


def stencil(scheme: str, x: Reals, step: Reals, box: Box | None) -> list[tuple[float, Any]]:
    """Weights and points, for a step that `inward` gave. The derivative along it is the sum of
    weight * (f(point) - f(x)); for "cs", it is the imaginary part of f(point)."""
    if scheme == "cs":
        return [(1.0, x + 1j * step)]
    if scheme == "2-point":
        parts = [(1.0, x + step)]
    elif box is None or box.holds(x - step):
        parts = [(0.5, x + step), (-0.5, x - step)]
    else:
        parts = [(2.0, x + step), (-0.5, x + 2 * step)]
    return parts if box is None else [(weight, box.clip(point)) for weight, point in parts]


class Differences:
    """An unknown moves by a small share of its size or of its unit. The unit is 1, unless the
    curvature shows that the unknown has only ever lived on a smaller scale."""

    def __init__(self, n: int, box: Box | None) -> None:
        self._units, self._reaches, self._box = np.ones(n), np.zeros(n), box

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
        derivative, base = np.zeros(len(x)), 0 if scheme == "cs" else value
        for length, part in self._parts(scheme, x, h, v):
            for weight, point in stencil(scheme, x, length * part, self._box):
                there = function(point)
                with np.errstate(over="ignore", invalid="ignore"):
                    derivative += (there - base) * weight / length
        return derivative

    def _parts(self, scheme: str, x: Reals, h: float, v: Reals) -> list[tuple[float, Reals]]:
        """In a box, v is split into what can go forwards and what can go back, each with its h."""
        if self._box is None:
            return [(h, v)]
        lengths = inward(scheme, x, h * v, self._box) / np.where(v == 0, 1, v)
        return [
            (sign * abs(lengths[way]).min(), v * way)
            for sign in (1, -1)
            if (way := sign * lengths > 0).any()
        ]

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
