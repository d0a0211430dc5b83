"""Newton's model with exact steps, and what the last test of a minimization asks of it."""

import dataclasses
import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from galahad_trs import _arguments
from galahad_trs._arguments import OPERATOR, WHOLE, LowRankUpdate, Operand, Reals
from galahad_trs._engine.answer import Answer
from galahad_trs._engine.limits import LARGEST_TO_FORM_FOR_ROWS
from galahad_trs._engine.pipeline import Pipeline
from galahad_trs._engine.preconditioner import read_inverse
from galahad_trs._errors import BadValue, NotSymmetric
from galahad_trs._galahad.runtime import is_finite
from galahad_trs._linalg.reductions import inner
from galahad_trs.optimize._minimizers.derivatives import Derivatives
from galahad_trs.optimize._minimizers.descent import Point
from galahad_trs.optimize._minimizers.options import Options
from galahad_trs.optimize._minimizers.regions import Domain, StepLimits
from galahad_trs.optimize._minimizers.saddles import WayOut

# The relative error of each entry of a Hessian: the caller's, and one by differences.
_ENTRY_ROUNDING, _DIFFERENCE_ERROR = 1e-14, 1e-8
# Faces of a box that are tried for one step. The next iteration goes on with a fresh Hessian.
LOCAL: dict[str, Any] = {"is_local": True, "most_rounds": 6}


class NoStep(Exception):
    """The model is beyond the solver."""


def in_float64(H: Any) -> Any:
    if _arguments.is_sparse(H):
        return _arguments.sparse_copy(H, "the value of hess")
    return np.asarray(H, np.float64)


def _has_finite_entries(H: Operand) -> bool:
    parts = () if H.update is None else (H.update.U.ravel("K"), H.update.weights)
    return all(map(is_finite, (H.values, *parts)))


def _symmetric_part(H: Any) -> Any:
    if isinstance(H, LowRankUpdate):
        return LowRankUpdate(_symmetric_part(H.base), H.U, H.weights)
    S = in_float64(H)
    return S / 2 + S.T / 2


def magnitudes(H: Any) -> Any:
    """The matrix to which the rounding errors of its entries are proportional."""
    if isinstance(H, LowRankUpdate):
        return LowRankUpdate(*map(magnitudes, (H.base, H.U, H.weights)))
    return abs(in_float64(H))


def _plus_diagonal(H: Any, diagonal: Reals) -> Any:
    if isinstance(H, LowRankUpdate):
        return LowRankUpdate(_plus_diagonal(H.base, diagonal), H.U, H.weights)
    return H + (sp.diags_array(diagonal) if H.ndim == 2 else diagonal)


