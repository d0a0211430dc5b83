"""Checks sizes, patterns and values, in the forms that the official binding takes."""

from typing import Any

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import Reals
from galahad_trs._errors import BadType, BadValue, NotFinite
from galahad_trs._galahad.runtime import is_finite
from galahad_trs.capi._storage import Pattern, read_pattern
from galahad_trs.trs._checked import State
from galahad_trs.trs._tuned import Values

_FLOAT64 = np.dtype(np.float64)


def check_size(given: Any, name: str, actual: int) -> None:
    if _arguments.count(given, name, 0) != actual:
        raise BadValue(name, f"is {given}, but {actual} was loaded")


def read_matrix_pattern(
    name: str, scheme: Any, shape: tuple[int, int], entries: int, row: Any, col: Any, ptr: Any
) -> Pattern:
    for part, indices in (("row", row), ("col", col)):
        if indices is not None and np.shape(indices) != (entries,):
            raise BadType(f"{name}_{part}", f"must be a 1-D array of length {name}_ne = {entries}")
    if str(scheme).strip().lower().startswith("sparse_by") and np.ndim(ptr) == 1 and len(ptr):
        used = ptr[-1] if isinstance(ptr[-1], int | np.integer) else entries  # the rest is spare
        row, col = (None if each is None else each[: max(used, 0)] for each in (row, col))
    return read_pattern(name, scheme, *shape, None, row, col, ptr)


def read_vector(value: Any, name: str, size: int, needed: int) -> Reals:
    if size != needed or not _arguments.is_plain(value, (needed,)):
        value = _arguments.real_array(value, name)
        if value.shape != (size,) or size < needed:
            raise BadType(name, f"must be a 1-D array of length {max(size, needed)}")
        value = _arguments.contiguous(value[:needed], name)
    if not is_finite(value):
        raise NotFinite(name)
    return value  # type: ignore[no-any-return]


def read_values(state: State, given: dict[str, tuple[int, Any]]) -> Values:
    """Of each matrix that takes part, from its count of entries and its array."""
    found = {}
    for name, (entries, values) in given.items():
        pattern = state.trs.patterns.get(name)
        size = 0 if values is None else np.size(values)
        is_given = size > 0
        if pattern is None and is_given:
            cause = f"was given, but load_{name.lower()} was not called for this n"
            raise BadValue(f"{name}_val", cause)
        if pattern is not None and (is_given or name not in state.carried):
            needed = pattern.entries
            if size != needed:
                pattern.refuse_whole_matrix(values)
            values = read_vector(values, f"{name}_val", entries, needed) if needed else np.empty(0)
            found[name] = pattern.expand(values, _FLOAT64)
    return found
