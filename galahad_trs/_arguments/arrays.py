"""Converts a caller's array-like or sparse argument to real numbers."""

import numbers
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from galahad_trs._errors import BadType, BadValue

Reals = NDArray[np.float64]
Indices = NDArray[np.intc]

MOST_ENTRIES = 2**31 - 1
MOST_UNKNOWNS = 2**29  # each brings at least four entries to the arrays of a factorization


def is_sparse(value: object) -> bool:
    module = sys.modules.get("scipy.sparse")  # not imported, so nothing can be sparse
    return module is not None and module.issparse(value)


def check_dtype(dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind == "c":
        raise BadType(name, "must be real, not complex")
    if dtype.kind not in "fiub":
        raise BadType(name, f"must hold real numbers, not {dtype} values")


def _may_hold_a_mask(kind: type) -> bool:
    return kind is not np.ndarray and issubclass(kind, (list, tuple, np.ndarray))


def split_mask(value: Any) -> tuple[Any, NDArray[np.bool_] | None]:
    """The data of a masked array, or of lists and tuples that hold some, and the mask if any entry
    is masked. NumPy's own conversions drop it."""
    if isinstance(value, np.ndarray):
        mask = getattr(value, "mask", None)
        if mask is None:
            return value, None
        return np.asarray(value), np.broadcast_to(mask, value.shape) if np.any(mask) else None
    if not (isinstance(value, list | tuple) and any(map(_may_hold_a_mask, set(map(type, value))))):
        return value, None
    parts = [split_mask(each) for each in value]
    if all(mask is None for _, mask in parts):
        return value, None
    masks = [np.zeros(np.shape(data), bool) if mask is None else mask for data, mask in parts]
    return np.array([data for data, _ in parts]), np.array(masks)


def masked_array(value: Any, name: str) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    """As `real_array`, with the mask if any entry is masked."""
    mask = None
    if type(value) is not np.ndarray:
        if hasattr(value, "matvec"):
            raise BadType(name, "must be a matrix, not a LinearOperator")
        if value is None:
            raise BadType(name, "must hold real numbers, not be None")
        if is_sparse(value):
            value = intact(value, name).toarray()
        elif hasattr(value, "toarray") and not hasattr(value, "__array__"):
            raise BadType(name, f"must be an array, not a {type(value).__name__}")
        try:
            value, mask = split_mask(value)
            value = np.asarray(value)
        except (ValueError, RecursionError) as error:
            raise BadValue(name, "is not a rectangular array of numbers") from error
    return _real(value, name), mask


def real_array(value: Any, name: str) -> NDArray[Any]:
    """An array of any real dtype, not copied if it was one."""
    if type(value) is np.ndarray and value.dtype.kind == "f":
        return value
    array, mask = masked_array(value, name)
    if mask is not None:
        raise BadValue(name, "has masked values")
    return array


def _real(array: NDArray[Any], name: str) -> NDArray[Any]:
    if array.dtype.kind != "f":
        if array.dtype.kind == "O" and all(isinstance(v, numbers.Real) for v in array.flat):
            try:
                return array.astype(np.float64)
            except OverflowError:
                raise BadValue(name, "holds a number too large for float64") from None
        check_dtype(array.dtype, name)
    return array


def contiguous(array: NDArray[Any], name: str) -> Reals:
    if array.size > MOST_ENTRIES:
        raise BadValue(name, "is too large: its entries cannot be counted in 32-bit indices")
    result = np.ascontiguousarray(array, np.float64)
    return result if result.flags.aligned else result.copy()


def overflows_float32(x: Reals) -> NDArray[np.bool_]:
    """For each step along the last axis."""
    return np.asarray((np.abs(x) > np.finfo(np.float32).max).any(axis=-1))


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


def intact(S: Any, name: str) -> Any:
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
    S = sys.modules["scipy.sparse"].csr_array(intact(S, name) if is_sparse(S) else S)
    S = S if S.dtype.kind == "b" else S.astype(np.float64, copy=False)
    S.sum_duplicates()
    return S.astype(np.float64, copy=False)
