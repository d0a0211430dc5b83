"""The product of a Hessian with a vector, by differences of the gradient along that vector."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from galahad_trs._arguments import Box, Reals
from galahad_trs.optimize._minimizers.descent import Point


@dataclass
class DirectionalDifferences:
    gradient: Callable[[Any], Reals]  # at a complex x, its imaginary part
    point: Point
    scheme: str
    box: Box | None
    longest: Reals  # step of each unknown

    def __call__(self, v: Reals) -> Reals:
        """v is not zero. In a box, it is split into what can go forwards and what can go back."""
        x, h = self.point.x, float(1 / np.max(abs(v) / self.longest))
        if self.scheme == "cs":
            return self.gradient(x + 1j * h * v) / h
        if self.box is None:
            return self._change(h * v) / h
        (lower, upper), steps = self.box, 2 if self.scheme == "3-point" else 1
        with np.errstate(divide="ignore", invalid="ignore"):
            ahead = np.minimum(np.where(v > 0, upper - x, lower - x) / v / steps, h)
            behind = np.minimum(np.where(v > 0, x - lower, x - upper) / v / steps, h)
        product = np.zeros(len(x))
        for sign, slack, is_better in ((1, ahead, ahead >= behind), (-1, behind, ahead < behind)):
            is_chosen = is_better & (v != 0) & (slack > 0)
            if is_chosen.any():
                length = sign * slack[is_chosen].min()
                product += self._change(length * v * is_chosen) / length
        return product

    def _within_box(self, x: Reals) -> Reals:
        return x if self.box is None else np.clip(x, *self.box)

    def _change(self, step: Reals) -> Reals:
        """Of the gradient, to first order. For "3-point", the box holds two such steps."""
        x = self.point.x
        if self.scheme == "2-point":
            stencil = [(1.0, x + step)]
        elif np.array_equal(self._within_box(x - step), x - step):
            stencil = [(0.5, x + step), (-0.5, x - step)]
        else:
            stencil = [(2.0, x + step), (-0.5, x + 2 * step)]
        terms = [(weight, self.gradient(self._within_box(at))) for weight, at in stencil]
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(sum(weight * (g - self.point.g) for weight, g in terms))
