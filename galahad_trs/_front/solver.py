"""`solve` and `Solver`."""

import math
from typing import Any, Literal, Self

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import DENSE, MOST_ENTRIES, OPERATOR, WHOLE, Operand, Reals, is_plain
from galahad_trs._engine.pipeline import Pipeline
from galahad_trs._front import errors
from galahad_trs._front.result import Result
from galahad_trs._galahad import blas
from galahad_trs._galahad.runtime import Turn

Triangle = Literal["lower", "upper"] | None
Matrices = tuple[Operand, Operand | None, Operand | None]
Limits = tuple[float, float, int, int]  # the last four arguments of Pipeline.solve

# Setting up a pipeline costs more than a small solve, so small solves borrow an idle one.
# Loading a problem makes it forget the last one.
_idle: list[Pipeline] = []
_LARGEST_TO_RECYCLE = 128
# Up to this order, forming an operator takes no more products than Lanczos would, and gives proof.
_LARGEST_TO_FORM = 100
NO_LIMITS: Limits = (math.nan, 0.0, MOST_ENTRIES, MOST_ENTRIES)


def new_pipeline() -> Pipeline:
    blas.bind()
    return Pipeline()


def lay_out(H: Any, M: Any, A: Any, n: int, triangle: int, source: str) -> Matrices:
    return (
        _arguments.symmetric(H, "H", n, triangle, source),
        None if M is None else _arguments.symmetric(M, "M", n, triangle, source),
        None if A is None else _arguments.constraints(A, n, source),
    )


def _limits(initial_multiplier: Any, rtol: Any, max_factorizations: Any) -> Limits:
    guess, tolerance, factorizations, products = NO_LIMITS
    if initial_multiplier is not None:
        guess = _arguments.finite(initial_multiplier, "initial_multiplier")
    if rtol is not None:
        tolerance = _arguments.finite(rtol, "rtol")
        if not tolerance > 0:
            raise ValueError(f"rtol must be positive, not {tolerance}")
    if max_factorizations is not None:
        given = _arguments.count(max_factorizations, "max_factorizations", 0)
        factorizations = min(factorizations, given)
    return guess, tolerance, factorizations, products


def _is_operator(H: Any) -> bool:
    return type(H) is Operand and H.layout == OPERATOR


def _should_form(H: Any, limits: Limits) -> bool:
    _, rtol, factorizations, _ = limits
    return _is_operator(H) and H.rows <= _LARGEST_TO_FORM and not rtol and factorizations > 0


def _load_formed(pipeline: Pipeline, matrices: Matrices, keep_analysis: bool) -> int:
    """Load an operator as a matrix, and return the number of products."""
    H, M, A = matrices
    formed = np.array([H.values(unit).flatten() for unit in np.eye(H.rows)])
    try:
        pipeline.load(Operand(DENSE, WHOLE, H.rows, formed), M, A, keep_analysis)
    except ValueError as error:
        if str(error).startswith("H is not symmetric"):  # its advice is for matrices
            raise ValueError("H is not symmetric: u'Hv and v'Hu differ") from None
        raise
    return H.rows


def _finish(status: int, fields: dict[str, Any], single: bool, by_products: bool) -> Result:
    if single:
        if _arguments.overflows_float32(fields["x"]):
            raise ValueError("radius is so large that x overflows float32; pass H or g as float64")
        fields["x"] = fields["x"].astype(np.float32)
    if status:
        raise errors.for_status(status, fields["x"], by_products)
    result = object.__new__(Result)  # a frozen __init__ takes as long as a small solve
    object.__setattr__(result, "__dict__", fields)
    return result


