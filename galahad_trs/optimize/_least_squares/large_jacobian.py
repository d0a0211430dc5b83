"""A Jacobian that is sparse, or an operator, as the Gauss-Newton model needs it."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from galahad_trs._arguments import Operator, Reals, read_jacobian, times
from galahad_trs._linalg.reductions import inner, length_of
from galahad_trs.optimize._least_squares.groups import group_columns

_RTOL = 1e-8  # of a step by products
# An exact step of a large fit costs several times as much. And if J is singular, as in a bundle
# adjustment, it follows the errors of J along the null space, far beyond where the model holds.
_SPARSE_RTOL, _LOOSEST_RTOL, _MOST_FOR_EXACT_STEPS = 1e-5, 0.1, 1000
# Products that estimate the norms of an operator's columns, each to within about this factor.
_COLUMN_PROBES, _SPREAD = 6, 3
_SAME = 1e-6  # two products with one vector agree this well, unless the operator has changed


class SparseJacobian:
    def __init__(self, J: Any) -> None:
        """J is a CSR array of our own."""
        self._given = self._weighted = J

    def gradient(self, r: Reals) -> Reals:
        return times(self._given.T, r)

    def with_rows_scaled(self, factors: Reals | None) -> Any:
        return self._given if factors is None else sp.diags_array(factors) @ self._given

    def weigh(self, roots: Reals | None) -> Reals:
        """Scale the rows, and return the norms of the columns."""
        J = self._weighted = self.with_rows_scaled(roots).tocsr()
        with np.errstate(over="ignore"):
            return np.sqrt(np.bincount(J.indices, J.data**2, J.shape[1]), dtype=np.float64)

    def scaled(self, scales: Reals) -> Any:
        J = self._weighted
        return sp.csr_array((J.data * scales[J.indices], J.indices, J.indptr), J.shape)

    def dense_columns(self, scales: Reals) -> Reals:
        """Those of `scaled`, as rows."""
        return np.ascontiguousarray(self.scaled(scales).toarray().T)

    def rtol(self, noise: float) -> float:
        """For a step, given the error of the gradient relative to its norm."""
        if self._given.shape[1] <= _MOST_FOR_EXACT_STEPS:
            return 0.0
        return min(max(noise, _SPARSE_RTOL), _LOOSEST_RTOL)

    def curvature(self, step: Reals) -> float:
        return inner(product := times(self._weighted, step), product)

    def is_stale(self) -> bool:
        return False


class OperatorJacobian:
    """The caller's operator may read state that `fun` overwrites at the next trial point."""

    def __init__(self, J: Any) -> None:
        self._given, self._roots = J, np.ones(1)
        self._J: Operator = read_jacobian(J, "the value of jac")

    def gradient(self, r: Reals) -> Reals:
        self._r, self._gradient = r, self._J(r.copy(), True).copy()
        return self._gradient

    def with_rows_scaled(self, factors: Reals | None) -> Any:
        if factors is None:
            return self._given
        return aslinearoperator(sp.diags_array(factors)) @ aslinearoperator(self._given)

    def weigh(self, roots: Reals | None) -> Reals:
        """Scale the rows, and estimate the norms of the columns. Those that the estimate cannot
        tell from the median are made equal, so that its errors do not spoil a good scaling."""
        self._roots = np.ones(1) if roots is None else roots
        probes = np.random.default_rng(0).standard_normal((_COLUMN_PROBES, self._J.shape[0]))
        with np.errstate(all="ignore"):
            squares = sum(self._J(self._roots * probe, True) ** 2 for probe in probes)
            lengths = np.sqrt(squares / _COLUMN_PROBES)
            median = np.median(lengths)
            return np.where(abs(np.log(lengths / median)) < np.log(_SPREAD), median, lengths)

    def scaled(self, scales: Reals) -> Any:
        return Operator(_Scaled(self._J, self._roots, scales), "J")

    def dense_columns(self, scales: Reals) -> Reals:
        return np.ascontiguousarray(self.scaled(scales).formed().T)

    def rtol(self, noise: float) -> float:
        return _RTOL

    def curvature(self, step: Reals) -> float:
        return inner(product := self._roots * self._J(step), product)

    def is_stale(self) -> bool:
        change = self._J(self._r.copy(), True) - self._gradient
        return not length_of(change) <= _SAME * length_of(self._gradient)


class _Scaled:
    def __init__(self, J: Operator, rows: Reals, columns: Reals) -> None:
        self._J, self._rows, self._columns = J, rows, columns
        self.shape, self.dtype = J.shape, J.dtype

    def matvec(self, v: Reals) -> Reals:
        return self._rows * self._J(self._columns * v)

    def rmatvec(self, u: Reals) -> Reals:
        return self._columns * self._J(self._rows * u, True)


class Sparsity:
    """The sparsity of a Jacobian by differences. Calling this gives one with these entries."""

    def __init__(self, pattern: Any) -> None:
        self.by_columns = pattern.tocsc()
        self.by_columns.eliminate_zeros()
        start, row = (a.astype(np.intc) for a in (self.by_columns.indptr, self.by_columns.indices))
        groups = group_columns(start, row, pattern.shape[0])
        self.groups = sp.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))

    def __call__(self, entries: Reals) -> SparseJacobian:
        pattern = self.by_columns
        J = sp.csc_array((entries, pattern.indices, pattern.indptr), pattern.shape)
        return SparseJacobian(J.tocsr())
