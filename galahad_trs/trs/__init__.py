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

import contextlib
import copy
import re
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from galahad_trs import _arguments, capi
from galahad_trs._arguments import Operand, Reals
from galahad_trs._front.errors import ILL_CONDITIONED, LIMIT_REACHED, TRSError
from galahad_trs._front.solver import new_pipeline, solve
from galahad_trs.trs import _options

__all__ = ["information", "initialize", "load", "load_a", "load_m", "solve_problem", "terminate"]

_UNSUITABLE_M = -15
_ERRORS = {
    -1: (RuntimeError, "an allocation error occurred; see inform['bad_alloc']"),
    -2: (RuntimeError, "a deallocation error occurred; see inform['bad_alloc']"),
    -3: (ValueError, "a restriction was violated: radius must be positive, and x feasible"),
}
_WARNINGS = {
    -9: "the analysis phase of the factorization failed",
    -10: "the factorization failed",
    _UNSUITABLE_M: "the provided preconditioner is flawed: M is not positive definite",
    ILL_CONDITIONED: "the problem is so ill-conditioned that no step could be certified",
    LIMIT_REACHED: "too many iterations have been performed; raise options['max_factorizations']",
}
_SAME_MULTIPLIERS = 1e-9  # TRS's y stands if it is this close, relatively, to the certified one


@dataclass
class _State:
    data: capi.Data
    control: capi.Control
    corrections: dict[str, Any] = field(default_factory=dict)  # to the inform of TRS
    patterns: dict[str, tuple[Any, ...]] = field(default_factory=dict)  # as M and A were loaded
    carried: set[str] = field(default_factory=set)  # over a later `load`, so optional


_local = threading.local()


def _state(loaded: bool = True) -> _State:
    state: _State | None = getattr(_local, "state", None)
    if state is None:
        raise RuntimeError("package has not been initialised: call initialize first")
    if loaded and state.data._pattern("H") is None:
        raise RuntimeError("matrix structure has not been initialised: call load first")
    return state


def _check_size(given: Any, name: str, actual: int) -> None:
    if _arguments.count(given, name, 0) != actual:
        raise ValueError(f"{name} is {given}, but {actual} was loaded")


def _pattern(name: str, entries: int, row: Any, col: Any, ptr: Any) -> tuple[Any, Any, Any]:
    for part, indices in (("row", row), ("col", col)):
        if indices is not None and np.shape(indices) != (entries,):
            raise TypeError(f"{name}_{part} must be a 1-D array of length {name}_ne = {entries}")
    return row, col, ptr


def _vector(value: Any, name: str, size: int, needed: int) -> Reals:
    array = _arguments.real_array(value, name)
    if array.shape != (size,) or size < needed:
        raise TypeError(f"{name} must be a 1-D array of length {max(size, needed)}")
    array = _arguments.contiguous(array[:needed], name)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return array


def _values(state: _State, name: str, entries: int, values: Any) -> Reals | None:
    pattern, is_given = state.data._pattern(name), values is not None and np.size(values) > 0
    if pattern is None and is_given:
        raise ValueError(f"{name}_val was given, but load_{name.lower()} was not called for this n")
    if pattern is None or (name in state.carried and not is_given):
        return None
    if pattern.entries == 0:
        return np.empty(0)
    return _vector(values, f"{name}_val", entries, pattern.entries)


@contextlib.contextmanager
def _in_the_callers_words() -> Iterator[None]:
    """What `capi` calls control is options here, and indices always count from 0."""
    try:
        yield
    except ValueError as error:
        message = re.sub(r"\bcontrol\.(\w+)", r"options['\1']", str(error))
        error.args = (message.replace("with f_indexing=False, ", ""),)
        raise


def _apply(state: _State, options: dict[str, Any] | None) -> None:
    """If one option is refused, all stay as they were."""
    control = copy.copy(state.control)
    _options.apply_options(control, options)
    capi.trs_reset_control(control, state.data)
    state.control = control


def _load_beside_H(state: _State, name: str, *arguments: Any) -> None:
    load: Any = capi.trs_import_m if name == "M" else capi.trs_import_a
    load(state.data, *arguments)
    state.patterns[name] = copy.deepcopy(arguments)
    state.carried.discard(name)


def initialize() -> dict[str, Any]:
    """Start afresh in this thread, and return the default options."""
    _local.state = state = _State(*capi.trs_initialize())
    return _options.to_dictionary(state.control)


