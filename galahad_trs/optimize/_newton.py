"""Newton's model, for the two minimizers. They differ in their steps and test for a saddle."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from galahad_trs import _arguments
from galahad_trs._arguments import OPERATOR, WHOLE, Operand, Reals
from galahad_trs._errors import NotFinite, NotSymmetric
from galahad_trs._front.session import Request, Step, lay_out
from galahad_trs._galahad.runtime import is_finite
from galahad_trs._linalg.matrices import inner
from galahad_trs.optimize._derivatives import Derivatives
from galahad_trs.optimize._loop import Point
from galahad_trs.optimize._options import Options
from galahad_trs.optimize._regions import Region
from galahad_trs.optimize._steps import Steps, StepsInBox

_CURVATURE_NOISE = 1e-8  # the share of each entry of a Hessian that may be error in evaluating it
_SMALL = 100  # up to this order, an exact check for a saddle costs no more than a bounded one
_CHECK_PRODUCTS = 30  # find an eigenvalue that is a fiftieth of the spectrum's width below zero
_CHECK_RTOL = 1e-2  # of that eigenvalue, for only its sign matters
# The forcing terms. A matrix is dear to evaluate and cheap to multiply by, so it gets less.
_LOOSEST_FOR_OPERATOR, _LOOSEST_FOR_MATRIX, _TIGHTEST = 0.3, 0.2, 1e-8
_LINEAR = 1e-10  # products that add up this well have neither noise nor differences in them


_Finder = Callable[[Request], Step]


class NoStep(Exception):
    """The model is beyond the solver."""


def _in_float64(H: Any) -> Any:
    if _arguments.is_sparse(H):
        return _arguments.sparse_copy(H, "the value of hess")
    return np.asarray(H, np.float64)


class ExactModel:
    """Its steps are global minimizers."""

    def __init__(self, derivatives: Derivatives, region: Region, options: Options) -> None:
        self._derivatives, self._region, self._options = derivatives, region, options
        self.value, self.gradient = derivatives.value, derivatives.gradient
        self.learns, self._n = derivatives.is_quasi_newton, len(options.x0)
        M = None if options.M is None else _arguments.matrix(options.M, "M")
        zero, M, A = lay_out(np.zeros(()), M, region.A, self._n, WHOLE, "x0")
        self._M_and_A = None if M is None else M.copy(), A
        self._steps = self._new_steps(zero)
        self.H: Any = None
        self._escape: Step | None = None  # the last result of _lowest with this H

    def _new_steps(self, H: Operand) -> Steps:
        arguments = self._derivatives.name, (H, *self._M_and_A)
        box = self._region.box
        return Steps(*arguments) if box is None else StepsInBox(*arguments, box, self._options.gtol)

    @property
    def precision(self) -> float:
        return self._derivatives.precision

    def representable(self, x: Reals) -> Reals:
        if self._options.dtype == np.float64:
            return x
        with np.errstate(over="ignore"):
            return x.astype(self._options.dtype).astype(np.float64)

    def _operand(self, H: Any) -> Operand:
        name = self._derivatives.name
        return _arguments.symmetric(_arguments.hessian(H, name), name, self._n, WHOLE, "x0")

    def build(self, point: Point, start: Point) -> bool:
        H = self._derivatives.hessian(point, start)
        operand = self._operand(H)
        if operand.layout != OPERATOR and not is_finite(operand.values):
            return False
        try:
            self._steps.load(operand)
        except NotSymmetric:  # the model x'Hx sees only the symmetric part
            S = _in_float64(H)
            self._steps.load(self._operand(S / 2 + S.T / 2))
        self.H, self._escape = H, None
        return True

    def _attempt(self, find: _Finder, request: Request) -> Step:
        step = find(request)
        if step.status and self._region.box is None:  # in a box, a few rounds need not finish
            raise NoStep
        return step

    def _step(self, point: Point, radius: float, rtol: float) -> Step:
        hints = [] if self._escape is None else [way * self._escape.x for way in (radius, -radius)]
        find = partial(self._steps.step, point=point, hints=hints)
        return self._attempt(find, Request(point.g, radius, rtol=rtol))

    def step(self, point: Point, radius: float) -> Step:
        return self._step(point, radius, 0.0)

    def _request_for_lowest(self) -> Request:
        return Request(np.zeros(self._n), 1.0)

    def _lowest(self, steps: Steps, point: Point) -> Step:
        """A step of unit norm along the least curvature, if that is negative."""
        return self._attempt(partial(steps.lowest, point=point), self._request_for_lowest())

    def _is_downhill(self, step: Step, H: Any = None) -> bool:
        """Whether the curvature along the step is below -gtol, and below the noise in H."""
        x, curvature = step.x, 2 * step.fun
        noise = 0 if H is None else _CURVATURE_NOISE * inner(abs(x), abs(H) @ abs(x))
        return curvature < -max(self._options.gtol * inner(x, x), noise)

    def is_at_saddle(self, point: Point) -> bool:
        lowest = self._escape = self._escape or self._lowest(self._steps, point)
        if not self._is_downhill(lowest) or hasattr(self.H, "matvec"):
            return self._is_downhill(lowest)
        H = _in_float64(self.H)
        if self._is_downhill(lowest, H):
            return True
        if self._options.takes_products and self._n > _SMALL:
            return False
        # That may be noise in large entries, which hides true curvature in small ones.
        raised = (H + H.T) / 2 + sp.diags_array(_CURVATURE_NOISE * abs(H.diagonal()))
        return self._is_downhill(self._lowest(self._new_steps(self._operand(raised)), point), H)


class KrylovModel(ExactModel):
    """Its steps are only as accurate as Newton's convergence needs."""

    def __init__(self, derivatives: Derivatives, region: Region, options: Options) -> None:
        super().__init__(derivatives, region, options)
        self._first_slope = 0.0  # the largest since a step last met the boundary
        self._on_trust = isinstance(options.hess, str)  # differences are never quite symmetric

    def _is_linear(self) -> bool:
        product = self._operand(self.H).values
        u, v = np.random.default_rng(0).standard_normal((2, self._n))
        a, b, both = (product(each).copy() for each in (u.copy(), v.copy(), u + v))
        return bool(np.abs(a + b - both).max() <= _LINEAR * np.abs(both).max())

    def _attempt(self, find: _Finder, request: Request) -> Step:
        """Even a step that did not converge is a descent step, and so is worth trying. Products are
        checked until a step has taken enough of them to show a mistake in the caller's formula."""
        try:
            step = find(request._replace(on_trust=self._on_trust))
        except np.linalg.LinAlgError:
            raise NoStep from None
        except (NotFinite, NotSymmetric) as error:
            if error.argument != self._derivatives.name:  # from a solve of the caller's own
                raise
            if isinstance(error, NotFinite):
                raise NoStep from None
            if self._is_linear():
                raise
            self._on_trust = True
            return self._attempt(find, request)
        self._on_trust |= step.products > 3
        return step

    def _forcing(self, slope: float) -> float:
        """Superlinear, whatever the units of f, and no further than the tolerance asks. Progress
        counts only over a run of Newton's steps: that after a steep start tells nothing."""
        self._first_slope = max(self._first_slope, slope)
        if not (self._options.inexact and slope > 0):
            return _TIGHTEST
        progress = slope / self._first_slope
        loosest = _LOOSEST_FOR_OPERATOR if hasattr(self.H, "matvec") else _LOOSEST_FOR_MATRIX
        return max(_TIGHTEST, min(loosest, max(progress**0.5, 0.5 * self._options.gtol / slope)))

    def step(self, point: Point, radius: float) -> Step:
        if self._escape is None or self._region.box is not None:
            step = self._step(point, radius, self._forcing(point.slope))
            self._first_slope *= not step.on_boundary
            return step
        # At a saddle, the gradient would not lead Lanczos to the way out.
        x = self._escape.x * -math.copysign(radius, inner(point.g, self._escape.x))
        change = inner(point.g, x) + self._escape.fun * radius**2
        return Step.of(vars(self._escape), x=x, fun=change, x_norm=radius, on_boundary=True)

    def _request_for_lowest(self) -> Request:
        request = super()._request_for_lowest()
        if self._n <= _SMALL and not hasattr(self.H, "matvec"):
            return request
        return request._replace(
            rtol=_CHECK_RTOL, most_factorizations=0, most_products=_CHECK_PRODUCTS
        )
