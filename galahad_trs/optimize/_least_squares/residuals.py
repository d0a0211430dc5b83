"""What the caller's functions return, checked and converted."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from galahad_trs import _arguments
from galahad_trs._arguments import Reals
from galahad_trs._arguments.arrays import masked_array, split_mask
from galahad_trs._errors import BadType, BadValue
from galahad_trs._linalg import EPS
from galahad_trs.optimize._least_squares.large_jacobian import OperatorJacobian, SparseJacobian


def precision_of(dtype: np.dtype[Any]) -> float:
    return float(np.finfo(dtype).eps) if dtype.kind == "f" and dtype.itemsize < 8 else EPS


def model_values(given: Any) -> Any:
    """As an array. Where a model masks them, it has left its domain, so they are NaN."""
    if type(given) is np.ndarray:
        return given
    values, mask = split_mask(given)
    return np.asarray(values) if mask is None else np.where(mask, np.nan, values)


class Residuals:
    """The residuals that are masked at the start are missing data. They are left out, as zeros, and
    must stay masked. One that is masked only later has left a domain, and counts as NaN."""

    def __init__(self) -> None:
        self.precision = EPS  # the coarsest so far
        self.count = -1  # until the first have been seen
        self.left_out: Any = None  # a mask, if any entry has been masked

    def converted(self, given: Any) -> Reals:
        try:
            given, mask = masked_array(given, "the value of fun")
        except BadType as error:  # SciPy raises a ValueError for complex residuals
            if not np.iscomplexobj(given):
                raise
            raise BadValue(error.argument, error.cause) from None
        self.precision = max(self.precision, precision_of(given.dtype))
        r = np.array(given, np.float64, ndmin=1)
        if r.ndim != 1:
            raise BadValue("fun", f"must return at most 1 dimension, not shape {r.shape}")
        if self.count < 0:
            self.count = len(r)
            self.left_out = None if mask is None else np.array(mask, ndmin=1)
            if mask is not None and mask.all():
                raise BadValue("fun", "has masked all of the residuals at x0")
        if len(r) != self.count:
            raise BadValue("fun", f"returned {len(r)} residuals, but at first {self.count}")
        if mask is not None:
            r[mask] = np.nan
        if self.left_out is not None:
            self._check_still_masked(r)
            r[self.left_out] = 0
        return r

    def _check_still_masked(self, r: Reals) -> None:
        has_returned = self.left_out & np.isfinite(r)
        if has_returned.any():
            raise BadValue(
                "fun",
                f"masks residual {np.argmax(has_returned)} at x0, but not at another point, so it "
                "cannot be left out as missing data. Start where the model is defined for it.",
            )

    def jacobian(self, J: Any, n: int) -> Reals | SparseJacobian | OperatorJacobian:
        """A dense one is transposed and contiguous."""
        name, shape, left_out = "the value of jac", (self.count, n), self.left_out
        if type(J) is not np.ndarray and sp.issparse(J):
            J = _arguments.sparse_copy(_arguments.read_jacobian(J, name), name)
        elif not hasattr(J, "matvec"):
            J, mask = masked_array(J, name)
            J = J if mask is None else np.where(mask, np.nan, J)
            J = np.array(J, np.float64, order="F", ndmin=2)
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
