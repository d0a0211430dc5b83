"""The caller's residuals and their Jacobian, checked and counted."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from galahad_trs import _arguments
from galahad_trs._arguments import Reals
from galahad_trs._errors import BadValue
from galahad_trs._least_squares.fitter import read_jacobian
from galahad_trs._linalg.matrices import length_of
from galahad_trs.optimize._differences import SCHEMES, inward, stencil
from galahad_trs.optimize._fit_options import EPS, FitOptions

# The residuals may hide constants that J does not show. Beside those, a difference in this unit
# still has four digits.
_LEAST_UNIT = 1e-4


def _call(function: Callable[..., Any], args: Any, kwargs: Any, x: Any) -> Any:
    """It is here, and not a closure, so that a pool of processes can take it."""
    return np.array(function(x, *args, **kwargs), ndmin=1)


def _groups(pattern: Any) -> Any:
    """For each column, the first group in which it would share no row with another."""
    groups, taken = [], [0] * pattern.shape[0]  # for each row, a bit for each group
    indices, starts = pattern.indices.tolist(), pattern.indptr.tolist()
    for j in range(pattern.shape[1]):
        rows, barred = indices[starts[j] : starts[j + 1]], 0
        for i in rows:
            barred |= taken[i]
        bit = ~barred & (barred + 1)
        for i in rows:
            taken[i] |= bit
        groups.append(bit.bit_length() - 1)
    return np.array(groups)


def column_lengths(J: Any) -> Reals:
    if type(J) is np.ndarray:
        return np.sqrt(np.einsum("ij,ij->j", J, J))  # type: ignore[no-any-return]
    return np.sqrt(np.bincount(J.indices, J.data**2, J.shape[1]))


class Residuals:
    """`precision` is the coarsest of the residuals so far. `mapping` evaluates differences."""

    def __init__(self, options: FitOptions, mapping: Callable[..., Any]) -> None:
        self._options, self._mapping, n = options, mapping, len(options.x0)
        self._fun = partial(_call, options.fun, options.args, options.kwargs)
        self._count: int | None = None
        self.precision, self.nfev, self.njev = EPS, 0, 0
        self._pattern, self._groups = None, np.arange(n)
        if options.jac_sparsity is not None and not callable(options.jac):
            given = _arguments.matrix(options.jac_sparsity, "jac_sparsity")
            given = given if sp.issparse(given) else np.atleast_2d(given)
            self._pattern = _arguments.sparse_copy(given, "jac_sparsity").tocsc()
            self._pattern.eliminate_zeros()
            self._groups = _groups(self._pattern)
        is_given = isinstance(options.x_scale, np.ndarray)
        self._largest_unit = np.minimum(options.x_scale, 1) if is_given else np.ones(n)
        self._units, self._reaches = self._largest_unit, np.zeros(n)

    def _checked(self, given: Any) -> Reals:
        if given.dtype != np.float64:
            if given.dtype.kind == "c":
                raise BadValue("the value of fun", "must be real, not complex")
            if given.dtype == np.float32:
                self.precision = float(np.finfo(np.float32).eps)
            given = _arguments.real_array(given, "the value of fun").astype(np.float64)
        if given.ndim != 1:
            raise BadValue("fun", f"must return at most 1 dimension, not shape {given.shape}")
        self._count = len(given) if self._count is None else self._count
        if len(given) != self._count:
            raise BadValue("fun", f"returned {len(given)} residuals, but at first {self._count}")
        return given  # type: ignore[no-any-return]

    def at(self, x: Reals) -> Reals:
        self.nfev += 1
        return self._checked(self._fun(x.copy()))

    def jacobian(self, x: Reals, r: Reals) -> Any:
        """A float64 array or CSR array of our own, or the caller's operator."""
        self.njev += 1
        options, shape = self._options, (len(r), len(x))
        if not callable(options.jac):
            if self._pattern is not None and self._pattern.shape != shape:
                raise BadValue("jac_sparsity", f"has the wrong shape: it must be {shape}")
            return self._by_differences(x, r)
        J = options.jac(x.copy(), *options.args, **options.kwargs)
        if type(J) is not np.ndarray and sp.issparse(J):
            J = _arguments.sparse_copy(read_jacobian(J, "the value of jac"), "the value of jac")
        elif not hasattr(J, "matvec"):
            J = np.array(_arguments.real_array(J, "the value of jac"), np.float64, ndmin=2)
        if tuple(J.shape) != shape:
            raise BadValue("jac", f"returned the wrong shape: {J.shape}, not {shape}")
        return J

    def _steps(self, x: Reals) -> Reals:
        """Away from 0, and such that adding them to x is exact."""
        options = self._options
        steps = self.precision ** SCHEMES[options.jac] * np.maximum(abs(x), self._units)
        if options.diff_step is not None:
            asked = options.diff_step * abs(x)
            steps = np.where(abs(x) + asked > abs(x), asked, steps)
        return (x + inward(options.jac, x, np.where(x < 0, -steps, steps), options.bounds)) - x

    def _by_differences(self, x: Reals, r: Reals) -> Any:
        scheme, steps, count = self._options.jac, self._steps(x), self._groups.max() + 1
        parts = [
            (group, *part)
            for group in range(count)
            for part in stencil(scheme, x, steps * (self._groups == group), self._options.bounds)
        ]
        values = list(self._mapping(self._fun, [point for _, _, point in parts]))
        changes, base = np.zeros((count, len(r))), 0 if scheme == "cs" else r
        with np.errstate(all="ignore"):  # a J that is not finite is refused later
            for (group, weight, _), value in zip(parts, values, strict=True):
                changes[group] += weight * (
                    self._checked(value.imag if scheme == "cs" else value) - base
                )
            steps = np.where(steps == 0, 1, steps)  # in a box that is one float wide
            if self._pattern is None:
                J = changes.T / steps
            else:
                J = self._pattern.tocoo(copy=True)
                J.data = changes[self._groups[J.col], J.row] / steps[J.col]
                J = J.tocsr()
            self._learn_units(x, r, column_lengths(J))
        return J

    def _learn_units(self, x: Reals, r: Reals, lengths: Reals) -> None:
        """An unknown's reach is how far it must move to matter beside the terms of the residuals.
        If that has always been short, so is its unit."""
        self._reaches = np.fmax(self._reaches, (length_of(lengths * x) + length_of(r)) / lengths)
        self._units = np.clip(self._reaches, _LEAST_UNIT * self._largest_unit, self._largest_unit)
