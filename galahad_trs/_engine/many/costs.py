"""When a matrix is used so often that decomposing it pays. The constants are measured ones."""

import contextlib
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from galahad_trs._arguments import DENSE, OPERATOR, Operand, Operator, real_array
from galahad_trs._engine.answer import Answer
from galahad_trs._engine.limits import MOST_TO_DENSIFY
from galahad_trs._engine.many.decomposition import Decomposition
from galahad_trs._engine.many.singular_values import SingularValues
from galahad_trs._engine.pipeline import Pipeline

Matrices = tuple[Operand, Operand | None, Operand | None]  # H, M and A

# Up to the first order the pipeline keeps a decomposition of its own. Beyond the second, one would
# hold up Ctrl-C for seconds.
_LARGEST_KEPT, _LARGEST_TO_DECOMPOSE = 36, 2000
_MOST_ENTRIES_TO_DECOMPOSE = 10_000_000  # of J
_SOLVES_PER_DECOMPOSITION = 20  # of a dense H; from 40 unknowns to 600 that hardly changes
# In microseconds, for a small H: the decomposition, a step by it for each unknown, and a step in
# lanes for each entry of H and M.
_SMALL_SETUP, _SHARED_STEP, _STEP_IN_LANES = 300, 1 / 30, 1 / 400
# A solver decomposes once its solves have cost this fraction of doing so. Its total is then at most
# three times what foresight would give, and tends to be far nearer.
_PATIENCE = 0.5


def repeats_to_decompose(n: int, has_M: bool) -> float:
    """For a batch with one dense H."""
    if n > _LARGEST_KEPT:
        return _SOLVES_PER_DECOMPOSITION if n <= _LARGEST_TO_DECOMPOSE else math.inf
    gain = _STEP_IN_LANES * n * n * (1 + has_M) - _SHARED_STEP * n
    return _SMALL_SETUP / gain if gain > 0 else math.inf


def decompose(matrices: Matrices, equality: bool, repeats: int) -> Decomposition | None:
    """For so many steps that would each read the matrices again. If H is nearly all zeros, that
    reading is most of a step's cost."""
    pipeline = Pipeline()
    pipeline.load(*matrices)  # which checks them
    is_worthwhile = pipeline.quadratic.analysis()[1] or 4 * repeats >= matrices[0].rows
    return Decomposition(*matrices, equality) if is_worthwhile else None


class Switch:
    """Adds up what a solver's steps have cost, and in time makes a decomposition to solve by."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make: Callable[[], Any] | None = make  # None once it has been tried
        self._decomposition: Any = None
        self._spent = 0.0  # as a fraction of the cost of the decomposition

    def charge(self, fraction: float) -> None:
        self._spent += fraction

    def solve(self, *arguments: Any) -> Answer | None:
        """None if the pipeline must find the step."""
        is_new = False
        if self._make is not None and self._spent >= _PATIENCE:
            with contextlib.suppress(np.linalg.LinAlgError, MemoryError):
                self._decomposition = self._make()
            self._make, is_new = None, True
        if self._decomposition is None:
            return None
        answer: Answer | None = self._decomposition.solve(*arguments)
        if answer is not None:
            answer.factorizations = int(is_new)
        return answer


def switch_for_quadratic(matrices: Matrices, equality: bool) -> Switch | None:
    """None if a decomposition would be of no use."""
    H, M, _ = matrices
    if not _LARGEST_KEPT < H.rows <= _LARGEST_TO_DECOMPOSE or H.layout != DENSE:
        return None
    if M is not None and M.layout == OPERATOR:
        return None
    return Switch(partial(decompose, matrices, equality, 0))


def cost_of_step(answer: Answer) -> float:
    """As a fraction of that of the decomposition. A first solve takes about 30 products."""
    return (0.1 + answer.factorizations / 2 + answer.products / 60) / _SOLVES_PER_DECOMPOSITION


def switch_for_squares(
    J: Any, M: Operand | None, A: Operand | None, equality: bool
) -> Switch | None:
    """The same for least squares, with a J that is dense, or that the pipeline makes so."""
    rows, n = J.shape
    order = min(rows, n) if M is None and A is None else n
    most = _MOST_ENTRIES_TO_DECOMPOSE if type(J) is np.ndarray else MOST_TO_DENSIFY
    if type(J) is Operator or order > _LARGEST_TO_DECOMPOSE or not 0 < rows * n <= most:
        return None
    return Switch(lambda: SingularValues(real_array(J, "J"), M, A, equality))


def cost_of_fit(answer: Answer, shape: tuple[int, int], is_new_data: bool) -> float:
    """As `cost_of_step`. New data takes a QR factorization of J, and each trial multiplier
    one of its triangle. A sparse route is faster than a decomposition could be."""
    if answer.method != "QR":
        return 0
    return 0.01 + is_new_data / 4 + answer.factorizations * min(shape) / max(shape) / 10
