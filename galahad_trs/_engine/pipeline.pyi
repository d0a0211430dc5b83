from typing import Any, Self, final

from galahad_trs._arguments import Constraints, Operand, Reals
from galahad_trs._engine.answer import Answer
from galahad_trs._engine.ball.quadratic import QuadraticSolver

LARGEST_TO_FORM: int
LARGEST_TO_FORM_FOR_ROWS: int

@final
class Pipeline:
    def __new__(cls, name: str = "H") -> Self: ...
    @property
    def quadratic(self) -> QuadraticSolver: ...
    @property
    def by_products(self) -> bool: ...
    @property
    def matrices(self) -> tuple[Operand, Operand | None, Operand | None]: ...
    def load(
        self, H: Operand, M: Operand | None, A: Operand | None, keep_analysis: bool = True
    ) -> None: ...
    def forget_operator(self) -> None: ...
    def load_squares(
        self,
        J: Any,
        b: Reals,
        M: Operand | None,
        A: Operand | None,
        rtol: float,
        is_ball: bool = False,
    ) -> None: ...
    def solve(
        self,
        g: Reals | None,
        radius: float,
        f: float = 0,
        equality: bool = False,
        box: tuple[Reals, Reals] | None = None,
        rtol: float = 0,
        initial_multiplier: float = ...,
        most_factorizations: int = ...,
        budget: int = ...,
        most_products: int = ...,
        most_rounds: int = ...,
        is_local: bool = False,
        unchecked: bool = False,
        constraints: Constraints | None = None,
        relax: float = 0,
    ) -> Answer: ...

def borrow_pipeline() -> Pipeline: ...
def give_back(pipeline: Pipeline) -> None: ...
