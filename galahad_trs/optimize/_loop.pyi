from typing_extensions import disjoint_base

@disjoint_base
class Loop:
    @property
    def status(self) -> int: ...
    @property
    def iterations(self) -> int: ...
    @property
    def evaluations(self) -> int: ...
