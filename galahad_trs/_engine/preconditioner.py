"""With `M_inverse`, the only route is by products, so a matrix is wrapped as an operator."""

from dataclasses import dataclass
from typing import Any

from galahad_trs import _arguments
from galahad_trs._arguments import WHOLE, Operand, Operator, Reals
from galahad_trs._engine.ball.quadratic import QuadraticSolver
from galahad_trs._errors import BadValue


@dataclass
class _Products:
    shape: tuple[int, int]
    matrix: Any  # or the vector of a diagonal

    def matvec(self, v: Reals) -> Any:
        return self.matrix * v if self.matrix.ndim == 1 else self.matrix @ v


def as_operator(S: Operand, name: str) -> Operator:
    """It is checked as H would be."""
    QuadraticSolver(name).load(S, None, None, False)
    return Operator(_Products((S.rows, S.rows), _arguments.unformed(S.copy())), name)


def read_inverse(M_inverse: Any, M: Any) -> Operator:
    """What the engine takes in the place of M."""
    if M is not None:
        raise BadValue("M_inverse", "replaces M, so the two cannot be given together")
    given = _arguments.hessian(M_inverse, "M_inverse")
    if type(given) is Operator:
        return given
    if given.ndim == 0:
        raise BadValue("M_inverse", "must be an operator or a matrix; for a scalar, give M")
    n = given.shape[0]
    return as_operator(_arguments.symmetric(given, "M_inverse", n, WHOLE, "its shape"), "M_inverse")
