from typing import Any, Self, final

from galahad_trs._arguments import Reals

@final
class ManyFits:
    def __new__(cls, model: Any, options: Any, n: int, rows: int, absolute_sigma: bool) -> Self: ...
    def run(
        self,
        y: Reals,
        weights: Reals | None,
        starts: Reals,
        box: tuple[Reals, Reals] | None,
        feasible_sets: list[Any] | None,
        freedom: Reals,
        results: list[Any],
    ) -> None: ...
