"""||Jx - b||^2 / 2 on the faces of a box."""

import sys
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import DIAGONAL, WHOLE, Operand, Operator, Reals, times
from galahad_trs._bounds import solve
from galahad_trs._bounds.box import Box, Mask, read_metric, widened
from galahad_trs._bounds.search import ON_BOUNDARY, ROUNDING, STATIONARY, Outcome, norm
from galahad_trs._bounds.start import sampled_point
from galahad_trs._bounds.units import ORDINARY, Units, exponent, scaled
from galahad_trs._front.session import Step
from galahad_trs._least_squares.fitter import Fitter, formed
from galahad_trs._linalg.matrices import inner, length_of

_FOR_OPERATOR = 1e-12  # the residual, as a share of the gradient, if the caller names none
_MOST_REFINEMENTS = 30  # each lowers the objective; ill-posed problems take up to about ten
_LOOSEST = 0.5  # rtol on a face


def _into_ball(x: Reals, metric: Reals, radius: float) -> list[Reals]:
    return [x * min(1, radius / (norm(x, metric) or radius))]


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

    def value_terms(self, x: Reals) -> float:
        size = length_of(self._b)
        if type(self._J) is not Operator:
            size += length_of(times(self._magnitudes, abs(x)))
        return size * (length_of(self._times(x) - self._b) + ROUNDING * size)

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
        """It is convex. The products of an operator do not show their terms."""
        return type(self._J) is not Operator

    def step(self, plain: Step, box: Box, radius: float, rounds: int | None) -> Step:
        """From the step without bounds. It may be called only once."""
        if box.holds(plain.x) and plain.status == 0:
            return Step.of(vars(plain), z=np.zeros(len(plain.x)))
        self.factorizations, self.products = plain.factorizations, plain.products
        if type(self._J) is Operator and plain.certified:  # so it is small
            self._J, self.products = formed(self._J), self.products + min(self._J.shape)
        of_J, of_b = 0 if type(self._J) is Operator else exponent(self._J), exponent(self._b)
        if 2 * max(abs(of_J), abs(of_b)) < ORDINARY:
            return self._search(box.clip(plain.x), box, radius, rounds)
        self._J, self._b = scaled(self._J, -of_J) if of_J else self._J, scaled(self._b, -of_b)
        units = Units(of_b - of_J, 2 * of_b)
        start = scaled(box.clip(plain.x), -units.x)
        return units.restore(self._search(start, *units.region(box, radius), rounds), box)

    def _search(self, clipped: Reals, box: Box, radius: float, rounds: int | None) -> Step:
        g = self.gradient(0 * clipped)

        def starts(radius: float) -> list[Reals]:
            points = _into_ball(clipped, self.metric, radius)
            return [min(*points, sampled_point(self, g, box, radius), key=self.value)]

        rtol = self._rtol or _FOR_OPERATOR * (type(self._J) is Operator)
        step = solve.bounded_step(self, box, radius, rtol, starts, rounds)
        if rtol or rounds or type(self._J) is Operator:
            return step
        for _ in range(_MOST_REFINEMENTS):
            if step.status or (better := self._refined(step, box, radius)) is None:
                return step
            again = solve.bounded_step(
                self, box, radius, 0, partial(_into_ball, better, self.metric), None
            )
            if not again.fun < step.fun:
                break
            step = again
        return Step.of(vars(step), certified=False)

    def _refined(self, step: Step, box: Box, radius: float) -> Reals | None:
        """A point in the box where the Lagrangian is lower by more than rounding, if there is one.

        The multiplier of a bound may be lost in the rounding of Jx - b, and yet hold back a gain,
        if J is ill conditioned. A search for the change in x has only the misfit to round.
        """
        x, J, b = step.x, self._J, self._b - self._times(step.x)
        pull = step.multiplier * self.metric * x
        is_faint = abs(self.gradient(x) + pull) <= STATIONARY * (self.terms(x) + abs(pull))
        if not np.any(is_faint & box.touches(x) & (box.lower < box.upper)):
            return None
        if step.multiplier:
            roots = np.sqrt(step.multiplier * self.metric)
            module: Any = sys.modules.get("scipy.sparse")
            J = (
                np.vstack([J, np.diag(roots)])
                if type(J) is np.ndarray
                else module.vstack([J, module.diags_array(roots)])
            )
            b = np.append(b, -roots * x)
        change = Squares(J, b, Operand(DIAGONAL, WHOLE, len(x), self.metric), 0)
        found = solve.bounded_step(change, box.around(x), 2 * radius, 0, lambda _: [0 * x], None)
        self.factorizations += found.factorizations
        allowed = (
            ROUNDING * self.value_terms(x) + STATIONARY * step.fun + ON_BOUNDARY * inner(pull, x)
        )
        return box.reached(x, found.x) if inner(b, b) / 2 - found.fun > allowed else None
