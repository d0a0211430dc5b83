LAYOUTS: dict[str, int]
PACKED_TRIANGLE: int
TRIANGLES: dict[str | None, int]
