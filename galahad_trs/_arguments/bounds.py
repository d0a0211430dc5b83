"""Bounds on each unknown."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from galahad_trs._arguments.arrays import Reals, real_array
from galahad_trs._errors import BadType, BadValue


class Box(NamedTuple):
    lower: Reals
    upper: Reals

    def is_finite_anywhere(self) -> bool:
        return bool(np.isfinite(self).any())

    def holds_zero(self) -> bool:
        return bool(self.lower.max() <= 0 <= self.upper.min())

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

    def refuse_first(self, is_wrong: NDArray[np.bool_], cause: str) -> None:
        if is_wrong.any():
            i = int(np.argmax(is_wrong))
            sides = f"{self.lower[i]} and {self.upper[i]}"
            raise BadValue("bounds", f"{cause} at index {i}: they are {sides}")


def sides_of(bounds: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    """From (lower, upper), or from SciPy's Bounds, which keeps a scalar as a vector of one."""
    try:
        lower, upper = map(np.squeeze, (bounds.lb, bounds.ub)) if hasattr(bounds, "lb") else bounds
    except TypeError:
        raise BadType("bounds", f"must be (lower, upper) or Bounds, not {bounds!r}") from None
    except ValueError:
        raise BadValue("bounds", "must have two sides: (lower, upper)") from None
    sides = read_side(lower, -np.inf, "bounds"), read_side(upper, np.inf, "bounds")
    if sides[0].shape == sides[1].shape == (2,) and _is_written_as_pairs(bounds):
        _refuse_two_readings(bounds, Box(*sides))
    return sides


def _is_written_as_pairs(bounds: Any) -> bool:
    """As for `minimize`: a list of tuples, or the same pair twice. A tuple of lists or of arrays is
    always the two sides."""
    if isinstance(bounds, np.ndarray):
        return bool(np.array_equal(*bounds))
    if not isinstance(bounds, list | tuple):
        return False
    is_list = isinstance(bounds, list)
    if all(isinstance(each, tuple) for each in bounds):
        return is_list or bounds[0] == bounds[1]
    return is_list and all(isinstance(each, list) for each in bounds) and bounds[0] == bounds[1]


def _refuse_two_readings(bounds: Any, as_sides: Box) -> None:
    """With two unknowns, a (min, max) pair for each has the shape of (lower, upper)."""
    lows, highs = zip(*bounds, strict=True)
    as_pairs = Box(read_side(lows, -np.inf, "bounds"), read_side(highs, np.inf, "bounds"))
    is_fixed = as_sides.lower == as_sides.upper
    if is_fixed.any() and (as_pairs.lower < as_pairs.upper).all():
        pairs, sides = (tuple(side.tolist() for side in box) for box in (as_pairs, as_sides))
        raise BadValue(
            "bounds",
            f"are ambiguous. If they are a (min, max) pair for each unknown, pass {pairs}. If they "
            f"are (lower, upper), which fixes unknown {is_fixed.argmax()}, pass {sides}",
        )


def read_side(given: Any, missing: float, name: str) -> NDArray[Any]:
    """None is no limit, for a whole side or for one entry."""
    if given is None:
        return np.array(missing)
    if type(given) in (list, tuple) or getattr(given, "dtype", None) == np.object_:
        if np.ndim(entries := np.array(given, object)) == 0:
            given = missing if entries.item() is None else given
        elif entries.ndim == 1:
            given = [missing if entry is None else entry for entry in entries]
    return real_array(given, name)


def _filled(side: NDArray[Any], name: str, n: int) -> Reals:
    if side.shape not in ((), (n,)):
        place = f"index {min(len(side), n)} has no match" if side.ndim == 1 else "it is no vector"
        raise BadValue(
            "bounds", f"have {name} side of shape {side.shape} for {n} unknowns: {place}"
        )
    (full := np.empty(n))[:] = side
    return full


def read_box(bounds: Any, n: int) -> Box:
    lower, upper = sides_of(bounds)
    box = Box(_filled(lower, "a lower", n), _filled(upper, "an upper", n))
    if (box.lower < box.upper).all():  # which rules out each fault
        return box
    box.refuse_first(np.isnan(box.lower) | np.isnan(box.upper), "hold NaN")
    box.refuse_first(box.lower > box.upper, "cross")
    box.refuse_first((box.lower == np.inf) | (box.upper == -np.inf), "leave no finite value")
    return box


def has_inequalities(lower: Reals, upper: Reals) -> bool:
    has_side = np.isfinite(lower) | np.isfinite(upper)
    return bool((has_side & (lower < upper)).any())


def check_box_on_sphere(box: Box) -> None:
    if has_inequalities(*box):
        raise BadValue("bounds", "cannot be used with equality=True, unless they only fix unknowns")
