"""What the engine gives to Python code."""

from dataclasses import dataclass

import numpy as np

from galahad_trs._arguments import Reals
from galahad_trs._galahad.library import STATUSES

ILL_CONDITIONED, LIMIT_REACHED = STATUSES["ill conditioned"], STATUSES["limit reached"]
OUT_OF_REACH = -103  # the status of a problem with no feasible point in the trust region


@dataclass
class Answer:
    """The best step that was found, with the fields of `Result`. It is feasible in any case, and
    a success if `status` is 0."""

    x: Reals
    multiplier: float
    on_boundary: bool
    hard_case: bool = False
    factorizations: int = 0
    status: int = 0
    y: Reals | None = None
    z: Reals | None = None
    fun: float = np.nan
    x_norm: float = np.nan
    residual: float = np.nan
    method: str = ""
    certified: bool = False
    products: int = 0
    w: Reals | None = None
