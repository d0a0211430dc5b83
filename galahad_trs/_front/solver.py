"""`Solver`."""

from typing import Any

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
from galahad_trs._engine.preconditioner import read_inverse
from galahad_trs._errors import BadValue
from galahad_trs._front.errors import result_or_raise
from galahad_trs._front.plain import solve_plain_again
from galahad_trs._front.quadratic import Effort, Triangle, find_answer, lay_out, read_effort
from galahad_trs._front.region import Limits, read_limits
from galahad_trs._front.result import Result
from galahad_trs._front.reusable import Reusable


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
        operands = lay_out(kept["H"], kept["M"], kept["A"], n, self._triangle, source)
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
            answer = find_answer(self._pipeline, g, f, limits, effort)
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
            answer = find_answer(self._pipeline, g, f, limits, effort)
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
        effort = read_effort(rtol, initial_multiplier, max_factorizations, max_products)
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
                answer = find_answer(self._pipeline, g, f, limits, effort)
            single = single and self._single
            return result_or_raise(answer, single, self._pipeline.by_products, limits.box)
