"""Bounds and constraints with leading axes, for the batches."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from galahad_trs._arguments.arrays import Reals, contiguous, real_array
from galahad_trs._arguments.linear import parts_of
from galahad_trs._errors import BadValue


def stacked_side(side: Any, count: int, name: str, holder: str) -> Reals:
    """With so many entries along its last axis, which `holder` has."""
    if side.ndim and side.shape[-1] not in (1, count):
        raise BadValue(name, f"have a side of shape {side.shape}, but {holder}")
    return contiguous(np.broadcast_to(side, (*side.shape[:-1], count)), name)


def _joined(arrays: Sequence[Any], axis: int) -> Reals:
    """Along this negative axis. The axes before it broadcast."""
    try:
        shape = np.broadcast_shapes(*(array.shape[:axis] for array in arrays))
    except ValueError:
        raise BadValue("constraints", "have leading axes that do not broadcast") from None
    parts = [np.broadcast_to(array, shape + array.shape[axis:]) for array in arrays]
    return contiguous(np.concatenate(parts, axis), "constraints")


def stacked_constraints(given: Any, n: int, source: str) -> tuple[Reals, Reals, Reals]:
    """C, of shape (..., m, n), and its sides, of shape (..., m)."""
    parts = []
    for C, *sides in parts_of(given) or [(np.empty((0, n)), np.empty(0), np.empty(0))]:
        C = np.atleast_2d(real_array(C, "constraints"))
        if C.shape[-1] != n:
            raise BadValue(
                "constraints", f"have {C.shape[-1]} columns, but {source} has {n} unknowns"
            )
        holder = f"their matrix has {C.shape[-2]} rows"
        parts.append(
            (C, *(stacked_side(side, C.shape[-2], "constraints", holder) for side in sides))
        )
    matrices, lower, upper = zip(*parts, strict=True)
    return _joined(matrices, -2), _joined(lower, -1), _joined(upper, -1)
