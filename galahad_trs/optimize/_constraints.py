"""Linear equality constraints in `optimize`."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dnrm2
from scipy.optimize import LinearConstraint

from galahad_trs._arguments import Reals, sparse_copy
from galahad_trs._front.solver import Solver, solve

_FEASIBLE = 1e-9  # of the terms of Ax - b; the same as `solve` promises for Ax = 0
_EXACT = 1e-13  # the same for rounding error, which no correction would remove
_CORRECTIONS = 3  # one is exact; the others remove its rounding errors


class Equalities:
    """The set Ax = b, which is everything if there are no constraints."""

    def __init__(self, constraints: Any, n: int) -> None:
        if not isinstance(constraints, list | tuple):
            constraints = [] if constraints is None else [constraints]
        for each in constraints:
            if not isinstance(each, LinearConstraint):
                raise ValueError(
                    "constraints must be LinearConstraint objects with equal bounds, "
                    f"not a {type(each).__name__}"
                )
            if not (np.array_equal(each.lb, each.ub) and np.isfinite(each.lb).all()):
                raise ValueError("constraints must be equalities: lb and ub equal and finite")
            if each.A.shape[1] != n:
                raise ValueError(f"constraints have {each.A.shape[1]} columns for {n} unknowns")
        self.A: Any = None
        if constraints:
            self.A = sp.vstack(
                [sparse_copy(each.A, "constraints.A") for each in constraints], "csr"
            )
            if not np.isfinite(self.A.data).all():
                raise ValueError("constraints must have a finite matrix")
            self._b = np.concatenate([each.lb for each in constraints])
            self._projector = Solver(1.0, A=self.A)

    def free_norm(self, gradient: Reals) -> float:
        """The length of the gradient's part in the null space of A."""
        size = float(dnrm2(gradient))
        if self.A is None or not 0 < size < np.inf:
            return size
        return self._projector.solve(gradient, 2 * size).x_norm

    def nearest(self, x: Reals) -> Reals:
        """The feasible point nearest to x."""
        if self.A is None:
            return x
        sizes = abs(self.A) @ np.ones(len(x))
        for _ in range(_CORRECTIONS):
            excess = self.A @ x - self._b
            if np.all(abs(excess) <= _EXACT * (sizes * abs(x).max() + abs(self._b))):
                break
            # Minimizing (d'd + t^2)/2 - t subject to Ad + t excess/unit = 0 makes d/t the
            # shortest correction, in that unit.
            unit = np.max(abs(excess) / np.where(sizes > 0, sizes, 1))
            lifted = sp.hstack([self.A, sp.csr_array(excess[:, None] / unit)], "csr")
            step = solve(1.0, np.append(np.zeros(len(x)), -1), 2.0, A=lifted).x
            if step[-1] < np.finfo(float).eps:
                break
            x = x + unit * step[:-1] / step[-1]
        if np.any(abs(self.A @ x - self._b) > _FEASIBLE * (sizes * abs(x).max() + abs(self._b))):
            raise ValueError("constraints are inconsistent: no x satisfies them all")
        return x
