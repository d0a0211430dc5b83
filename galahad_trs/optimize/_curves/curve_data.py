"""The data of `curve_fit`, and the residuals that they make of a model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from galahad_trs._arguments import Reals
from galahad_trs._arguments.arrays import split_mask
from galahad_trs._errors import BadValue, NotFinite
from galahad_trs._galahad.runtime import is_finite
from galahad_trs.optimize._least_squares.residuals import model_values


def _floats_and_mask(given: Any, name: str) -> tuple[Reals, Any]:
    if type(given) is np.ndarray and given.dtype == np.float64:
        return given, None
    try:
        data, mask = split_mask(given)
        array = None if np.iscomplexobj(data) else np.asarray(data, np.float64)
    except ValueError as error:
        raise BadValue(name, f"must be an array of numbers: {error}") from None
    if array is None:
        raise BadValue(name, "must be real, not complex")
    return array if mask is None else np.where(mask, np.nan, array), mask


def floats(given: Any, name: str) -> Reals:
    """A float64 array, in which masked entries are NaN."""
    return _floats_and_mask(given, name)[0]


def read_xdata(xdata: Any) -> tuple[Any, Any]:
    """And its mask. As in SciPy, only a list, a tuple or an array is converted for the model."""
    is_array = isinstance(xdata, list | tuple | np.ndarray)
    return _floats_and_mask(xdata, "xdata") if is_array else (xdata, None)


class CurveData:
    """Masked samples are left out, and so are those with NaN if the policy is to omit them.

    The model may couple its samples, as a convolution does. So it gets all of `x`, and `kept` picks
    those of its values that `y` and `sigma` have. It is None if all are kept."""

    def __init__(
        self, xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None
    ) -> None:
        self.x, x_mask = read_xdata(xdata)
        self.y, y_mask = _floats_and_mask(ydata, "ydata")
        self.sigma: Any
        self.sigma, sigma_mask = (None, None) if sigma is None else _floats_and_mask(sigma, "sigma")
        if self.y.size == 0:
            raise BadValue("`ydata`", "must not be empty!")
        shapes = self.y.shape, (self.y.size,) * 2
        if self.sigma is not None and self.sigma.size != 1 and self.sigma.shape not in shapes:
            raise BadValue("`sigma`", "has incorrect shape.")
        self.kept: Any = None
        self.has_gaps = x_mask is not None  # in x
        if y_mask is not None:
            self._leave_out(y_mask)
        if x_mask is not None:
            self._leave_out(self._by_sample(x_mask))
        if sigma_mask is not None and sigma_mask.shape == self.y.shape:
            self._leave_out(sigma_mask)
        if check_finite or (check_finite is None and nan_policy is None):
            self._check_finite()
        elif nan_policy is not None:
            self._apply_policy(nan_policy)
        if self.kept is not None:
            self._cut_sigma(self.kept)
            self.y = self.y[self.kept]

    def _has_samples(self, array: Any) -> bool:
        """Whether its last axes are those of ydata."""
        return bool(array.shape[-self.y.ndim :] == self.y.shape)

    def _by_sample(self, mask: Any) -> Any:
        if not self._has_samples(mask):
            cause = f"has missing entries, so its shape must end in that of ydata, {self.y.shape}"
            raise BadValue("xdata", cause)
        return mask.reshape(-1, *self.y.shape).any(axis=0)

    def _leave_out(self, is_left_out: Any) -> None:
        if is_left_out.any():
            self.kept = ~is_left_out if self.kept is None else self.kept & ~is_left_out
            if not self.kept.any():
                raise BadValue(
                    "`ydata`", "must not be empty! All of its samples are masked or NaN."
                )

    def _in_use(self, array: Any) -> Any:
        return array if self.kept is None or not self._has_samples(array) else array[..., self.kept]

    def _check_finite(self) -> None:
        for name, array in (("ydata", self.y), ("xdata", self.x)):
            if type(array) is np.ndarray and not is_finite(self._in_use(array).ravel()):
                raise NotFinite(name, "is not finite: the array must not contain infs or NaNs")

    def _apply_policy(self, nan_policy: str) -> None:
        if nan_policy == "propagate":
            raise BadValue("`nan_policy='propagate'`", "is not supported by this function.")
        if nan_policy not in ("raise", "omit"):
            raise BadValue("nan_policy", "must be one of {None, 'raise', 'omit'}")
        in_x, in_y = np.isnan(np.asarray(self.x, np.float64)), np.isnan(self.y)
        if nan_policy == "raise" and (self._in_use(in_x).any() or self._in_use(in_y).any()):
            raise NotFinite("The input", "contains nan values")
        self._leave_out(in_y)
        if in_x.any() and not self.has_gaps:  # as in SciPy, the model does not see these at all
            has_x = ~self._by_sample(in_x)
            self._leave_out(~has_x)
            self._cut_sigma(has_x)
            self.x = self.x[..., has_x] if type(self.x) is np.ndarray else self.x[has_x]
            self.y, self.kept = self.y[has_x], self.kept[has_x]
        elif in_x.any():
            self._leave_out(self._by_sample(in_x))

    def _cut_sigma(self, kept: Any) -> None:
        if self.sigma is not None and self.sigma.size != 1:
            is_matrix = self.sigma.shape != self.y.shape
            self.sigma = self.sigma[np.ix_(kept.ravel(), kept.ravel()) if is_matrix else kept]


class CurveResiduals:
    """The misfit of a model, and its Jacobian, divided by sigma or by its Cholesky factor."""

    def __init__(
        self, f: Callable[..., Any], jac: Any, data: CurveData, is_transposed: bool
    ) -> None:
        self._f, self._jac, self._is_transposed = f, jac, is_transposed
        self._x, self._y, sigma = data.x, data.y, data.sigma
        self._kept, self._may_spread_gaps = data.kept, data.has_gaps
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
        self.is_plain = sigma is None and data.y.ndim == 1 and data.kept is None

    def _whitened(self, values: Any) -> Any:
        if self._factor is not None:
            return scipy.linalg.solve_triangular(
                self._factor, values, lower=True, check_finite=False
            )
        return values if self._weights is None else (self._weights * values.T).T

    def _kept_values(self, values: Any) -> Any:
        try:
            values = np.broadcast_to(values, self._kept.shape)[self._kept]
        except ValueError:
            cause = f"returned shape {values.shape}, but ydata has shape {self._kept.shape}"
            raise BadValue("f", cause) from None
        if self._may_spread_gaps and np.isnan(values).any():
            raise NotFinite(
                "f",
                "is NaN at p0 for samples that are not masked. It gets NaN for the masked entries "
                "of xdata, so if it couples its samples, mask only ydata.",
            )
        self._may_spread_gaps = False
        return values

    def misfit(self, parameters: Any) -> Any:
        values = model_values(self._f(self._x, *parameters))
        misfit = (values if self._kept is None else self._kept_values(values)) - self._y
        if self.is_plain:
            return misfit
        return self._whitened(misfit.ravel() if misfit.shape == self._y.shape else misfit)

    def jacobian(self, parameters: Reals) -> Any:
        J = self._jac(self._x, *parameters)
        if self.is_plain and not self._is_transposed:
            return J
        J = model_values(J).T if self._is_transposed else model_values(J)
        if self._kept is not None and J.shape[:1] != (self._kept.size,):
            cause = f"returned shape {J.shape}, but ydata has {self._kept.size} samples"
            raise BadValue("jac", cause)
        return self._whitened(J if self._kept is None else J[self._kept.ravel()])
