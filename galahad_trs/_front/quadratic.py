"""`solve`, and the steps of it that `Solver` shares."""

import math
from typing import Any, Literal

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import (
    MOST_ENTRIES,
    OPERATOR,
    Operand,
    Reals,
)
from galahad_trs._engine.answer import Answer
from galahad_trs._engine.pipeline import Pipeline, borrow_pipeline, give_back
from galahad_trs._engine.preconditioner import read_inverse
from galahad_trs._errors import BadValue
from galahad_trs._front.errors import result_or_raise
from galahad_trs._front.galahad_route import (
    WholeProblem,
    as_last_resort,
    read_control,
    solve_by_trs,
)
from galahad_trs._front.plain import solve_plain
from galahad_trs._front.region import Limits, read_limits
from galahad_trs._front.result import Result
from galahad_trs._galahad.structs import Control

Triangle = Literal["lower", "upper"] | None
Effort = tuple[float, float, int, int]


class _NotGiven(int):
    """It is False, unless `control` says otherwise."""

    def __repr__(self) -> str:
        return "False"


_NOT_GIVEN: Any = _NotGiven()


def lay_out(
    H: Any, M: Any, A: Any, n: int, triangle: int, source: str
) -> tuple[Operand, Operand | None, Operand | None]:
    return (
        _arguments.symmetric(H, "H", n, triangle, source),
        None if M is None else _arguments.symmetric(M, "M", n, triangle, source),
        None if A is None else _arguments.constraints(A, n, source),
    )


def read_effort(rtol: Any, guess: Any, factorizations: Any, products: Any) -> Effort:
    """The checked arguments that steer a solve, in the order of `Pipeline.solve`."""
    guess = math.nan if guess is None else _arguments.finite(guess, "initial_multiplier")
    rtol = 0.0 if rtol is None else _arguments.tolerance(rtol)
    most = MOST_ENTRIES
    if factorizations is not None:
        most = min(most, _arguments.count(factorizations, "max_factorizations", 0))
    budget = MOST_ENTRIES
    if products is not None:
        budget = min(budget - 1, _arguments.count(products, "max_products", 1))
    return rtol, guess, most, budget


def _check_method(method: Any, H: Operand, M: Operand | None, **others: Any) -> None:
    if method is None:
        raise BadValue("control", 'holds the options of TRS, so it needs method="trs"')
    if not isinstance(method, str) or method != "trs":
        raise BadValue("method", f'must be None or "trs", not {method!r}')
    for name, value in others.items():
        if value is not None:
            raise BadValue(name, 'cannot be used with method="trs"')
    if H.layout == OPERATOR:
        raise BadValue("H", 'must be a matrix with method="trs", not an operator')
    for name, S in ("H", H), ("M", M):
        if S is not None and S.update is not None:
            raise BadValue(name, 'cannot be a LowRankUpdate with method="trs"; pass its toarray()')


def find_answer(pipeline: Pipeline, g: Reals, f: float, limits: Limits, effort: Effort) -> Answer:
    radius, equality, box, _, relax = limits
    rows = limits.rows()
    answer = pipeline.solve(g, radius, f, equality, box, *effort, constraints=rows, relax=relax)
    if answer.status != 0 and box is None and rows is None:
        answer = as_last_resort(WholeProblem(pipeline, g, radius, f), equality, answer, effort[2])
    if limits.constraints is not None and rows is None:
        answer.w = np.empty(0)
    return answer


