"""Lays out a caller's matrices in the contiguous arrays that the engine reads."""

import sys
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from galahad_trs._arguments.arrays import (
    MOST_ENTRIES,
    MOST_UNKNOWNS,
    Indices,
    Reals,
    check_dtype,
    contiguous,
    intact,
    is_sparse,
    real_array,
    sparse_copy,
)
from galahad_trs._arguments.low_rank import LowRankUpdate
from galahad_trs._arguments.operators import Operator
from galahad_trs._errors import BadType, BadValue
from galahad_trs._linalg.given_update import GivenUpdate
from galahad_trs._linalg.operands import LAYOUTS, PACKED_TRIANGLE, TRIANGLES

DENSE, SPARSE, DIAGONAL, OPERATOR = (
    LAYOUTS[name] for name in ("dense", "sparse", "diagonal", "operator")
)
WHOLE, LOWER, UPPER = (TRIANGLES[name] for name in (None, "lower", "upper"))
PACKED = PACKED_TRIANGLE
_TRANSPOSED = {WHOLE: WHOLE, LOWER: UPPER, UPPER: LOWER}


class Operand(NamedTuple):
    """A matrix in contiguous arrays, by rows. They may be the caller's own."""

    layout: int
    triangle: int
    rows: int
    values: Any  # Reals, or an Operator
    start: Indices | None = None
    column: Indices | None = None
    update: GivenUpdate | None = None  # which is added to an H or an M

    def copy(self) -> "Operand":
        if self.layout == OPERATOR:
            return self
        start, column = (None if a is None else a.copy() for a in (self.start, self.column))
        update = None if self.update is None else self.update.copy()
        values = self.values.copy()
        return Operand(self.layout, self.triangle, self.rows, values, start, column, update)


def triangle_code(triangle: str | None) -> int:
    if triangle is None:
        return WHOLE
    if not isinstance(triangle, str) or triangle not in TRIANGLES:
        raise BadValue("triangle", f'must be None, "lower" or "upper", not {triangle!r}')
    return TRIANGLES[triangle]


def matrix(value: Any, name: str) -> Any:
    """A real array, a real sparse matrix, or an Operand as it is."""
    if type(value) is not np.ndarray:
        if isinstance(value, Operand):
            return value
        if is_sparse(value) and value.ndim == 2:
            check_dtype(value.dtype, name)
            return value
    return real_array(value, name)


def matrix_or_update(value: Any, name: str) -> Any:
    """What `matrix` gives, or a LowRankUpdate."""
    return value if isinstance(value, LowRankUpdate) else matrix(value, name)


def _refuse_function(value: Any, name: str) -> None:
    if callable(value):
        raise BadType(
            name,
            "must be a matrix or an operator, not a function; wrap a function that gives its "
            "products in scipy.sparse.linalg.LinearOperator",
        )


def hessian(value: Any, name: str) -> Any:
    """What `matrix_or_update` gives, or an Operator."""
    if type(value) is not np.ndarray and hasattr(value, "matvec"):
        H = Operator(value, name)
        if len(H.shape) != 2 or H.shape[0] != H.shape[1]:
            raise BadValue(name, f"must be square, not of shape {H.shape}")
        return H
    _refuse_function(value, name)
    return matrix_or_update(value, name)


def read_jacobian(value: Any, name: str = "J") -> Any:
    """A 2-D real array, a real sparse matrix, or an Operator."""
    if type(value) is np.ndarray or not hasattr(value, "matvec"):
        _refuse_function(value, name)
        J = matrix(value, name)
    elif hasattr(value, "rmatvec"):
        J = Operator(value, name)
    else:
        raise BadType(name, "has matvec, so it needs rmatvec too")
    if len(J.shape) != 2:
        raise BadValue(name, f"must be a matrix, not of shape {J.shape}")
    return J


def _narrow(indices: NDArray[Any]) -> Indices:
    """An index too wide for 32 bits stays out of range, and does not wrap around."""
    if indices.itemsize > 4 and indices.size and not 0 <= indices.min() <= indices.max() < 2**31:
        indices = indices.clip(-1, MOST_ENTRIES)
    return np.ascontiguousarray(indices, np.intc)


def _sparse(S: Any, name: str, triangle: int) -> Operand:
    if S.nnz > MOST_ENTRIES // 4 or S.shape[0] > MOST_UNKNOWNS:
        raise BadValue(name, "is too large: its entries cannot be counted in 32-bit indices")
    if S.dtype.kind == "b":
        S = sparse_copy(S, name)
    elif S.format != "csr":  # the extension checks the indices of that format
        S = intact(S, name).tocsr()
    rows, start, column = S.shape[0], _narrow(S.indptr), _narrow(S.indices)
    if len(start) != rows + 1 or start[0] != 0 or start[-1] > min(len(S.indices), len(S.data)):
        raise BadValue(name, "is a broken sparse matrix: its arrays disagree in length")
    return Operand(SPARSE, triangle, rows, contiguous(S.data, name), start, column)


