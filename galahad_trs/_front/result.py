"""What a solve returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from galahad_trs._galahad.structs import Inform


@dataclass(frozen=True, eq=False)
class Result:
    """A step, in the caller's units.

    Attributes
    ----------
    x : ndarray
        The step. It is float32 if ``H`` and ``g`` both were.
    y : ndarray or None
        Multipliers of ``Ax = 0``, so that ``Hx + g + multiplier*Mx + A'y = 0``.
    fun : float
        The objective ``f + g'x + x'Hx/2``.
    multiplier : float
        The Lagrange multiplier of the norm constraint; negative only with ``equality``.
    x_norm : float
        ``sqrt(x'Mx)``.
    on_boundary : bool
        Whether ``x_norm`` is the radius.
    hard_case : bool
        Whether x is on the boundary and ``H + multiplier*M`` singular, so x may not be unique.
    factorizations : int
        Factorizations and eigendecompositions of ``H + multiplier*M`` made by this call. An
        eigendecomposition and the factorization that checks it count as one.
    residual : float
        The residual of the equation above. For a certified step, it is the largest entry, relative
        to the same sum in absolute values. Without a proof, it is what ``rtol`` limits: its norm,
        relative to that of the projected gradient at 0. With ``constraints``, that norm is relative
        to the sum in absolute values instead.
    method : str
        The route taken, in words that are meant for people and may change.
    certified : bool
        Whether x is proven to be a global minimizer. By default it always is for a matrix, unless
        an inequality is active and ``H`` is indefinite or nearly singular.
    products : int
        Products of ``H`` with a vector made by this call.
    z : ndarray or None
        With ``bounds``, their multipliers, so that ``Hx + g + multiplier*Mx = z``. Each is positive
        only at a lower bound, and negative only at an upper one.
    inform : capi.Inform or None
        With ``method="trs"``, the report of GALAHAD's TRS.
    w : ndarray or None
        With ``constraints``, a multiplier for each row in the order given, so that
        ``Hx + g + multiplier*Mx + A'y + C'w = z``. Each is positive only at an upper side, and
        negative only at a lower one.

    See Also
    --------
    solve : Returns one.

    Examples
    --------
    >>> import galahad_trs
    >>> result = galahad_trs.solve(1.0, [3, 4], 1.0)
    >>> round(result.multiplier, 9), result.on_boundary, result.certified
    (4.0, True, True)
    """

    x: NDArray[np.floating[Any]]
    y: NDArray[np.float64] | None
    fun: float
    multiplier: float
    x_norm: float
    on_boundary: bool
    hard_case: bool
    factorizations: int
    residual: float
    method: str
    certified: bool = True
    products: int = 0
    z: NDArray[np.float64] | None = None
    inform: Inform | None = None
    w: NDArray[np.float64] | None = None


@dataclass(frozen=True, eq=False)
class BatchResult:
    """The numeric fields of `Result` as arrays, whose leading axes are those of the batch.

    Attributes
    ----------
    x, y, fun, multiplier, x_norm, on_boundary, hard_case, factorizations, residual : ndarray
        As in `Result`.
    success : ndarray of bool
        Whether each problem has a step. Where it has not, the real fields are NaN.
    certified : ndarray of bool
        Whether each step is proven to be a global minimizer. In a ball alone, it is ``success``.
    z, w : ndarray or None
        The multipliers of the bounds, and of the constraints, if there are any.

    See Also
    --------
    solve_batch : Returns one.

    Examples
    --------
    >>> import galahad_trs
    >>> galahad_trs.solve_batch(1.0, [3, 4], [1, 2, 9]).on_boundary.tolist()
    [True, True, False]
    """

    x: NDArray[np.floating[Any]]
    y: NDArray[np.float64] | None
    fun: NDArray[np.float64]
    multiplier: NDArray[np.float64]
    x_norm: NDArray[np.float64]
    on_boundary: NDArray[np.bool_]
    hard_case: NDArray[np.bool_]
    factorizations: NDArray[np.int64]
    residual: NDArray[np.float64]
    success: NDArray[np.bool_]
    certified: NDArray[np.bool_] = None  # type: ignore[assignment]  # set to `success` below
    z: NDArray[np.float64] | None = None
    w: NDArray[np.float64] | None = None

    def __post_init__(self) -> None:
        if self.certified is None:
            object.__setattr__(self, "certified", self.success)
