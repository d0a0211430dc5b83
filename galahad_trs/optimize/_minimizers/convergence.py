"""The one test of a minimization's convergence. docs/accuracy.md explains it.

It takes the decrease that a full, feasible Newton step predicts, and compares it with the size of
the function, its fall so far, and its errors. So it depends on no unit. It keeps no state.
"""

from typing import NamedTuple

from galahad_trs._linalg.reductions import inner
from galahad_trs.optimize._minimizers.descent import Point

_VALUE_NOISE = 64  # the error of f, in units of its last place


class Standard(NamedTuple):
    """Fractions that are negligible."""

    of_value: float  # a decrease, relative to the lesser of the function and its fall
    of_fall: float  # both the function and the decrease, for a minimum of zero


def standard_for(precision: float, is_stuck: bool) -> Standard:
    """Less will do once no step lowers the function, for then its errors are larger than known."""
    if is_stuck:
        return Standard(max(1e-6, _VALUE_NOISE * precision), max(1e-10, precision))
    return Standard(max(1e-8, precision), max(1e-14, precision**1.5))


def negligible_decrease(
    point: Point, fall: float, standard: Standard, precision: float, resolution: float
) -> float:
    """`precision` is that of the function's values. A step is within the error of the gradient if
    it moves each unknown by no more than the fraction `resolution`."""
    size = abs(point.f)
    errors = _VALUE_NOISE * precision * size + resolution * inner(abs(point.g), abs(point.x))
    if size <= standard.of_fall * fall:
        return float(errors + standard.of_fall * fall)
    return float(errors + standard.of_value * min(size, fall))
