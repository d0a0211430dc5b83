"""The bounds and the constraints of one step, from the caller's arguments."""

import math
from typing import Any

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import OPERATOR, Box, Constraints
from galahad_trs._engine.answer import OUT_OF_REACH
from galahad_trs._errors import BadValue
from galahad_trs._front.elastic import Limits, least_violation
from galahad_trs._front.errors import result_or_raise

_ROW_ROUNDING = 1e-13  # relative to a row's terms; a side is not moved for so little


def read_limits(
    bounds: Any, constraints: Any, n: int, equality: bool, source: str
) -> tuple[Box | None, Constraints | None]:
    box = rows = None
    if bounds is not None:
        _arguments.refuse_bounds_on_sphere(equality)
        box = _arguments.read_box(bounds, n)
    if constraints is not None:
        rows, _ = _arguments.read_constraints(constraints, n, source)
    return box, rows


def relaxed(limits: Limits, relax: Any) -> Constraints | None:
    """The constraints of Byrd and Omojokun's step: each side admits the point that violates the
    rows least, within a part of the radius. On the sphere, an equation moves as a whole."""
    rows = limits.constraints
    if relax is None:
        return rows
    relax = _arguments.number(relax, "relax")
    if not 0 < relax <= 1:
        raise BadValue("relax", f"must be above 0 and at most 1, not {relax}")
    if rows is None or (limits.M is not None and limits.M.layout == OPERATOR):
        return rows
    is_inside = limits.box is None or limits.box.holds_zero()
    if is_inside and np.all(rows.lower <= 0) and np.all(rows.upper >= 0):
        return rows
    inner = limits._replace(radius=relax * limits.radius, constraints=None, equality=False)
    found = least_violation(rows, inner)
    if found.status != OUT_OF_REACH or found.x_norm > limits.radius or found.x_norm == math.inf:
        result_or_raise(found, False, False, None)
    x = found.x  # if the bounds alone need more than that part, this is their nearest point
    values = rows.values(x)
    is_met = abs(values - np.clip(values, rows.lower, rows.upper)) <= _ROW_ROUNDING * rows.terms(x)
    lower, upper = np.minimum(rows.lower, values), np.maximum(rows.upper, values)
    if limits.equality:
        lower, upper = (np.where(rows.lower == rows.upper, values, side) for side in (lower, upper))
    return Constraints(
        rows.matrix, np.where(is_met, rows.lower, lower), np.where(is_met, rows.upper, upper)
    )
