"""`solve` and `Solver`."""

import math
from typing import Any, Literal

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import (
    DENSE,
    MOST_ENTRIES,
    OPERATOR,
    Operand,
    Operator,
    Reals,
    WatchedOperator,
    is_plain,
)
from galahad_trs._engine.answer import Answer
from galahad_trs._engine.many.costs import Switch, cost_of_step, switch_for_quadratic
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
from galahad_trs._front.plain import solve_plain, solve_plain_again
from galahad_trs._front.region import Limits, read_limits
from galahad_trs._front.result import Result
from galahad_trs._front.reusable import Reusable
from galahad_trs._galahad.structs import Control

Triangle = Literal["lower", "upper"] | None
Effort = tuple[float, float, int, int]


class _NotGiven(int):
    """It is False, unless `control` says otherwise."""

    def __repr__(self) -> str:
        return "False"


_NOT_GIVEN: Any = _NotGiven()


def _lay_out(
    H: Any, M: Any, A: Any, n: int, triangle: int, source: str
) -> tuple[Operand, Operand | None, Operand | None]:
    return (
        _arguments.symmetric(H, "H", n, triangle, source),
        None if M is None else _arguments.symmetric(M, "M", n, triangle, source),
        None if A is None else _arguments.constraints(A, n, source),
    )


def _effort(rtol: Any, guess: Any, factorizations: Any, products: Any) -> Effort:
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


def _answer(pipeline: Pipeline, g: Reals, f: float, limits: Limits, effort: Effort) -> Answer:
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
        Whether x must lie on the boundary. It cannot be used with inequalities or ``bounds``.
    triangle : {None, "lower", "upper"}
        Read only this triangle of ``H`` and ``M``, of which neither may be a `LowRankUpdate`.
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
        The step is its own, ``certified`` is our verdict on it, and ``inform`` is its report. It
        cannot be used with an operator, a `LowRankUpdate`, ``bounds``, ``constraints``, ``rtol``,
        ``max_products`` or ``M_inverse``.
    control : capi.Control, optional
        The options of TRS, and its precision, for ``method="trs"``. ``equality``,
        ``initial_multiplier`` and ``max_factorizations`` win over it if they are given.
    M_inverse : LinearOperator, array_like or sparse matrix, shape (n, n), optional
        The inverse of ``M``, in its place: a symmetric positive definite preconditioner, as in
        GLTR. The step has no proof. It cannot be used with ``M``, ``A``, ``bounds`` or
        ``constraints``.
    max_products : int, optional
        Find the step by at most so many products with ``H``; at least 2 with ``A``. At the limit,
        the best step so far is returned, and its ``residual`` tells how far it got. It has no
        proof. It cannot be used with ``bounds`` or ``constraints``.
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
        ``max_products``, ``M_inverse`` or a large operator, it may have no proof.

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
    H, M, A = _lay_out(H, M, A, len(g), _arguments.triangle_code(triangle), "g")
    given_equality = None if equality is _NOT_GIVEN else _arguments.flag(equality, "equality")
    equality = bool(given_equality)
    radius, f = _arguments.number(radius, "radius"), _arguments.number(f, "f")
    effort = _effort(rtol, initial_multiplier, max_factorizations, max_products)
    limits = read_limits(radius, equality, bounds, constraints, relax, len(g), "g")
    if method is not None or control is not None:
        others = {"bounds": bounds, "constraints": constraints, "relax": relax, "rtol": rtol}
        _check_method(method, H, M, **others, M_inverse=M_inverse, max_products=max_products)
    pipeline = borrow_pipeline()
    pipeline.load(H, M, A, False)
    if method is None:
        answer = _answer(pipeline, g, f, limits, effort)
        result = result_or_raise(answer, single, pipeline.by_products, limits.box)
    else:
        most = None if max_factorizations is None else effort[2]
        options = read_control(control, given_equality, effort[1], most)
        answer, inform = solve_by_trs(WholeProblem(pipeline, g, radius, f), options)
        single = single or options._dtype() is np.float32
        result = result_or_raise(answer, single, False, None, inform)
    give_back(pipeline)
    return result