def _updated(S: LowRankUpdate, name: str, triangle: int) -> Operand:
    if triangle != WHOLE:
        raise BadValue("triangle", f"cannot be used when {name} is a LowRankUpdate")
    S = LowRankUpdate(S.base, S.U, S.weights)  # checked again, since its owner may change the parts
    (n, k), W = S.U.shape, S.weights
    U = contiguous(S.U.T, "U").T if S.U.flags.f_contiguous else contiguous(S.U, "U")
    if W.ndim == 2:
        W = W.astype(np.float64)
        with np.errstate(invalid="ignore"):  # the engine reports what is not finite
            W = np.where(W == W.T, W, W / 2 + W.T / 2)
    elif W.ndim == 0:
        W = np.full(k, W)
    base = symmetric(S.base, f"{name}.base", n, WHOLE, "U")
    return base._replace(update=GivenUpdate(U, contiguous(W, "weights")))


def symmetric(S: Any, name: str, n: int, triangle: int, source: str) -> Operand:
    """Lay out H or M, as `hessian` returned it, for the n unknowns that `source` implies."""
    shape = (S.rows, S.rows) if type(S) is Operand else S.shape
    if shape != (n, n):
        name = S.name if isinstance(S, Operator) else name
        if shape in ((), (n,)):
            return Operand(DIAGONAL, WHOLE, n, contiguous(np.broadcast_to(S, n), name))
        if len(shape) > 2 or len(set(shape)) > 1:
            raise BadValue(name, f"must be a square matrix, not of shape {shape}")
        raise BadValue(name, f"has shape {shape}, but {source} has {n} unknowns")
    if type(S) is np.ndarray:
        if S.flags.f_contiguous:
            S, triangle = S.T, _TRANSPOSED[triangle]
        return Operand(DENSE, triangle, n, contiguous(S, name))
    if type(S) is Operand:
        return S
    if isinstance(S, Operator):
        return Operand(OPERATOR, WHOLE, n, S)
    if isinstance(S, LowRankUpdate):
        return _updated(S, name, triangle)
    if S.format == "csc":
        S, triangle = S.T, _TRANSPOSED[triangle]
    return _sparse(S, name, triangle)


def jacobian(J: Any) -> Operand:
    """Lay out J, as `read_jacobian` returned it. A dense one is UPPER if stored by columns."""
    if type(J) is Operator:
        return Operand(OPERATOR, WHOLE, J.shape[0], J)
    if type(J) is not np.ndarray:
        return _sparse(J, "J", WHOLE)
    by_columns = J.flags.f_contiguous
    return Operand(DENSE, UPPER * by_columns, len(J), contiguous(J.T if by_columns else J, "J"))


def constraints(A: Any, n: int, source: str) -> Operand:
    """Lay out A, as `matrix` returned it."""
    if type(A) is Operand:
        return A
    if A.ndim == 1:
        A = A.reshape((1, -1) if A.size else (0, n))
    if A.ndim != 2 or A.shape[1] != n:
        raise BadValue("A", f"has shape {A.shape}, but {source} has {n} unknowns")
    if type(A) is np.ndarray:
        return Operand(DENSE, WHOLE, len(A), contiguous(A, "A"))
    return _sparse(A, "A", WHOLE)


def unformed(S: Operand) -> Any:
    """As `whole` for an H or an M, but one with an update stays a LowRankUpdate."""
    base = whole(S._replace(update=None), S.rows)
    return base if S.update is None else LowRankUpdate(base, S.update.U, S.update.weights)


def whole(S: Operand, n: int, is_symmetric: bool = True) -> Any:
    """What the extension has accepted and read, for NumPy and SciPy: a 2-D array, a CSR array of
    its own, the vector of a diagonal, or an Operator."""
    if S.update is not None:
        return unformed(S).toarray()
    if S.layout not in (DENSE, SPARSE):
        return S.values
    module: Any
    if S.layout == DENSE:
        matrix, module = S.values, np
    else:
        module = sys.modules["scipy.sparse"]
        matrix = module.csr_array((S.values, S.column, S.start), (S.rows, n), copy=True)
        matrix.sum_duplicates()
    if S.triangle != WHOLE:
        matrix = matrix if S.triangle == LOWER else matrix.T
        matrix = module.tril(matrix) + module.tril(matrix, -1).T
    elif is_symmetric:
        matrix = matrix / 2 + matrix.T / 2
    return matrix if S.layout == DENSE else module.csr_array(matrix)


def times(S: Any, v: Reals) -> Reals:
    """With what `whole` gives. NumPy's BLAS is left out, for it would wake a pool of threads."""
    if type(S) is np.ndarray:
        return S * v if S.ndim == 1 else np.einsum("ij,j->i", S, v)
    return S(v.copy()).copy() if type(S) is Operator else S @ v
