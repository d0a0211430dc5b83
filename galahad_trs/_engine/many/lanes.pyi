from typing import Self, final

WIDTH: int

@final
class Lanes:
    def __new__(cls, n: int, m: int, has_M: bool, equality: bool) -> Self: ...

def fit_in_lanes(n: int, m: int) -> bool: ...
