"""What a solve raises when it has no certified answer."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from galahad_trs._galahad.library import STATUSES


class TRSError(RuntimeError):
    """A step could not be certified as a global minimizer, or products did not converge.

    Attributes
    ----------
    status : int
        GALAHAD's status code for the cause.
    x : ndarray
        The best feasible step that was found.
    """

    __module__ = "galahad_trs"

    def __init__(self, message: str, status: int, x: NDArray[np.floating[Any]]) -> None:
        super().__init__(message)
        self.status = status
        self.x = x

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.status, self.x), self.__dict__


class CertificationError(TRSError):
    """The problem is too ill-conditioned for any route to reach its answer (status -16)."""

    __module__ = "galahad_trs"


class FactorizationLimitError(TRSError):
    """The solve needed more than ``max_factorizations`` (status -18)."""

    __module__ = "galahad_trs"


ILL_CONDITIONED, LIMIT_REACHED = STATUSES["ill conditioned"], STATUSES["limit reached"]
_CAUSES = {
    ILL_CONDITIONED: (CertificationError, "the problem is too ill-conditioned"),
    LIMIT_REACHED: (FactorizationLimitError, "max_factorizations was reached"),
}


def for_status(status: int, x: NDArray[np.floating[Any]], by_products: bool = False) -> TRSError:
    kind, cause = _CAUSES[status]
    lead = "no certified minimizer"
    if by_products:
        lead, cause = "no convergence", f"{cause}, or the products with H are not accurate enough"
    message = f"{lead}: {cause} (status {status}); .x is the best step found"
    return kind(message, status, x)
