"""What a bad argument raises. Callers see a ValueError or a TypeError; our own code goes by the
class and the fields, and never by the words."""

from typing import Any


class BadArgument(Exception):
    """The message is `argument`, as the caller knows it, and then `cause`."""

    def __init__(self, argument: str, cause: str) -> None:
        super().__init__(f"{argument} {cause}")
        self.argument, self.cause = argument, cause

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.argument, self.cause), self.__dict__


class BadType(BadArgument, TypeError):
    pass


class BadValue(BadArgument, ValueError):
    pass


class NotFinite(BadValue):
    def __init__(
        self, argument: str, cause: str = "must be finite, but holds NaN or infinity"
    ) -> None:
        super().__init__(argument, cause)


class NotSymmetric(BadValue):
    def __init__(
        self, argument: str, cause: str = "is not symmetric: u'Hv and v'Hu differ"
    ) -> None:
        super().__init__(argument, cause)


class Unbounded(BadValue):
    """The radius is infinite, and the objective has no least value."""
