from collections.abc import Callable
from typing import Any, final

from galahad_trs._arguments import Box, Reals

SCHEMES: dict[str, int]

@final
class Differences:
    precision: float
    def set_up(self, n: int, rows: int, scheme: str, box: Box | None, is_single: bool) -> None: ...
    def use_pattern(self, pattern: Any, groups: Any) -> None: ...
    def jacobian(self, function: Callable[[Any], Reals], x: Reals, base: Reals) -> Reals: ...
    def along(
        self, function: Callable[[Any], Reals], x: Reals, base: Reals, unit: float, v: Reals
    ) -> Reals: ...