def solve(
    H: Any,
    g: Any,
    radius: float,
    *,
    f: float = 0.0,
    M: Any = None,
    A: Any = None,
    equality: bool = _NOT_GIVEN,
    triangle: Triangle = None,
    initial_multiplier: float | None = None,
    max_factorizations: int | None = None,
    rtol: float | None = None,
    bounds: Any = None,
    method: Literal["trs"] | None = None,
    control: Control | None = None,
    M_inverse: Any = None,
    max_products: int | None = None,
    constraints: Any = None,
    relax: float | None = None,
) -> Result:
    """Minimize ``f + g'x + x'Hx/2`` subject to ``sqrt(x'Mx) <= radius`` and linear constraints.

    Inputs are never modified. The work is done in float64, whatever their real dtype.

    Parameters
    ----------
    H : array_like, sparse matrix, LowRankUpdate or LinearOperator, shape (n, n)
        Symmetric, and possibly indefinite. A 1-D array is a diagonal, and a scalar a multiple of
        the identity. With asymmetry up to 1e-4 of the largest entry, the symmetric part is used,
        unless one triangle is all zero and the other is not noise. Duplicates in a sparse matrix
        add up; boolean ones are true. Anything with ``shape`` and ``matvec`` is an operator. If its
        ``dtype`` is float32, it is given float32 vectors.
    g : array_like, shape (n,)
        A row or a column is accepted too.
    radius : float
        Positive. If it is infinite, a problem that is unbounded below raises. But if ``H`` is
        indefinite and there are bounds or inequalities, the search may stop at a local minimizer
        without finding that out. Such a step is not ``certified``.
    f : float
        A constant added to the objective.
    M : array_like, sparse matrix or LowRankUpdate, shape (n, n), optional
        Positive definite, in any form of ``H`` but an operator. The default is the identity.
    A : array_like or sparse matrix, shape (m, n), optional
        Its rows may be dependent or zero. A 1-D array is one row.
    equality : bool
        Whether x must lie on the boundary.
    triangle : {None, "lower", "upper"}
        Read only this triangle of ``H`` and ``M``.
    initial_multiplier : float, optional
        A guess at the multiplier. It may save factorizations, and does not change the answer.
    max_factorizations : int, optional
        Raise `FactorizationLimitError` if more are needed.
    rtol : float, optional
        Allow a step without a proof, as in GLTR, once its residual is this fraction of the
        gradient. Both are projected on the null space of ``A``, and measured in the norm of the
        inverse of ``M``. If that gradient is zero, the step is an eigenvector, whose residual is
        compared with its eigenvalue. With bounds or inequalities, it is ignored if 0 is not
        strictly within all the rows.
    bounds : (lower, upper) or scipy.optimize.Bounds, optional
        Each side is a scalar or a vector. An infinity or None is no bound, and equal sides fix an
        unknown. The bounds need not allow 0. They are not a list of (min, max) pairs.
    method : {None, "trs"}
        With ``"trs"``, GALAHAD's TRS solves the whole problem, with no help from our own engine.
        The step is its own, ``certified`` is our verdict on it, and ``inform`` is its report.
    control : capi.Control, optional
        The options of TRS, and its precision, for ``method="trs"``. ``equality``,
        ``initial_multiplier`` and ``max_factorizations`` win over it if they are given.
    M_inverse : LinearOperator, array_like or sparse matrix, shape (n, n), optional
        The inverse of ``M``, in its place: a symmetric positive definite preconditioner, as in
        GLTR. The step has no proof.
    max_products : int, optional
        Find the step by at most so many products with ``H``; at least 2 with ``A``. At the limit,
        the best step so far is returned, and its ``residual`` tells how far it got. It has no
        proof.
    constraints : (C, lower, upper), scipy.optimize.LinearConstraint or a list of those, optional
        Asks for ``lower <= Cx <= upper``. ``C`` is dense or sparse, of any rank, and a 1-D array is
        one row. The sides are as those of ``bounds``, so equal ones make an equation. With
        inequalities, an operator ``H`` is formed, up to n = 2000.
    relax : float, optional
        Above 0 and at most 1. Gives the step of Byrd and Omojokun, which exists even if the
        constraints cannot be met. Take the point within the bounds, and within ``relax * radius``,
        whose violations of the rows have the least sum of squares. Each side then moves just enough
        to admit that point.

    Returns
    -------
    Result
        For a matrix, the step is by default a ``certified`` global minimizer. If an inequality or a
        bound is active and ``H`` is indefinite, it may be only a local one. With ``rtol``,
        ``max_products``, ``M_inverse``, ``method="trs"`` or a large operator, it may have no proof.

    Raises
    ------
    ValueError, TypeError
        If an argument is bad, or if the radius is infinite and the problem unbounded below. The
        message names the argument.
    InfeasibleError
        If no point of the trust region satisfies ``bounds`` and ``constraints``.
    MemoryError
        If a sparse factor would not fit. With ``rtol``, none is needed.
    TRSError
        If no step could be certified, products did not converge, or TRS gave a status other than 0.

    See Also
    --------
    Solver : Reuses work between problems with the same matrices.
    solve_batch : Solves many small problems in one call.
    solve_least_squares : Takes a Jacobian in place of ``H``.

    Notes
    -----
    Options combine freely, except for these pairs, which raise `ValueError`:

    ================= ===========================================================================
    option            cannot be used with
    ================= ===========================================================================
    ``equality``      Inequalities, in ``bounds`` or in ``constraints``
    ``triangle``      A `LowRankUpdate`
    ``max_products``  ``bounds`` or ``constraints``
    ``M_inverse``     ``M``, ``A``, ``bounds`` or ``constraints``
    ``method="trs"``  An operator, a `LowRankUpdate`, ``bounds``, ``constraints``, ``relax``,
                      ``rtol``, ``max_products`` or ``M_inverse``
    ================= ===========================================================================

    Examples
    --------
    >>> import galahad_trs
    >>> result = galahad_trs.solve([[1, 0, 4], [0, 2, 0], [4, 0, 3]], [0, 2, 0], 1.0)
    >>> round(result.multiplier, 9), result.hard_case
    (2.123105626, True)

    The nearest point to (2, 0) with ``x[0] <= x[1]``:

    >>> result = galahad_trs.solve(1.0, [-2, 0], 10.0, constraints=([1, -1], None, 0))
    >>> result.x.round(9), result.w.round(9)
    (array([1., 1.]), array([1.]))
    """
    is_plain_call = M is A is triangle is None and method is None and control is None
    is_plain_call &= equality is _NOT_GIVEN or equality is False
    is_plain_call &= initial_multiplier is max_factorizations is rtol is None
    is_plain_call &= M_inverse is max_products is None
    if is_plain_call and (result := solve_plain(H, g, radius, f, bounds, constraints, relax)):
        return result
    H, g = _arguments.hessian(H, "H"), _arguments.real_array(g, "g")
    single = g.dtype.char == "f" and H.dtype.char == "f"
    g = _arguments.gradient(g)
    M = None if M is None else _arguments.matrix_or_update(M, "M")
    M = M if M_inverse is None else read_inverse(M_inverse, M)
    A = None if A is None else _arguments.matrix(A, "A")
    H, M, A = lay_out(H, M, A, len(g), _arguments.triangle_code(triangle), "g")
    given_equality = None if equality is _NOT_GIVEN else _arguments.flag(equality, "equality")
    equality = bool(given_equality)
    radius, f = _arguments.number(radius, "radius"), _arguments.number(f, "f")
    effort = read_effort(rtol, initial_multiplier, max_factorizations, max_products)
    limits = read_limits(radius, equality, bounds, constraints, relax, len(g), "g")
    if method is not None or control is not None:
        others = {"bounds": bounds, "constraints": constraints, "relax": relax, "rtol": rtol}
        _check_method(method, H, M, **others, M_inverse=M_inverse, max_products=max_products)
    pipeline = borrow_pipeline()
    pipeline.load(H, M, A, False)
    if method is None:
        answer = find_answer(pipeline, g, f, limits, effort)
        result = result_or_raise(answer, single, pipeline.by_products, limits.box)
    else:
        most = None if max_factorizations is None else effort[2]
        options = read_control(control, given_equality, effort[1], most)
        answer, inform = solve_by_trs(WholeProblem(pipeline, g, radius, f), options)
        single = single or options._dtype() is np.float32
        result = result_or_raise(answer, single, False, None, inform)
    give_back(pipeline)
    return result
