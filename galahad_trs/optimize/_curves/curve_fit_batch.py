"""`curve_fit_batch`."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from galahad_trs import _arguments
from galahad_trs._arguments import Box, Reals
from galahad_trs._arguments.arrays import masked_array
from galahad_trs._errors import BadValue
from galahad_trs._front.errors import TRSError
from galahad_trs.optimize._curves.curve_data import floats, read_xdata
from galahad_trs.optimize._curves.curve_fit import read_options, refuse_strangers
from galahad_trs.optimize._curves.many import ManyFits
from galahad_trs.optimize._curves.stacked_model import StackedModel
from galahad_trs.optimize._feasible_set import FeasibleSet, read_feasible_set
from galahad_trs.optimize._least_squares.options import (
    NO_BOUNDS,
    check_function,
    check_start_inside,
    read_bounds,
    read_start,
)

# Samples that are read at a time. The last fits of a block run with few others, so a block holds
# many times what one call of the model does.
_SAMPLES_IN_A_BLOCK = 250_000


@dataclass(frozen=True, eq=False)
class CurveFitBatchResult:
    """The fits of `curve_fit_batch`. Each array has the leading axes of ``ydata``.

    Attributes
    ----------
    popt : ndarray, shape (..., n)
        The parameters.
    pcov : ndarray, shape (..., n, n)
        Their covariance, as `curve_fit` gives it. It is infinite if it cannot be estimated.
    cost : ndarray
        Half the sum of the squared residuals, each divided by its ``sigma``, or of their loss.
    nfev : ndarray of int
        Evaluations of the model, without those for finite differences.
    success : ndarray of bool
        Whether the fit converged. Where it did not, ``popt``, ``pcov`` and ``cost`` are NaN.
    status : ndarray of int
        How each fit ended.

        - 1 to 4: it converged, with the status of `least_squares`.
        - 0: it reached ``max_nfev``.
        - -1: its start is not finite or is outside its bounds, or no point meets its constraints.
        - -2: it has fewer samples than parameters.
        - -3, -4: the residuals, or the Jacobian, are not finite at its start.
        - -5: it stalled, as with a wrong Jacobian or a noisy model.
        - -6: the model is not finite a little further downhill.
        - -7: the Jacobian is too ill-conditioned for a step.
        - -8: no step lowers the cost, but no tolerance is met.
        - -9: the model does not depend on any parameter there, so it needs a nearer start.

    See Also
    --------
    curve_fit_batch : Returns one.

    Examples
    --------
    >>> from galahad_trs.optimize import curve_fit_batch
    >>> fits = curve_fit_batch(lambda t, a: a * t, [1.0, 2], [[2, 4], [float("nan")] * 2], [1])
    >>> fits.success.tolist(), int(fits.status[1])
    ([True, False], -2)
    """

    popt: Reals
    pcov: Reals
    cost: Reals
    nfev: NDArray[np.int64]
    success: NDArray[np.bool_]
    status: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))


def _as_array(given: Any, name: str) -> Any:
    """A masked one, if any entry is masked."""
    array, mask = masked_array(given, name)
    return array if mask is None else np.ma.MaskedArray(array, mask)


class _Rows:
    """An argument that broadcasts to a shape. Only the rows that are asked for are ever copied."""

    def __init__(self, given: Any, name: str, shape: tuple[int, ...]) -> None:
        self._name = name
        array, self._mask = masked_array(given, name)
        try:
            self._array = np.broadcast_to(array, shape)[None]
        except ValueError:
            raise BadValue(
                name, f"has shape {array.shape}, which does not broadcast to {shape}"
            ) from None

    def __getitem__(self, curves: range) -> Reals:
        """As float64, with NaN where it is masked."""
        at = np.unravel_index(np.arange(curves.start, curves.stop), self._array.shape[:-1])
        rows = np.ascontiguousarray(floats(self._array[at], self._name))
        if self._mask is not None:
            rows[np.broadcast_to(self._mask, self._array.shape)[at]] = np.nan
        return rows


class _StackedRows:
    """Constraints that broadcast over the curves."""

    def __init__(self, given: Any, shape: tuple[int, ...], n: int) -> None:
        C, lower, upper = _arguments.stacked_constraints(given, n, "p0")
        self._n, self._m = n, C.shape[-2]
        if C.ndim == 2 and lower.ndim == upper.ndim == 1:  # what is wrong for all is an error
            _arguments.read_constraints((C, lower, upper), n, "p0")
        flat = C.reshape(*C.shape[:-2], self._m * n)
        self._parts = [_Rows(a, "constraints", (*shape, a.shape[-1])) for a in (flat, lower, upper)]

    def nearest(
        self, curves: range, starts: Reals, box: tuple[Reals, Reals] | None
    ) -> tuple[Reals, list[FeasibleSet | None]]:
        """Feasible starts, which are NaN where there is none, and the set of each curve. A run of
        curves with the same limits shares one set."""
        nearest, sets = np.full_like(starts, np.nan), list[FeasibleSet | None]([None] * len(starts))
        C, *sides = (part[curves] for part in self._parts)
        for run in _runs(np.hstack([C, *sides, *(box or ())])):
            k = run.start
            with contextlib.suppress(ValueError):
                own = None if box is None else _arguments.read_box((box[0][k], box[1][k]), self._n)
                rows = C[k].reshape(self._m, self._n), sides[0][k], sides[1][k]
                sets[run] = [read_feasible_set(rows, own, self._n, "p0")] * (run.stop - k)
                _write_nearest(sets[k], own, starts[run], nearest[run])
        return nearest, sets


def _runs(rows: Reals) -> list[slice]:
    """Of equal rows."""
    changes = np.flatnonzero((rows[1:] != rows[:-1]).any(axis=1)) + 1
    return [slice(*ends) for ends in itertools.pairwise([0, *changes.tolist(), len(rows)])]


def _write_nearest(rows: FeasibleSet | None, box: Box | None, starts: Reals, to: Reals) -> None:
    for run in _runs(starts):
        with contextlib.suppress(ValueError, TRSError):
            start = read_start(starts[run.start], "p0")
            if rows is None:
                check_start_inside(start, box, "p0")
            to[run] = start if rows is None else rows.nearest(start)


def _weights(is_left_out: NDArray[np.bool_], sigma: Reals | None) -> Reals | None:
    """0 for each sample that is left out; None if all are 1."""
    if sigma is None:
        return np.where(is_left_out, 0.0, 1.0) if is_left_out.any() else None
    with np.errstate(divide="ignore"):
        return np.asarray(np.where(is_left_out, 0, 1 / sigma), np.float64)


def _blocks(count: int, size: int, progress: bool) -> Iterator[range]:
    blocks = (range(start, min(start + size, count)) for start in range(0, count, size))
    if not progress:
        yield from blocks
        return
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("progress=True needs tqdm: pip install tqdm") from error
    with tqdm(total=count, unit="curve") as bar:
        for block in blocks:
            yield block
            bar.update(len(block))


def curve_fit_batch(
    f: Callable[..., Any],
    xdata: Any,
    ydata: Any,
    p0: Any,
    *,
    sigma: Any = None,
    absolute_sigma: bool = False,
    bounds: Any = NO_BOUNDS,
    jac: Any = None,
    progress: bool = False,
    constraints: Any = None,
    **options: Any,
) -> CurveFitBatchResult:
    """Fit one model to each curve along the last axis of ``ydata``: each pixel, voxel or spectrum.

    Each curve gets the answer that `curve_fit` would give it, to the tolerances. Besides the input
    and the result, memory does not grow with the number of curves, so ``ydata`` may be mapped.

    Parameters
    ----------
    f : callable
        ``f(xdata, *params)``, as for `curve_fit`. It gets each parameter as a column of shape
        (k, 1), and returns shape (k, m). A model that works element by element needs no change. One
        that uses ``cumsum``, ``convolve`` or ``piecewise`` must work along the last axis.
    xdata : array_like
        Shared by all curves.
    ydata : array_like, shape (..., m)
        Samples that are NaN or masked are left out.
    p0 : array_like, shape (..., n)
        The start. Like ``sigma`` and the bounds, it broadcasts over the leading axes of ``ydata``.
    sigma : array_like, shape (..., m), optional
        The standard deviation of each sample. As in `curve_fit`, a sample with an infinite one has
        no weight, but still counts as a degree of freedom.
    absolute_sigma : bool
        As in `curve_fit`.
    bounds : (lower, upper) or scipy.optimize.Bounds
        Each side is None, a scalar, or an array of shape (..., n).
    jac : callable, "2-point" or "3-point", optional
        A callable takes the arguments of ``f``, and returns shape (k, m, n).
    progress : bool
        Whether to show a progress bar, which needs tqdm.
    constraints : (C, lower, upper), scipy.optimize.LinearConstraint or a list of those, optional
        As in `curve_fit`. C has shape (..., r, n), and each side is None, a scalar, or an array of
        shape (..., r).
    **options
        ``loss``, ``f_scale``, ``ftol``, ``xtol``, ``gtol``, ``x_scale``, ``diff_step`` and
        ``max_nfev``, as in `least_squares`.

    Returns
    -------
    CurveFitBatchResult
        With the arrays ``popt``, ``pcov``, ``cost``, ``nfev``, ``success`` and ``status``. A curve
        that fails affects no other.

    Raises
    ------
    ValueError, TypeError
        If a type or a shape is bad, that of the model's values included.

    See Also
    --------
    curve_fit : Fits one curve.

    Examples
    --------
    >>> import numpy as np
    >>> from galahad_trs.optimize import curve_fit_batch
    >>> t = np.linspace(0, 4, 9)
    >>> curves = 3 * np.exp(-np.outer([0.5, 1, 2], t))
    >>> curve_fit_batch(lambda t, a, k: a * np.exp(-k * t), t, curves, [1, 1]).popt.round(6)
    array([[3. , 0.5],
           [3. , 1. ],
           [3. , 2. ]])
    """
    check_function(f, "f")
    ydata = _as_array(ydata, "ydata")
    if ydata.ndim == 0 or ydata.shape[-1] == 0:
        raise BadValue("ydata", f"must have samples along its last axis, not shape {ydata.shape}")
    p0 = np.atleast_1d(_as_array(p0, "p0"))
    shape, samples, n = ydata.shape[:-1], ydata.shape[-1], p0.shape[-1]
    _arguments.check_order(n, "p0")
    sides = _arguments.sides_of(NO_BOUNDS if bounds is None else bounds)
    lower, upper = (_Rows(side, "a side of bounds", (*shape, n)) for side in sides)
    has_bounds = not (np.all(sides[0] == -np.inf) and np.all(sides[1] == np.inf))
    if max(side.ndim for side in sides) <= 1:  # what is wrong for every curve is an error
        box = read_bounds([np.broadcast_to(side, n) for side in sides], n)
        if p0.ndim == 1 and constraints is None:
            check_start_inside(read_start(p0, "p0"), box, "p0")
    if isinstance(jac, str) and jac == "cs":
        raise BadValue("jac", 'must be a function, "2-point" or "3-point" in curve_fit_batch')
    settings = read_options(n, jac, "trf", options)
    refuse_strangers("curve_fit_batch", options, ())

    xdata, _ = read_xdata(xdata)
    has_no_x: Any = False
    if type(xdata) is np.ndarray and xdata.shape[-1:] == (samples,):
        has_no_x = np.isnan(xdata).reshape(-1, samples).any(axis=0)
    fits = ManyFits(StackedModel(f, jac, xdata, samples, n), settings, n, samples, absolute_sigma)
    curves, starts = _Rows(ydata, "ydata", ydata.shape), _Rows(p0, "p0", (*shape, n))
    sigmas = None if sigma is None else _Rows(sigma, "sigma", ydata.shape)
    rows = None if constraints is None else _StackedRows(constraints, shape, n)
    count = math.prod(shape)
    results = [np.full((count, *tail), np.nan) for tail in ((n,), (n, n), ())]
    results += np.zeros(count, np.int64), np.zeros(count, np.int64)

    for block in _blocks(count, max(_SAMPLES_IN_A_BLOCK // samples, 64), progress):
        y, start, low, high = curves[block], starts[block], lower[block], upper[block]
        deviations = None if sigmas is None else sigmas[block]
        is_left_out = np.isnan(y) | has_no_x | (deviations is not None and np.isnan(deviations))
        weights = _weights(is_left_out, deviations)
        used = samples if weights is None else samples - np.count_nonzero(is_left_out, axis=1)
        free, sets = np.count_nonzero(low < high, axis=1), None
        if rows is not None:
            start, sets = rows.nearest(block, start, (low, high) if has_bounds else None)
            free = np.array(
                [each.free_parameters() if each else k for each, k in zip(sets, free, strict=True)]
            )
        is_valid = ((low <= start) & (start <= high) & np.isfinite(start)).all(axis=1)
        freedom = np.where(is_valid, used - free, -1.0)
        outputs = [array[block.start : block.stop] for array in results]
        outputs[-1][:] = np.where(is_valid, -2, -1)
        fits.run(y, weights, start, (low, high) if has_bounds else None, sets, freedom, outputs)
    results.insert(-1, results[-1] > 0)
    return CurveFitBatchResult(*(array.reshape(shape + array.shape[1:]) for array in results))
