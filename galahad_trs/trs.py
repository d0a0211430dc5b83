"""A stand-in for ``galahad.trs``, GALAHAD's own binding, with the same calls and dictionaries.

Each thread has its own state. Each step is checked, and is replaced if it is not a global
minimizer.

Examples
--------
>>> import numpy as np
>>> from galahad_trs import trs
>>> options = trs.initialize()
>>> trs.load(2, "diagonal", 2, None, None, None, options)
>>> trs.solve_problem(2, 10.0, 0.0, np.ones(2), 2, np.array([2.0, 4.0]))
array([-0.5 , -0.25])
>>> trs.information()["obj"]
-0.375
>>> trs.terminate()
"""

import threading
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from galahad_trs import _dictionaries, _operands, capi
from galahad_trs._errors import TRSError
from galahad_trs._operands import Reals
from galahad_trs._solver import solve

__all__ = ["information", "initialize", "load", "load_a", "load_m", "solve_problem", "terminate"]

_UNSUITABLE_M, _ILL_CONDITIONED, _LIMIT = -15, -16, -18
_ERRORS = {
    -1: (RuntimeError, "an allocation error occurred; see inform['bad_alloc']"),
    -2: (RuntimeError, "a deallocation error occurred; see inform['bad_alloc']"),
    -3: (ValueError, "a restriction was violated: radius must be positive, and x feasible"),
}
_WARNINGS = {
    -9: "the analysis phase of the factorization failed",
    -10: "the factorization failed",
    _UNSUITABLE_M: "the provided preconditioner is flawed: M is not positive definite",
    _ILL_CONDITIONED: "the problem is so ill-conditioned that no step could be certified",
    _LIMIT: "too many iterations have been performed; raise options['max_factorizations']",
}
_SAME_STEP = 1e-9  # TRS's step stands if it is this close, relatively, to the certified one


@dataclass
class _State:
    data: capi.Data
    control: capi.Control
    corrections: dict[str, Any] = field(default_factory=dict)  # to the inform of TRS


_local = threading.local()


def _state(loaded: bool = True) -> _State:
    state: _State | None = getattr(_local, "state", None)
    if state is None:
        raise RuntimeError("package has not been initialised: call initialize first")
    if loaded and "H" not in state.data._patterns:
        raise RuntimeError("matrix structure has not been initialised: call load first")
    return state


def _check_size(given: Any, name: str, actual: int) -> None:
    if _operands.count(given, name, 0) != actual:
        raise ValueError(f"{name} is {given}, but {actual} was loaded")


def _pattern(name: str, entries: int, row: Any, col: Any, ptr: Any) -> tuple[Any, Any, Any]:
    for part, indices in (("row", row), ("col", col)):
        if indices is not None and np.shape(indices) != (entries,):
            raise TypeError(f"{name}_{part} must be a 1-D array of length {name}_ne = {entries}")
    return row, col, ptr


def _vector(value: Any, name: str, size: int, needed: int) -> Reals:
    array = _operands.real_array(value, name)
    if array.shape != (size,) or size < needed:
        raise TypeError(f"{name} must be a 1-D array of length {max(size, needed)}")
    return _operands.contiguous(array[:needed], name)


def _values(state: _State, name: str, entries: int, values: Any) -> Reals | None:
    pattern = state.data._patterns.get(name)
    if pattern is None:
        return None
    if pattern.entries == 0:
        return np.empty(0)
    return _vector(values, f"{name}_val", entries, pattern.entries)


def _apply(state: _State, options: dict[str, Any] | None) -> None:
    _dictionaries.apply_options(state.control, options)
    capi.trs_reset_control(state.control, state.data)


def initialize() -> dict[str, Any]:
    """Start afresh in this thread, and return the default options."""
    _local.state = state = _State(*capi.trs_initialize())
    return _dictionaries.to_dictionary(state.control)


def load(
    n: int,
    H_type: str,
    H_ne: int,
    H_row: Any,
    H_col: Any,
    H_ptr: Any,
    options: dict[str, Any] | None = None,
) -> None:
    """Take the 0-based pattern of H's lower triangle, in a scheme of `capi.trs_import`."""
    state = _state(loaded=False)
    _apply(state, options)
    pattern = _pattern("H", H_ne, H_row, H_col, H_ptr)
    capi.trs_import(state.control, state.data, n, H_type, *pattern)