def solve(
    H: Any,
    g: Any,
    radius: float,
    *,
    f: float = 0.0,
    M: Any = None,
    A: Any = None,
    equality: bool = False,
    triangle: Triangle = None,
    initial_multiplier: float | None = None,
    max_factorizations: int | None = None,
    rtol: float | None = None,
) -> Result:
    """Minimize ``f + g'x + x'Hx/2`` subject to ``sqrt(x'Mx) <= radius`` and ``Ax = 0``.

    Parameters
    ----------
    H : array_like, sparse matrix or LinearOperator, shape (n, n)
        Symmetric, and possibly indefinite. A 1-D array is a diagonal, and a scalar a multiple of
        the identity. With asymmetry up to 1e-4 of the largest entry, the symmetric part is used.
        Anything with ``shape`` and ``matvec`` is an operator, and is used by its products alone.
    g : array_like, shape (n,)
        A row or a column is accepted too.
    radius : float
        Positive. If it is infinite, the problem must be bounded below.
    f : float
        A constant added to the objective.
    M : array_like or sparse matrix, shape (n, n), optional
        Positive definite, in any form of ``H`` but an operator. The default is the identity.
    A : array_like or sparse matrix, shape (m, n), optional
        Its rows may be dependent or zero. A 1-D array is one row.
    equality : bool
        Whether x must lie on the boundary.
    triangle : {None, "lower", "upper"}
        Read only this triangle of ``H`` and ``M``.
    initial_multiplier : float, optional
        A guess. It may save factorizations, and does not change the answer.
    max_factorizations : int, optional
        Raise `FactorizationLimitError` if more are needed.
    rtol : float, optional
        Allow a step with no proof, once its residual is this share of the gradient. Both are
        projected on the null space of ``A``, and measured in the norm of the inverse of ``M``.
        If that gradient is zero, this applies to the lowest eigenpair.

    Returns
    -------
    Result
        For a matrix without ``rtol``, a certified global minimizer.

    Raises
    ------
    ValueError, TypeError
        If an argument is bad.
    TRSError
        If no step could be certified, or products did not converge.

    Examples
    --------
    >>> import galahad_trs
    >>> result = galahad_trs.solve([[1, 0, 4], [0, 2, 0], [4, 0, 3]], [0, 2, 0], 1.0)
    >>> round(result.multiplier, 9), result.hard_case
    (2.123105626, True)
    """
    n = len(g) if type(g) is np.ndarray and g.ndim == 1 else 0
    matrices: Any
    if n and M is A is triangle is None and is_plain(H, (n, n)) and is_plain(g, (n,)):
        matrices, single, by_products = ((DENSE, WHOLE, n, H), None, None), False, False
    else:
        H, g = _arguments.hessian(H, "H"), _arguments.real_array(g, "g")
        single = g.dtype.char == "f" and H.dtype.char == "f"
        g = _arguments.gradient(g)
        M = None if M is None else _arguments.matrix(M, "M")
        A = None if A is None else _arguments.matrix(A, "A")
        n = len(g)
        matrices = lay_out(H, M, A, n, _arguments.triangle_code(triangle), "g")
        by_products = _is_operator(matrices[0])
    radius, f = _arguments.number(radius, "radius"), _arguments.number(f, "f")
    equality, limits = _arguments.flag(equality, "equality"), NO_LIMITS
    if not (initial_multiplier is rtol is max_factorizations is None):
        limits = _limits(initial_multiplier, rtol, max_factorizations)
    recycle = n <= _LARGEST_TO_RECYCLE and not by_products
    recycle &= A is None or matrices[2].rows <= _LARGEST_TO_RECYCLE
    try:
        pipeline = _idle.pop() if recycle else new_pipeline()
    except IndexError:
        pipeline = new_pipeline()
    products = 0
    if by_products and _should_form(matrices[0], limits):
        products, by_products = _load_formed(pipeline, matrices, False), False
    else:
        pipeline.load(matrices[0], matrices[1], matrices[2], False)
    status, fields = pipeline.solve(g, radius, f, equality, *limits)
    if recycle:
        _idle.append(pipeline)
    elif products:
        fields["products"] = products
    return _finish(status, fields, single, by_products)


