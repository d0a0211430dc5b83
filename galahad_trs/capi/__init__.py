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
    """Return a new handle and the default options.

    Parameters
    ----------
    dtype : {float64, float32}
        The precision of the build of TRS to use.

    Returns
    -------
    data : Data
        The handle.
    control : Control
        The default options.

    Raises
    ------
    ValueError, TypeError
        If ``dtype`` is neither.

    See Also
    --------
    trs_import : The next call.

    Examples
    --------
    >>> from galahad_trs import capi
    >>> data, control = capi.trs_initialize()
    >>> control.equality_problem
    False
    """
    data = Data(dtype)
    return data, data._open().defaults


def trs_read_specfile(control: Control, path: str | bytes | os.PathLike[str]) -> None:
    """Set options from the ``TRS``, ``SLS``, ``IR`` and ``NODEND`` blocks of a spec file.

    Parameters
    ----------
    control : Control
        The options to change.
    path : path-like
        The spec file.

    Raises
    ------
    ValueError
        If a line is bad. The message has its number, and ``control`` is left as it was.
    OSError
        If the file cannot be read.

    See Also
    --------
    trs_reset_control : Gives the new options to a handle.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from galahad_trs import capi
    >>> data, control = capi.trs_initialize()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "TRS.SPC")
    ...     _ = path.write_bytes(b"BEGIN TRS\\n factorization-limit 7\\nEND TRS")
    ...     capi.trs_read_specfile(control, path)
    >>> control.max_factorizations
    7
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

    Parameters
    ----------
    control : Control
        The options.
    data : Data
        The handle, from `trs_initialize`.
    n : int
        The number of unknowns.
    H_type : str
        The storage scheme: ``coordinate``, ``sparse_by_rows``, ``dense`` (the lower triangle by
        rows), ``diagonal``, ``scaled_identity``, ``identity``, ``zero`` or ``none``.
    H_row, H_col, H_ptr : array_like of int, optional
        The indices that the scheme needs. They start at 0, or at 1 with ``control.f_indexing``.

    Raises
    ------
    ValueError, TypeError
        If an argument is bad, or if a call that must come first has not been made.

    See Also
    --------
    trs_import_m, trs_import_a, trs_solve_problem : The calls that may follow.

    Examples
    --------
    >>> from galahad_trs import capi
    >>> data, control = capi.trs_initialize()
    >>> capi.trs_import(control, data, 2, "coordinate", [0, 1, 1], [0, 0, 1])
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
    """Take the pattern of one triangle of M.

    Parameters
    ----------
    data : Data
        The handle, from `trs_initialize`.
    M_type : str
        Any storage scheme of H but ``zero`` and ``none``.
    M_row, M_col, M_ptr : array_like of int, optional
        The indices that the scheme needs. They start at 0, or at 1 with ``control.f_indexing``.

    Raises
    ------
    ValueError, TypeError
        If an argument is bad, or if a call that must come first has not been made.

    See Also
    --------
    trs_import : Must come first.

    Examples
    --------
    >>> from galahad_trs import capi
    >>> data, control = capi.trs_initialize()
    >>> capi.trs_import(control, data, 2, "identity")
    >>> capi.trs_import_m(data, "diagonal")
    """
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

    Parameters
    ----------
    data : Data
        The handle, from `trs_initialize`.
    m : int
        The number of rows.
    A_type : str
        The storage scheme: ``coordinate``, ``sparse_by_rows``, ``sparse_by_columns``, ``dense`` (by
        rows) or ``dense_by_columns``.
    A_row, A_col, A_ptr : array_like of int, optional
        The indices that the scheme needs. They start at 0, or at 1 with ``control.f_indexing``.

    Raises
    ------
    ValueError, TypeError
        If an argument is bad, or if a call that must come first has not been made.

    See Also
    --------
    trs_import : Must come first.

    Examples
    --------
    >>> from galahad_trs import capi
    >>> data, control = capi.trs_initialize()
    >>> capi.trs_import(control, data, 2, "identity")
    >>> capi.trs_import_a(data, 1, "dense")
    """
    _checked(data)._import("A", _arguments.count(m, "m", 0), A_type, A_row, A_col, A_ptr)


