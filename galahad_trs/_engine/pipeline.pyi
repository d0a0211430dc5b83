from typing import Any, Self, final

import numpy as np
from numpy.typing import NDArray

_Reals = NDArray[np.float64]
_Operand = tuple[Any, ...]

@final
class Pipeline:
    def load(
        self, H: _Operand, M: _Operand | None, A: _Operand | None, keep_analysis: bool
    ) -> None: ...
    def solve(
        self,
        g: _Reals,
        radius: float,
        f: float,
        equality: bool,
        initial_multiplier: float,
        rtol: float,
        most_factorizations: int,
        most_products: int,
    ) -> tuple[int, dict[str, Any]]: ...
    def check(
        self, g: _Reals, radius: float, equality: bool, x: _Reals, multiplier: float
    ) -> _Reals | None: ...
    def precondition(self, v: _Reals, shift: float) -> _Reals: ...

@final
class Batch:
    cancelled: bool
    @property
    def fields(self) -> dict[str, NDArray[Any]]: ...
    def __new__(
        cls,
        H: _Operand | None,
        M: _Operand | None,
        A: _Operand | None,
        g: _Reals,
        choices: dict[str, NDArray[np.int64]],
        radius: _Reals,
        f: _Reals,
        equality: bool,
    ) -> Self: ...
    def run(self, start: int, stop: int) -> None: ...
