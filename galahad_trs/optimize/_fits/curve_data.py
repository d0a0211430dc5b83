"""The data of `curve_fit`, and the residuals that they make of a model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from galahad_trs._arguments import Reals
from galahad_trs._errors import BadValue, NotFinite
from galahad_trs._galahad.runtime import is_finite


def floats(given: Any, name: str) -> Reals:
    """A float64 array, in which masked entries are NaN."""
    if type(given) is np.ndarray and given.dtype == np.float64:
        return given
    if np.iscomplexobj(given):
        raise BadValue(name, "must be real, not complex")
    try:
        if np.ma.isMaskedArray(given):
            return np.asarray(np.ma.filled(np.ma.asarray(given, np.float64), np.nan))
        return np.asarray(given, np.float64)
    except ValueError as error:
        raise BadValue(name, f"must be an array of numbers: {error}") from None


def read_xdata(xdata: Any) -> Any:
    """As in SciPy, anything but a list, a tuple or an array goes to the model as it is."""
    return floats(xdata, "xdata") if isinstance(xdata, list | tuple | np.ndarray) else xdata


def _by_sample(mask: Any) -> Any:
    """The samples lie along the last axis of xdata."""
    return mask.any(axis=tuple(range(mask.ndim - 1)))


class CurveData:
    """Masked samples are left out, and so are those with NaN if the policy is to omit them."""

    def __init__(
        self, xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None
    ) -> None:
        self.x, self.y, self.sigma = read_xdata(xdata), floats(ydata, "ydata"), sigma
        if self.y.size == 0:
            raise BadValue("`ydata`", "must not be empty!")
        if sigma is not None:
            self.sigma = floats(sigma, "sigma")
            if self.sigma.size != 1 and self.sigma.shape not in (self.y.shape, (self.y.size,) * 2):
                raise BadValue("`sigma`", "has incorrect shape.")
        if np.ma.MaskedArray in (type(xdata), type(ydata), type(sigma)):
            self._omit_masked(xdata, ydata, sigma)
        if check_finite or (check_finite is None and nan_policy is None):
            for name, array in (("ydata", self.y), ("xdata", self.x)):
                if type(array) is np.ndarray and not is_finite(array.ravel()):
                    raise NotFinite(name, "is not finite: the array must not contain infs or NaNs")
        elif nan_policy is not None:
            self._apply_policy(nan_policy)

    def _omit_masked(self, xdata: Any, ydata: Any, sigma: Any) -> None:
        is_masked = np.ma.getmaskarray(ydata if np.ma.isMaskedArray(ydata) else self.y)
        if np.ma.is_masked(xdata):
            is_masked = is_masked | _by_sample(np.ma.getmaskarray(xdata))
        if np.ma.is_masked(sigma) and self.sigma.shape == self.y.shape:
            is_masked = is_masked | np.ma.getmaskarray(sigma)
        self._omit(is_masked)

    def _apply_policy(self, nan_policy: str) -> None:
        if nan_policy == "propagate":
            raise BadValue("`nan_policy='propagate'`", "is not supported by this function.")
        if nan_policy not in ("raise", "omit"):
            raise BadValue("nan_policy", "must be one of {None, 'raise', 'omit'}")
        is_nan = np.isnan(self.y)
        if (in_x := np.isnan(np.asarray(self.x, np.float64))).any():
            is_nan = is_nan | _by_sample(in_x)
        if nan_policy == "raise" and is_nan.any():
            raise NotFinite("The input", "contains nan values")
        self._omit(is_nan)

    def _omit(self, is_omitted: Any) -> None:
        if not is_omitted.any():
            return
        if is_omitted.all():
            raise BadValue("`ydata`", "must not be empty! All of its samples are masked or NaN.")
        kept = ~is_omitted
        if self.sigma is not None and self.sigma.size != 1:
            is_matrix = self.sigma.shape != self.y.shape
            self.sigma = self.sigma[np.ix_(kept.ravel(), kept.ravel()) if is_matrix else kept]
        self.x = self.x[..., kept] if type(self.x) is np.ndarray else self.x[kept]
        self.y = self.y[kept]


class CurveResiduals:
    """The misfit of a model, and its Jacobian, divided by sigma or by its Cholesky factor."""

    def __init__(
        self, f: Callable[..., Any], jac: Any, data: CurveData, is_transposed: bool
    ) -> None:
        self._f, self._jac, self._is_transposed = f, jac, is_transposed
        self._x, self._y, sigma = data.x, data.y, data.sigma
        self._weights = self._factor = None
        if sigma is not None and (sigma.size == 1 or sigma.shape == data.y.shape):
            with np.errstate(divide="ignore"):
                self._weights = 1 / sigma.ravel()
            if not is_finite(self._weights):
                raise NotFinite("sigma", "must not hold zeros or NaN")
        elif sigma is not None:
            try:
                self._factor = scipy.linalg.cholesky(sigma, lower=True)
            except np.linalg.LinAlgError as error:
                raise BadValue("`sigma`", "must be positive definite.") from error
        self.is_plain = sigma is None and data.y.ndim == 1

    def _whitened(self, values: Any) -> Any:
        if self._factor is not None:
            return scipy.linalg.solve_triangular(
                self._factor, values, lower=True, check_finite=False
            )
        return values if self._weights is None else (self._weights * values.T).T

    def misfit(self, parameters: Any) -> Any:
        values = self._f(self._x, *parameters)
        misfit = (values if isinstance(values, np.ndarray) else np.asarray(values)) - self._y
        if self.is_plain:
            return misfit
        return self._whitened(misfit.ravel() if misfit.shape == self._y.shape else misfit)

    def jacobian(self, parameters: Reals) -> Any:
        J = self._jac(self._x, *parameters)
        if self.is_plain and not self._is_transposed:
            return J
        return self._whitened(np.asarray(J).T if self._is_transposed else np.asarray(J))