def trs_reset_control(control: Control, data: Data) -> None:
    """Take new options for the solves that follow.

    Parameters
    ----------
    control : Control
        The options.
    data : Data
        The handle, from `trs_initialize`.

    Raises
    ------
    ValueError, TypeError
        If an argument is bad, or if a call that must come first has not been made.

    See Also
    --------
    trs_import : Takes the first options.

    Examples
    --------
    >>> from galahad_trs import capi
    >>> data, control = capi.trs_initialize()
    >>> capi.trs_import(control, data, 2, "identity")
    >>> control.equality_problem = True
    >>> capi.trs_reset_control(control, data)
    """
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
    """Minimize ``f + c'x + x'Hx/2``, and write the step into ``x``.

    The arrays go to C uncopied, so each must be 1-D, contiguous and of the handle's dtype. The
    exception is an A with dependent rows, of which TRS gets a copy without them. The GIL is
    released meanwhile.

    Parameters
    ----------
    data : Data
        The handle, from `trs_initialize`.
    radius, f : float
        The radius of the trust region, and the constant of the objective.
    c : ndarray, shape (n,)
        The gradient.
    H_val : ndarray or None
        The values of H, in the order of its pattern.
    x : ndarray, shape (n,)
        Receives the step.
    M_val, A_val : ndarray, optional
        The values of M and of A. None means the identity, and no constraints.
    y : ndarray, shape (m,), optional
        Receives the multipliers of ``Ax = 0``.

    Returns
    -------
    int
        GALAHAD's status, which is 0 if the problem is solved. The step is not certified.

    Raises
    ------
    ValueError, TypeError
        If an argument is bad, or if a call that must come first has not been made.

    See Also
    --------
    trs_information : Gives the multiplier and the objective.
    galahad_trs.solve : Takes ordinary matrices, and certifies its step.

    Examples
    --------
    >>> import numpy as np
    >>> from galahad_trs import capi
    >>> data, control = capi.trs_initialize()
    >>> capi.trs_import(control, data, 2, "identity")
    >>> x = np.empty(2)
    >>> capi.trs_solve_problem(data, 1.0, 0.0, np.array([3.0, 4]), None, x)
    0
    >>> x.round(6)
    array([-0.6, -0.8])
    """
    return _checked(data)._solve(radius, f, c, H_val, x, M_val, A_val, y)


def trs_information(data: Data) -> Inform:
    """Return a snapshot of what TRS reports about the last solve.

    Parameters
    ----------
    data : Data
        The handle, from `trs_initialize`.

    Returns
    -------
    Inform
        A copy, which later solves do not change.

    Raises
    ------
    ValueError, TypeError
        If an argument is bad, or if a call that must come first has not been made.

    See Also
    --------
    trs_solve_problem : The call that it reports on.

    Examples
    --------
    >>> import numpy as np
    >>> from galahad_trs import capi
    >>> data, control = capi.trs_initialize()
    >>> capi.trs_import(control, data, 2, "identity")
    >>> x = np.empty(2)
    >>> capi.trs_solve_problem(data, 1.0, 0.0, np.array([3.0, 4]), None, x)
    0
    >>> round(capi.trs_information(data).multiplier, 6)
    4.0
    """
    return _checked(data)._information()


def trs_terminate(data: Data) -> None:
    """Free the handle now. Any later call with it, other than this one, raises `ValueError`.

    Parameters
    ----------
    data : Data
        The handle, from `trs_initialize`.

    Raises
    ------
    TypeError
        If ``data`` is not a handle.

    See Also
    --------
    trs_initialize : Makes a new handle.

    Examples
    --------
    >>> from galahad_trs import capi
    >>> data, control = capi.trs_initialize()
    >>> capi.trs_terminate(data)
    """
    _checked(data)._free()
