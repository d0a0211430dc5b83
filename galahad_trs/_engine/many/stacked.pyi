from typing import Any, Self, final

import numpy as np
from numpy.typing import NDArray

from galahad_trs._arguments import Operand, Reals
from galahad_trs._engine.many.decomposition import Decomposition

STACKS: tuple[str, ...]

@final
class Batch:
    cancelled: bool
    @property
    def fields(self) -> dict[str, NDArray[Any]]: ...
    def __new__(
        cls,
        matrices: tuple[Operand, Operand | None, Operand | None],
        g: Reals,
        radius: Reals,
        f: Reals,
        box: tuple[Reals, Reals] | None,
        constraints: tuple[Operand, Reals, Reals] | None,
        stacks: dict[str, tuple[int, ...]],
        shape: tuple[int, ...],
        equality: bool,
        relax: float,
    ) -> Self: ...
    def run_shared(self, decomposition: Decomposition, members: NDArray[np.int64]) -> None: ...
    def run_lanes(self, start: int, stop: int) -> None: ...
    def run(self, start: int, stop: int) -> None: ...
