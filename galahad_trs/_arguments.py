"""Checks the types and shapes of a caller's arguments, and lays them out for the extension.

The extension checks the values, as it copies them.
"""

import math
import numbers
import operator
import sys
import traceback
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from galahad_trs._errors import BadType, BadValue
from galahad_trs._galahad.runtime import is_plain as is_plain
from galahad_trs._linalg.matrices import LAYOUTS, PACKED_TRIANGLE, TRIANGLES

Reals = NDArray[np.float64]
Indices = NDArray[np.intc]

DENSE, SPARSE, DIAGONAL, OPERATOR = (
    LAYOUTS[name] for name in ("dense", "sparse", "diagonal", "operator")
)
WHOLE, LOWER, UPPER = (TRIANGLES[name] for name in (None, "lower", "upper"))
PACKED = PACKED_TRIANGLE
_TRANSPOSED = {WHOLE: WHOLE, LOWER: UPPER, UPPER: LOWER}
_FLOAT64, _FLOAT32 = np.dtype(np.float64), np.dtype(np.float32)
_EPSILONS = {False: 2.0**-52, True: 2.0**-23}  # by whether the precision is single
MOST_ENTRIES = 2**31 - 1
MOST_UNKNOWNS = 2**29  # each brings at least four entries to the arrays of a factorization


class Operand(NamedTuple):
    """A matrix in contiguous arrays, by rows. They may be the caller's own."""

    layout: int
    triangle: int
    rows: int
    values: Any  # Reals, or an Operator
    start: Indices | None = None
    column: Indices | None = None

    def copy(self) -> "Operand":
        if self.layout == OPERATOR:
            return self
        start, column = (None if a is None else a.copy() for a in (self.start, self.column))
        return Operand(self.layout, self.triangle, self.rows, self.values.copy(), start, column)


class Operator:
    """A caller's matrix that has only `shape` and `matvec`. Calling this gives a checked product.

    One that says it is float32 gets float32 vectors. `precision` is that of its products so far.
    """

    ndim = 2

    def __init__(self, given: Any, name: str) -> None:
        self._given, self._name = given, name
        try:
            self.shape = tuple(map(operator.index, given.shape))
        except (AttributeError, TypeError):
            raise BadType(name, "has matvec, so it needs a shape of two integers") from None
        dtype = getattr(given, "dtype", None)
        if not isinstance(dtype, np.dtype):  # such as PyTorch's or JAX's, or NumPy's scalar type
            single = getattr(dtype, "__name__", str(dtype)).endswith("float32")
            dtype = _FLOAT32 if single else _FLOAT64
        _check_dtype(dtype, name)
        self.dtype: np.dtype[Any] = dtype
        self.precision = _EPSILONS[self.dtype == _FLOAT32]

    def __call__(self, v: Reals, transposed: bool = False) -> Reals:
        shape, name = (self.shape[transposed],), self._name
        multiply = self._given.rmatvec if transposed else self._given.matvec
        try:
            given = multiply(v.astype(np.float32) if self.dtype == _FLOAT32 else v)
        except ValueError as error:
            if not _is_from_scipys_wrapper(error):
                raise
            raise BadValue(f"a product with {name}", f"has the wrong shape: {error}") from error
        if is_plain(given, shape):
            return given  # type: ignore[no-any-return]
        product = real_array(given, f"a product with {name}")
        if product.shape not in (shape, (*shape, 1)):
            raise BadValue(f"a product with {name}", f"has shape {product.shape}, not {shape}")
        if product.dtype == _FLOAT32:
            self.precision = _EPSILONS[True]
        return contiguous(product, name).reshape(shape)


