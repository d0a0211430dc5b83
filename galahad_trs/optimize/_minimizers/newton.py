"""Newton's model, for the two minimizers. They differ in their steps and test for a saddle."""

import dataclasses
import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from galahad_trs import _arguments
from galahad_trs._arguments import OPERATOR, WHOLE, Operand, Reals
from galahad_trs._engine.answer import Answer
from galahad_trs._engine.pipeline import Pipeline
from galahad_trs._engine.preconditioner import read_inverse
from galahad_trs._errors import BadValue, NotFinite, NotSymmetric
from galahad_trs._galahad.runtime import is_finite
from galahad_trs._linalg.reductions import inner
from galahad_trs.optimize._minimizers.derivatives import Derivatives
from galahad_trs.optimize._minimizers.descent import Point
from galahad_trs.optimize._minimizers.options import Options
from galahad_trs.optimize._minimizers.regions import Domain

_CURVATURE_NOISE = 1e-8  # the relative error that each entry of a Hessian may have
_SMALL = 100  # up to this order, an exact check for a saddle costs no more than a bounded one
_CHECK_PRODUCTS = 30  # find an eigenvalue that is a fiftieth of the spectrum's width below zero
_CHECK_RTOL = 1e-2  # of that eigenvalue, for only its sign matters
# The forcing terms. A matrix is expensive to evaluate and cheap to multiply by, so it gets less.
_LOOSEST_FOR_OPERATOR, _LOOSEST_FOR_MATRIX, _TIGHTEST = 0.3, 0.2, 1e-8
_LINEAR = 1e-10  # products that add up this well have neither noise nor differences in them
# Faces of a box that are tried for one step. The next iteration goes on with a fresh Hessian.
_LOCAL: dict[str, Any] = {"is_local": True, "most_rounds": 6}

StepBounds = tuple[Reals, Reals] | None  # the bounds on a step


class NoStep(Exception):
    """The model is beyond the solver."""


def _in_float64(H: Any) -> Any:
    if _arguments.is_sparse(H):
        return _arguments.sparse_copy(H, "the value of hess")
    return np.asarray(H, np.float64)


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
            self._pipeline.solve(np.zeros(self._n), 1.0, box=self._cone(np.zeros(self._n), False))
        if options.M_inverse is not None and not (region.A is None and region.box is None):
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
        if step.status and self._region.box is None:  # in a box, a few rounds need not finish
            raise NoStep
        return step

    def _newton_step(self, point: Point, radius: float, sides: StepBounds) -> Answer:
        return self._attempt(self._pipeline, point.g, radius, box=sides, **_LOCAL)

    def step(self, point: Point, radius: float, sides: StepBounds) -> Answer:
        """At a saddle, the gradient would lead neither Lanczos nor an active set to the way out."""
        if self._escape is None:
            return self._newton_step(point, radius, sides)
        way_out = self._way_out(self._escape, point, radius, sides)
        if self._options.takes_products and sides is None:
            return way_out
        return min(self._newton_step(point, radius, sides), way_out, key=lambda step: step.fun)

    def full_decrease(self, point: Point, radius: float, negligible: float) -> float:
        """What the gradient predicts for Newton's step in the whole domain. The curvature's share
        is left to the test for a saddle. A bound holds its unknown if reaching it would gain only
        a negligible amount."""
        sides, request = None, _LOCAL | self._limits_for_full_step()
        if (box := self._region.box) is not None:
            gaps = np.where(point.g == 0, 0, point.x - np.where(point.g > 0, *box))
            is_held = (point.g != 0) & (point.g * gaps <= negligible / self._n)
            lower, upper = (np.where(is_held, 0, side - point.x) for side in box)
            sides = lower, upper
        return abs(inner(point.g, self._pipeline.solve(point.g, radius, box=sides, **request).x))

    def _limits_for_full_step(self) -> dict[str, Any]:
        return {}

    def _way_out(self, escape: Answer, point: Point, radius: float, sides: StepBounds) -> Answer:
        """From a saddle: along the least curvature, as far as the radius and the bounds allow."""
        d = escape.x
        if sides is None:
            d = d * -math.copysign(1, inner(point.g, d))
        else:
            lengths = np.where(d < 0, *sides)[d != 0] / d[d != 0]
            radius = min(radius, float(lengths.min()))
        change = radius * inner(point.g, d) + escape.fun * radius**2
        return dataclasses.replace(
            escape, x=radius * d, fun=change, x_norm=radius, on_boundary=True
        )

    def _cone(self, x: Reals, is_held: Any) -> StepBounds:
        """The directions that are open at x, as bounds on a step."""
        if (box := self._region.box) is None:
            return None
        lower = np.where(is_held | (x <= box.lower), 0, -np.inf)
        return lower, np.where(is_held | (x >= box.upper), 0, np.inf)

    def _limits_for_lowest(self) -> dict[str, Any]:
        return {}

    def _lowest(self, pipeline: Pipeline, point: Point) -> Answer:
        """A step of unit norm along the least curvature, if that is negative. In a box it may miss
        one that leaves a bound, which is NP-hard to find, but not one among the other unknowns. A
        bound holds its unknown only if the gradient presses on it by more than `gtol`."""
        cone = None
        if (box := self._region.box) is not None:
            gap = point.x - np.where(point.g > 0, *box)
            is_near = abs(gap) <= self._options.gtol  # a bound that cannot be reached may hold too
            cone = self._cone(point.x, is_near & (abs(point.g) > self._options.gtol))
        limits = self._limits_for_lowest()
        return self._attempt(pipeline, np.zeros(self._n), 1.0, box=cone, **limits)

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
        try:
            step = pipeline.solve(g, radius, unchecked=self._is_unchecked, **request)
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

    def _newton_step(self, point: Point, radius: float, sides: StepBounds) -> Answer:
        request = {"rtol": self._forcing(point.slope), "box": sides} | _LOCAL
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
