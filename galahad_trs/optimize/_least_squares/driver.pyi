from collections.abc import Callable
from typing import Any, final

from galahad_trs._arguments import Box, Reals
from galahad_trs.optimize._fits.fit import Fit

FAILURES: dict[int, str]

def call(function: Callable[..., Any], args: Any, kwargs: Any, x: Any) -> Any: ...

@final
class Driver:
    def __init__(
        self,
        function: Callable[..., Any],
        x0: Reals,
        box: Box | None,
        feasible_set: Any,
        options: Any,
        args: tuple[Any, ...],
        kwargs: dict[str, Any],
        keeps_jacobian: bool,
    ) -> None: ...
    @property
    def fit(self) -> Fit: ...
    @property
    def calls(self) -> int: ...
    @property
    def options(self) -> Any: ...
    def use_curve(self, model: Callable[..., Any], xdata: Any, ydata: Reals) -> None: ...
    def run(self, pattern: Any, observer: Any, mapping: Any) -> None: ...
    def covariance(self, free: int, is_absolute: bool) -> tuple[Reals, bool]: ...
    def release(self) -> None: ...
