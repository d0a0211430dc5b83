from collections.abc import Callable
from typing import Any, final

from galahad_trs._arguments import Box, Reals
from galahad_trs.optimize._difference_columns import DifferenceColumns

SCHEMES: dict[str, int]

@final
class Differences(DifferenceColumns):
    precision: float
    def set_up(self, n: int, rows: int, scheme: str, box: Box | None, is_single: bool) -> None: ...
    def jacobian(self, function: Callable[[Any], Reals], x: Reals, base: Reals) -> Reals: ...
    def relative_step(self) -> float: ...
