"""Bounds on each unknown."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from galahad_trs import _arguments
from galahad_trs._arguments import Operand, Reals
from galahad_trs._errors import BadType, BadValue
from galahad_trs._front.result import Result
from galahad_trs._front.session import Step

Mask = NDArray[np.bool_]


class Box(NamedTuple):
    lower: Reals
    upper: Reals

    def holds(self, x: Reals | float) -> bool:
        return bool(np.count_nonzero((self.lower <= x) & (x <= self.upper)) == len(self.lower))

    def is_finite_anywhere(self) -> bool:
        return bool(np.isfinite(self).any())

    def clip(self, x: Reals) -> Reals:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def touches(self, x: Reals) -> Mask:
        return (x <= self.lower) | (x >= self.upper)

    def stops(self, x: Reals, gradient: Reals, noise: Any = 0.0) -> Mask:
        """Which unknowns are at a bound, and drawn inwards by no more than the noise."""
        low: Mask = (x <= self.lower) & (gradient >= -noise)
        return np.asarray(low | (x >= self.upper) & (gradient <= noise))

    def around(self, x: Reals) -> "Box":
        """For a step from x."""
        return Box(self.lower - x, self.upper - x)

    def reached(self, x: Reals, step: Reals) -> Reals:
        """x + step, and exactly on each bound that the step is on."""
        room = self.around(x)
        moved = np.where(step <= room.lower, self.lower, self.clip(x + step))
        return np.where(step >= room.upper, self.upper, moved)

    def rounded(self, x: Reals, dtype: Any) -> Any:
        """x in that type, rounded inwards where the nearest number is outside."""
        with np.errstate(over="ignore"):
            near = x.astype(dtype)
        near = np.where(near < self.lower, np.nextafter(near, dtype(np.inf)), near)
        return np.where(near > self.upper, np.nextafter(near, dtype(-np.inf)), near)

    def narrowed_to(self, dtype: Any) -> "Box":
        """To bounds that the type can hold, so that an x of that type can be on them."""
        box = Box(*(self.rounded(side, dtype).astype(np.float64) for side in self))
        self.refuse_first(box.lower < self.lower, f"hold no {dtype.__name__} number")
        return box

    def deliver(self, step: Step, single: bool, by_products: bool) -> Result:
        if single and not _arguments.overflows_float32(step.x):
            step = Step.of(vars(step), x=self.rounded(step.x, np.float32))
        return step.deliver(single, by_products)

    def refuse_first(self, is_wrong: Mask, cause: str) -> None:
        if is_wrong.any():
            i = int(np.argmax(is_wrong))
            sides = f"{self.lower[i]} and {self.upper[i]}"
            raise BadValue("bounds", f"{cause} at index {i}: they are {sides}")


def widened(v: Reals, free: Mask) -> Reals:
    """From the free unknowns to all of them, with zeros for the rest."""
    (wide := np.zeros(len(free)))[free] = v
    return wide


def _side(given: Any, name: str, n: int) -> Reals:
    side = _arguments.real_array(given, "bounds")
    if side.shape not in ((), (n,)):
        place = f"index {min(len(side), n)} has no match" if side.ndim == 1 else "it is no vector"
        raise BadValue(
            "bounds", f"have {name} side of shape {side.shape} for {n} unknowns: {place}"
        )
    (full := np.empty(n))[:] = side
    return full


def _unchecked(bounds: Any, n: int) -> Box:
    """From (lower, upper), or from SciPy's Bounds, which keeps a scalar as a vector of one."""
    try:
        lower, upper = map(np.squeeze, (bounds.lb, bounds.ub)) if hasattr(bounds, "lb") else bounds
    except TypeError:
        raise BadType("bounds", f"must be (lower, upper) or Bounds, not {bounds!r}") from None
    except ValueError:
        raise BadValue("bounds", "must have two sides: (lower, upper)") from None
    return Box(_side(lower, "a lower", n), _side(upper, "an upper", n))


def read_box(bounds: Any, n: int) -> Box:
    box = _unchecked(bounds, n)
    box.refuse_first(np.isnan(box.lower) | np.isnan(box.upper), "hold NaN")
    box.refuse_first(box.lower > box.upper, "cross")
    box.refuse_first((box.lower == np.inf) | (box.upper == -np.inf), "leave no finite value")
    return box


def read_step_box(bounds: Any, n: int, A: Operand | None, equality: bool) -> Box:
    if A is not None or equality:
        raise BadValue("bounds", f"cannot be used with {'equality=True' if A is None else 'A'}")
    if not (box := _unchecked(bounds, n)).holds(0.0):  # which rules out every other fault too
        is_wrong = (box.lower > 0) | (box.upper < 0)
        read_box(box, n).refuse_first(is_wrong, "must allow the step 0, but exclude it")
    return box


def read_metric(M: Operand | None, n: int) -> Reals:
    """The diagonal of an M that the extension has accepted."""
    matrix = np.ones(n) if M is None else _arguments.whole(M, n)
    diagonal: Reals = matrix if matrix.ndim == 1 else matrix.diagonal().copy()
    if matrix.ndim == 2 and (matrix != 0).sum() > n:
        raise BadValue("M", "must be diagonal when there are bounds")
    return diagonal
