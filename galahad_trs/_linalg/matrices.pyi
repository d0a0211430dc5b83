LAYOUTS: dict[str, int]
TRIANGLES: dict[str | None, int]
