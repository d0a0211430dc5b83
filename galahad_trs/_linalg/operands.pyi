from typing import Any

LAYOUTS: dict[str, int]
PACKED_TRIANGLE: int
TRIANGLES: dict[str | None, int]

def is_diagonal_operand(operand: tuple[Any, ...] | None) -> bool: ...