@_in_the_callers_words()
def load(
    n: int,
    H_type: str,
    H_ne: int,
    H_row: Any,
    H_col: Any,
    H_ptr: Any,
    options: dict[str, Any] | None = None,
) -> None:
    """Take the 0-based pattern of H's lower triangle, in a scheme of `capi.trs_import`.

    If n is the same as before, the patterns of M and A stay, for solves that give their values.
    """
    state = _state(loaded=False)
    _apply(state, options)
    pattern = _pattern("H", H_ne, H_row, H_col, H_ptr)
    before = state.data._pattern("H")
    capi.trs_import(state.control, state.data, n, H_type, *pattern)
    if before is None or before.rows != n:
        state.patterns.clear()
    for name, arguments in state.patterns.items():
        _load_beside_H(state, name, *arguments)
    state.carried = set(state.patterns)


@_in_the_callers_words()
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
    _load_beside_H(state, "M", M_type, *_pattern("M", M_ne, M_row, M_col, M_ptr))


@_in_the_callers_words()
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
    _load_beside_H(state, "A", m, A_type, *_pattern("A", A_ne, A_row, A_col, A_ptr))


def _operands(state: _State, values: dict[str, Reals | None]) -> dict[str, Any]:
    found: dict[str, Operand | None] = dict.fromkeys(values)
    for name, given in values.items():
        if given is not None and (pattern := state.data._pattern(name)) is not None:
            found[name] = pattern.operand(pattern.expand(given, given.dtype))
    return found


def _certify(
    state: _State, radius: float, f: float, g: Reals, matrices: dict[str, Any], x: Reals, y: Reals
) -> int:
    """Check TRS's step. If it fails, solve again and overwrite x and y. Return the status."""
    inform, equality = capi.trs_information(state.data), state.control.equality_problem
    if state.control.force_Newton and inform.status == 0 and inform.x_norm > radius:
        return 0
    try:
        if inform.status == 0:
            pipeline = new_pipeline()
            pipeline.load(matrices["H"], matrices["M"], matrices["A"], False)
            checked = pipeline.check(g, radius, equality, x, inform.multiplier)
            if checked is not None:
                if not np.allclose(y, checked, rtol=_SAME_MULTIPLIERS, atol=0):
                    y[:] = checked
                return 0
        guess = inform.multiplier if np.isfinite(inform.multiplier) else None
        result = solve(
            g=g, radius=radius, f=f, equality=equality, initial_multiplier=guess, **matrices
        )
    except TRSError as error:
        x[:] = error.x
        state.corrections = {"status": error.status}
        return error.status
    except ValueError as error:
        if not str(error).startswith("M "):  # TRS lets an M pass that is singular to rounding
            raise
        state.corrections = {"status": _UNSUITABLE_M}
        return _UNSUITABLE_M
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

    A failure gives a `RuntimeWarning`, and its status in `information`. An infinite radius gives
    Newton's step, or a `ValueError` if the problem is unbounded.
    """
    state = _state()
    _check_size(n, "n", state.data._unknowns())
    g = _vector(g, "g", n, n)
    given = {"H": (H_ne, H_val), "M": (M_ne, M_val), "A": (A_ne, A_val)}
    values = {name: _values(state, name, *pair) for name, pair in given.items()}
    H, M, A = values.values()
    matrices = _operands(state, values)
    if A is not None:
        _check_size(m, "m", matrices["A"].rows)
    x, y = np.zeros(n), np.zeros(0 if A is None else m)
    state.corrections = {}
    if _arguments.number(radius, "radius") == np.inf:  # TRS needs a finite one that does not bind
        newton = solve(g=g, radius=radius, equality=state.control.equality_problem, **matrices)
        radius = 2 * newton.x_norm or float(np.finfo(float).tiny) ** 0.5
    with _in_the_callers_words():
        status = capi.trs_solve_problem(
            state.data, radius, f, g, H, x, M, A, None if A is None else y
        )
    if status in _ERRORS:
        kind, message = _ERRORS[status]
        raise kind(message)
    is_cut_short = status == LIMIT_REACHED and state.control.max_factorizations > 0
    if status != _UNSUITABLE_M and not is_cut_short:
        status = _certify(state, radius, f, g, matrices, x, y)
    if status:
        warnings.warn(_WARNINGS[status], RuntimeWarning, stacklevel=2)
    return x if A is None else (x, y)


def information() -> dict[str, Any]:
    """Return the inform dictionary of the last solve."""
    state = _state(loaded=False)
    return _options.to_dictionary(capi.trs_information(state.data)) | state.corrections


def terminate() -> None:
    """Free this thread's state."""
    capi.trs_terminate(_state(loaded=False).data)
    del _local.state
