"""Where the iterates may go: anywhere, in a box, or within linear constraints and a box."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds

from galahad_trs._arguments import Box, Constraints, Reals, read_box
from galahad_trs._errors import BadType, BadValue
from galahad_trs.optimize._feasible_set import FeasibleSet, read_feasible_set

StepLimits = dict[str, Any]  # the arguments `box` and `constraints` of a solve


def _sides(limits: StepLimits) -> list[Reals]:
    return [side for each in limits.values() if each is not None for side in each[-2:]]


class Domain:
    """As it stands, this is the whole space."""

    box: Box | None = None
    feasible_set: FeasibleSet | None = None
    A: Any = None  # if every step is in its null space, and has no other limit
    has_inequalities = needs_entries = False  # of the Hessian, and not only its products

    def nearest(self, x: Reals) -> Reals:
        return x

    def for_step(self, x: Reals, sides: Box | None) -> StepLimits:
        """The loop may have narrowed the bounds on the step to these sides."""
        return {"box": sides}

    def for_full_step(self, x: Reals, g: Reals, negligible: float) -> StepLimits:
        """A side holds the point if reaching it would gain only a negligible amount."""
        return {}

    def cones(self, x: Reals, g: Reals, gtol: float) -> list[StepLimits]:
        """The directions that are open at x: first along all the sides that the gradient presses
        on, and then also away from those on which it presses by no more than gtol."""
        face, wider = self._cone(x, g, 0), self._cone(x, g, gtol)
        return [face] if all(map(np.array_equal, _sides(face), _sides(wider))) else [face, wider]

    def _cone(self, x: Reals, g: Reals, least: float) -> StepLimits:
        """A side holds the point only if the gradient presses on it by more than this."""
        return {}

    def multipliers(self, x: Reals, g: Reals) -> dict[str, Any]:
        """For the result."""
        return {}


class Boxed(Domain):
    box: Box
    has_inequalities = True

    def __init__(self, box: Box) -> None:
        self.box = box

    def nearest(self, x: Reals) -> Reals:
        return np.clip(x, *self.box)

    def for_full_step(self, x: Reals, g: Reals, negligible: float) -> StepLimits:
        gaps = np.where(g == 0, 0, x - np.where(g > 0, *self.box))
        is_held = (g != 0) & (g * gaps <= negligible / len(x))
        return {"box": Box(*(np.where(is_held, 0, side - x) for side in self.box))}

    def _cone(self, x: Reals, g: Reals, least: float) -> StepLimits:
        is_near = abs(x - np.where(g > 0, *self.box)) <= least  # a barred bound may hold too
        is_held = is_near & (abs(g) > least)
        lower = np.where(is_held | (x <= self.box.lower), 0, -np.inf)
        return {"box": Box(lower, np.where(is_held | (x >= self.box.upper), 0, np.inf))}


class Constrained(Domain):
    feasible_set: FeasibleSet

    def __init__(self, feasible_set: FeasibleSet, has_bounds: bool) -> None:
        self.feasible_set, self.box = feasible_set, feasible_set.box
        self._has_bounds = has_bounds
        rows = feasible_set.rows
        self.has_inequalities = self.needs_entries = self.box is not None or rows.has_inequalities()
        if not self.has_inequalities:
            self.A = rows.matrix[feasible_set.is_equation]

    def nearest(self, x: Reals) -> Reals:
        return self.feasible_set.nearest(x)

    def for_step(self, x: Reals, sides: Box | None) -> StepLimits:
        if not self.has_inequalities:
            return {}
        return {"box": sides, "constraints": self.feasible_set.for_step(x)}

    def for_full_step(self, x: Reals, g: Reals, negligible: float) -> StepLimits:
        if not self.has_inequalities:
            return {}
        box = None if self.box is None else Box(self.box.lower - x, self.box.upper - x)
        return self._holding(box, self.feasible_set.for_step(x), x, g, 0)

    def _cone(self, x: Reals, g: Reals, least: float) -> StepLimits:
        if not self.has_inequalities:
            return {}
        return self._holding(*self.feasible_set.cone(x), x, g, least)

    def _holding(
        self, box: Box | None, rows: Constraints, x: Reals, g: Reals, least: float
    ) -> StepLimits:
        """With an equation in place of each side that takes more than this of the gradient."""
        w, z, _ = self.feasible_set.multipliers(x, g)
        is_held = abs(w) * rows.terms(np.ones(len(x))) > least
        rows = Constraints(rows.matrix, *(np.where(is_held, 0, side) for side in rows[1:]))
        if box is not None:
            box = Box(*(np.where(abs(z) > least, 0, side) for side in box))
        return {"box": box, "constraints": rows}

    def multipliers(self, x: Reals, g: Reals) -> dict[str, Any]:
        return {"v": self.feasible_set.listed_multipliers(x, g, self._has_bounds)}


def _from_pairs(pairs: Any) -> Any:
    """Bounds, from a (lower, upper) for each unknown, in which None means no bound."""
    try:
        pairs = list(pairs)  # it may be a zip
        lower = [-np.inf if low is None else np.squeeze(low)[()] for low, _ in pairs]
        upper = [np.inf if high is None else np.squeeze(high)[()] for _, high in pairs]
        return Bounds(lower, upper)
    except (TypeError, ValueError):
        raise BadType(
            "bounds", "must be Bounds, or a pair (lower, upper) for each unknown"
        ) from None


def read_region(bounds: Any, constraints: Any, n: int, dtype: np.dtype[Any]) -> Domain:
    """From the arguments of `minimize`."""
    box = None
    if bounds is not None:
        box = read_box(bounds if hasattr(bounds, "lb") else _from_pairs(bounds), n)
        box = box.narrowed_to(dtype.type) if box.is_finite_anywhere() else None
    try:
        feasible_set = read_feasible_set(constraints, box, n, "x0")
    except BadType as error:  # for a constraint that it cannot take, SciPy raises a ValueError
        raise BadValue(error.argument, error.cause) from None
    if feasible_set is not None:
        return Constrained(feasible_set, bounds is not None)
    return Domain() if box is None else Boxed(box)
