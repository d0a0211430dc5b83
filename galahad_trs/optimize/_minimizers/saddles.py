"""The way out of a saddle point.

Negative curvature has a unit, so it cannot be compared with a tolerance. It predicts a decrease
over a long enough step, and the function shows whether that is real. So the radius is raised until
the decrease is not negligible, and the point is a minimizer if failed steps shrink it until it is.
"""

import dataclasses
import math

import numpy as np

from galahad_trs._arguments import Reals
from galahad_trs._engine.answer import Answer
from galahad_trs._linalg.reductions import inner
from galahad_trs.optimize._minimizers.regions import StepLimits

_VISIBLE_DECREASE = 16  # times a negligible decrease: the least that the first step predicts
_FARTHEST = 1e12  # times the size of x, or the radius
_LEAST_DECREASE = 1e-40  # of the first, where the function is 0 and has not fallen


def _length_within(rates: Reals, lower: Reals, upper: Reals) -> float:
    moves = rates != 0
    return float((np.where(rates < 0, lower, upper)[moves] / rates[moves]).min(initial=math.inf))


class WayOut:
    def __init__(
        self, lowest: Answer, g: Reals, radius: float, size: float, negligible: float
    ) -> None:
        """`lowest` is a feasible step of unit norm and negative curvature."""
        self._lowest, self._slope = lowest, inner(g, lowest.x)
        visible = math.sqrt(_VISIBLE_DECREASE * negligible / -lowest.fun)
        self.first_radius = max(radius, min(visible, _FARTHEST * max(size, radius)))
        self._negligible = max(negligible, -_LEAST_DECREASE * self._change(self.first_radius))

    def _change(self, length: float) -> float:
        return length * (self._slope + self._lowest.fun * length)

    def is_promising(self, radius: float) -> bool:
        return self._change(radius) < -self._negligible

    def step(self, radius: float, limits: StepLimits) -> Answer:
        """As far as the radius and the limits allow."""
        d = self._lowest.x
        if (box := limits.get("box")) is not None:
            radius = min(radius, _length_within(d, *box))
        if (rows := limits.get("constraints")) is not None:
            rates = rows.values(d)
            rates[np.where(rates < 0, rows.lower, rows.upper) == 0] = 0  # d is in the cone
            radius = min(radius, _length_within(rates, rows.lower, rows.upper))
        return dataclasses.replace(
            self._lowest, x=radius * d, fun=self._change(radius), x_norm=radius, on_boundary=True
        )
