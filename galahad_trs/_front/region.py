"""The bounds and the constraints of one step, from the caller's arguments."""

from typing import Any, NamedTuple

from galahad_trs import _arguments
from galahad_trs._arguments import Box, Constraints
from galahad_trs._errors import BadValue


class Limits(NamedTuple):
    """The region of a step."""

    radius: float
    equality: bool
    box: Box | None
    constraints: Constraints | None
    relax: float  # 0 for none

    def rows(self) -> Constraints | None:
        """The constraints, if they have any rows."""
        if self.constraints is None or len(self.constraints.lower) == 0:
            return None
        return self.constraints

    def is_ball(self) -> bool:
        return not self.equality and self.box is None and self.rows() is None


def read_relax(relax: Any) -> float:
    if relax is None:
        return 0.0
    fraction = _arguments.number(relax, "relax")
    if not 0 < fraction <= 1:
        raise BadValue("relax", f"must be above 0 and at most 1, not {fraction}")
    return fraction


def read_limits(
    radius: float, equality: bool, bounds: Any, constraints: Any, relax: Any, n: int, source: str
) -> Limits:
    box = rows = None
    if bounds is not None:
        box = _arguments.read_box(bounds, n)
        if equality:
            _arguments.check_box_on_sphere(box)
    if constraints is not None:
        rows, _ = _arguments.read_constraints(constraints, n, source)
    return Limits(radius, equality, box, rows, read_relax(relax))
