"""||Jx - b||^2 / 2 on the faces of a box."""

from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import DIAGONAL, WHOLE, Operand, Operator, Reals, times
from galahad_trs._bounds import solve
from galahad_trs._bounds.box import Box, Mask, read_metric, widened
from galahad_trs._bounds.search import Outcome, norm
from galahad_trs._bounds.start import sampled_point
from galahad_trs._front.session import Step
from galahad_trs._least_squares.fitter import Fitter
from galahad_trs._linalg.matrices import inner

_FOR_OPERATOR = 1e-12  # the residual, as a share of the gradient, if the caller names none
_LOOSEST = 0.5  # rtol on a face


class Squares:
    def __init__(self, J: Any, b: Reals, M: Operand | None, rtol: float) -> None:
        if _arguments.is_sparse(J):
            J = _arguments.sparse_copy(J, "J")
        self._J = J.astype(np.float64, copy=False) if type(J) is np.ndarray else J
        self._b, self._has_M, self._rtol, self._fitter = b, M is not None, rtol, Fitter()
        self.metric, self.factorizations, self.products = read_metric(M, J.shape[1]), 0, 0

    @cached_property
    def _magnitudes(self) -> Any:
        return abs(self._J)

    def _times(self, v: Reals) -> Reals:
        self.products += 1
        return times(self._J, v) if v.any() else np.zeros(len(self._b))

    def gradient(self, x: Reals) -> Reals:
        misfit = self._times(x) - self._b
        if type(self._J) is not Operator:
            return times(self._J.T, misfit)
        return self._J(misfit, True).copy() if misfit.any() else np.zeros(len(x))

    def terms(self, x: Reals) -> Reals:
        if type(self._J) is Operator:
            return np.full(len(x), np.abs(self.gradient(0 * x)).max())
        return times(self._magnitudes.T, times(self._magnitudes, abs(x)) + abs(self._b))

    def curvature(self, d: Reals) -> float:
        return inner(product := self._times(d), product)

    def value(self, x: Reals) -> float:
        return inner(misfit := self._times(x) - self._b, misfit) / 2

    def _columns(self, free: Mask) -> Any:
        J = self._J
        if type(J) is not Operator:
            return J[:, free]
        shape = len(self._b), int(free.sum())
        parts = {"matvec": lambda v: J(widened(v, free)), "rmatvec": lambda u: J(u, True)[free]}
        return Operator(SimpleNamespace(shape=shape, dtype=J.dtype, **parts), "J")

    def _step(self, free: Mask, b: Reals, radius: float, rtol: float) -> Step:
        M = Operand(DIAGONAL, WHOLE, int(free.sum()), self.metric[free]) if self._has_M else None
        self._fitter.load(self._columns(free), b, M, None, rtol)
        step = self._fitter.step(radius)
        self.factorizations += step.factorizations
        self.products += step.products
        return Step.of(vars(step), x=widened(step.x, free))

    def minimize(self, free: Mask, fixed: Reals, radius: float, residual: float) -> Step:
        rtol = self._rtol
        if rtol and residual:
            slope = norm(self.gradient(fixed) * free, 1 / self.metric)
            rtol = min(residual / (slope or residual), _LOOSEST)
        return self._step(free, self._b - self._times(fixed), radius, rtol)

    def local_step(
        self, free: Mask, gradient: Reals, multiplier: float, x: Reals, reach: float
    ) -> Reals:
        """There is no negative curvature, so the least point along the gradient will do."""
        d = -gradient * free / self.metric
        d /= norm(d, self.metric) or 1
        return d * min(-inner(gradient, d) / (self.curvature(d) + multiplier or 1), reach)

    def proves(self, outcome: Outcome, z: Reals, box: Box, radius: float) -> bool:
        """It is convex. An operator counts as known only if a face has been formed from it."""
        return type(self._J) is not Operator or outcome.face is not None

    def step(self, plain: Step, box: Box, radius: float, rounds: int | None) -> Step:
        """From the step without bounds."""
        if box.holds(plain.x) and plain.status == 0:
            return Step.of(vars(plain), z=np.zeros(len(plain.x)))
        self.factorizations, self.products = plain.factorizations, plain.products
        g, clipped = self.gradient(0 * plain.x), box.clip(plain.x)

        def starts(radius: float) -> list[Reals]:
            inside = clipped * min(1, radius / (norm(clipped, self.metric) or radius))
            return [min(inside, sampled_point(self, g, box, radius), key=self.value)]

        rtol = self._rtol or _FOR_OPERATOR * (not plain.certified and type(self._J) is Operator)
        return solve.bounded_step(self, box, radius, rtol, starts, rounds)
