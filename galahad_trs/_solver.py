"""`solve` and `Solver`."""

import math
from typing import Any, Literal, Self

import numpy as np

from galahad_trs import _blas, _core, _errors, _operands
from galahad_trs._operands import Operand, Reals
from galahad_trs._result import Result

Triangle = Literal["lower", "upper"] | None
Matrices = tuple[Operand, Operand | None, Operand | None]

# Setting up GALAHAD costs more than a small solve, so small solves borrow an idle pipeline.
# Loading a problem makes it forget the last one.
_idle: list[_core.Pipeline] = []
_LARGEST_TO_RECYCLE = 128


def _new_pipeline() -> _core.Pipeline:
    _blas.bind()
    return _core.Pipeline()


def _lay_out(H: Any, M: Any, A: Any, n: int, triangle: int, source: str) -> Matrices:
    return (
        _operands.symmetric(H, "H", n, triangle, source),
        None if M is None else _operands.symmetric(M, "M", n, triangle, source),
        None if A is None else _operands.constraints(A, n, source),
    )


def _run(
    pipeline: _core.Pipeline,
    A: Operand | None,
    g: Reals,
    radius: float,
    f: float,
    equality: bool,
    initial_multiplier: float | None,
    max_factorizations: int | None,
    single: bool,
) -> Result:
    radius, f = _operands.number(radius, "radius"), _operands.number(f, "f")
    guess, limit = math.nan, _operands.MOST_ENTRIES
    if initial_multiplier is not None:
        guess = _operands.finite(initial_multiplier, "initial_multiplier")
    if max_factorizations is not None:
        limit = min(limit, _operands.count(max_factorizations, "max_factorizations", 0))
    x, y = np.empty(len(g)), None if A is None else np.empty(A.rows)
    status, fields = pipeline.solve(g, radius, f, equality, guess, limit, x, y)
    if single and _operands.overflows_float32(x):
        raise ValueError("radius is so large that x overflows float32; pass H or g as float64")
    step = x.astype(np.float32) if single else x
    if status:
        raise _errors.for_status(status, step)
    return Result(step, y, *fields)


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
) -> Result:
    """Minimize ``f + g'x + x'Hx/2`` subject to ``sqrt(x'Mx) <= radius`` and ``Ax = 0``.

    Parameters
    ----------
    H : array_like or sparse matrix, shape (n, n)
        Symmetric, and possibly indefinite. A 1-D array is a diagonal, and a scalar a multiple of
        the identity. With asymmetry up to 1e-4 of the largest entry, the symmetric part is used.
    g : array_like, shape (n,)
        A row or a column is accepted too.
    radius : float
        Positive and finite.
    f : float
        A constant added to the objective.
    M : array_like or sparse matrix, shape (n, n), optional
        Positive definite, in any form that ``H`` may take. The default is the identity.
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

    Returns
    -------
    Result
        A global minimizer, checked against the optimality conditions.

    Raises
    ------
    ValueError, TypeError
        If an argument is bad.
    TRSError
        If no step could be certified.

    Examples
    --------
    >>> import galahad_trs
    >>> result = galahad_trs.solve([[1, 0, 4], [0, 2, 0], [4, 0, 3]], [0, 2, 0], 1.0)
    >>> round(result.multiplier, 9), result.hard_case
    (2.123105626, True)
    """
    H, g = _operands.matrix(H, "H"), _operands.real_array(g, "g")
    single = g.dtype.char == "f" and H.dtype.char == "f"
    g = _operands.gradient(g)
    M = None if M is None else _operands.matrix(M, "M")
    A = None if A is None else _operands.matrix(A, "A")
    H, M, A = _lay_out(H, M, A, len(g), _operands.triangle_code(triangle), "g")
    equality = _operands.flag(equality, "equality")
    small = len(g) <= _LARGEST_TO_RECYCLE and (A is None or A.rows <= _LARGEST_TO_RECYCLE)
    try:
        pipeline = _idle.pop() if small else _new_pipeline()
    except IndexError:
        pipeline = _new_pipeline()
    pipeline.load(H, M, A, False)
    result = _run(
        pipeline, A, g, radius, f, equality, initial_multiplier, max_factorizations, single
    )
    if small:
        _idle.append(pipeline)
    return result


