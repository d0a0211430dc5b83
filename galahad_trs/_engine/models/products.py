"""A least-squares problem whose J is sparse or an operator, as its routes need it."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import Operand, Operator, Reals, times
from galahad_trs._engine.answer import Answer
from galahad_trs._errors import NotFinite
from galahad_trs._galahad.runtime import is_finite
from galahad_trs._linalg import EPS
from galahad_trs._linalg.reductions import inner, length_of


class LargeProblem:
    """A sparse J is a CSR array. `divide_by_M` solves with M on the null space of A."""

    def __init__(
        self,
        J: Any,
        b: Reals,
        M: Operand | None,
        A: Operand | None,
        divide_by_M: Callable[[Reals], Reals],
    ) -> None:
        self.J, self.b, self.M, self.A, self.divide_by_M = J, b, M, A, divide_by_M
        self.shape, self.is_operator, self.products = J.shape, type(J) is Operator, 0
        self.metric = None if M is None else _arguments.whole(M, J.shape[1])
        if self.is_operator:
            return
        self._transposed = J.T
        squares = np.bincount(J.indices, J.data**2, J.shape[1]).astype(np.float64)
        squares[squares == 0] = squares[squares > 0].min(initial=1)
        self.columns = np.sqrt(squares)

    @functools.cached_property
    def magnitudes(self) -> Any:
        return abs(self.J)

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
        return x if self.metric is None else times(self.metric, x)

    def norm(self, x: Reals) -> float:
        size = length_of(x)
        if self.metric is None or size == 0:
            return size
        return size * math.sqrt(inner(x / size, self.times_M(x / size)))

    def relative_residual(self, found: Answer) -> float:
        """As a fraction of the gradient at 0. Both are projected, and in the inverse of M."""
        start = self.norm(self.divide_by_M(self.transposed_product(self.b)))
        return self.norm(self.divide_by_M(self.gradient(found))) / (start or 1)

    def gradient(self, found: Answer) -> Reals:
        """Of the Lagrangian, without A."""
        misfit = self.product(found.x) - self.b
        return self.transposed_product(misfit) + found.multiplier * self.times_M(found.x)
