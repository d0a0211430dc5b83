"""`LeastSquaresSolver`."""

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import Operand, Operator, Reals
from galahad_trs._engine.answer import Answer
from galahad_trs._engine.many.costs import cost_of_fit, switch_for_squares
from galahad_trs._front.errors import result_or_raise
from galahad_trs._front.least_squares import (
    answer_loaded,
    lay_out_region,
    must_be_formed,
    read_data,
)
from galahad_trs._front.region import Limits, read_limits
from galahad_trs._front.result import Result
from galahad_trs._front.reusable import Reusable

# With `equality`, the pipeline scales b down to the longest radius so far, until it underflows. So
# radii share its work only within a range of so many powers of two.
_RANGE_OF_RADII = 64


class _Loaded(NamedTuple):
    """What the pipeline has been given besides the matrices."""

    b: Reals
    rtol: float
    is_ball: bool
    probe: Reals | None  # an operator's product with a fixed vector
    radius_range: int


def _copy(value: Any, name: str) -> Any:
    if value is None and name != "J":
        return None
    if name == "M" and isinstance(value, _arguments.LowRankUpdate):
        return copy.deepcopy(value)
    value = _arguments.read_jacobian(value) if name == "J" else _arguments.matrix(value, name)
    if _arguments.is_sparse(value):
        return _arguments.sparse_copy(value, name).astype("f" if value.dtype.char == "f" else "d")
    return value if type(value) is Operator else value.copy()


