from typing import Any, Self, final

import numpy as np
from numpy.typing import NDArray

_Reals = NDArray[np.float64]
_Operand = tuple[Any, ...]

STACKS: tuple[str, ...]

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
        box: tuple[_Reals, _Reals] | None,
        constraints: tuple[_Operand, _Reals, _Reals] | None,
        choices: dict[str, NDArray[np.int64]],
        radius: _Reals,
        f: _Reals,
        equality: bool,
    ) -> Self: ...
    def run(self, start: int, stop: int) -> None: ...
