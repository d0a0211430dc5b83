"""Newton's model with inexact steps, from products with the Hessian."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from galahad_trs._arguments import DIAGONAL, WHOLE, Operand, Reals
from galahad_trs._engine.answer import Answer
from galahad_trs._engine.limits import LARGEST_TO_FORM, LARGEST_TO_FORM_FOR_ROWS
from galahad_trs._engine.pipeline import Pipeline
from galahad_trs._errors import NotFinite, NotSymmetric
from galahad_trs._linalg.reductions import length_of
from galahad_trs.optimize._minimizers.derivatives import Derivatives
from galahad_trs.optimize._minimizers.descent import Point
from galahad_trs.optimize._minimizers.equilibration import weights_of_diagonal, weights_of_operator
from galahad_trs.optimize._minimizers.newton import (
    LOCAL,
    ExactModel,
    NoStep,
    in_float64,
    magnitudes,
)
from galahad_trs.optimize._minimizers.options import Options
from galahad_trs.optimize._minimizers.regions import Domain, StepLimits

# The forcing terms. A matrix is expensive to evaluate and cheap to multiply by, so it gets less.
_LOOSEST_FOR_OPERATOR, _LOOSEST_FOR_MATRIX, _TIGHTEST = 0.3, 0.2, 1e-8
_LINEAR = 1e-10  # products that add up this well have neither noise nor differences in them
# After so many interior steps that have not halved the gradient, one is compared with the exact
# step. If that is not so many times better, the next comparison waits that many times longer.
_MOST_IDLE_STEPS, _FAR_BETTER = 8, 4
# For the last test of a large problem: its Newton step, and its least eigenvalue's relative error.
_ESTIMATE: dict[str, Any] = {"rtol": 0.3, "most_products": 30, "most_factorizations": 0}
# Only its sign matters. But a start that is stationary is often a saddle, and gets a closer look.
_EIGENVALUE_RTOL, _EIGENVALUE_RTOL_AT_START = 0.3, 0.02


@contextlib.contextmanager
def _failing_as_no_step() -> Iterator[None]:
    """As in SciPy, the caller's product may raise this error to end the search."""
    try:
        yield
    except np.linalg.LinAlgError:
        raise NoStep from None


