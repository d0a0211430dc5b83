"""Removes M and A for good, by a dense basis of the null space that is orthonormal in M."""

from typing import Any

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import SPARSE, WHOLE, Operand, Reals
from galahad_trs._linalg import EPS
from galahad_trs._linalg.bases.rank import independent_rows

# If M and A magnify rounding errors by more, the eigenvalues would prove too few steps.
_MOST_MAGNIFICATION = 1e10
_MOST_ROWS_PER_UNKNOWN = 4
_BASIS_ROUNDING = 64 * EPS  # in an entry of the basis


def dense(S: Operand, n: int, is_symmetric: bool = True) -> Reals:
    """Of a matrix that the engine has accepted. A diagonal stays a vector."""
    matrix = _arguments.whole(S, n, is_symmetric)
    return np.asarray(matrix.toarray() if _arguments.is_sparse(matrix) else matrix)


class NullBasis:
    """In the unknowns x / column_scale, M has a unit diagonal, and the rows of A have been divided
    by `row_size`. There x = W'Zu, where W is the inverse of the Cholesky factor of M, and Z an
    orthonormal basis of the null space of AW'. None stands for the identity, or for no rows.

    It raises `LinAlgError` if M or A is too ill-conditioned."""

    def __init__(self, n: int, M: Operand | None, A: Operand | None) -> None:
        self.column_scale, self.row_size = np.ones(n), np.ones(0)
        self.M: Any = None
        self.A: Any = None
        self.W: Any = None
        self.Z: Any = None
        self.balance: Any = None  # v @ balance is the y that leaves least of v + A'y
        self.condition = 1.0  # at least the norms of the inverses of M and of A M^-1 A'
        self.magnification = 1.0  # of rounding errors
        if M is not None:
            self._remove_metric(dense(M, n))
        if A is not None and A.rows > _MOST_ROWS_PER_UNKNOWN * n:
            raise np.linalg.LinAlgError("A is too large to make dense")
        if A is not None and A.rows > 0:
            self._remove_rows(np.ascontiguousarray(dense(A, n, False) * self.column_scale))
        if not self.magnification <= _MOST_MAGNIFICATION:
            raise np.linalg.LinAlgError("M or A is ill-conditioned")

    def _remove_metric(self, M: Reals) -> None:
        self.column_scale = 1 / np.sqrt(M if M.ndim == 1 else M.diagonal())
        if np.count_nonzero(M) > len(M):
            self.M = M * self.column_scale * self.column_scale[:, None]
            self.W = np.linalg.inv(np.linalg.cholesky(self.M))
            self.condition = float(np.vdot(self.W, self.W))
            self.magnification = self.condition * float(np.linalg.norm(self.M, 1))

    def _remove_rows(self, A: Reals) -> None:
        """Only rows that are independent, as the pipeline finds them, get a multiplier."""
        (m, n), sizes = A.shape, abs(A).max(axis=1)
        self.row_size = np.where(sizes > 0, sizes, 1)
        self.A = A / self.row_size[:, None]
        start, column = np.arange(0, A.size + 1, n), np.tile(np.arange(n), m)
        rows = Operand(SPARSE, WHOLE, m, self.A, start.astype(np.intc), column.astype(np.intc))
        kept = independent_rows(rows, n)
        if not 0 < len(kept) < n:
            raise np.linalg.LinAlgError("A is zero, or leaves only x = 0")
        U, s, Vt = np.linalg.svd(self.A[kept] if self.W is None else self.A[kept] @ self.W.T)
        self.Z, normals = Vt[len(kept) :].T, Vt[: len(kept)].T
        self.balance = np.zeros((n, m))
        self.balance[:, kept] = self.unwhiten(normals) @ (U / -s).T
        spread = abs(s[0] / s[-1])
        self.condition = max(self.condition, 1 / s[-1] ** 2)
        self.magnification *= spread
        self._is_fixed = np.linalg.norm(self.unwhiten(self.Z), axis=1) <= _BASIS_ROUNDING * spread

    def unwhiten(self, columns: Reals) -> Reals:
        return columns if self.W is None else np.asarray(self.W.T @ columns)

    def expand(self, columns: Reals) -> Reals:
        """From u to the scaled x."""
        if self.Z is None:
            return self.unwhiten(columns)
        expanded = self.unwhiten(self.Z @ columns)
        expanded[self._is_fixed] = 0  # exactly, as a row with one entry demands
        return expanded

    def restrict(self, rows: Reals) -> Reals:
        """Linear forms in the scaled x, as forms in u."""
        rows = rows if self.W is None else rows @ self.W.T
        return rows if self.Z is None else np.asarray(rows @ self.Z)