def _is_from_scipys_wrapper(error: Exception) -> bool:
    """Whether LinearOperator raised it while shaping a product, and not the function within."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)][1:]
    names = {frame.f_globals.get("__name__") for frame in frames}
    is_last = all(frame.f_code.co_name not in ("_matvec", "_rmatvec") for frame in frames)
    return names == {"scipy.sparse.linalg._interface"} and is_last


def is_sparse(value: object) -> bool:
    module = sys.modules.get("scipy.sparse")  # not imported, so nothing can be sparse
    return module is not None and module.issparse(value)


def _check_dtype(dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind == "c":
        raise BadType(name, "must be real, not complex")
    if dtype.kind not in "fiub":
        raise BadType(name, f"must hold real numbers, not {dtype} values")


def real_array(value: Any, name: str) -> NDArray[Any]:
    """An array of any real dtype, not copied if it was one."""
    if type(value) is not np.ndarray:
        if hasattr(value, "matvec"):
            raise BadType(name, "must be a matrix, not a LinearOperator")
        if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
            raise BadValue(name, "has masked values")
        if value is None:
            raise BadType(name, "must hold real numbers, not be None")
        if is_sparse(value):
            value = _intact(value, name).toarray()
        try:
            value = np.asarray(value)
        except ValueError as error:
            raise BadValue(name, "is not a rectangular array of numbers") from error
    array: NDArray[Any] = value
    if array.dtype.kind != "f":
        if array.dtype.kind == "O" and all(isinstance(v, numbers.Real) for v in array.flat):
            try:
                return array.astype(np.float64)
            except OverflowError:
                raise BadValue(name, "holds a number too large for float64") from None
        _check_dtype(array.dtype, name)
    return array


def contiguous(array: NDArray[Any], name: str) -> Reals:
    if array.size > MOST_ENTRIES:
        raise BadValue(name, "is too large: its entries cannot be counted in 32-bit indices")
    result = np.ascontiguousarray(array, np.float64)
    return result if result.flags.aligned else result.copy()


def overflows_float32(x: Reals) -> NDArray[np.bool_]:
    """For each step along the last axis."""
    return np.asarray((np.abs(x) > np.finfo(np.float32).max).any(axis=-1))


def number(value: Any, name: str) -> float:
    if isinstance(value, float):
        return value
    if type(value) is int and abs(value) < 2**53:
        return float(value)
    array = real_array(value, name)
    if array.size != 1:
        raise BadValue(name, f"must be one number, not an array of shape {array.shape}")
    return float(array.flat[0])


def flag(value: object, name: str) -> bool:
    if value is False or value is True:
        return value
    if not isinstance(value, int | np.bool_ | np.integer):
        raise BadType(name, f"must be True or False, not {value!r}")
    return bool(value)


def count(value: object, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise BadType(name, f"must be an integer, not {value!r}")
    if value < least:
        raise BadValue(name, f"must be at least {least}, not {value}")
    return int(value)


def finite(value: Any, name: str) -> float:
    result = number(value, name)
    if not math.isfinite(result):
        raise BadValue(name, f"must be finite, not {result}")
    return result


def tolerance(rtol: Any) -> float:
    result = finite(rtol, "rtol")
    if not result > 0:
        raise BadValue("rtol", f"must be positive, not {result}")
    return result


def triangle_code(triangle: str | None) -> int:
    if triangle is None:
        return WHOLE
    if not isinstance(triangle, str) or triangle not in TRIANGLES:
        raise BadValue("triangle", f'must be None, "lower" or "upper", not {triangle!r}')
    return TRIANGLES[triangle]


def check_order(n: int, name: str) -> None:
    if n == 0:
        raise BadValue(name, "is empty: a problem needs at least one unknown")
    if n > MOST_UNKNOWNS:
        raise BadValue(name, f"is too large: {n} unknowns are too many for 32-bit indices")


def gradient(g: NDArray[Any]) -> Reals:
    if g.ndim != 1:
        if g.ndim > 2 or (g.ndim == 2 and 1 not in g.shape and g.size):
            raise BadValue("g", f"must be a vector, not an array of shape {g.shape}")
        g = g.reshape(-1)
    check_order(g.size, "g")
    return contiguous(g, "g")


def matrix(value: Any, name: str) -> Any:
    """A real array, a real sparse matrix, or an Operand as it is."""
    if type(value) is not np.ndarray:
        if isinstance(value, Operand):
            return value
        if is_sparse(value) and value.ndim == 2:
            _check_dtype(value.dtype, name)
            return value
    return real_array(value, name)


def hessian(value: Any, name: str) -> Any:
    """What `matrix` gives, or an Operator."""
    if type(value) is not np.ndarray and hasattr(value, "matvec"):
        H = Operator(value, name)
        if len(H.shape) != 2 or H.shape[0] != H.shape[1]:
            raise BadValue(name, f"must be square, not of shape {H.shape}")
        return H
    return matrix(value, name)


def _narrow(indices: NDArray[Any]) -> Indices:
    """An index too wide for 32 bits stays out of range, and does not wrap around."""
    if indices.itemsize > 4 and indices.size and not 0 <= indices.min() <= indices.max() < 2**31:
        indices = indices.clip(-1, MOST_ENTRIES)
    return np.ascontiguousarray(indices, np.intc)


def _intact(S: Any, name: str) -> Any:
    """The same sparse matrix, fit for SciPy's routines: a broken one would crash them."""
    try:
        if S.format in ("csr", "csc", "bsr", "coo"):
            S = S.copy()  # which checks the indices of a COO matrix
        if hasattr(S, "check_format"):
            S.check_format()
    except ValueError as error:
        raise BadValue(name, f"is a broken sparse matrix: {error}") from None
    return S


