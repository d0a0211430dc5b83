from typing import Any, NamedTuple, final

from galahad_trs._arguments import Reals
from galahad_trs.optimize._loop import Loop

REBUILD: int

class Point(NamedTuple):
    x: Reals
    f: float
    g: Reals
    slope: float

@final
class Descent(Loop):
    @property
    def point(self) -> Any: ...
    @property
    def culprit(self) -> str | None: ...
    @property
    def trust_radius(self) -> float: ...
    def raise_radius(self, radius: float) -> None: ...
    def run(
        self,
        model: Any,
        region: Any,
        stop: Any,
        x0: Reals,
        longest: float,
        boldest: float,
        eta: float,
        is_single: bool,
    ) -> int | None: ...
