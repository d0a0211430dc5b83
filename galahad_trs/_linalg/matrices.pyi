from typing import Any

LAYOUTS: dict[str, int]
PACKED_TRIANGLE: int
TRIANGLES: dict[str | None, int]

def inner(a: Any, b: Any) -> float: ...
def length_of(a: Any) -> float: ...
