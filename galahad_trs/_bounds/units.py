"""Powers of two that keep the products of a search from overflow and underflow."""

import math
from typing import Any, NamedTuple

import numpy as np

from galahad_trs._arguments import Reals
from galahad_trs._bounds.box import Box
from galahad_trs._errors import BadValue
from galahad_trs._front.session import Step

# An exponent. Within this of 1, a square and its rounding error are both normal numbers, with room
# for unknowns in other units.
ORDINARY = 400


def _largest(array: Any) -> float:
    return float(np.abs(array if type(array) is np.ndarray else array.data).max(initial=0))


def exponent(array: Any) -> int:
    """Of its largest entry, or 0 if that is zero. It may be sparse."""
    return math.frexp(_largest(array))[1]


def scaled(array: Any, power: int) -> Any:
    if type(array) is np.ndarray:
        return np.ldexp(array, power)
    array = array.copy()
    array.data = np.ldexp(array.data, power)
    return array


class Units(NamedTuple):
    """The exponents of the units of x and of the objective."""

    x: int
    fun: int

    @staticmethod
    def of_quadratic(H: Any, g: Reals, reach: float) -> "Units":
        """x is in the unit of how far it may go, or of Newton's step if that is shorter."""
        x = math.frexp(reach)[1]
        sizes = {k: math.frexp(size)[1] for k, part in ((1, g), (2, H)) if (size := _largest(part))}
        newton = sizes[1] - sizes[2] if len(sizes) == 2 else x
        if x - 2 * ORDINARY > max(newton, 0):
            raise BadValue("radius", "is too large beside g and H, in this box; try np.inf")
        x = max(min(x, newton), x - ORDINARY)
        return Units(x, max((size + k * x for k, size in sizes.items()), default=0))

    def region(self, box: Box, radius: float) -> tuple[Box, float]:
        with np.errstate(over="ignore"):
            return Box(*np.ldexp(box, -self.x)), float(np.ldexp(radius, -self.x))

    def restore(self, step: Step, box: Box, f: float = 0.0) -> Step:
        """The box is the caller's. Its bounds may have been rounded to zero."""
        step = step.in_units(self.x, self.fun)
        return Step.of(vars(step), x=box.clip(step.x), fun=f + step.fun)