class ExactModel:
    """Its steps are global minimizers."""

    def __init__(self, derivatives: Derivatives, region: Domain, options: Options) -> None:
        self._derivatives, self._region, self._options = derivatives, region, options
        self.value, self.gradient = derivatives.value, derivatives.gradient
        self.learns, self._n = derivatives.is_quasi_newton, len(options.x0)
        M: Operand | None = None
        A: Operand | None = None
        if options.M is not None:
            M = _arguments.matrix_or_update(options.M, "M")
            M = _arguments.symmetric(M, "M", self._n, WHOLE, "x0").copy()
        if region.A is not None:
            A = _arguments.constraints(region.A, self._n, "x0")
        self._M_and_A, self._pipeline = (M, A), Pipeline(derivatives.name)
        if M is not None:  # have it checked before any function is called
            self._pipeline.load(self._operand(0.0), M, A)
        if options.M_inverse is not None and (region.feasible_set or region.box):
            raise BadValue("M_inverse", "cannot be used together with bounds or constraints")
        self.H: Any = None
        self._loaded: Any = None  # H, as the pipeline has it
        self.way_out: WayOut | None = None  # from the point of this H, if that is a saddle

    @property
    def precision(self) -> float:
        return self._derivatives.precision

    def _operand(self, H: Any) -> Operand:
        name = self._derivatives.name
        return _arguments.symmetric(_arguments.hessian(H, name), name, self._n, WHOLE, "x0")

    def build(self, point: Point, start: Point) -> bool:
        H = self._derivatives.hessian(point, start)
        operand = self._operand(H)
        if operand.layout == OPERATOR and self._region.needs_entries:
            if self._n > LARGEST_TO_FORM_FOR_ROWS:
                cause = "gives too large an operator for inequality constraints; pass a matrix"
                raise BadValue(self._derivatives.name, cause)
            operand = self._operand(H := operand.values.formed())
        if operand.layout != OPERATOR and not _has_finite_entries(operand):
            return False
        if (inverse := self._options.M_inverse) is not None:
            if callable(inverse) and not hasattr(inverse, "matvec"):
                inverse = inverse(point.x.astype(self._options.dtype))
            M = _arguments.symmetric(read_inverse(inverse, None), "M", self._n, WHOLE, "x0")
            self._M_and_A = M, None
        self._load(H, operand)
        self.H, self.way_out = H, None
        return True

    def _load(self, H: Any, operand: Operand) -> None:
        try:
            self._pipeline.load(operand, *self._M_and_A)
        except NotSymmetric:  # the model x'Hx sees only the symmetric part
            H = _symmetric_part(H)
            self._pipeline.load(self._operand(H), *self._M_and_A)
        self._loaded = H

    def refine(self) -> bool:
        """Have the next models be more accurate, and return whether they can be."""
        if not self.learns:
            return False
        self._derivatives.stop_learning(self.H)
        self.learns, self.H = False, None
        return True

    def _attempt(self, pipeline: Pipeline, g: Reals, radius: float, **request: Any) -> Answer:
        step = pipeline.solve(g, radius, **request)
        if step.status and not self._region.has_inequalities:  # or a few rounds need not finish
            raise NoStep
        return step

    def _newton_step(self, point: Point, radius: float, limits: StepLimits) -> Answer:
        return self._attempt(self._pipeline, point.g, radius, **limits, **LOCAL)

    def step(self, point: Point, radius: float, sides: Any) -> Answer:
        """At a saddle, the gradient would lead neither Lanczos nor an active set to the way out."""
        limits = self._region.for_step(point.x, sides)
        if self.way_out is None:
            return self._newton_step(point, radius, limits)
        way_out = self.way_out.step(radius, limits)
        if not point.g.any() and not self._region.has_inequalities:
            return way_out
        return min(self._newton_step(point, radius, limits), way_out, key=lambda step: step.fun)

    def full_decrease(self, point: Point, radius: float, negligible: float) -> float:
        """What the gradient predicts for Newton's step in the whole domain. The curvature's part
        is left to the test for a saddle."""
        limits = self._region.for_full_step(point.x, point.g, negligible)
        try:
            step = self._full_step(point.g, radius, limits)
        except NoStep:
            return math.inf
        is_lost = step.status != 0 and self._region.needs_entries  # and then it is 0
        return math.inf if is_lost else abs(inner(point.g, step.x))

    def _full_step(self, g: Reals, radius: float, limits: StepLimits) -> Answer:
        return self._attempt(self._pipeline, g, radius, **limits, **LOCAL)

    def negative_curvature(self, point: Point) -> Answer | None:
        """A feasible step of unit norm along it. This may miss one that leaves a side, which is
        NP-hard to find, but not one along the sides."""
        for cone in self._region.cones(point.x, point.g, self._options.gtol):
            lowest = self._lowest(cone)
            if self._is_downhill(lowest):
                is_reversed = not self._region.has_inequalities and inner(point.g, lowest.x) > 0
                return dataclasses.replace(lowest, x=-lowest.x) if is_reversed else lowest
        return None

    def _entry_error(self) -> float:
        return _DIFFERENCE_ERROR if self._derivatives.is_by_differences else _ENTRY_ROUNDING

    def _is_downhill(self, step: Answer) -> bool:
        """Whether the curvature along the step is negative, beyond the errors of H's entries."""
        if not step.fun < 0 or hasattr(self._loaded, "matvec"):
            return step.fun < 0
        magnitude = inner(abs(step.x), magnitudes(self._loaded) @ abs(step.x))
        return 2 * step.fun < -self._entry_error() * magnitude

    def _lowest(self, cone: StepLimits) -> Answer:
        """The minimizer of x'Hx in the unit ball."""
        lowest = self._attempt(self._pipeline, np.zeros(self._n), 1.0, **cone)
        if not lowest.fun < 0 or self._is_downhill(lowest):
            return lowest
        # That may be noise in large entries, which hides true curvature in small ones.
        errors = self._entry_error() * magnitudes(self._loaded).diagonal()
        raised = _plus_diagonal(_symmetric_part(self._loaded), errors)
        pipeline = Pipeline(self._derivatives.name)
        pipeline.load(self._operand(raised), *self._M_and_A)
        return self._attempt(pipeline, np.zeros(self._n), 1.0, **cone)
