"""Linear constraints: lower <= Cx <= upper."""

import sys
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from galahad_trs._arguments import layouts
from galahad_trs._arguments.arrays import Reals, contiguous, intact, is_sparse, sparse_copy
from galahad_trs._arguments.bounds import has_inequalities, read_side
from galahad_trs._arguments.layouts import Operand
from galahad_trs._errors import BadType, BadValue, NotFinite

Part = tuple[Any, NDArray[Any], NDArray[Any]]  # a matrix and its sides, of any shapes


class Constraints(NamedTuple):
    matrix: Any  # a contiguous array, or a CSR array of our own
    lower: Reals
    upper: Reals

    @property
    def C(self) -> Operand:
        return layouts.constraints(self.matrix, self.matrix.shape[1], "constraints")

    def has_inequalities(self) -> bool:
        return has_inequalities(self.lower, self.upper)

    def values(self, x: Reals) -> Reals:
        return layouts.times(self.matrix, x)

    def terms(self, x: Reals) -> Reals:
        """The componentwise magnitude of the values."""
        return layouts.times(abs(self.matrix), abs(x))


def _is_one(given: Any) -> bool:
    """Whether this entry of a list is itself a constraint, and not a matrix or a side."""
    if hasattr(given, "lb") and hasattr(given, "A"):
        return True
    return isinstance(given, tuple | list) and len(given) == 3 and hasattr(given[0], "__len__")


def parts_of(given: Any) -> list[Part]:
    """From (C, lower, upper), SciPy's LinearConstraint, or a list of those."""
    is_list = isinstance(given, tuple | list) and all(map(_is_one, given))
    parts = []
    for each in given if is_list else [given]:
        if hasattr(each, "lb") and hasattr(each, "A"):
            each = (
                intact(each.A, "constraints.A") if is_sparse(each.A) else each.A,
                each.lb,
                each.ub,
            )
        if not (isinstance(each, tuple | list) and len(each) == 3):
            raise BadType(
                "constraints",
                "must be LinearConstraint objects or (C, lower, upper), alone or in a list, "
                f"not {_describe(each)}",
            )
        C, lower, upper = each
        sides = read_side(lower, -np.inf, "constraints"), read_side(upper, np.inf, "constraints")
        parts.append((layouts.matrix(C, "constraints"), *sides))
    return parts


def _describe(given: Any) -> str:
    if isinstance(given, tuple | list):
        kinds = ", ".join(type(each).__name__ for each in given[:4])
        return f"a {type(given).__name__} of {len(given)} ({kinds})"
    return f"a {type(given).__name__}"


def _in_shape(part: Part, first_row: int, n: int, source: str) -> Part:
    C, lower, upper = part
    if C.ndim == 1:
        C = C.reshape((1, -1) if C.size else (0, n))
    place = f"from row {first_row} on"
    if C.ndim != 2 or C.shape[1] != n:
        columns = f"{C.shape[1]} columns" if C.ndim == 2 else f"a matrix of shape {C.shape}"
        raise BadValue("constraints", f"have {columns} {place}, but {source} has {n} unknowns")
    rows = C.shape[0]
    for name, side in (("a lower", lower), ("an upper", upper)):
        if side.shape not in ((), (1,), (rows,)):
            raise BadValue(
                "constraints", f"have {name} side of shape {side.shape} for {rows} rows {place}"
            )
    return C, np.broadcast_to(lower, rows), np.broadcast_to(upper, rows)


def _refuse_first(found: Constraints, is_wrong: NDArray[np.bool_], cause: str) -> None:
    if is_wrong.any():
        i = int(np.argmax(is_wrong))
        sides = f"its sides are {found.lower[i]} and {found.upper[i]}"
        raise BadValue("constraints", f"{cause} in row {i}: {sides}")


def _check(found: Constraints) -> None:
    C, lower, upper = found
    if not np.isfinite(C.data if is_sparse(C) else C).all():
        with np.errstate(invalid="ignore"):
            row = np.argmax(np.isnan(found.values(np.zeros(C.shape[1]))))
        raise NotFinite("constraints", f"must have a finite matrix, but row {row} is not")
    if not (lower < upper).all():  # which would rule out each fault
        _refuse_first(found, np.isnan(lower) | np.isnan(upper), "hold NaN")
        _refuse_first(found, lower > upper, "have a lower side above the upper")
        _refuse_first(found, (lower == np.inf) | (upper == -np.inf), "leave no finite value")


def read_constraints(given: Any, n: int, source: str) -> tuple[Constraints, list[int]]:
    """All the rows in the order given, and how many each constraint has."""
    parts: list[Part] = []
    counts: list[int] = []
    for part in parts_of(given):
        parts.append(_in_shape(part, sum(counts), n, source))
        counts.append(parts[-1][0].shape[0])
    empty = np.empty((0, n)), np.empty(0), np.empty(0)
    matrices, lower, upper = zip(*parts or [empty], strict=True)
    if any(map(is_sparse, matrices)):
        copies = [sparse_copy(C, "constraints") for C in matrices]
        C = copies[0] if len(copies) == 1 else sys.modules["scipy.sparse"].vstack(copies, "csr")
    else:
        C = contiguous(np.concatenate(matrices), "constraints")
    found = Constraints(C, *(np.concatenate(side, dtype=np.float64) for side in (lower, upper)))
    _check(found)
    return found, counts
