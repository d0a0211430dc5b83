from typing import Any

from typing_extensions import disjoint_base

@disjoint_base
class DifferenceColumns:
    def use_pattern(self, pattern: Any, groups: Any) -> None: ...
