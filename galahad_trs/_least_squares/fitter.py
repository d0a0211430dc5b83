"""Steps for one J and b, at any radius. This picks the method."""

import math
from typing import Any

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import Operand, Operator, Reals
from galahad_trs._errors import BadType, BadValue
from galahad_trs._front.session import LARGEST_TO_FORM, Step
from galahad_trs._galahad import blas
from galahad_trs._least_squares.fit import Fit

# The entries of a sparse J or an operator that is made dense. That takes a few milliseconds, and
# is the only method that is right however ill-conditioned J is.
_SMALL, _LARGEST_FORMED = 250_000, 10_000_000
# Entries. Making a Fitter costs as much as a small solve, and fresh memory as much as this QR.
_LARGEST_TO_RECYCLE = 200_000
_idle: list["Fitter"] = []


def read_jacobian(value: Any, name: str = "J") -> Any:
    """A 2-D real array, a real sparse matrix, or an Operator."""
    if type(value) is np.ndarray or not hasattr(value, "matvec"):
        J = _arguments.matrix(value, name)
    elif hasattr(value, "rmatvec"):
        J = Operator(value, name)
    else:
        raise BadType(name, "has matvec, so it needs rmatvec too")
    if len(J.shape) != 2:
        raise BadValue(name, f"must be a matrix, not of shape {J.shape}")
    return J


def formed(J: Operator) -> Reals:
    """By its columns or by its rows, whichever are fewer."""
    is_wide = J.shape[0] < J.shape[1]
    lines = np.array([J(unit, is_wide).copy() for unit in np.eye(min(J.shape))])
    return lines.reshape(J.shape) if is_wide else lines.T


class Fitter:
    """A second step with the same J reuses its factor, or its Krylov space."""

    def __init__(self) -> None:
        blas.bind()
        self._fit = Fit()
        self._large: Any = None
        self.by_products = False

    @staticmethod
    def borrow() -> "Fitter":
        try:
            return _idle.pop()
        except IndexError:
            return Fitter()

    def give_back(self) -> None:
        if self._large is None and self._entries <= _LARGEST_TO_RECYCLE:
            _idle.append(self)

    def load(self, J: Any, b: Reals, M: Operand | None, A: Operand | None, rtol: float) -> None:
        """J is as `read_jacobian` gives it. An `rtol` of 0 asks for a proof."""
        (rows, n), self._products, last, self._large = J.shape, 0, self._large, None
        self._entries = n * (rows + n * (M is not None or A is not None))
        if type(J) is Operator:
            if not rtol and min(rows, n) <= LARGEST_TO_FORM and rows * n <= _LARGEST_FORMED:
                J, self._products = formed(J), min(rows, n)
        elif type(J) is not np.ndarray and self._entries <= _SMALL:
            J = _arguments.real_array(J, "J")
        self.by_products = type(J) is Operator
        if type(J) is np.ndarray:
            self._fit.load(_arguments.jacobian(J), n, b, M, A)
        else:
            from galahad_trs._least_squares.large import LargeFitter  # too slow for everyone

            self._large = LargeFitter(J, b, M, A, rtol, last)

    def step(self, radius: float, equality: bool = False) -> Step:
        if not radius > 0:
            raise BadValue("radius", "must be positive")
        if equality and radius == math.inf:
            raise BadValue("radius", "must be finite when equality=True")
        if self._large is not None:
            return self._large.step(radius, equality)  # type: ignore[no-any-return]
        status, fields = self._fit.solve(radius, equality)
        return Step.of(fields, status=status, products=self._products)
