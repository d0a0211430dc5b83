"""The model of a fit: its residuals, made linear."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from galahad_trs._arguments import DIAGONAL, WHOLE, Operand, Operator, Reals, times
from galahad_trs._errors import BadValue
from galahad_trs._front.session import Step
from galahad_trs._galahad.runtime import is_finite
from galahad_trs._least_squares.faces import Squares
from galahad_trs._least_squares.fitter import Fitter, read_jacobian
from galahad_trs._linalg.matrices import inner
from galahad_trs.optimize._fit_options import EPS, FitOptions
from galahad_trs.optimize._loop import Point
from galahad_trs.optimize._losses import read_loss
from galahad_trs.optimize._residuals import Residuals, column_lengths

# A loss has no curvature at an outlier, or less than none. The model gives it at least a share of
# that of the parabola which has the same slope. All of it is safe from afar, but slow at the end.
_LEAST_SHARE, _LITTLE_GAIN = 0.05, 1e-3
_RTOL = 1e-8  # of a step by products
_ROUNDS = 8  # faces of the box that are tried for one step
_SCALES = 1e-150, 1e150  # whose squares are finite


class Evaluation(NamedTuple):
    r: Reals
    slopes: Reals | None = None  # with a loss, as it gives them
    curvatures: Reals | None = None
    J: Any = None


def _with_rows_scaled(J: Any, factors: Reals) -> Any:
    if type(J) is np.ndarray:
        return J * factors[:, None]
    diagonal = sp.diags_array(factors, format="csr")
    return diagonal @ J if sp.issparse(J) else aslinearoperator(diagonal) @ aslinearoperator(J)


class GaussNewton:
    """`current` is what the model was last built from."""

    learns = False

    def __init__(self, residuals: Residuals, options: FitOptions) -> None:
        self._residuals, self._box = residuals, options.bounds
        self._loss, self._fitter = read_loss(options.loss, options.f_scale), Fitter()
        self._scales_by_jacobian = isinstance(options.x_scale, str)
        is_given = isinstance(options.x_scale, np.ndarray)
        self.weights: Reals | None = 1 / options.x_scale if is_given else None  # of x, in its norm
        self.current = self._latest = Evaluation(np.empty(0))
        self.has_failed = False  # to find its last step
        self._tried: list[Step] = []  # the steps since the last build

    @property
    def precision(self) -> float:
        return self._residuals.precision

    def representable(self, x: Reals) -> Reals:
        return x

    def value(self, x: Reals) -> float:
        self._latest = Evaluation(r := self._residuals.at(x))
        if self._loss is None or not is_finite(r):
            return inner(r, r) / 2
        cost, *derivatives = self._loss(r)
        self._latest = Evaluation(r, *derivatives)
        return cost

    def gradient(self, x: Reals) -> Reals:
        r, slopes, curvatures, _ = self._latest
        J, pull = self._residuals.jacobian(x, r), r if slopes is None else slopes * r
        self._latest = Evaluation(r, slopes, curvatures, J)
        if not hasattr(J, "matvec"):
            return times(J.T, pull)
        if self._scales_by_jacobian:
            raise BadValue("x_scale", 'cannot be "jac" when jac returns a LinearOperator')
        return np.array(read_jacobian(J, "the value of jac")(pull.copy(), True))

    def build(self, point: Point, start: Point) -> bool:
        r, slopes, curvatures, J = self._latest
        if not (
            hasattr(J, "matvec") or is_finite(J.ravel("K") if type(J) is np.ndarray else J.data)
        ):
            return False
        if slopes is not None and curvatures is not None:
            share = _LEAST_SHARE if self._is_nearly_done(point, start) else 1
            roots = np.sqrt(np.fmax(curvatures, share * abs(slopes)))
            J, r = _with_rows_scaled(J, roots), slopes * r / np.where(roots > 0, roots, 1)
        if self._scales_by_jacobian:  # they never shrink, so the region does not swell
            lengths = column_lengths(J)
            floor = np.where(lengths > 0, 0, 1) if self.weights is None else self.weights
            self.weights = np.maximum(lengths, floor)
        self._M = None
        if self.weights is not None:
            self._M = Operand(DIAGONAL, WHOLE, len(point.x), self.weights.clip(*_SCALES) ** 2)
        self.current, self._J, self._b = self._latest, read_jacobian(J, "the value of jac"), -r
        self._rtol = _RTOL * (type(self._J) is Operator)
        self._tried = []
        return True

    def _is_nearly_done(self, point: Point, start: Point) -> bool:
        """Whether the last step was a full one, at the first try, and gained little."""
        is_full = len(self._tried) == 1 and not self._tried[0].on_boundary
        return is_full and start.f - point.f < _LITTLE_GAIN * start.f

    def step(self, point: Point, radius: float) -> Step:
        if not self._tried:  # not in `build`, for the last point needs no step
            self._fitter.load(self._J, self._b, self._M, None, self._rtol)
        try:
            step = self._fitter.step(radius)
        except BadValue as error:
            if error.argument != "radius":
                raise
            return Step.of({"fun": 0.0})  # it has shrunk to nothing
        if self._box is not None and not (room := self._box.around(point.x)).holds(step.x):
            step = Squares(self._J, self._b, self._M, self._rtol).step(step, room, radius, _ROUNDS)
        product = times(self._J, step.x)
        change = inner(point.g, step.x) + inner(product, product) / 2
        self.has_failed = math.isnan(change) or (step.status != 0 and self._box is None)
        self._tried.append(Step.of(vars(step), fun=change))
        return self._tried[-1]

    def jacobian_for_result(self) -> Any:
        """As in SciPy, a loss scales its rows so that J'J is the Hessian of Gauss and Newton."""
        _, _, curvatures, J = self.current
        return J if curvatures is None else _with_rows_scaled(J, np.sqrt(np.fmax(curvatures, EPS)))
