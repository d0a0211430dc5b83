"""GALAHAD's C interface to TRS, call for call, made memory-safe.

Sizes come from the arrays. A call that would crash C raises `TypeError` or `ValueError`. Unlike
`galahad_trs.solve`, this layer does not certify its answers: it returns TRS's status.

Examples
--------
>>> import numpy as np
>>> from galahad_trs import capi
>>> data, control = capi.trs_initialize()
>>> capi.trs_import(control, data, 3, "coordinate", [0, 1, 2, 2], [0, 1, 2, 0])
>>> c, H_val, x = np.array([5.0, 0, 4]), np.array([1.0, 2, 3, 4]), np.empty(3)
>>> capi.trs_solve_problem(data, 1.0, 0.0, c, H_val, x)
0
>>> round(capi.trs_information(data).multiplier, 9)
4.0
>>> capi.trs_terminate(data)
"""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from galahad_trs import _arguments
from galahad_trs._errors import BadType
from galahad_trs._galahad.structs import Control, Inform
from galahad_trs.capi import _specfile
from galahad_trs.capi._data import Data

__all__ = [
    "Control",
    "Data",
    "Inform",
    "trs_import",
    "trs_import_a",
    "trs_import_m",
    "trs_information",
    "trs_initialize",
    "trs_read_specfile",
    "trs_reset_control",
    "trs_solve_problem",
    "trs_terminate",
]


def _checked(data: Data) -> Data:
    if not isinstance(data, Data):
        raise BadType("data", f"must come from trs_initialize, not be a {type(data).__name__}")
    return data


def trs_initialize(dtype: DTypeLike = np.float64) -> tuple[Data, Control]:
    """Return a new handle and the default options, for ``float64`` or ``float32``."""
    data = Data(dtype)
    return data, data._open().defaults


def trs_read_specfile(control: Control, path: str | bytes | os.PathLike[str]) -> None:
    """Set options from the ``TRS``, ``SLS``, ``IR`` and ``NODEND`` blocks of a spec file.

    A bad line raises `ValueError` with its number, and leaves ``control`` as it was.
    """
    if not isinstance(control, Control):
        raise BadType("control", f"must be a Control, not a {type(control).__name__}")
    _specfile.read(control, path)


def trs_import(
    control: Control,
    data: Data,
    n: int,
    H_type: str,
    H_row: ArrayLike | None = None,
    H_col: ArrayLike | None = None,
    H_ptr: ArrayLike | None = None,
) -> None:
    """Take the options and the pattern of one triangle of H, and forget any M and A.

    ``H_type`` is ``coordinate``, ``sparse_by_rows``, ``dense`` (the lower triangle by rows),
    ``diagonal``, ``scaled_identity``, ``identity``, ``zero`` or ``none``.
    """
    n = _arguments.count(n, "n", 1)
    _checked(data)._import("H", n, H_type, H_row, H_col, H_ptr, control=control)


def trs_import_m(
    data: Data,
    M_type: str,
    M_row: ArrayLike | None = None,
    M_col: ArrayLike | None = None,
    M_ptr: ArrayLike | None = None,
) -> None:
    """Take the pattern of one triangle of M, in any scheme of H but ``zero`` and ``none``."""
    _checked(data)._import("M", 0, M_type, M_row, M_col, M_ptr)


def trs_import_a(
    data: Data,
    m: int,
    A_type: str,
    A_row: ArrayLike | None = None,
    A_col: ArrayLike | None = None,
    A_ptr: ArrayLike | None = None,
) -> None:
    """Take the pattern of the m x n matrix A, whose rows may be dependent.

    ``A_type`` is ``coordinate``, ``sparse_by_rows``, ``sparse_by_columns``, ``dense`` (by rows)
    or ``dense_by_columns``.
    """
    _checked(data)._import("A", _arguments.count(m, "m", 0), A_type, A_row, A_col, A_ptr)


def trs_reset_control(control: Control, data: Data) -> None:
    """Take new options for the solves that follow."""
    _checked(data)._reset(control)


def trs_solve_problem(
    data: Data,
    radius: float,
    f: float,
    c: NDArray[Any],
    H_val: NDArray[Any] | None,
    x: NDArray[Any],
    M_val: NDArray[Any] | None = None,
    A_val: NDArray[Any] | None = None,
    y: NDArray[Any] | None = None,
) -> int:
    """Minimize ``f + c'x + x'Hx/2``, write into ``x`` and ``y``, and return GALAHAD's status.

    The arrays go to C uncopied, so each must be 1-D, contiguous and of the handle's dtype. The GIL
    is released meanwhile. ``M_val=None`` means the identity and ``A_val=None`` no constraints.
    """
    return _checked(data)._solve(radius, f, c, H_val, x, M_val, A_val, y)


def trs_information(data: Data) -> Inform:
    """Return a snapshot of what TRS reports about the last solve."""
    return _checked(data)._information()


def trs_terminate(data: Data) -> None:
    """Free the handle now. Any later call with it, other than this one, raises `ValueError`."""
    _checked(data)._free()
