"""What the caller's functions return, checked and converted."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from galahad_trs import _arguments
from galahad_trs._arguments import Reals
from galahad_trs._errors import BadValue
from galahad_trs._linalg import EPS
from galahad_trs.optimize._fits.large_jacobian import OperatorJacobian, SparseJacobian


def precision_of(dtype: np.dtype[Any]) -> float:
    return float(np.finfo(dtype).eps) if dtype.kind == "f" and dtype.itemsize < 8 else EPS


class Residuals:
    """The residuals that are masked at the start are left out, as zeros. One that a model masks
    only later has left its domain, and counts as NaN."""

    def __init__(self) -> None:
        self.precision = EPS  # the coarsest so far
        self.count = -1  # until the first have been seen
        self.left_out: Any = None  # a mask, if any entry has been masked

    def converted(self, given: Any) -> Reals:
        mask = None
        if isinstance(given, list | tuple) and any(map(np.ma.isMaskedArray, given)):
            given = np.ma.stack(given)
        if np.ma.isMaskedArray(given):
            given, mask = given.data, np.atleast_1d(np.ma.getmaskarray(given))
        if np.iscomplexobj(given):
            raise BadValue("the value of fun", "must be real, not complex")
        given = _arguments.real_array(given, "the value of fun")
        self.precision = max(self.precision, precision_of(given.dtype))
        r = np.array(given, np.float64, ndmin=1)
        if r.ndim != 1:
            raise BadValue("fun", f"must return at most 1 dimension, not shape {r.shape}")
        if self.count < 0:
            self.count = len(r)
            self.left_out = mask.copy() if mask is not None and mask.any() else None
        if len(r) != self.count:
            raise BadValue("fun", f"returned {len(r)} residuals, but at first {self.count}")
        if mask is not None:
            r[mask] = np.nan
        if self.left_out is not None:
            r[self.left_out] = 0
        return r

    def jacobian(self, J: Any, n: int) -> Reals | SparseJacobian | OperatorJacobian:
        """A dense one is transposed and contiguous."""
        name, shape, left_out = "the value of jac", (self.count, n), self.left_out
        if type(J) is not np.ndarray and sp.issparse(J):
            J = _arguments.sparse_copy(_arguments.read_jacobian(J, name), name)
        elif not hasattr(J, "matvec"):
            J = np.ma.filled(J.astype(float), np.nan) if np.ma.isMaskedArray(J) else J
            J = np.array(_arguments.real_array(J, name), np.float64, order="F", ndmin=2)
        if tuple(J.shape) != shape:
            raise BadValue("jac", f"returned the wrong shape: {J.shape}, not {shape}")
        if type(J) is np.ndarray:
            if left_out is not None:
                J[left_out] = 0
            return J.T
        if sp.issparse(J):
            if left_out is not None:
                J.data[np.repeat(left_out, np.diff(J.indptr))] = 0
            return SparseJacobian(J)
        if left_out is not None:
            J = OperatorJacobian(J).with_rows_scaled(1.0 - left_out)
        return OperatorJacobian(J)
