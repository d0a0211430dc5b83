"""A least-squares problem within a trust region, and the check of its answer."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from galahad_trs._arguments import Reals
from galahad_trs._front.solver import solve

EPS = float(np.finfo(np.float64).eps)
_LIMIT = 1e-10  # as in the certificate of `solve`, and so is the floor
_FLOOR = 0.01


def length(v: Reals) -> float:
    """The 2-norm, without overflow."""
    size = float(np.abs(v).max(initial=0))
    return size * float(np.linalg.norm(v / size)) if 0 < size < np.inf else size


@dataclass
class Fit:
    """A step. `converged` is False if its method gave up."""

    x: Reals
    multiplier: float
    on_boundary: bool
    factorizations: int
    hard_case: bool = False
    converged: bool = True


@dataclass
class Problem:
    """J, M and A are 2-D, dense or sparse. The largest entries of J and b are about 1."""

    J: Any
    b: Reals
    radius: float
    M: Any
    A: Any
    equality: bool

    def times_M(self, x: Reals) -> Reals:
        return x if self.M is None else np.asarray(self.M @ x)

    def norm(self, x: Reals) -> float:
        size = float(np.abs(x).max()) or 1.0
        return size * float(np.sqrt(x / size @ self.times_M(x / size)))

    @cached_property
    def magnitudes(self) -> Any:
        """|J|."""
        return abs(self.J)

    @cached_property
    def _column_squares(self) -> Reals:
        squares = np.asarray((self.J * self.J).sum(axis=0)).ravel()
        squares[squares == 0] = squares[squares > 0].min(initial=1)
        return squares

    def scales(self, multiplier: float) -> Reals:
        """The unit of each unknown. One that J does not involve takes the least of the others."""
        diagonal = 1 if self.M is None else self.M.diagonal()
        return np.asarray(np.sqrt(self._column_squares + abs(multiplier) * diagonal))

    def gradient(self, fit: Fit) -> Reals:
        """Of the Lagrangian, without A."""
        misfit = self.J @ fit.x - self.b
        return np.asarray(self.J.T @ misfit + fit.multiplier * self.times_M(fit.x))

    def _terms(self, fit: Fit) -> Reals:
        """The size of what is added up in each entry of the gradient."""
        x, size = abs(fit.x), self.magnitudes
        force = x if self.M is None else abs(self.M) @ x
        return np.asarray(size.T @ (size @ x + abs(self.b)) + abs(fit.multiplier) * force)

    def check(self, fit: Fit) -> tuple[Reals | None, float, bool]:
        """The multipliers y, the residual, and whether the optimality conditions hold.

        J'J is semidefinite, so they are all the proof that a multiplier of zero or more needs.
        """
        r, terms = self.gradient(fit), self._terms(fit)
        x, y, scales = fit.x, None, self.scales(fit.multiplier)
        reach = float(np.abs(scales * x).max())
        excess = self.norm(x) / self.radius - 1
        feasible = abs(excess) <= _LIMIT if fit.on_boundary else excess <= _LIMIT
        if self.A is not None:
            y = solve(scales**2, r, np.inf, A=self.A).y
            r, terms = r + self.A.T @ y, terms + abs(self.A).T @ np.abs(np.asarray(y))
            floor = _FLOOR * np.minimum(max(reach, length(self.b)) / scales, np.abs(x).max())
            feasible &= bool(np.all(abs(self.A @ x) <= _LIMIT * (abs(self.A) @ (abs(x) + floor))))
        terms += _FLOOR * (scales * reach + self.scales(0) * length(self.b))
        residual = float(np.max(abs(r) / np.where(terms > 0, terms, 1)))
        return y, residual, fit.converged and feasible and residual <= _LIMIT
