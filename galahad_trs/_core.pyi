from typing import Any, Self, TypeVar, final

import numpy as np
from numpy.typing import DTypeLike, NDArray

from galahad_trs._operands import Indices, Operand, Reals
from galahad_trs._structs import *  # noqa: F403
from galahad_trs._structs import Inform, Struct

_S = TypeVar("_S", bound=Struct)
_Array = NDArray[Any]

STANDARD_OUTPUT: int

def bind_blas(capsules: dict[str, Any]) -> bool: ...
def independent_rows(operand: Operand, n: int, tolerance: float) -> Indices: ...
def is_single(dtype: DTypeLike) -> bool: ...
def restore_struct(cls: type[_S], single: bool, contents: bytes) -> _S: ...

@final
class Field:
    def __init__(self, *args: Any, **kwargs: Any) -> None: ...
    @property
    def name(self) -> str: ...
    @property
    def keyword(self) -> str | None: ...
    @property
    def size(self) -> int: ...
    @property
    def kind(self) -> str | type[Struct]: ...

@final
class Turn:
    def __enter__(self) -> None: ...
    def __exit__(self, kind: object, error: object, traceback: object) -> None: ...

@final
class Handle:
    def __new__(cls, single: bool) -> Self: ...
    @property
    def defaults(self) -> Any: ...
    def accepts(self, control: Struct) -> bool: ...
    def import_pattern(
        self,
        matrix: str,
        rows: int,
        storage: bytes,
        row: _Array | None,
        column: _Array | None,
        control: Struct,
    ) -> None: ...
    def reset_control(self, control: Struct) -> None: ...
    def solve(
        self,
        radius: float,
        f: float,
        c: _Array,
        H: _Array,
        x: _Array,
        M: _Array | None,
        A: _Array | None,
        y: _Array | None,
    ) -> int: ...
    def information(self) -> Inform: ...

@final
class Pipeline:
    def load(
        self, H: Operand, M: Operand | None, A: Operand | None, keep_analysis: bool
    ) -> None: ...
    def solve(
        self,
        g: Reals,
        radius: float,
        f: float,
        equality: bool,
        initial_multiplier: float,
        limit: int,
        x: Reals,
        y: Reals | None,
    ) -> tuple[int, tuple[float, float, float, bool, bool, int, float, str]]: ...

@final
class Batch:
    cancelled: bool
    def __new__(
        cls,
        H: Operand | None,
        M: Operand | None,
        A: Operand | None,
        g: Reals,
        choices: NDArray[np.int64],
        radius: Reals,
        f: Reals,
        equality: bool,
        x: Reals,
        y: Reals | None,
        records: _Array,
    ) -> Self: ...
    def run(self, start: int, stop: int) -> None: ...
