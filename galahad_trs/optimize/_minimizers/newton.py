"""Newton's model, for the two minimizers. They differ in their steps and test for a saddle."""

import dataclasses
import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from galahad_trs import _arguments
from galahad_trs._arguments import OPERATOR, WHOLE, Operand, Reals
from galahad_trs._engine.answer import Answer
from galahad_trs._engine.limits import LARGEST_TO_FORM_FOR_ROWS
from galahad_trs._engine.pipeline import Pipeline
from galahad_trs._engine.preconditioner import read_inverse
from galahad_trs._errors import BadValue, NotFinite, NotSymmetric
from galahad_trs._galahad.runtime import is_finite
from galahad_trs._linalg.reductions import inner
from galahad_trs.optimize._minimizers.derivatives import Derivatives
from galahad_trs.optimize._minimizers.descent import Point
from galahad_trs.optimize._minimizers.options import Options
from galahad_trs.optimize._minimizers.regions import Domain, StepLimits

_CURVATURE_NOISE = 1e-8  # the relative error that each entry of a Hessian may have
_SMALL = 100  # up to this order, an exact check for a saddle costs no more than a bounded one
_CHECK_PRODUCTS = 30  # find an eigenvalue that is a fiftieth of the spectrum's width below zero
_CHECK_RTOL = 1e-2  # of that eigenvalue, for only its sign matters
# The forcing terms. A matrix is expensive to evaluate and cheap to multiply by, so it gets less.
_LOOSEST_FOR_OPERATOR, _LOOSEST_FOR_MATRIX, _TIGHTEST = 0.3, 0.2, 1e-8
_LINEAR = 1e-10  # products that add up this well have neither noise nor differences in them
# Faces of a box that are tried for one step. The next iteration goes on with a fresh Hessian.
_LOCAL: dict[str, Any] = {"is_local": True, "most_rounds": 6}


class NoStep(Exception):
    """The model is beyond the solver."""


def _in_float64(H: Any) -> Any:
    if _arguments.is_sparse(H):
        return _arguments.sparse_copy(H, "the value of hess")
    return np.asarray(H, np.float64)


def _length_within(rates: Reals, lower: Reals, upper: Reals) -> float:
    moves = rates != 0
    return float((np.where(rates < 0, lower, upper)[moves] / rates[moves]).min(initial=math.inf))


