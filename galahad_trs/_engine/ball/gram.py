"""J'J for a sparse J. A dense row of J would fill it, so such rows are kept out of it."""

import math
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from galahad_trs import _arguments
from galahad_trs._arguments import WHOLE, Operand, Reals
from galahad_trs._engine.answer import Answer
from galahad_trs._engine.ball.quadratic import QuadraticSolver
from galahad_trs._engine.models.products import LargeProblem
from galahad_trs._linalg import EPS

# A row is dense if its square of entries outweighs all of J this many times, and the row is also
# long enough for the sparse factorization to eliminate it last.
_MOST_FILL = 10


def dense_rows(J: Any) -> NDArray[np.bool_]:
    entries = np.diff(J.indptr).astype(float)
    return np.asarray((entries**2 > _MOST_FILL * J.nnz) & (entries > 4 * math.sqrt(J.shape[1])))


def ridged_gram_matrix(J: Any, ridge: float) -> Operand | None:
    """J'J with its diagonal raised by this fraction, or None if J has a dense row."""
    if dense_rows(J).any():
        return None
    H = (J.T @ J).T
    diagonal = H.diagonal()
    diagonal[diagonal == 0] = diagonal[diagonal > 0].min(initial=1)
    H = H + sys.modules["scipy.sparse"].diags_array(ridge * diagonal)
    return _arguments.symmetric(H, "J'J", J.shape[1], WHOLE, "J")


def forming_cost(J: Any) -> float:
    """The multiplications in J'J, without the dense rows."""
    return float(np.sum(np.diff(J.indptr)[~dense_rows(J)] ** 2.0))


class GramSolver:
    """Solves with H = J'J. The dense rows D of J become constraints t = Dx on new unknowns, which
    add t't to x'Hx and nearly nothing to the norm."""

    def __init__(self, p: LargeProblem, solver: QuadraticSolver) -> None:
        """The solver may hold the analysis of the same pattern."""
        is_dense, self._n = dense_rows(p.J), p.shape[1]
        self._solver, self._padding = solver, np.zeros(is_dense.sum())
        self._dense_rows = p.J[is_dense]
        if not is_dense.any():
            H = _arguments.symmetric(p.J.T @ p.J, "J'J", self._n, WHOLE, "J")
            solver.load(H, p.M, p.A, True)
            return
        sparse, D, rest = sys.modules["scipy.sparse"], self._dense_rows, p.J[~is_dense]
        unit, order = sparse.identity(D.shape[0]), self._n + D.shape[0]
        metric = np.ones(self._n) if p.metric is None else p.metric
        metric = sparse.diags_array(metric) if metric.ndim == 1 else metric
        weights = EPS / (D.power(2) @ (1 / metric.diagonal()))
        rows = [[D, -unit]]
        if p.A is not None:
            rows.append(
                [sparse.csr_array(_arguments.whole(p.A, self._n, is_symmetric=False)), None]
            )
        H = sparse.block_diag([rest.T @ rest, unit], "csr")
        M = sparse.block_diag([metric, sparse.diags_array(weights)], "csr")
        solver.load(
            _arguments.symmetric(H, "J'J", order, WHOLE, "J"),
            _arguments.symmetric(M, "M", order, WHOLE, "J"),
            _arguments.constraints(sparse.bmat(rows, "csr"), order, "J"),
            True,
        )

    def seconds(self) -> float:
        """That a factorization is expected to take."""
        return self._solver.analysis()[0]

    def solve(self, g: Reals, radius: float, equality: bool) -> Answer:
        answer = self._solver.solve(np.append(g, self._padding), radius, equality)
        answer.x = answer.x[: self._n]
        return answer

    def certifies(self, g: Reals, radius: float, found: Answer) -> bool:
        """Whether the step is a global minimizer on the sphere."""
        g, x = np.append(g, self._padding), np.append(found.x, self._dense_rows @ found.x)
        return self._solver.certifies(g, radius, True, x, None, found.multiplier)

    def precondition(self, v: Reals, shift: float) -> Reals:
        return self._solver.precondition(np.append(v, self._padding), shift)[: self._n]
