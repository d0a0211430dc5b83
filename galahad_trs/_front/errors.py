"""What a solve raises when it has no answer."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from galahad_trs import _arguments
from galahad_trs._arguments import Box
from galahad_trs._engine.answer import ILL_CONDITIONED, LIMIT_REACHED, OUT_OF_REACH, Answer
from galahad_trs._errors import BadValue
from galahad_trs._front.result import Result
from galahad_trs._galahad.structs import Inform


class TRSError(RuntimeError):
    """A step could not be certified as a global minimizer, or products did not converge.

    Parameters
    ----------
    message, status, x
        The text of the error, and its attributes.

    Attributes
    ----------
    status : int
        GALAHAD's status code for the cause.
    x : ndarray
        The best feasible step that was found, or with ``method="trs"``, TRS's last step.
    inform : capi.Inform or None
        The report of TRS, with ``method="trs"``.

    See Also
    --------
    CertificationError, FactorizationLimitError : Its two subclasses.

    Examples
    --------
    >>> import galahad_trs
    >>> try:
    ...     galahad_trs.solve([[1, 2], [2, 1]], [1, 0], 1.0, max_factorizations=0)
    ... except galahad_trs.TRSError as error:
    ...     print(error.status, error.x.shape)
    -18 (2,)
    """

    __module__ = "galahad_trs"
    inform: Inform | None = None

    def __init__(self, message: str, status: int, x: NDArray[np.floating[Any]]) -> None:
        super().__init__(message)
        self.status = status
        self.x = x

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.status, self.x), self.__dict__


class CertificationError(TRSError):
    """The problem is too ill-conditioned for any route to reach its answer (status -16).

    See Also
    --------
    TRSError : The base class, with the parameters, the attributes and an example.
    """

    __module__ = "galahad_trs"


class FactorizationLimitError(TRSError):
    """The solve needed more than ``max_factorizations`` (status -18).

    See Also
    --------
    TRSError : The base class, with the parameters, the attributes and an example.
    """

    __module__ = "galahad_trs"


class InfeasibleError(ValueError):
    """No point of the trust region satisfies the bounds and the constraints.

    Parameters
    ----------
    least_radius, x, w, z
        Its attributes.

    Attributes
    ----------
    least_radius : float
        The norm of the nearest feasible point. It is infinite if the constraints contradict each
        other.
    x : ndarray or None
        That point, if there is one.
    w, z : ndarray or None
        The evidence: weights for the rows and for the bounds, with the signs of `Result.w` and
        `Result.z`, and zero where a side plays no part. If the constraints contradict each other,
        ``C'w = z``, but for the rows of ``A``. Otherwise they are the multipliers of the nearest
        point. Each is None if there are no such sides.

    See Also
    --------
    solve : Its argument ``relax`` gives a step in this case too.

    Examples
    --------
    >>> import galahad_trs
    >>> try:
    ...     galahad_trs.solve(1.0, [0, 0], 1.0, constraints=([3, 4], 10, None))
    ... except galahad_trs.InfeasibleError as error:
    ...     print(round(error.least_radius, 9), error.x.round(9))
    2.0 [1.2 1.6]
    """

    __module__ = "galahad_trs"

    def __init__(
        self,
        least_radius: float,
        x: NDArray[np.floating[Any]] | None,
        w: NDArray[np.float64] | None = None,
        z: NDArray[np.float64] | None = None,
    ) -> None:
        message = "the bounds and constraints are inconsistent: no x satisfies them all"
        if x is not None:
            message = (
                "radius is too small for the bounds and constraints: the nearest feasible point "
                f"has a norm of {least_radius:.6g}"
            )
        if culprits := [*_named(w, "row"), *_named(z, "bound")]:
            message += f"; see {' and '.join(culprits)}"
        super().__init__(message)
        self.least_radius, self.x, self.w, self.z = least_radius, x, w, z

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.least_radius, self.x, self.w, self.z)


def _named(weights: NDArray[np.float64] | None, kind: str) -> list[str]:
    """The first few sides that have a weight, if any do."""
    numbers = [] if weights is None else [str(i) for i in np.flatnonzero(weights)]
    if not numbers:
        return []
    more = f" and {len(numbers) - _MOST_NAMED} more" if len(numbers) > _MOST_NAMED else ""
    return [f"{kind}{'s' * (len(numbers) > 1)} {', '.join(numbers[:_MOST_NAMED])}{more}"]


def _infeasible(answer: Answer) -> InfeasibleError:
    if answer.x_norm < np.inf:
        return InfeasibleError(answer.x_norm, answer.x, answer.w, answer.z)
    evidence = answer.w, answer.z
    size = max(abs(part).max(initial=0) for part in evidence if part is not None) or 1.0
    w, z = (None if part is None else part / size for part in evidence)
    return InfeasibleError(np.inf, None, w, z)


_MOST_NAMED = 5
_CAUSES = {
    ILL_CONDITIONED: (CertificationError, "the problem is too ill-conditioned"),
    LIMIT_REACHED: (FactorizationLimitError, "max_factorizations was reached"),
}


def _failure(status: int, x: Any, by_products: bool, inform: Inform | None) -> TRSError:
    """Raise this directly: a local name for it would make a cycle that keeps the solver alive."""
    kind, cause = _CAUSES.get(status, (TRSError, "TRS has failed; see .inform"))
    lead = "no convergence" if by_products else "no certified minimizer"
    if by_products:
        cause += (
            ", or the products with H are not accurate enough; try an M that evens out the units "
            "of the unknowns, or an rtol that allows a rougher step"
        )
    message = f"{lead}: {cause} (status {status}); .x is the best step found"
    error = kind(message, status, x)
    error.inform = inform
    return error


def result_or_raise(
    answer: Answer, single: bool, by_products: bool, box: Box | None, inform: Inform | None = None
) -> Result:
    """Hand a step to the caller: in float32 if `single`, and in an error if it has a status."""
    fields = vars(answer)
    status = fields.pop("status")
    if status == OUT_OF_REACH:
        raise _infeasible(answer)
    if single:
        if _arguments.overflows_float32(fields["x"]):
            raise BadValue("radius", "is so large that x overflows float32; pass H or g as float64")
        x = fields["x"]
        fields["x"] = x.astype(np.float32) if box is None else box.rounded(x, np.float32)
    if inform is not None:
        fields["inform"] = inform
    if status:
        raise _failure(status, fields["x"], by_products, inform)
    result = object.__new__(Result)  # a frozen __init__ takes as long as a small solve
    object.__setattr__(result, "__dict__", fields)
    return result
