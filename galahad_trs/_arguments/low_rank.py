"""`LowRankUpdate`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from galahad_trs._arguments.arrays import check_dtype, is_sparse, real_array
from galahad_trs._errors import BadType, BadValue

_ASYMMETRY_LIMIT = 1e-4  # of the largest entry, as for H


class LowRankUpdate:
    """The symmetric matrix ``base + U @ weights @ U.T``, which is never formed if it is large.

    It serves as ``H`` or ``M``, and as the Hessian of a minimizer. It is a matrix and not an
    operator, so steps are certified. Time and memory are linear in n if ``base`` is diagonal or
    banded. As ``M``, only the sum need be positive definite. The arrays are not copied, and their
    values are checked when the matrix is used.

    Parameters
    ----------
    base : float, array_like or sparse matrix, shape (), (n,) or (n, n)
        Symmetric. A 1-D array is a diagonal, and a scalar a multiple of the identity.
    U : array_like, shape (n, k) or (n,)
        A 1-D array is one column. The columns may be dependent.
    weights : float or array_like, shape (), (k,) or (k, k)
        Symmetric, and possibly indefinite or singular. It is read as ``base`` is.

    Raises
    ------
    ValueError, TypeError
        If the shapes disagree, a part is not real, or ``weights`` is not symmetric.

    See Also
    --------
    solve : Takes it as ``H`` or ``M``.

    Examples
    --------
    >>> import galahad_trs
    >>> H = galahad_trs.LowRankUpdate([1, 2], [1, -1], 3)
    >>> H.toarray()
    array([[ 4., -3.],
           [-3.,  5.]])
    >>> galahad_trs.solve(H, [-1, -2], 10.0).x.round(9)
    array([1., 1.])
    """

    __module__ = "galahad_trs"
    __array_ufunc__ = None  # so that NumPy leaves `x @ self` to this class
    ndim = 2

    def __init__(self, base: Any, U: Any, weights: Any = 1.0) -> None:
        U = real_array(U, "U")
        if U.ndim not in (1, 2):
            raise BadValue("U", f"must be a matrix or a vector, not of shape {U.shape}")
        U = U[:, None] if U.ndim == 1 else U[:]
        base, weights = _read_base(base, len(U)), _read_weights(weights, U)
        if isinstance(base, LowRankUpdate):
            weights = _joined(base.weights, base.U.shape[1], weights, U.shape[1])
            base, U = base.base, np.hstack([base.U, U])
        self._base = base
        self._U: NDArray[Any] = U
        self._weights: NDArray[Any] = weights

    @property
    def base(self) -> Any:
        """The first term: an array of 0, 1 or 2 dimensions, or a sparse matrix."""
        return self._base

    @property
    def U(self) -> NDArray[Any]:
        """The columns, as an array of shape (n, k)."""
        return self._U

    @property
    def weights(self) -> NDArray[Any]:
        """An array of 0, 1 or 2 dimensions."""
        return self._weights

    @property
    def shape(self) -> tuple[int, int]:
        """It is (n, n)."""
        return len(self._U), len(self._U)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The common type of the parts that are not scalars."""
        parts = self._base, self._U, self._weights
        return np.result_type(*(part.dtype for part in parts if part.ndim))

    def toarray(self) -> NDArray[np.float64]:
        """Form the matrix.

        Returns
        -------
        ndarray, shape (n, n)
            The sum, in float64.

        See Also
        --------
        LowRankUpdate.diagonal : Forms only the diagonal.

        Examples
        --------
        >>> import galahad_trs
        >>> galahad_trs.LowRankUpdate(1, [1, 2]).toarray()
        array([[2., 2.],
               [2., 5.]])
        """
        U = self._U.astype(np.float64, copy=False)
        return np.asarray(_square(self._base, len(U)) + U @ _times(self._weights, U.T))

    def diagonal(self) -> NDArray[np.float64]:
        """Form the diagonal of the matrix.

        Returns
        -------
        ndarray, shape (n,)
            In float64.

        See Also
        --------
        LowRankUpdate.toarray : Forms the whole matrix.

        Examples
        --------
        >>> import galahad_trs
        >>> galahad_trs.LowRankUpdate(1, [1, 2]).diagonal()
        array([2., 5.])
        """
        U = self._U.astype(np.float64, copy=False)
        first = self._base.diagonal() if self._base.ndim == 2 else self._base
        return np.asarray(first + np.einsum("ij,ji->i", U, _times(self._weights, U.T)))

    def __matmul__(self, other: Any) -> NDArray[Any]:
        x = real_array(other, "the other factor")
        if x.ndim not in (1, 2) or len(x) != len(self._U):
            raise BadValue("the other factor", f"has shape {x.shape}, which {self} does not fit")
        x = x.astype(np.result_type(x, self.dtype, np.float32), copy=False)
        return np.asarray(_times(self._base, x) + self._U @ _times(self._weights, self._U.T @ x))

    def __rmatmul__(self, other: Any) -> NDArray[Any]:
        return (self @ real_array(other, "the other factor").T).T

    def __repr__(self) -> str:
        return f"<LowRankUpdate of shape {self.shape} with {self._U.shape[1]} columns>"


def _read_base(base: Any, n: int) -> Any:
    if hasattr(base, "matvec"):
        raise BadType("base", "must be a matrix, not a LinearOperator")
    if is_sparse(base) and base.ndim == 2:
        check_dtype(base.dtype, "base")
    elif not isinstance(base, LowRankUpdate):
        base = real_array(base, "base")
    if base.shape not in ((), (n,), (n, n)):
        raise BadValue("base", f"has shape {base.shape}, but U has {n} rows")
    return base


def _read_weights(weights: Any, U: NDArray[Any]) -> NDArray[Any]:
    W, k = real_array(weights, "weights"), U.shape[1]
    if W.shape not in ((), (k,), (k, k)):
        raise BadValue("weights", f"has shape {W.shape}, but U has {k} columns")
    if W.ndim == 2 and not np.array_equal(W, W.T) and _is_asymmetric(W, U):
        raise BadValue("weights", "is not symmetric")
    return W


def _is_asymmetric(W: NDArray[Any], U: NDArray[Any]) -> bool:
    """Each weight is measured with the norms of its two columns, so their units do not matter."""
    with np.errstate(all="ignore"):  # what is not finite is reported when the matrix is used
        norms = np.sqrt(np.einsum("ij,ij->j", U, U, dtype=np.float64, casting="same_kind"))
        scaled = norms[:, None] * W * norms
        return bool(abs(scaled - scaled.T).max() > _ASYMMETRY_LIMIT * abs(scaled).max())


def _times(S: Any, x: NDArray[Any]) -> Any:
    """S is a scalar, a diagonal or a matrix, and x a vector or a matrix."""
    return S @ x if S.ndim == 2 else (S * x.T).T


def _square(S: Any, n: int) -> NDArray[np.float64]:
    if S.ndim < 2:
        return np.diag(np.broadcast_to(S, n).astype(np.float64))
    return np.asarray(real_array(S, "base"), np.float64)


def _joined(first: NDArray[Any], j: int, second: NDArray[Any], k: int) -> NDArray[Any]:
    """The weights of j columns and of k more."""
    if first.ndim < 2 and second.ndim < 2:
        return np.concatenate([np.broadcast_to(first, j), np.broadcast_to(second, k)])
    return np.block([[_square(first, j), np.zeros((j, k))], [np.zeros((k, j)), _square(second, k)]])
