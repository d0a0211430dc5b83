from typing import Any, final

from typing_extensions import disjoint_base

@disjoint_base
class Ridge: ...

@final
class Triangular(Ridge): ...

@final
class Bidiagonal(Ridge):
    def find(self, alpha: Any, beta: Any, radius: float, x: Any) -> tuple[float, bool, bool]: ...