class Solver(Reusable):
    """Solves many problems with the same matrices, reusing the work that they share.

    The solver keeps its own copies of matrices. An operator may change between solves: before it
    reuses any work, the solver repeats one product, and starts afresh if that differs. Threads may
    share it: their calls take turns. It is a context manager.

    Parameters
    ----------
    H, M, A, equality, triangle, M_inverse
        As in `galahad_trs.solve`. Its other parameters belong to `Solver.solve`, but for ``method``
        and ``control``, which a solver does not take.

    Raises
    ------
    ValueError, TypeError
        If an argument is bad.

    See Also
    --------
    galahad_trs.solve : Solves one problem.

    Examples
    --------
    >>> import galahad_trs
    >>> with galahad_trs.Solver([[2, 1], [1, 2]]) as solver:
    ...     wide = solver.solve([3, 3], 10.0)
    ...     narrow = solver.solve([3, 3], 1.0)
    >>> wide.on_boundary, narrow.on_boundary, narrow.factorizations
    (False, True, 0)
    """

    __module__ = "galahad_trs"

    def __init__(
        self,
        H: Any,
        *,
        M: Any = None,
        A: Any = None,
        equality: bool = False,
        triangle: Triangle = None,
        M_inverse: Any = None,
    ) -> None:
        super().__init__()
        self._equality = _arguments.flag(equality, "equality")
        self._triangle = _arguments.triangle_code(triangle)
        self._columns = 0  # of A
        self._n = 0  # until some matrix has a shape
        self._single = False
        self.update(H=H, M=M, A=A, M_inverse=M_inverse)

    def _forget_work(self) -> None:
        super()._forget_work()
        self._loaded = 0  # the size at which the pipeline holds the kept matrices
        self._watched: dict[str, WatchedOperator] = {}  # those that are operators
        self._is_plain = False  # whether it holds them, and needs nothing but its native code

    def _load(self, kept: dict[str, Any], n: int, source: str) -> None:
        """What is kept are Operands, and scalars, which fit any size."""
        operands = _lay_out(kept["H"], kept["M"], kept["A"], n, self._triangle, source)
        self._loaded = 0  # so that after an interrupt, the next solve loads the kept ones again
        self._watched, self._is_plain = {}, False
        for name, S in ("H", operands[0]), ("M", operands[1]):
            if S is not None and S.layout == OPERATOR:
                self._watched[name] = S.values
                S.values.forget()
        self._pipeline.load(*operands)
        self._switch = switch_for_quadratic(operands, self._equality)
        self._kept, self._loaded = kept, n
        self._is_plain = operands[2] is None and not (self._watched or self._equality)

    def _drop_stale_work(self, has_budget: bool) -> None:
        """If an operator may have changed. A budget has no product to spare for finding out."""
        H, inverse = self._watched.get("H"), self._watched.get("M")
        if inverse is not None and not inverse.is_unchanged():
            self._load(self._kept, self._loaded, "g")
        if H is not None and (has_budget or not H.is_unchanged()):
            self._pipeline.forget_operator()
            H.forget()

    def _answer_by_operators(self, g: Reals, f: float, limits: Limits, effort: Effort) -> Answer:
        H, has_budget = self._watched.get("H"), effort[3] < MOST_ENTRIES
        before = 0 if H is None else H.products
        self._drop_stale_work(has_budget)
        try:
            answer = _answer(self._pipeline, g, f, limits, effort)
        finally:
            if H is not None and has_budget:
                H.forget()  # its first product was with g, which may not show a change
        if H is not None:
            answer.products = H.products - before
        return answer

    def _answer_in_ball(
        self, switch: Switch, g: Reals, f: float, limits: Limits, effort: Effort
    ) -> Answer:
        answer = switch.solve(g, limits.radius, f)
        if answer is None:
            answer = _answer(self._pipeline, g, f, limits, effort)
            switch.charge(cost_of_step(answer))
        return answer

    def update(self, H: Any = ..., *, M: Any = ..., A: Any = ..., M_inverse: Any = ...) -> None:
        """Replace the matrices that are given; ``None`` removes ``M``, ``A`` or ``M_inverse``.
        A new ``M`` or ``M_inverse`` replaces either.

        New values on the same sparsity pattern skip its analysis. If a new matrix is refused,
        the solver keeps all the old ones.

        Parameters
        ----------
        H, M, A, M_inverse
            As in `galahad_trs.solve`. Those that are left out stay as they are.

        Raises
        ------
        ValueError, TypeError
            If an argument is bad, or if the solver is closed.

        See Also
        --------
        Solver.solve : Solves with the new matrices.

        Examples
        --------
        >>> import galahad_trs
        >>> solver = galahad_trs.Solver([1, 2])
        >>> solver.update(H=[2, 4])
        >>> solver.solve([2, 2], 10.0).x.round(9)
        array([-1. , -0.5])
        """
        if M is A is M_inverse is ... and is_plain(H, (self._n, self._n)) and self._update_plain(H):
            return
        readers = ("M", M, _arguments.matrix_or_update), ("A", A, _arguments.matrix)
        given: dict[str, Any] = {
            name: None if value is None else read(value, name)
            for name, value, read in readers
            if value is not ...
        }
        if H is not ...:
            given = {"H": _arguments.hessian(H, "H")} | given
        if M_inverse is not None and M_inverse is not ...:
            given["M"] = read_inverse(M_inverse, given.get("M"))
        given |= {name: WatchedOperator(S) for name, S in given.items() if type(S) is Operator}
        with self._turn:
            self._check_open()
            if getattr(self._kept.get("M"), "layout", None) == OPERATOR and given.get("M") is None:
                given["M"] = None
                if M_inverse is ...:
                    del given["M"]
            kept = self._kept | given
            n, source = self._order(kept)
            if "A" not in given and self._columns not in (0, n):
                raise BadValue("A", f"has {self._columns} columns, but {source} has {n} unknowns")
            for name, value in given.items():
                if name == "A" and value is not None:
                    kept[name] = _arguments.constraints(value, n, source).copy()
                elif value is not None and value.ndim > 0:
                    kept[name] = _arguments.symmetric(value, name, n, self._triangle, source).copy()
                elif value is not None:
                    kept[name] = value.copy()
            self._load(kept, n or 1, source)
            self._n, self._columns = n, 0 if kept["A"] is None else n
            if "H" in given:
                self._single = given["H"].dtype.char == "f"

    def _update_plain(self, H: Reals) -> bool:
        """The call in an optimizer's loop: new dense values, in the same shape."""
        with self._turn:
            if self._closed or not 0 < self._n == len(H):
                return False
            kept = self._kept | {"H": Operand(DENSE, self._triangle, self._n, H.copy())}
            self._load(kept, self._n, "H")
            self._single = False
            return True

    def _order(self, kept: dict[str, Any]) -> tuple[int, str]:
        """The number of unknowns and the matrix that sets it, or 0 if all are scalars."""
        for name, value in kept.items():
            if isinstance(value, Operand):
                return (self._columns if name == "A" else value.rows), name
            if value is not None and value.ndim > 0:
                n = value.shape[-1 if name == "A" else 0]
                _arguments.check_order(n, name)
                return n, name
        return 0, "g"

    def solve(
        self,
        g: Any,
        radius: float,
        f: float = 0.0,
        *,
        initial_multiplier: float | None = None,
        max_factorizations: int | None = None,
        rtol: float | None = None,
        bounds: Any = None,
        max_products: int | None = None,
        constraints: Any = None,
        relax: float | None = None,
    ) -> Result:
        """Solve with this gradient and radius.

        The solver starts from its last factorization or Krylov space, and from the bounds and rows
        that were active in its last step. With ``max_products``, an operator starts afresh. After
        some tens of steps with a dense ``H`` and no bounds or constraints, it makes an
        eigendecomposition, and each step then costs a few products.

        Parameters
        ----------
        g, radius, f, initial_multiplier, max_factorizations, rtol, bounds, max_products
            As in `galahad_trs.solve`.
        constraints, relax
            As in `galahad_trs.solve`.

        Returns
        -------
        Result
            It meets the same tolerances as that of `galahad_trs.solve`. Its last digits may differ,
            and in the hard case it may be another minimizer.

        Raises
        ------
        ValueError, TypeError, InfeasibleError, TRSError
            As in `galahad_trs.solve`. The solver can still be used.

        See Also
        --------
        Solver.update : Replaces the matrices.

        Examples
        --------
        >>> import galahad_trs
        >>> galahad_trs.Solver(1.0).solve([3, 4], 1.0).x.round(9)
        array([-0.6, -0.8])
        """
        may_switch = bounds is constraints is max_factorizations is max_products is None
        if initial_multiplier is max_factorizations is rtol is max_products is None:
            with self._turn:
                is_plain_call = self._is_plain and not (may_switch and self._switch)
                if is_plain_call and (
                    result := solve_plain_again(
                        self._pipeline, g, radius, f, bounds, constraints, relax
                    )
                ):
                    return result
        g = _arguments.real_array(g, "g")
        single, g = g.dtype.char == "f", _arguments.gradient(g)
        radius, f = _arguments.number(radius, "radius"), _arguments.number(f, "f")
        effort = _effort(rtol, initial_multiplier, max_factorizations, max_products)
        with self._turn:
            self._check_open()
            if self._n not in (0, len(g)):
                raise BadValue(
                    "g", f"has {len(g)} entries, but the matrices have {self._n} unknowns"
                )
            if self._loaded != len(g):
                self._load(self._kept, len(g), "g")
            limits = read_limits(radius, self._equality, bounds, constraints, relax, len(g), "g")
            if self._watched:
                answer = self._answer_by_operators(g, f, limits, effort)
            elif may_switch and self._switch is not None:
                answer = self._answer_in_ball(self._switch, g, f, limits, effort)
            else:
                answer = _answer(self._pipeline, g, f, limits, effort)
            single = single and self._single
            return result_or_raise(answer, single, self._pipeline.by_products, limits.box)
