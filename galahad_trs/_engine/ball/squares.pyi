from typing import Any, final

_Operand = tuple[Any, ...] | None
_Answer = tuple[int, dict[str, Any]]

@final
class Fit:
    def load(self, J: _Operand, n: int, b: Any, M: _Operand, A: _Operand) -> None: ...
    def solve(self, radius: float, equality: bool) -> _Answer: ...
    def check(
        self, x: Any, multiplier: float, on_boundary: bool, radius: float, equality: bool
    ) -> _Answer: ...
