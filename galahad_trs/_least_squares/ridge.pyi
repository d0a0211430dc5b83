from typing import Any, final

class Ridge:
    def __init__(self, *arguments: Any) -> None: ...

@final
class Triangular(Ridge): ...

@final
class Bidiagonal(Ridge):
    def find(self, alpha: Any, beta: Any, radius: float, x: Any) -> tuple[float, bool, bool]: ...