class LeastSquaresSolver(Reusable):
    """Solves many least-squares problems with the same matrices, reusing the work that they share.

    It is to `solve_least_squares` what `Solver` is to `solve`. It keeps its own copies of matrices.
    An operator may change between solves: the solver repeats one product, and starts afresh if that
    differs. Threads may share it: their calls take turns. It is a context manager.

    Parameters
    ----------
    J, M, A, equality
        As in `solve_least_squares`.

    Raises
    ------
    ValueError, TypeError
        If an argument is bad.

    See Also
    --------
    solve_least_squares : Solves one problem.

    Examples
    --------
    >>> import galahad_trs
    >>> with galahad_trs.LeastSquaresSolver([[1, 0], [0, 1], [0, 0]]) as solver:
    ...     costs = [solver.solve([3, 4, 0], radius).fun for radius in (1, 3, 5)]
    >>> [round(cost, 9) for cost in costs]
    [8.0, 2.0, 0.0]
    """

    __module__ = "galahad_trs"

    def __init__(self, J: Any, *, M: Any = None, A: Any = None, equality: bool = False) -> None:
        super().__init__()
        self._equality = _arguments.flag(equality, "equality")
        self.update(J=J, M=M, A=A)

    def _forget_work(self) -> None:
        super()._forget_work()
        self._region: tuple[Operand | None, Operand | None] | None = None  # M and A, once checked
        self._loaded: _Loaded | None = None

    def _take(self, kept: dict[str, Any]) -> tuple[Operand | None, Operand | None]:
        """Check these matrices, and only then keep them."""
        J = kept["J"]
        region = lay_out_region(kept["M"], kept["A"], J.shape[1])
        self._loaded = None
        self._pipeline.load_squares(J, np.zeros(J.shape[0]), *region, 0.5)  # forms no operator
        switch = switch_for_squares(J, *region, self._equality)
        self._kept, self._region, self._switch = kept, region, switch
        return region

    def update(self, J: Any = ..., *, M: Any = ..., A: Any = ...) -> None:
        """Replace the matrices that are given; ``None`` removes ``M`` or ``A``. If a new matrix is
        refused, the solver keeps all the old ones.

        Parameters
        ----------
        J, M, A
            As in `galahad_trs.solve_least_squares`. Those that are left out stay as they are.

        Raises
        ------
        ValueError, TypeError
            If an argument is bad, or if the solver is closed.

        See Also
        --------
        LeastSquaresSolver.solve : Solves with the new matrices.

        Examples
        --------
        >>> import galahad_trs
        >>> solver = galahad_trs.LeastSquaresSolver([[1, 0], [0, 1]])
        >>> solver.update(J=[[2, 0], [0, 4]])
        >>> solver.solve([2, 2], 10.0).x.round(9)
        array([1. , 0.5])
        """
        named = {"J": J, "M": M, "A": A}
        given = {name: _copy(value, name) for name, value in named.items() if value is not ...}
        with self._turn:
            self._check_open()
            self._take(self._kept | given)

    def solve(
        self,
        b: Any,
        radius: float,
        *,
        bounds: Any = None,
        rtol: float | None = None,
        constraints: Any = None,
        relax: float | None = None,
    ) -> Result:
        """Solve with this data and radius.

        While ``b`` stays the same, the solver starts from its last factorization or Krylov space.
        After a few steps with a dense ``J`` and no bounds or constraints, it makes a singular value
        decomposition, and each step then costs a few products.

        Parameters
        ----------
        b, radius, bounds, rtol, constraints, relax
            As in `galahad_trs.solve_least_squares`.

        Returns
        -------
        Result
            It meets the same tolerances as that of `galahad_trs.solve_least_squares`. Its last
            digits may differ.

        Raises
        ------
        ValueError, TypeError, InfeasibleError, TRSError
            As in `galahad_trs.solve_least_squares`. The solver can still be used.

        See Also
        --------
        LeastSquaresSolver.update : Replaces the matrices.

        Examples
        --------
        >>> import galahad_trs
        >>> galahad_trs.LeastSquaresSolver([[1, 0], [0, 1]]).solve([3, 4], 1.0).x.round(9)
        array([0.6, 0.8])
        """
        b, radius = _arguments.real_array(b, "b"), _arguments.number(radius, "radius")
        tolerance = 0.0 if rtol is None else _arguments.tolerance(rtol)
        with self._turn:
            self._check_open()
            J, region = self._kept["J"], self._region or self._take(self._kept)
            single, b = b.dtype.char == "f" and J.dtype.char == "f", read_data(b, J.shape[0])
            n = J.shape[1]
            limits = read_limits(radius, self._equality, bounds, constraints, relax, n, "J")
            switch = self._switch if bounds is None and constraints is None else None
            answer = None if switch is None else switch.solve(b, radius)
            if answer is None:
                last = self._loaded
                answer = self._answer(b, region, limits, tolerance)
                if switch is not None:
                    switch.charge(cost_of_fit(answer, J.shape, self._loaded is not last))
            return result_or_raise(answer, single, self._pipeline.by_products, limits.box)

    def _answer(
        self, b: Reals, region: tuple[Operand | None, Operand | None], limits: Limits, rtol: float
    ) -> Answer:
        """By the pipeline, which keeps its work if only the limits have changed."""
        J, loaded, probe = self._kept["J"], self._loaded, None
        self._loaded = None  # in case the solve is cut short
        if must_be_formed(J, limits):
            self._pipeline.load_squares(J.formed(), b, *region, rtol)
            return answer_loaded(self._pipeline, limits, rtol, min(J.shape))
        if type(J) is Operator:
            probe = J(np.random.default_rng(0).standard_normal(J.shape[1])).copy()
        exponent = math.frexp(limits.radius)[1] if limits.equality else 0
        wanted = _Loaded(b.copy(), rtol, limits.is_ball(), probe, round(exponent / _RANGE_OF_RADII))
        is_kept = loaded is not None and all(map(np.array_equal, loaded, wanted))  # type: ignore[arg-type]
        if not is_kept:
            self._pipeline.load_squares(J, wanted.b, *region, rtol, wanted.is_ball)
        answer = answer_loaded(self._pipeline, limits, rtol, 0)
        answer.products += probe is not None
        self._loaded = loaded if is_kept else wanted
        return answer
