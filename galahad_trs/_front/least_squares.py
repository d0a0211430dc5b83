"""`solve_least_squares`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from galahad_trs import _arguments
from galahad_trs._arguments import WHOLE, Operand, Operator, Reals
from galahad_trs._engine.answer import Answer
from galahad_trs._engine.limits import LARGEST_TO_FORM_FOR_ROWS
from galahad_trs._engine.pipeline import Pipeline, borrow_pipeline, give_back
from galahad_trs._errors import BadValue
from galahad_trs._front.errors import result_or_raise
from galahad_trs._front.plain import solve_plain_squares
from galahad_trs._front.region import Limits, read_limits
from galahad_trs._front.result import Result


def read_data(b: NDArray[Any], rows: int) -> Reals:
    if b.shape not in ((rows,), (rows, 1), (1, rows)) and (b.ndim, rows) != (0, 1):
        raise BadValue("b", f"has shape {b.shape}, but J has {rows} rows")
    return _arguments.contiguous(b, "b").reshape(rows)


def lay_out_region(M: Any, A: Any, n: int) -> tuple[Operand | None, Operand | None]:
    _arguments.check_order(n, "J")
    M = None if M is None else _arguments.matrix_or_update(M, "M")
    return (
        None if M is None else _arguments.symmetric(M, "M", n, WHOLE, "J"),
        None if A is None else _arguments.constraints(_arguments.matrix(A, "A"), n, "J"),
    )


def must_be_formed(J: Any, limits: Limits) -> bool:
    """Whether J is an operator that the inequalities need as a matrix."""
    if type(J) is not Operator or min(J.shape) > LARGEST_TO_FORM_FOR_ROWS:
        return False
    sides = limits.rows()
    return sides is not None and sides.has_inequalities()


def answer_loaded(pipeline: Pipeline, limits: Limits, rtol: float, formed: int) -> Answer:
    """`formed` is the number of products that it took to form J, or 0."""
    radius, equality, box, _, relax = limits
    sides = limits.rows()
    answer = pipeline.solve(None, radius, 0.0, equality, box, rtol, constraints=sides, relax=relax)
    answer.products = formed or answer.products
    if limits.constraints is not None and sides is None:
        answer.w = np.empty(0)
    return answer


def solve_least_squares(
    J: Any,
    b: Any,
    radius: float,
    *,
    M: Any = None,
    A: Any = None,
    equality: bool = False,
    bounds: Any = None,
    rtol: float | None = None,
    constraints: Any = None,
    relax: float | None = None,
) -> Result:
    """Minimize ``||Jx - b||^2 / 2`` subject to ``sqrt(x'Mx) <= radius`` and linear constraints.

    This is the Levenberg-Marquardt step for a given radius. It is backward stable in each column of
    J, as QR is; passing ``J'J`` to `solve` is not.

    Parameters
    ----------
    J : array_like, sparse matrix or LinearOperator, shape (p, n)
        Of any shape and rank. A large sparse one stays sparse. Anything with ``shape``, ``matvec``
        and ``rmatvec`` is an operator.
    b : array_like, shape (p,)
        The data.
    radius, M, A, equality, bounds, rtol, constraints, relax
        As in `solve`.

    Returns
    -------
    Result
        With ``fun = ||Jx - b||^2 / 2``, and ``J'(Jx - b) + multiplier*Mx + A'y + C'w = z``.

    Raises
    ------
    ValueError, TypeError
        If an argument is bad.
    InfeasibleError
        If no point of the trust region satisfies ``bounds`` and ``constraints``.
    TRSError
        If the step fails its check, as it may for a large sparse J whose condition is above 1e7
        once its columns are scaled.

    See Also
    --------
    LeastSquaresSolver : Reuses work between problems with the same matrices.
    solve : Takes any quadratic.
    galahad_trs.optimize.least_squares : Fits a nonlinear model by these steps.

    Examples
    --------
    >>> import galahad_trs
    >>> J = [[1, 1], [1e-8, 0], [0, 1e-8]]
    >>> galahad_trs.solve_least_squares(J, [0, 1e-8, -1e-8], 10.0).x.round(6)
    array([ 1., -1.])
    """
    has_defaults = M is A is rtol is None and equality is False
    if has_defaults and (result := solve_plain_squares(J, b, radius, bounds, constraints, relax)):
        return result
    J, b = _arguments.read_jacobian(J), _arguments.real_array(b, "b")
    (rows, n), single = J.shape, b.dtype.char == "f" and J.dtype.char == "f"
    (M, A), b = lay_out_region(M, A, n), read_data(b, rows)
    radius, equality = _arguments.number(radius, "radius"), _arguments.flag(equality, "equality")
    rtol = 0.0 if rtol is None else _arguments.tolerance(rtol)
    limits = read_limits(radius, equality, bounds, constraints, relax, n, "J")
    formed = 0
    if must_be_formed(J, limits):
        J, formed = J.formed(), min(rows, n)
    pipeline = borrow_pipeline()
    pipeline.load_squares(J, b, M, A, rtol, limits.is_ball())
    answer = answer_loaded(pipeline, limits, rtol, formed)
    result = result_or_raise(answer, single, pipeline.by_products, limits.box)
    give_back(pipeline)
    return result
