"""A least-squares problem whose J is sparse or an operator, as its methods need it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import DIAGONAL, WHOLE, Operand, Operator, Reals, times
from galahad_trs._errors import NotFinite
from galahad_trs._front.session import Request, Session, Step
from galahad_trs._galahad.runtime import is_finite
from galahad_trs._least_squares.fit import Fit
from galahad_trs._linalg.matrices import inner, length_of

EPS = float(np.finfo(np.float64).eps)


@dataclass
class Found:
    """A step. `converged` is False if its method gave up."""

    x: Reals
    multiplier: float
    on_boundary: bool
    factorizations: int = 0
    hard_case: bool = False
    converged: bool = True


class Problem:
    """A sparse J is a CSR array. Making this checks M and A."""

    def __init__(self, J: Any, b: Reals, M: Operand | None, A: Operand | None) -> None:
        self.J, self.b, self.M, self.A = J, b, M, A
        self.shape, self.is_operator, self.products = J.shape, type(J) is Operator, 0
        self._fit = Fit()
        self._fit.load(None if self.is_operator else _arguments.jacobian(J), J.shape[1], b, M, A)
        self._metric = None if M is None else _arguments.whole(M, J.shape[1])
        self._transposed = None if self.is_operator else J.T

    @property
    def precision(self) -> float:
        return float(self.J.precision) if self.is_operator else EPS

    def _by_operator(self, v: Reals, transposed: bool) -> Reals:
        if not v.any():
            return np.zeros(self.shape[transposed])
        product: Reals = self.J(v.copy(), transposed).copy()
        if not is_finite(product):
            raise NotFinite("J", "must be finite, but a product with it holds NaN or infinity")
        return product

    def product(self, v: Reals) -> Reals:
        self.products += 1
        return self._by_operator(v, False) if self.is_operator else times(self.J, v)

    def transposed_product(self, u: Reals) -> Reals:
        return self._by_operator(u, True) if self.is_operator else times(self._transposed, u)

    def times_M(self, x: Reals) -> Reals:
        return x if self._metric is None else times(self._metric, x)

    def norm(self, x: Reals) -> float:
        size = length_of(x)
        if self._metric is None or size == 0:
            return size
        return size * math.sqrt(inner(x / size, self.times_M(x / size)))

    @cached_property
    def _projector(self) -> Session:
        n, session = self.shape[1], Session("M")
        session.load((self.M or Operand(DIAGONAL, WHOLE, n, np.ones(n)), None, self.A))
        return session

    def divide_by_M(self, w: Reals) -> Reals:
        """On the null space of A."""
        if self.A is None and (self.M is None or self.M.layout == DIAGONAL):
            return w if self.M is None else w / self.M.values
        return self._projector.precondition(w, 0)

    @cached_property
    def magnitudes(self) -> Any:
        """|J|."""
        return abs(self.J)

    @cached_property
    def _column_squares(self) -> Reals:
        squares = np.bincount(self.J.indices, self.J.data**2, self.shape[1]).astype(np.float64)
        squares[squares == 0] = squares[squares > 0].min(initial=1)
        return squares

    @cached_property
    def _metric_diagonal(self) -> Any:
        metric = np.ones(1) if self._metric is None else self._metric
        return metric if metric.ndim == 1 else metric.diagonal()

    @cached_property
    def columns(self) -> Reals:
        """Their lengths."""
        return self.scales(0)

    def scales(self, multiplier: float) -> Reals:
        """The unit of each unknown. One that J does not involve takes the least of the others."""
        return np.asarray(np.sqrt(self._column_squares + abs(multiplier) * self._metric_diagonal))

    def gradient(self, found: Found) -> Reals:
        """Of the Lagrangian, without A."""
        misfit = self.product(found.x) - self.b
        return self.transposed_product(misfit) + found.multiplier * self.times_M(found.x)

    def certify(self, found: Found, radius: float, equality: bool) -> Step:
        status, fields = self._fit.check(
            found.x, found.multiplier, found.on_boundary, radius, equality
        )
        return Step.of(fields, status=status)

    def measure(self, found: Found) -> Step:
        """A step with no proof. Its residual is a share of the gradient at 0."""
        r, y = self.gradient(found), None
        if self.A is not None:
            y = self._projector.attempt(Request(r, math.inf)).y
        start = self.norm(self.divide_by_M(self.transposed_product(self.b)))
        return Step.of(
            vars(found), y=y, z=None, fun=length_of(self.product(found.x) - self.b) ** 2 / 2,
            x_norm=self.norm(found.x), residual=self.norm(self.divide_by_M(r)) / (start or 1),
            certified=False, status=0,
        )  # fmt: skip
