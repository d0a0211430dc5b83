"""The model of `curve_fit`, evaluated for many sets of parameters in one call."""

from collections.abc import Callable
from typing import Any

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import Reals
from galahad_trs._errors import BadValue
from galahad_trs.optimize._curves.curve_data import floats
from galahad_trs.optimize._least_squares.residuals import precision_of


class _Stacked:
    """A function whose value for one set of parameters has the given shape.

    One that reduces over all axes, as in ``peak / peak.sum()``, returns the right shape and wrong
    values. So at ever rarer calls, one row is compared with a call for that row alone.
    """

    def __init__(
        self, function: Callable[..., Any], name: str, xdata: Any, shape: tuple[int, ...]
    ) -> None:
        self._function, self._name, self._xdata, self._shape = function, name, xdata, shape
        self._calls, self.precision = 0, precision_of(np.dtype(np.float64))

    def __call__(self, parameters: Reals) -> Reals:
        shape, last = (parameters.shape[1], *self._shape), parameters[:, -1].copy()
        try:
            given = self._function(self._xdata, *parameters[:, :, None])
        except (TypeError, ValueError, IndexError) as error:
            if self._alone(last) is None:  # so it is the function's own error
                raise
            raise self._refusal(shape, f"raised {error!r}") from error
        self._calls += 1
        values = given if _arguments.is_plain(given, shape) else self._converted(given, shape)
        if self._calls.bit_count() == 1:
            self._compare(values, last)
        return values

    def _converted(self, given: Any, shape: tuple[int, ...]) -> Reals:
        self.precision = max(self.precision, precision_of(np.asarray(given).dtype))
        values = floats(given, f"the value of {self._name}")
        # A linear model has one Jacobian for all curves, and a constant one a value for each.
        if values.shape not in (shape, shape[1:] if len(shape) == 3 else (shape[0], 1)):
            raise self._refusal(shape, f"returned shape {values.shape}")
        return np.ascontiguousarray(np.broadcast_to(values, shape))

    def _alone(self, parameters: Reals) -> Reals | None:
        try:
            return floats(self._function(self._xdata, *parameters), self._name)
        except (TypeError, ValueError, IndexError):  # it may be written for columns only
            return None

    def _compare(self, values: Reals, last: Reals) -> None:
        row, alone = values[-1], self._alone(last)
        if alone is None or alone.shape != row.shape or not np.isfinite([row, alone]).all():
            return
        if abs(row - alone).max() > max(1e-4, 30 * self.precision) * abs(alone).max():
            raise self._refusal(values.shape, "returned a row that depends on the other rows")

    def _refusal(self, shape: tuple[int, ...], fault: str) -> BadValue:
        return BadValue(
            self._name,
            f"must broadcast over its parameters. It was given xdata of shape "
            f"{np.shape(self._xdata)} and each parameter as a column of shape ({shape[0]}, 1), so "
            f"it should have returned shape {shape}, with a row for each curve, but it {fault}",
        )


class StackedModel:
    """`values` and `jacobians` take a matrix with a column for each set of parameters."""

    def __init__(self, f: Callable[..., Any], jac: Any, xdata: Any, samples: int, n: int) -> None:
        self.values = _Stacked(f, "f", xdata, (samples,))
        self.jacobians = _Stacked(jac, "jac", xdata, (samples, n))

    @property
    def precision(self) -> float:
        return self.values.precision