class Solver:
    """Solves many problems with the same matrices, reusing the work that they share.

    The parameters are those of `solve`. The solver keeps its own copies of them. Threads may
    share it: their calls take turns.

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
        self._equality = _operands.flag(equality, "equality")
        self._triangle = _operands.triangle_code(triangle)
        self._kept: dict[str, Any] = {}  # Operands, and scalars, which fit any size
        self._columns = 0  # of A
        self._n = 0  # until some matrix has a shape
        self._single = False
        self._closed = False
        self._start()
        self.update(H=H, M=M, A=A)

    def _start(self) -> None:
        self._turn = _core.Turn()
        self._pipeline: _core.Pipeline | None = None
        self._loaded = 0  # the size at which the pipeline holds the kept matrices

    def _load(self, kept: dict[str, Any], n: int, source: str) -> None:
        matrices = _lay_out(kept["H"], kept["M"], kept["A"], n, self._triangle, source)
        self._loaded = 0
        self._pipeline = self._pipeline or _new_pipeline()
        self._pipeline.load(*matrices, True)

    def _check_open(self) -> None:
        if self._closed:
            raise ValueError("this Solver is closed")

    def update(self, H: Any = ..., *, M: Any = ..., A: Any = ...) -> None:
        """Replace the matrices that are given; ``None`` removes ``M`` or ``A``.

        New values on the same sparsity pattern skip its analysis. If a new matrix is refused,
        the solver keeps all the old ones.
        """
        given: dict[str, Any] = {
            name: None if value is None and name != "H" else _operands.matrix(value, name)
            for name, value in (("H", H), ("M", M), ("A", A))
            if value is not ...
        }
        with self._turn:
            self._check_open()
            kept = self._kept | given
            n, source = self._order(kept)
            if "A" not in given and self._columns not in (0, n):
                raise ValueError(f"A has {self._columns} columns, but {source} has {n} unknowns")
            for name, value in given.items():
                if name == "A" and value is not None:
                    kept[name] = _operands.constraints(value, n, source).copy()
                elif value is not None and value.ndim > 0:
                    kept[name] = _operands.symmetric(value, name, n, self._triangle, source).copy()
                elif value is not None:
                    kept[name] = value.copy()
            self._load(kept, n or 1, source)
            self._kept, self._n, self._loaded = kept, n, n or 1
            self._columns = 0 if kept["A"] is None else n
            if "H" in given:
                self._single = given["H"].dtype.char == "f"

    def _order(self, kept: dict[str, Any]) -> tuple[int, str]:
        """The number of unknowns and the matrix that sets it, or 0 if all are scalars."""
        for name, value in kept.items():
            if isinstance(value, Operand):
                return (self._columns if name == "A" else value.rows), name
            if value is not None and value.ndim > 0:
                n = value.shape[-1 if name == "A" else 0]
                _operands.check_order(n, name)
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
    ) -> Result:
        """Solve with this gradient and radius; see `galahad_trs.solve`."""
        g = _operands.real_array(g, "g")
        vector = _operands.gradient(g)
        n = len(vector)
        with self._turn:
            self._check_open()
            if self._n not in (0, n):
                raise ValueError(f"g has {n} entries, but the matrices have {self._n} unknowns")
            if self._loaded != n:
                self._load(self._kept, n, "g")
            assert self._pipeline is not None
            self._loaded = 0  # in case the solve is cut short
            result = _run(
                self._pipeline,
                self._kept["A"],
                vector,
                radius,
                f,
                self._equality,
                initial_multiplier,
                max_factorizations,
                self._single and g.dtype.char == "f",
            )
            self._loaded = n
            return result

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
