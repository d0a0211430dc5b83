from typing import Self, final

from galahad_trs._arguments import Operand, Reals
from galahad_trs._engine.answer import Answer

@final
class Decomposition:
    def __new__(cls, H: Operand, M: Operand | None, A: Operand | None, equality: bool) -> Self: ...
    def solve(self, g: Reals, radius: float, f: float) -> Answer | None: ...