class KrylovModel(ExactModel):
    """Its steps are only as accurate as Newton's convergence needs."""

    def __init__(self, derivatives: Derivatives, region: Domain, options: Options) -> None:
        super().__init__(derivatives, region, options)
        self._first_slope = 0.0  # the largest since a step last met the boundary
        self._is_unchecked = False
        self._is_exact = False  # since inexact steps have made no progress
        self._is_refined = False  # and the search has started again with exact ones
        self._least_slope, self._idle_steps, self._patience = math.inf, 0, _MOST_IDLE_STEPS
        self._for_tests: Pipeline | None = None

    def build(self, point: Point, start: Point) -> bool:
        self._for_tests = None
        self._is_unchecked |= self._derivatives.is_by_differences  # which are never quite symmetric
        return super().build(point, start)

    def refine(self) -> bool:
        if super().refine():
            return True
        was_refined, self._is_refined, self._is_exact = self._is_refined, True, True
        return not was_refined

    def _is_linear(self) -> bool:
        product = self._operand(self.H).values
        u, v = np.random.default_rng(0).standard_normal((2, self._n))
        a, b, both = (product(each).copy() for each in (u.copy(), v.copy(), u + v))
        return bool(np.abs(a + b - both).max() <= _LINEAR * np.abs(both).max())

    def _attempt(self, pipeline: Pipeline, g: Reals, radius: float, **request: Any) -> Answer:
        """Even a step that did not converge is a descent step, and so is worth trying. Products are
        checked until a step has taken enough of them to show a mistake in the caller's formula."""
        checks: dict[str, Any] = {"unchecked": self._is_unchecked}
        try:
            with _failing_as_no_step():
                step = pipeline.solve(g, radius, **checks | request)
        except (NotFinite, NotSymmetric) as error:
            if error.argument != self._derivatives.name:  # from a solve of the caller's own
                raise
            if isinstance(error, NotFinite):
                raise NoStep from None
            if self._is_linear():
                raise
            self._is_unchecked = True
            return self._attempt(pipeline, g, radius, **request)
        self._is_unchecked |= step.products > 3
        return step

    def _forcing(self, slope: float) -> float:
        """Superlinear, whatever the units of f, and no further than the tolerance asks. Progress
        counts only over a run of Newton's steps: that after a steep start tells nothing."""
        self._first_slope = max(self._first_slope, slope)
        if not (self._options.inexact and slope > 0):
            return _TIGHTEST
        progress = slope / self._first_slope
        loosest = _LOOSEST_FOR_OPERATOR if hasattr(self.H, "matvec") else _LOOSEST_FOR_MATRIX
        enough = 0.5 * self._options.gtol / slope if slope > self._options.gtol else 0
        return max(_TIGHTEST, min(loosest, max(progress**0.5, enough)))

    def _has_entries(self, largest_to_form: int = LARGEST_TO_FORM) -> bool:
        """Whether the pipeline holds a matrix, once it has formed an operator up to this order."""
        if hasattr(self._loaded, "matvec") and self._n <= largest_to_form:
            with _failing_as_no_step():
                H = self._operand(self._loaded).values.formed()
            if not np.isfinite(H).all():
                raise NoStep
            self._load(H, self._operand(H))
        return not hasattr(self._loaded, "matvec")

    def _weights(self) -> Reals | None:
        """Of a norm that evens out the units. None if the caller has chosen one, or if the Hessian
        needs none."""
        if self._M_and_A[0] is not None:
            return None
        if self._has_entries():
            return weights_of_diagonal(in_float64(self._loaded.diagonal()))
        with _failing_as_no_step():
            return weights_of_operator(self._operand(self._loaded).values, self._n)

    def _exact_step(self, g: Reals, radius: float, limits: StepLimits) -> Answer:
        """No residual is small enough for a badly scaled operator, so that may be formed."""
        is_matrix = self._has_entries()
        if not is_matrix and self._weights() is not None:
            is_matrix = self._has_entries(LARGEST_TO_FORM_FOR_ROWS)
        rtol = 0.0 if is_matrix else _TIGHTEST
        return self._attempt(self._pipeline, g, radius, rtol=rtol, **limits, **LOCAL)

    def _newton_step(self, point: Point, radius: float, limits: StepLimits) -> Answer:
        """In mixed units a small residual does not make a good step, since the gradient's largest
        entries may be those that matter least."""
        if self._is_exact:
            return self._exact_step(point.g, radius, limits)
        rtol = self._forcing(point.slope)
        step = self._attempt(self._pipeline, point.g, radius, rtol=rtol, **limits, **LOCAL)
        self._first_slope *= not step.on_boundary
        if not self._is_idle(point, step):
            return step
        exact = self._exact_step(point.g, radius, limits)
        self._is_exact = exact.fun < _FAR_BETTER * step.fun
        self._idle_steps, self._patience = 0, _FAR_BETTER * self._patience
        return min(exact, step, key=lambda each: each.fun)

    def _is_idle(self, point: Point, step: Answer) -> bool:
        if point.slope < self._least_slope / 2:
            self._least_slope, self._idle_steps = point.slope, 0
        elif not step.on_boundary:
            self._idle_steps += 1
        return self._idle_steps >= self._patience

    def _pipeline_for_tests(self) -> Pipeline:
        if self._for_tests is None:
            self._for_tests, weights = self._pipeline, self._weights()
            if weights is not None:
                M = Operand(DIAGONAL, WHOLE, self._n, weights)
                self._for_tests = Pipeline(self._derivatives.name)
                self._for_tests.load(self._operand(self._loaded), M, self._M_and_A[1])
        return self._for_tests

    def _full_step(self, g: Reals, radius: float, limits: StepLimits) -> Answer:
        if self._n <= LARGEST_TO_FORM or (self._is_exact and self._has_entries()):
            return self._exact_step(g, radius, limits)
        pipeline = self._pipeline_for_tests()
        return self._attempt(pipeline, g, radius, unchecked=True, **limits, **LOCAL, **_ESTIMATE)

    def negative_curvature(self, point: Point) -> Answer | None:
        """A dominant diagonal shows that there is none, at the cost of one product."""
        H = self._loaded
        if not hasattr(H, "matvec"):
            sums = magnitudes(H) @ np.ones(self._n)
            if np.all(2 * in_float64(H.diagonal()) >= sums):
                return None
        return super().negative_curvature(point)

    def _lowest(self, cone: StepLimits) -> Answer:
        """Lanczos goes on until the sign is settled, or until a factorization is cheaper."""
        if self._n <= LARGEST_TO_FORM and self._has_entries():
            return super()._lowest(cone)
        pipeline, g = self._pipeline_for_tests(), np.zeros(self._n)
        rtol = _EIGENVALUE_RTOL if self._least_slope < math.inf else _EIGENVALUE_RTOL_AT_START
        lowest = self._attempt(pipeline, g, 1.0, rtol=rtol, **cone, **LOCAL)
        if pipeline is self._pipeline or not lowest.fun < 0:
            return lowest
        length = length_of(lowest.x)
        return dataclasses.replace(lowest, x=lowest.x / length, fun=lowest.fun / length**2)