def sparse_copy(S: Any, name: str) -> Any:
    """A float64 CSR array with no duplicates. As in SciPy, True and True make True."""
    S = sys.modules["scipy.sparse"].csr_array(_intact(S, name) if is_sparse(S) else S)
    S = S if S.dtype.kind == "b" else S.astype(np.float64, copy=False)
    S.sum_duplicates()
    return S.astype(np.float64, copy=False)


def _sparse(S: Any, name: str, triangle: int) -> Operand:
    if S.nnz > MOST_ENTRIES // 4 or S.shape[0] > MOST_UNKNOWNS:
        raise BadValue(name, "is too large: its entries cannot be counted in 32-bit indices")
    if S.dtype.kind == "b":
        S = sparse_copy(S, name)
    elif S.format != "csr":  # the extension checks the indices of that format
        S = _intact(S, name).tocsr()
    rows, start, column = S.shape[0], _narrow(S.indptr), _narrow(S.indices)
    if len(start) != rows + 1 or start[0] != 0 or start[-1] > min(len(S.indices), len(S.data)):
        raise BadValue(name, "is a broken sparse matrix: its arrays disagree in length")
    return Operand(SPARSE, triangle, rows, contiguous(S.data, name), start, column)


def symmetric(S: Any, name: str, n: int, triangle: int, source: str) -> Operand:
    """Lay out H or M, as `matrix` returned it, for the n unknowns that `source` implies."""
    shape = (S.rows, S.rows) if type(S) is Operand else S.shape
    if shape != (n, n):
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
    if type(S) is Operator:
        return Operand(OPERATOR, WHOLE, n, S)
    if S.format == "csc":
        S, triangle = S.T, _TRANSPOSED[triangle]
    return _sparse(S, name, triangle)


def jacobian(J: Any) -> Operand:
    """Lay out a 2-D J, as `matrix` returned it. A dense one is UPPER if it is stored by columns."""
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


def whole(S: Operand, n: int, is_exact: bool = True) -> Any:
    """What the extension has accepted and read, for NumPy and SciPy: a 2-D array, a CSR array of
    its own, the vector of a diagonal, or an Operator. If `is_exact`, it is symmetric to the bit,
    and has no duplicates."""
    if S.layout not in (DENSE, SPARSE):
        return S.values
    module: Any
    if S.layout == DENSE:
        matrix, module = S.values, np
    else:
        module = sys.modules["scipy.sparse"]
        matrix = module.csr_array((S.values, S.column, S.start), (S.rows, n), copy=True)
        if is_exact:
            matrix.sum_duplicates()
    if S.triangle != WHOLE:
        matrix = matrix if S.triangle == LOWER else matrix.T
        matrix = module.tril(matrix) + module.tril(matrix, -1).T
    elif is_exact:
        matrix = matrix / 2 + matrix.T / 2
    return matrix if S.layout == DENSE else module.csr_array(matrix)


def times(S: Any, v: Reals) -> Reals:
    """With what `whole` gives. NumPy's BLAS is left out, for it would wake a pool of threads."""
    if type(S) is np.ndarray:
        return S * v if S.ndim == 1 else np.einsum("ij,j->i", S, v)
    return S(v.copy()).copy() if type(S) is Operator else S @ v