class ExactModel:
    """Its steps are global minimizers."""

    def __init__(self, derivatives: Derivatives, region: Domain, options: Options) -> None:
        self._derivatives, self._region, self._options = derivatives, region, options
        self.value, self.gradient = derivatives.value, derivatives.gradient
        self.learns, self._n = derivatives.is_quasi_newton, len(options.x0)
        M: Operand | None = None
        A: Operand | None = None
        if options.M is not None:
            M = _arguments.matrix(options.M, "M")
            M = _arguments.symmetric(M, "M", self._n, WHOLE, "x0").copy()
        if region.A is not None:
            A = _arguments.constraints(region.A, self._n, "x0")
        self._M_and_A, self._pipeline = (M, A), Pipeline(derivatives.name)
        if M is not None:  # have it checked before any function is called
            self._pipeline.load(self._operand(0.0), M, A)
        if options.M_inverse is not None and (region.feasible_set or region.box):
            raise BadValue("M_inverse", "cannot be used together with bounds or constraints")
        self.H: Any = None
        self._escape: Answer | None = None  # the last result of _lowest with this H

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
        if operand.layout != OPERATOR and not is_finite(operand.values):
            return False
        if (inverse := self._options.M_inverse) is not None:
            if callable(inverse) and not hasattr(inverse, "matvec"):
                inverse = inverse(point.x.astype(self._options.dtype))
            M = _arguments.symmetric(read_inverse(inverse, None), "M", self._n, WHOLE, "x0")
            self._M_and_A = M, None
        try:
            self._pipeline.load(operand, *self._M_and_A)
        except NotSymmetric:  # the model x'Hx sees only the symmetric part
            S = _in_float64(H)
            self._pipeline.load(self._operand(S / 2 + S.T / 2), *self._M_and_A)
        self.H, self._escape = H, None
        return True

    def _attempt(self, pipeline: Pipeline, g: Reals, radius: float, **request: Any) -> Answer:
        step = pipeline.solve(g, radius, **request)
        if step.status and not self._region.has_inequalities:  # or a few rounds need not finish
            raise NoStep
        return step

    def _newton_step(self, point: Point, radius: float, limits: StepLimits) -> Answer:
        return self._attempt(self._pipeline, point.g, radius, **limits, **_LOCAL)

    def step(self, point: Point, radius: float, sides: Any) -> Answer:
        """At a saddle, the gradient would lead neither Lanczos nor an active set to the way out."""
        limits = self._region.for_step(point.x, sides)
        if self._escape is None:
            return self._newton_step(point, radius, limits)
        way_out = self._way_out(self._escape, point, radius, limits)
        if self._options.takes_products and not self._region.has_inequalities:
            return way_out
        return min(self._newton_step(point, radius, limits), way_out, key=lambda step: step.fun)

    def full_decrease(self, point: Point, radius: float, negligible: float) -> float:
        """What the gradient predicts for Newton's step in the whole domain. The curvature's share
        is left to the test for a saddle."""
        request = self._region.for_full_step(point.x, point.g, negligible)
        request |= _LOCAL | self._limits_for_full_step()
        try:
            step = self._attempt(self._pipeline, point.g, radius, **request)
        except NoStep:
            return math.inf
        is_lost = step.status != 0 and self._region.needs_entries  # and then it is 0
        return math.inf if is_lost else abs(inner(point.g, step.x))

    def _limits_for_full_step(self) -> dict[str, Any]:
        return {}

    def _way_out(self, escape: Answer, point: Point, radius: float, limits: StepLimits) -> Answer:
        """From a saddle: along the least curvature, as far as the radius and the limits allow."""
        d = escape.x
        if not self._region.has_inequalities:
            d = d * -math.copysign(1, inner(point.g, d))
        if (box := limits.get("box")) is not None:
            radius = min(radius, _length_within(d, *box))
        if (rows := limits.get("constraints")) is not None:
            rates = rows.values(d)
            rates[np.where(rates < 0, rows.lower, rows.upper) == 0] = 0  # d is in the cone
            radius = min(radius, _length_within(rates, rows.lower, rows.upper))
        change = radius * inner(point.g, d) + escape.fun * radius**2
        return dataclasses.replace(
            escape, x=radius * d, fun=change, x_norm=radius, on_boundary=True
        )

    def _limits_for_lowest(self) -> dict[str, Any]:
        return {}

    def _lowest(self, pipeline: Pipeline, point: Point) -> Answer:
        """A step of unit norm along the least curvature, if that is negative. It may miss one that
        leaves a side, which is NP-hard to find, but not one along the sides."""
        request = self._region.cone(point.x, point.g, self._options.gtol)
        return self._attempt(
            pipeline, np.zeros(self._n), 1.0, **request, **self._limits_for_lowest()
        )

    def _is_downhill(self, step: Answer, H: Any = None) -> bool:
        """Whether the curvature along the step is below the noise in H, and below -gtol. The
        default gtol is scaled down by the largest entry of H, if that is less than 1."""
        x, curvature = step.x, 2 * step.fun
        noise = 0 if H is None else _CURVATURE_NOISE * inner(abs(x), abs(H) @ abs(x))
        least = self._options.gtol
        if not (self._options.is_gtol_given or hasattr(self.H, "matvec")):
            least *= min(1.0, float(abs(_in_float64(self.H)).max()))
        return curvature < -max(least * inner(x, x), noise)

    def is_at_saddle(self, point: Point) -> bool:
        lowest = self._escape = self._escape or self._lowest(self._pipeline, point)
        if not self._is_downhill(lowest) or hasattr(self.H, "matvec"):
            return self._is_downhill(lowest)
        H = _in_float64(self.H)
        if self._is_downhill(lowest, H):
            return True
        if self._options.takes_products and self._n > _SMALL:
            return False
        # That may be noise in large entries, which hides true curvature in small ones.
        raised = (H + H.T) / 2 + sp.diags_array(_CURVATURE_NOISE * abs(H.diagonal()))
        pipeline = Pipeline(self._derivatives.name)
        pipeline.load(self._operand(raised), *self._M_and_A)
        return self._is_downhill(self._lowest(pipeline, point), H)


class KrylovModel(ExactModel):
    """Its steps are only as accurate as Newton's convergence needs."""

    def __init__(self, derivatives: Derivatives, region: Domain, options: Options) -> None:
        super().__init__(derivatives, region, options)
        self._first_slope = 0.0  # the largest since a step last met the boundary
        self._is_unchecked = derivatives.is_by_differences  # differences are never quite symmetric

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
            step = pipeline.solve(g, radius, **checks | request)
        except np.linalg.LinAlgError:
            raise NoStep from None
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

    def _newton_step(self, point: Point, radius: float, limits: StepLimits) -> Answer:
        request = {"rtol": self._forcing(point.slope)} | limits | _LOCAL
        step = self._attempt(self._pipeline, point.g, radius, **request)
        self._first_slope *= not step.on_boundary
        return step

    def _limits_for_full_step(self) -> dict[str, Any]:
        if self._n <= _SMALL:
            return {"rtol": _TIGHTEST, "unchecked": True} if hasattr(self.H, "matvec") else {}
        limits = {"most_factorizations": 0, "most_products": _CHECK_PRODUCTS}
        return limits | {"rtol": _LOOSEST_FOR_OPERATOR, "unchecked": True}

    def _limits_for_lowest(self) -> dict[str, Any]:
        if self._n <= _SMALL and not hasattr(self.H, "matvec"):
            return {}
        limits = {"most_factorizations": 0, "most_products": _CHECK_PRODUCTS}
        return limits | {"rtol": _CHECK_RTOL} | _LOCAL
