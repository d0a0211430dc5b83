"""Where the iterates may go: anywhere, on a plane, or in a box."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

from galahad_trs import _arguments
from galahad_trs._arguments import Box, Reals, read_box, sparse_copy
from galahad_trs._engine.models.metric import Projector
from galahad_trs._errors import BadType, BadValue
from galahad_trs._front.solver import solve
from galahad_trs._linalg.reductions import length_of

_FEASIBLE = 1e-9  # of the terms of Ax - b; the same as `solve` promises for Ax = 0
_ROW_ROUNDING = 1e-13  # the same for rounding error, which no correction would remove
_CORRECTIONS = 3  # one is exact; the others remove its rounding errors


class Domain:
    """As it stands, this is the whole space."""

    A: Any = None  # of a step that stays in it
    box: Box | None = None

    def nearest(self, x: Reals) -> Reals:
        return x


class Plane(Domain):
    """The set Ax = b."""

    def __init__(self, constraints: Sequence[Any], n: int) -> None:
        for each in constraints:
            if not isinstance(each, LinearConstraint):
                raise BadValue(
                    "constraints",
                    "must be LinearConstraint objects with equal bounds, "
                    f"not a {type(each).__name__}",
                )
            if not (np.array_equal(each.lb, each.ub) and np.isfinite(each.lb).all()):
                raise BadValue("constraints", "must be equalities: lb and ub equal and finite")
            if each.A.shape[1] != n:
                raise BadValue("constraints", f"have {each.A.shape[1]} columns for {n} unknowns")
        self.A = sp.vstack([sparse_copy(each.A, "constraints.A") for each in constraints], "csr")
        if not np.isfinite(self.A.data).all():
            raise BadValue("constraints", "must have a finite matrix")
        self._b = np.concatenate([each.lb for each in constraints])
        self._projector = Projector(n, None, _arguments.constraints(self.A, n, "x0"))

    def slope(self, gradient: Reals) -> float:
        """The norm of the part of the gradient that the constraints leave free."""
        size = length_of(gradient)
        return length_of(self._projector(gradient)) if 0 < size < np.inf else size

    def nearest(self, x: Reals) -> Reals:
        """The feasible point nearest to x."""
        magnitudes, start, n = abs(self.A), x, len(x)
        for _ in range(_CORRECTIONS):
            excess = self.A @ x - self._b
            if np.all(abs(excess) <= _ROW_ROUNDING * (magnitudes @ abs(x) + abs(self._b))):
                break
            # Minimizing d'd/2 - t subject to Ad + t excess = 0 makes d/t the shortest correction.
            # Only t = 0 is feasible if there is none.
            unit = length_of(excess)
            lifted = sp.hstack([self.A, sp.csr_array(excess[:, None] / unit)], "csr")
            step = solve(np.append(np.ones(n), 0), np.append(np.zeros(n), -1), np.inf, A=lifted).x
            if not step[-1] > 0:
                break
            x = x + unit * step[:-1] / step[-1]
        sizes = _FEASIBLE * (abs(x) + abs(start)) + _ROW_ROUNDING * abs(x - start).max()
        if np.any(abs(self.A @ x - self._b) > magnitudes @ sizes + _FEASIBLE * abs(self._b)):
            raise BadValue("constraints", "are inconsistent: no x satisfies them all")
        return x


class Boxed(Domain):
    box: Box

    def __init__(self, box: Box) -> None:
        self.box = box

    def nearest(self, x: Reals) -> Reals:
        return np.clip(x, *self.box)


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
    if not isinstance(constraints, list | tuple):
        constraints = [] if constraints is None else [constraints]
    if bounds is not None:
        box = read_box(bounds if hasattr(bounds, "lb") else _from_pairs(bounds), n)
        if box.is_finite_anywhere():
            if constraints:
                raise BadValue("bounds", "cannot be used together with constraints")
            return Boxed(box.narrowed_to(dtype.type))
    return Plane(constraints, n) if constraints else Domain()
