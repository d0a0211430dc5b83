"""SciPy's two conventions for a callback."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

from scipy.optimize import OptimizeResult


def _wants_result(callback: Callable[..., Any]) -> bool:
    """Whether its signature asks for SciPy's newer convention."""
    lazily: dict[str, Any] = {}
    if sys.version_info >= (3, 14):  # which would otherwise evaluate the annotations
        import annotationlib

        lazily["annotation_format"] = annotationlib.Format.FORWARDREF
    try:
        return set(inspect.signature(callback, **lazily).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # some built-in functions have no signature
        return False


class Callback:
    def __init__(self, function: Callable[..., Any] | None) -> None:
        self._function = function
        self._wants_result = function is not None and _wants_result(function)

    def asks_to_stop(self, state: Callable[[], OptimizeResult]) -> bool:
        try:
            if self._function is not None and self._wants_result:
                self._function(intermediate_result=state())
            elif self._function is not None:
                self._function(state().x)
        except StopIteration:
            return True
        return False