def load_m(
    n: int,
    M_type: str,
    M_ne: int,
    M_row: Any,
    M_col: Any,
    M_ptr: Any,
    options: dict[str, Any] | None = None,
) -> None:
    """Take the pattern of M's lower triangle."""
    state = _state()
    _check_size(n, "n", state.data._unknowns())
    _apply(state, options)
    capi.trs_import_m(state.data, M_type, *_pattern("M", M_ne, M_row, M_col, M_ptr))


def load_a(
    m: int,
    A_type: str,
    A_ne: int,
    A_row: Any,
    A_col: Any,
    A_ptr: Any,
    options: dict[str, Any] | None = None,
) -> None:
    """Take the pattern of A. From now on, `solve_problem` returns ``(x, y)``."""
    state = _state()
    _apply(state, options)
    capi.trs_import_a(state.data, m, A_type, *_pattern("A", A_ne, A_row, A_col, A_ptr))


def _certify(
    state: _State, radius: float, f: float, g: Reals, values: dict[str, Any], x: Reals, y: Reals
) -> int:
    """Solve again with a certificate, overwrite x and y if they differ, and return the status."""
    inform = capi.trs_information(state.data)
    patterns = state.data._patterns
    matrices: dict[str, Any] = {
        name: patterns[name].operand(patterns[name].expand(given, x.dtype))
        for name, given in values.items()
        if given is not None
    }
    if state.control.force_Newton and inform.status == 0 and inform.x_norm > radius:
        return 0
    try:
        result = solve(
            g=g, radius=radius, f=f, equality=state.control.equality_problem, **matrices,
            initial_multiplier=inform.multiplier if np.isfinite(inform.multiplier) else None,
        )  # fmt: skip
    except TRSError as error:
        x[:] = error.x
        state.corrections = {"status": error.status}
        return error.status
    except ValueError as error:
        if not str(error).startswith("M "):  # TRS lets an M pass that is singular to rounding
            raise
        state.corrections = {"status": _UNSUITABLE_M}
        return _UNSUITABLE_M
    distance = np.abs(x - result.x).max()
    if inform.status == 0 and distance <= _SAME_STEP * np.abs(result.x).max():
        return 0
    x[:] = result.x
    if result.y is not None:
        y[:] = result.y
    state.corrections = {"status": 0, "obj": result.fun}
    for name in ("x_norm", "multiplier", "hard_case"):
        state.corrections[name] = getattr(result, name)
    return 0


def solve_problem(
    n: int,
    radius: float,
    f: float,
    g: Any,
    H_ne: int,
    H_val: Any,
    M_ne: int = 0,
    M_val: Any = None,
    m: int = 0,
    A_ne: int = 0,
    A_val: Any = None,
) -> Reals | tuple[Reals, Reals]:
    """Return the minimizer x, or ``(x, y)`` once `load_a` has been called.

    A failure gives a `RuntimeWarning`, and its status in `information`.
    """
    state = _state()
    _check_size(n, "n", state.data._unknowns())
    constraints = state.data._patterns.get("A")
    if constraints is not None:
        _check_size(m, "m", constraints.rows)
    g = _vector(g, "g", n, n)
    given = {"H": (H_ne, H_val), "M": (M_ne, M_val), "A": (A_ne, A_val)}
    values = {name: _values(state, name, *pair) for name, pair in given.items()}
    x, y = np.zeros(n), np.zeros(m)
    state.corrections = {}
    H, M, A = values.values()
    status = capi.trs_solve_problem(state.data, radius, f, g, H, x, M, A, y)
    if status in _ERRORS:
        kind, message = _ERRORS[status]
        raise kind(message)
    if status != _UNSUITABLE_M and not (status == _LIMIT and state.control.max_factorizations > 0):
        status = _certify(state, radius, f, g, values, x, y)
    if status:
        warnings.warn(_WARNINGS[status], RuntimeWarning, stacklevel=2)
    return x if constraints is None else (x, y)


def information() -> dict[str, Any]:
    """Return the inform dictionary of the last solve."""
    state = _state(loaded=False)
    return _dictionaries.to_dictionary(capi.trs_information(state.data)) | state.corrections


def terminate() -> None:
    """Free this thread's state."""
    capi.trs_terminate(_state(loaded=False).data)
    del _local.state
