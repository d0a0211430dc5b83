"""Where the two methods differ: how they find a step, and how they tell a saddle."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from galahad_trs import _arguments
from galahad_trs._arguments import MOST_ENTRIES, Reals
from galahad_trs._front.errors import TRSError
from galahad_trs._front.solver import NO_LIMITS, Solver, solve

_CURVATURE_NOISE = 1e-8  # the share of each entry of a Hessian that may be error in evaluating it
_SMALL = 100  # up to this order, an exact check for a saddle costs no more than a bounded one
_CHECK_PRODUCTS = 30  # find an eigenvalue that is a fiftieth of the spectrum's width below zero
# The largest forcing terms. A matrix is dear to evaluate and cheap to multiply by.
_LOOSEST_FOR_OPERATOR, _LOOSEST_FOR_MATRIX = 0.3, 0.1


class Step(NamedTuple):
    x: Reals
    decrease: float  # of the model
    norm: float
    on_boundary: bool


class NoStep(Exception):
    """The model is beyond the solver."""


def _in_float64(H: Any) -> Any:
    if _arguments.is_sparse(H):
        return _arguments.sparse_copy(H, "the value of hess")
    return np.asarray(H, np.float64)


class ExactSteps:
    """Global minimizers of the model."""

    takes_products = False

    def __init__(self) -> None:
        self.H: Any = None

    def start(self, M: Any, A: Any) -> None:
        self._M, self._A, self._solver = M, A, Solver(0.0, M=M, A=A)

    def take(self, H: Any) -> bool:
        """Use this Hessian from now on, unless it is not finite."""
        try:
            self._solver.update(H)
        except ValueError:
            if hasattr(H, "matvec"):
                raise
            S = _in_float64(H)
            if not np.isfinite(S.data if _arguments.is_sparse(S) else S).all():
                return False
            self._solver.update((S + S.T) / 2)  # all that the model x'Hx sees of it
        self.H = H
        return True

    def step(self, g: Reals, radius: float, slope: float, gtol: float) -> Step:
        """`slope` is the length of the part of g that the constraints leave free."""
        status, step = self._solver._attempt(g, radius, 0, NO_LIMITS)
        if status:
            raise NoStep
        return Step(step["x"], -step["fun"], step["x_norm"], step["on_boundary"])

    def _lowest(self, zeros: Reals) -> tuple[Reals, float]:
        """A direction of unit norm and the curvature along it: the least, if that is negative."""
        step = self.step(zeros, 1.0, 0.0, 0.0)
        return step.x, -2 * step.decrease

    def is_at_saddle(self, n: int, gtol: float) -> bool:
        x, curvature = self._lowest(np.zeros(n))
        if curvature >= -gtol * (x @ x):
            return False
        if hasattr(self.H, "matvec"):
            return True
        H = _in_float64(self.H)
        if curvature < -_CURVATURE_NOISE * (abs(x) @ (abs(H) @ abs(x))):
            return True
        if self.takes_products and n > _SMALL:
            return False
        # That may be noise in large entries, which hides true curvature in small ones.
        raised = (H + H.T) / 2 + sp.diags_array(_CURVATURE_NOISE * abs(H.diagonal()))
        try:
            step = solve(raised, np.zeros(n), 1.0, M=self._M, A=self._A)
        except TRSError:
            raise NoStep from None
        x = np.asarray(step.x, np.float64)
        return bool(
            2 * step.fun < -max(gtol * (x @ x), _CURVATURE_NOISE * (abs(x) @ (abs(H) @ abs(x))))
        )


class KrylovSteps(ExactSteps):
    """Steps that are only as accurate as Newton's convergence needs."""

    takes_products = True

    def __init__(self, inexact: bool, by_differences: bool) -> None:
        super().__init__()
        self._inexact, self._by_differences = inexact, by_differences
        self._largest_slope = 0.0
        self._escape: tuple[Reals, float] | None = None  # the last result of _lowest

    def take(self, H: Any) -> bool:
        self._escape = None
        return super().take(H)

    def _attempt(
        self, g: Reals, radius: float, rtol: float, factorizations: int, products: int
    ) -> dict[str, Any]:
        """Even a step that did not converge is a descent step, and so is worth trying."""
        limits = math.nan, rtol, factorizations, products
        try:
            return self._solver._attempt(g, radius, 0, limits)[1]
        except ValueError as error:
            if str(error).startswith("H must be finite"):
                raise NoStep from None
            if not (self._by_differences and str(error).startswith("H is not symmetric")):
                raise
        # The errors of the differences swamp the curvature, so use it only along the gradient.
        return self._solver._attempt(g, radius, 0, (math.nan, 1, 0, 1))[1]

    def step(self, g: Reals, radius: float, slope: float, gtol: float) -> Step:
        if slope < gtol and self._escape is not None:  # the gradient would not lead Lanczos there
            x, curvature = self._escape
            x = x * -math.copysign(radius, g @ x)
            return Step(x, -float(g @ x) - curvature * radius**2 / 2, radius, True)
        self._largest_slope = max(self._largest_slope, slope)
        rtol = 1e-8
        if self._inexact and slope > 0:
            # Superlinear, whatever the units of f, and no further than the tolerance asks.
            forcing = max(math.sqrt(slope / self._largest_slope), 0.5 * gtol / slope)
            loosest = _LOOSEST_FOR_OPERATOR if hasattr(self.H, "matvec") else _LOOSEST_FOR_MATRIX
            rtol = max(rtol, min(loosest, forcing))
        step = self._attempt(g, radius, rtol, MOST_ENTRIES, MOST_ENTRIES)
        return Step(step["x"], -step["fun"], step["x_norm"], step["on_boundary"])

    def _lowest(self, zeros: Reals) -> tuple[Reals, float]:
        if self._escape is None:
            if len(zeros) <= _SMALL and not hasattr(self.H, "matvec"):
                step = self._attempt(zeros, 1.0, 0, MOST_ENTRIES, MOST_ENTRIES)
            else:
                step = self._attempt(zeros, 1.0, 1e-2, 0, _CHECK_PRODUCTS)
            self._escape = step["x"], 2 * step["fun"]
        return self._escape
