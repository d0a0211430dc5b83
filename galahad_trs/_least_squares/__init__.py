"""`solve_least_squares`."""

import math
from importlib import import_module
from typing import Any

import numpy as np

from galahad_trs._errors import BadValue
from galahad_trs import _arguments
from galahad_trs._front import errors
from galahad_trs._front.result import Result
from galahad_trs._front.session import Request, Session, lay_out


def _whole(S: Any, name: str, n: int, is_sparse: bool) -> Any:
    """M or A, which the pipeline has accepted, as a 2-D float64 matrix."""
    symmetric = name == "M"
    if _arguments.is_sparse(S):
        S = _arguments.sparse_copy(S, name)
    elif symmetric and S.ndim < 2:
        diagonal = np.broadcast_to(S, n).astype(np.float64)
        if not is_sparse:
            return np.diag(diagonal)
        return import_module("scipy.sparse").diags_array(diagonal, format="csr")
    else:
        S = np.asarray(S, np.float64).reshape(-1, n)
    return (S + S.T) / 2 if symmetric else S


def _exponent(values: Any, name: str) -> int:
    size = float(np.abs(values).max(initial=0))
    if not math.isfinite(size):
        raise BadValue(name, "must be finite, but holds NaN or infinity")
    return math.frexp(size)[1]


def solve_least_squares(
    J: Any, b: Any, radius: float, *, M: Any = None, A: Any = None, equality: bool = False
) -> Result:
    """Minimize ``||Jx - b||^2 / 2`` subject to ``sqrt(x'Mx) <= radius`` and ``Ax = 0``.

    This is backward stable in J, column by column, as QR is. Giving ``J'J`` to `solve` is not.

    Parameters
    ----------
    J : array_like or sparse matrix, shape (p, n)
        Of any shape and rank. A sparse one stays sparse.
    b : array_like, shape (p,)
    radius, M, A, equality
        As in `solve`.

    Returns
    -------
    Result
        With ``fun = ||Jx - b||^2 / 2``, and ``J'(Jx - b) + multiplier*Mx + A'y = 0``.

    Raises
    ------
    ValueError, TypeError
        If an argument is bad.
    TRSError
        If the step fails its check, as it may for a sparse J whose condition is above 1e7 once its
        columns are scaled.

    Examples
    --------
    >>> import galahad_trs
    >>> J = [[1, 1], [1e-8, 0], [0, 1e-8]]
    >>> galahad_trs.solve_least_squares(J, [0, 1e-8, -1e-8], 10.0).x.round(6)
    array([ 1., -1.])
    """
    from galahad_trs._least_squares import dense, sparse  # too slow to import for everyone
    from galahad_trs._least_squares.problem import Problem, length

    J, b = _arguments.matrix(J, "J"), _arguments.real_array(b, "b")
    single = J.dtype.char == "f" and b.dtype.char == "f"
    if J.ndim != 2:
        raise BadValue("J", f"must be a matrix, not of shape {J.shape}")
    rows, n = J.shape
    _arguments.check_order(n, "J")
    if b.shape not in ((rows,), (rows, 1), (1, rows)) and (b.ndim, rows) != (0, 1):
        raise BadValue("b", f"has shape {b.shape}, but J has {rows} rows")
    radius, equality = _arguments.number(radius, "radius"), _arguments.flag(equality, "equality")
    M, A = (None if S is None else _arguments.matrix(S, name) for S, name in ((M, "M"), (A, "A")))
    session = Session()  # an easy problem, to have these arguments checked
    session.load(lay_out(np.ones(()), M, A, n, _arguments.WHOLE, "J"))
    session.attempt(Request(np.ones(n), radius, 0, equality))

    is_sparse = _arguments.is_sparse(J)
    J = _arguments.sparse_copy(J, "J") if is_sparse else np.array(J, np.float64)
    values, b = J.data if is_sparse else J, np.array(b, np.float64).ravel()
    of_J, of_b = _exponent(values, "J"), _exponent(b, "b")
    if radius < math.inf and (equality or not b.any()):  # then x may be far longer than b / J
        reach = of_J + math.frexp(radius)[1]
        of_b = max(of_b, reach) if b.any() else reach
    np.ldexp(values, -of_J, out=values)
    M = None if M is None else _whole(M, "M", n, is_sparse)
    A = None if A is None else _whole(A, "A", n, is_sparse)
    with np.errstate(all="ignore"):  # whatever overflows fails the check
        scaled = float(np.ldexp(radius, of_J - of_b))
        if scaled == 0:
            raise BadValue("radius", "is too small to be told from zero, beside b and J")
        p = Problem(J, np.ldexp(b, -of_b), scaled, M, A, equality)
        fit = sparse.fit(p) if is_sparse else dense.fit(p)
        y, residual, proven = p.check(fit)
        x: Any = np.ldexp(fit.x, of_b - of_J).astype(np.float32 if single else np.float64)
        if not (proven and np.isfinite(x).all()):
            errors.result_or_raise(errors.ILL_CONDITIONED, {"x": x}, False, False)
        return Result(
            x,
            None if y is None else np.ldexp(y, of_J + of_b),
            float(np.ldexp(length(J @ fit.x - p.b), of_b) ** 2 / 2),
            float(np.ldexp(fit.multiplier, 2 * of_J)),
            float(np.ldexp(p.norm(fit.x), of_b - of_J)),
            bool(fit.on_boundary),
            bool(fit.hard_case),
            fit.factorizations,
            residual,
            "sparse Cholesky, refined against J" if is_sparse else "QR and SVD",
        )
