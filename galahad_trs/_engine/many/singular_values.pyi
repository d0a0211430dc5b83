from typing import Any, Self, final

from numpy.typing import NDArray

from galahad_trs._arguments import Operand, Reals
from galahad_trs._engine.answer import Answer

@final
class SingularValues:
    def __new__(
        cls, J: NDArray[Any], M: Operand | None, A: Operand | None, equality: bool
    ) -> Self: ...
    def solve(self, b: Reals, radius: float) -> Answer | None: ...