class Solver:
    """Solves many problems with the same matrices, reusing the work that they share.

    The parameters are those of `solve`. The solver keeps its own copies of matrices, but not of an
    operator: call `update` when that changes. Threads may share it: their calls take turns.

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
    ) -> None:
        self._equality = _arguments.flag(equality, "equality")
        self._triangle = _arguments.triangle_code(triangle)
        self._kept: dict[str, Any] = {}  # Operands, and scalars, which fit any size
        self._columns = 0  # of A
        self._n = 0  # until some matrix has a shape
        self._single = False
        self._closed = False
        self._start()
        self.update(H=H, M=M, A=A)

    def _start(self) -> None:
        self._turn = Turn()
        self._pipeline: Pipeline | None = None
        self._loaded = 0  # the size at which the pipeline holds the kept matrices
        self._formed = False  # whether it holds an operator as a matrix

    def _load(self, kept: dict[str, Any], n: int, source: str, form: bool = False) -> int:
        """Return the number of products."""
        H, M, A = lay_out(kept["H"], kept["M"], kept["A"], n, self._triangle, source)
        self._loaded, self._formed = 0, form
        self._pipeline = self._pipeline or new_pipeline()
        if form:
            return _load_formed(self._pipeline, (H, M, A), True)
        self._pipeline.load(H, M, A, True)
        return 0

    def _check_open(self) -> None:
        if self._closed:
            raise ValueError("this Solver is closed")

    def update(self, H: Any = ..., *, M: Any = ..., A: Any = ...) -> None:
        """Replace the matrices that are given; ``None`` removes ``M`` or ``A``.

        New values on the same sparsity pattern skip its analysis. If a new matrix is refused,
        the solver keeps all the old ones.
        """
        if M is A is ... and is_plain(H, (self._n, self._n)) and self._update_plain(H):
            return
        given: dict[str, Any] = {
            name: None if value is None else _arguments.matrix(value, name)
            for name, value in (("M", M), ("A", A))
            if value is not ...
        }
        if H is not ...:
            given = {"H": _arguments.hessian(H, "H")} | given
        with self._turn:
            self._check_open()
            kept = self._kept | given
            n, source = self._order(kept)
            if "A" not in given and self._columns not in (0, n):
                raise ValueError(f"A has {self._columns} columns, but {source} has {n} unknowns")
            for name, value in given.items():
                if name == "A" and value is not None:
                    kept[name] = _arguments.constraints(value, n, source).copy()
                elif value is not None and value.ndim > 0:
                    kept[name] = _arguments.symmetric(value, name, n, self._triangle, source).copy()
                elif value is not None:
                    kept[name] = value.copy()
            self._load(kept, n or 1, source)
            self._kept, self._n, self._loaded = kept, n, n or 1
            self._columns = 0 if kept["A"] is None else n
            if "H" in given:
                self._single = given["H"].dtype.char == "f"

    def _update_plain(self, H: Reals) -> bool:
        """The call in an optimizer's loop: new dense values, in the same shape."""
        with self._turn:
            if self._closed or not 0 < self._n == len(H):
                return False
            kept = self._kept | {"H": Operand(DENSE, self._triangle, self._n, H.copy())}
            self._load(kept, self._n, "H")
            self._kept, self._loaded, self._single = kept, self._n, False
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
    ) -> Result:
        """Solve with this gradient and radius; see `galahad_trs.solve`."""
        g = _arguments.real_array(g, "g")
        radius, f = _arguments.number(radius, "radius"), _arguments.number(f, "f")
        limits = _limits(initial_multiplier, rtol, max_factorizations)
        status, fields = self._attempt(_arguments.gradient(g), radius, f, limits)
        by_products = _is_operator(self._kept.get("H")) and not self._formed
        return _finish(status, fields, self._single and g.dtype.char == "f", by_products)

    def _attempt(
        self, g: Reals, radius: float, f: float, limits: Limits
    ) -> tuple[int, dict[str, Any]]:
        """The status and the fields of the best step, whether or not it is a success."""
        n = len(g)
        with self._turn:
            self._check_open()
            if self._n not in (0, n):
                raise ValueError(f"g has {n} entries, but the matrices have {self._n} unknowns")
            form, products = _should_form(self._kept["H"], limits), 0
            if self._loaded != n or (form and not self._formed):
                products = self._load(self._kept, n, "g", form)
            assert self._pipeline is not None
            self._loaded = 0  # in case the solve is cut short
            status, fields = self._pipeline.solve(g, radius, f, self._equality, *limits)
            self._loaded = n
            if self._formed:
                fields["products"] = products
            return status, fields

    def close(self) -> None:
        """Free the solver's memory now. Leaving a ``with`` block does this."""
        with self._turn:
            self._closed, self._pipeline, self._kept = True, None, {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        with self._turn:
            return {k: v for k, v in vars(self).items() if k not in ("_turn", "_pipeline")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start()
