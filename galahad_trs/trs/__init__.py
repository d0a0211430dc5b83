"""A stand-in for ``galahad.trs``, GALAHAD's own binding, with the same calls and dictionaries.

Each thread has its own state. Each step is checked. One that cannot be certified as a global
minimizer is replaced by one that can, and `information` then says so.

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

import functools
import math
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ParamSpec, TypeVar

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import Reals
from galahad_trs._engine.answer import ILL_CONDITIONED, LIMIT_REACHED, Answer
from galahad_trs._engine.pipeline import Pipeline, borrow_pipeline, give_back
from galahad_trs._errors import BadType, BadValue, NotFinite, Unbounded
from galahad_trs._galahad.runtime import Turn, is_finite
from galahad_trs.capi._storage import Pattern, read_pattern
from galahad_trs.trs import _options
from galahad_trs.trs._tuned import Question, TunedTRS, Values, defaults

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
_FLOAT64 = np.dtype(np.float64)


@dataclass
class _State:
    trs: TunedTRS
    pipeline: Pipeline
    corrections: dict[str, Any] = field(default_factory=dict)  # to the inform of TRS
    carried: set[str] = field(default_factory=set)  # over a later `load`, so optional


class _Local(threading.local):
    def __init__(self) -> None:
        self.turn = Turn()
        self.state: _State | None = None


_local = _Local()
_P = ParamSpec("_P")
_T = TypeVar("_T")


def _in_turn(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """A signal handler that calls this module in the middle of a call would free memory in use."""

    @functools.wraps(function)
    def guarded(*args: _P.args, **kwargs: _P.kwargs) -> _T:
        with _local.turn:
            return function(*args, **kwargs)

    return guarded


def _state(loaded: bool = True) -> _State:
    state = _local.state
    if state is None:
        raise RuntimeError("package has not been initialised: call initialize first")
    if loaded and not state.trs.patterns:
        raise RuntimeError("matrix structure has not been initialised: call load first")
    return state


def _check_size(given: Any, name: str, actual: int) -> None:
    if _arguments.count(given, name, 0) != actual:
        raise BadValue(name, f"is {given}, but {actual} was loaded")


def _pattern(
    name: str, scheme: Any, shape: tuple[int, int], entries: int, row: Any, col: Any, ptr: Any
) -> Pattern:
    for part, indices in (("row", row), ("col", col)):
        if indices is not None and np.shape(indices) != (entries,):
            raise BadType(f"{name}_{part}", f"must be a 1-D array of length {name}_ne = {entries}")
    if str(scheme).strip().lower().startswith("sparse_by") and np.ndim(ptr) == 1 and len(ptr):
        used = ptr[-1] if isinstance(ptr[-1], int | np.integer) else entries  # the rest is spare
        row, col = (None if each is None else each[: max(used, 0)] for each in (row, col))
    return read_pattern(name, scheme, *shape, None, row, col, ptr)


def _vector(value: Any, name: str, size: int, needed: int) -> Reals:
    if size != needed or not _arguments.is_plain(value, (needed,)):
        value = _arguments.real_array(value, name)
        if value.shape != (size,) or size < needed:
            raise BadType(name, f"must be a 1-D array of length {max(size, needed)}")
        value = _arguments.contiguous(value[:needed], name)
    if not is_finite(value):
        raise NotFinite(name)
    return value  # type: ignore[no-any-return]


def _values(state: _State, given: dict[str, tuple[int, Any]]) -> Values:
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
            values = _vector(values, f"{name}_val", entries, needed) if needed else np.empty(0)
            found[name] = pattern.expand(values, _FLOAT64)
    return found


@_in_turn
def initialize() -> dict[str, Any]:
    """Start afresh in this thread, and return the default options.

    Returns
    -------
    dict
        The options. Their keys are those of the official binding.

    See Also
    --------
    load : The next call.

    Examples
    --------
    >>> from galahad_trs import trs
    >>> options = trs.initialize()
    >>> options["equality_problem"]
    False
    """
    _local.state = _State(TunedTRS(), borrow_pipeline())
    return _options.copied(defaults()[1])


@_in_turn
def load(
    n: int,
    H_type: str,
    H_ne: int,
    H_row: Any,
    H_col: Any,
    H_ptr: Any,
    options: dict[str, Any] | None = None,
) -> None:
    """Take the pattern of H's lower triangle.

    If n is the same as before, the patterns of M and A stay, for solves that give their values.

    Parameters
    ----------
    n : int
        The number of unknowns.
    H_type : str
        A storage scheme of `galahad_trs.capi.trs_import`.
    H_ne : int
        The number of entries.
    H_row, H_col, H_ptr : array_like of int or None
        The indices that the scheme needs, which start at 0.
    options : dict, optional
        Options, with the keys of `initialize`.

    Raises
    ------
    ValueError, TypeError
        If an argument is bad.
    RuntimeError
        If a call that must come first has not been made.

    See Also
    --------
    load_m, load_a, solve_problem : The calls that may follow.

    Examples
    --------
    >>> from galahad_trs import trs
    >>> options = trs.initialize()
    >>> trs.load(2, "diagonal", 2, None, None, None, options)
    """
    state = _state(loaded=False)
    state.trs.apply(options)
    n = _arguments.count(n, "n", 1)
    state.trs.take(_pattern("H", H_type, (n, n), H_ne, H_row, H_col, H_ptr))
    state.carried = set(state.trs.patterns) - {"H"}


@_in_turn
def load_m(
    n: int,
    M_type: str,
    M_ne: int,
    M_row: Any,
    M_col: Any,
    M_ptr: Any,
    options: dict[str, Any] | None = None,
) -> None:
    """Take the pattern of M's lower triangle.

    Parameters
    ----------
    n : int
        The number of unknowns.
    M_type : str
        A storage scheme of `galahad_trs.capi.trs_import_m`.
    M_ne : int
        The number of entries.
    M_row, M_col, M_ptr : array_like of int or None
        The indices that the scheme needs, which start at 0.
    options : dict, optional
        Options, with the keys of `initialize`.

    Raises
    ------
    ValueError, TypeError
        If an argument is bad.
    RuntimeError
        If a call that must come first has not been made.

    See Also
    --------
    load : Must come first.

    Examples
    --------
    >>> from galahad_trs import trs
    >>> options = trs.initialize()
    >>> trs.load(2, "diagonal", 2, None, None, None, options)
    >>> trs.load_m(2, "diagonal", 2, None, None, None)
    """
    state = _state()
    _check_size(n, "n", state.trs.patterns["H"].rows)
    state.trs.apply(options)
    state.trs.take(_pattern("M", M_type, (int(n), int(n)), M_ne, M_row, M_col, M_ptr))
    state.carried.discard("M")


@_in_turn
def load_a(
    m: int,
    A_type: str,
    A_ne: int,
    A_row: Any,
    A_col: Any,
    A_ptr: Any,
    options: dict[str, Any] | None = None,
) -> None:
    """Take the pattern of A. From now on, `solve_problem` returns ``(x, y)``.

    Parameters
    ----------
    m : int
        The number of rows.
    A_type : str
        A storage scheme of `galahad_trs.capi.trs_import_a`.
    A_ne : int
        The number of entries.
    A_row, A_col, A_ptr : array_like of int or None
        The indices that the scheme needs, which start at 0.
    options : dict, optional
        Options, with the keys of `initialize`.

    Raises
    ------
    ValueError, TypeError
        If an argument is bad.
    RuntimeError
        If a call that must come first has not been made.

    See Also
    --------
    load : Must come first.

    Examples
    --------
    >>> from galahad_trs import trs
    >>> options = trs.initialize()
    >>> trs.load(2, "diagonal", 2, None, None, None, options)
    >>> trs.load_a(1, "dense", 2, None, None, None)
    """
    state = _state()
    state.trs.apply(options)
    shape = _arguments.count(m, "m", 0), state.trs.patterns["H"].rows
    state.trs.take(_pattern("A", A_type, shape, A_ne, A_row, A_col, A_ptr))
    state.carried.discard("A")


def _our_step(state: _State, question: Question, values: Values) -> Answer | BadValue:
    """Or what is wrong with the problem, which TRS may yet say in its own way."""
    patterns = state.trs.patterns
    M, A = (patterns[name].operand(values[name]) if name in values else None for name in "MA")
    try:
        state.pipeline.load(patterns["H"].operand(values["H"]), M, A)
        return state.pipeline.solve(*question)
    except Unbounded:
        raise
    except BadValue as error:
        return error


def _certify(state: _State, question: Question, ours: Answer, x: Reals, y: Reals) -> int:
    """Submit TRS's step to the certificate. If that refuses it and has passed ours, overwrite x and
    y. Return the status."""
    inform, control = state.trs.information(), state.trs.control
    if state.trs.confirms(ours, inform):
        x[:] = ours.x
        return 0
    if inform.status == 0 and control.force_Newton and inform.x_norm > question.radius:
        return 0
    is_held = ours.multiplier < control.lower <= inform.multiplier
    if inform.status == 0 and is_held and inform.x_norm < question.radius:
        if inform.x_norm == 0 and not question.g.any():
            return 0
        # At the caller's lower bound, the step is the minimizer for its own length.
        question = question._replace(radius=inform.x_norm or question.radius)
        ours = state.pipeline.solve(*question)
    g, radius, _, equality = question
    certifies = state.pipeline.quadratic.certifies
    if inform.status == 0 and certifies(g, radius, equality, x, y, inform.multiplier):
        return 0
    if not ours.certified:
        state.corrections = {"status": ILL_CONDITIONED}
        return ILL_CONDITIONED
    x[:], y[:] = ours.x, 0 if ours.y is None else ours.y
    state.corrections = {"status": 0, "obj": ours.fun}
    for name in ("x_norm", "multiplier", "hard_case"):
        state.corrections[name] = getattr(ours, name)
    state.corrections["replaced"] = {name: getattr(inform, name) for name in state.corrections}
    return 0


def _solve(state: _State, question: Question, values: Values) -> tuple[int, Reals, Reals]:
    ours = _our_step(state, question, values)
    if question.radius == math.inf:  # TRS needs a finite one that does not bind
        if isinstance(ours, BadValue):
            raise ours
        question = question._replace(radius=2 * ours.x_norm or float(np.finfo(float).tiny) ** 0.5)
        ours = state.pipeline.solve(*question)
    guide = None if isinstance(ours, BadValue) or ours.status else ours
    status, x, y = state.trs.solve(question, values, state.pipeline, guide)
    if status in _ERRORS:
        kind, message = _ERRORS[status]
        raise kind(message)
    is_cut_short = status == LIMIT_REACHED and state.trs.control.max_factorizations > 0
    if is_cut_short or (status == _UNSUITABLE_M and isinstance(ours, BadValue)):
        return status, x, y
    if not isinstance(ours, BadValue):
        return _certify(state, question, ours, x, y), x, y
    if ours.argument != "M":
        raise ours
    state.corrections = {"status": _UNSUITABLE_M}  # TRS lets one pass that is singular to rounding
    return _UNSUITABLE_M, x, y


@_in_turn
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
    """Minimize ``f + g'x + x'Hx/2`` within the radius.

    A failure gives a `RuntimeWarning`, and its status in `information`.

    Parameters
    ----------
    n, m : int
        The numbers of unknowns, and of rows of A.
    radius, f : float
        The radius, and the constant of the objective. An infinite radius gives Newton's step.
    g : array_like, shape (n,)
        The gradient.
    H_ne, M_ne, A_ne : int
        The numbers of entries.
    H_val, M_val, A_val : array_like
        The values, in the order of their patterns: of H and M, one triangle only. Without those of
        M, it is the identity.

    Returns
    -------
    x : ndarray, shape (n,)
        The minimizer.
    y : ndarray, shape (m,)
        The multipliers of ``Ax = 0``, once `load_a` has been called.

    Raises
    ------
    ValueError, TypeError
        If an argument is bad, or if the radius is infinite and the problem unbounded.
    RuntimeError
        If a call that must come first has not been made.

    See Also
    --------
    information : Gives the status, the multiplier and the objective.

    Examples
    --------
    >>> from galahad_trs import trs
    >>> options = trs.initialize()
    >>> trs.load(2, "diagonal", 2, None, None, None, options)
    >>> trs.solve_problem(2, 10.0, 0.0, [1.0, 1.0], 2, [2.0, 4.0])
    array([-0.5 , -0.25])
    """
    state = _state()
    _check_size(n, "n", state.trs.patterns["H"].rows)
    g, control = _vector(g, "g", n, int(n)), state.trs.control
    given = {"H": (H_ne, H_val), "M": (M_ne, M_val), "A": (A_ne, A_val)}
    # As in the official binding, m may stay 0 after load_a. That leaves y empty, and A optional.
    wants_y = "A" in state.trs.patterns and "A" not in state.carried
    if wants_y and _arguments.count(m, "m", 0) == 0 and (A_val is None or np.size(A_val) == 0):
        del given["A"]
    values = _values(state, given)
    if "A" in values and _arguments.count(m, "m", 0) > 0:
        _check_size(m, "m", state.trs.patterns["A"].rows)
    if (radius := _arguments.number(radius, "radius")) != math.inf:
        _arguments.finite(radius, "radius")
    question = Question(g, radius, _arguments.finite(f, "f"), control.equality_problem)
    state.corrections = {}
    status, x, y = _solve(state, question, values)
    if status:
        warnings.warn(_WARNINGS[status], RuntimeWarning, stacklevel=3)
    return (x, y[:m]) if wants_y or "A" in values else x


@_in_turn
def information() -> dict[str, Any]:
    """Return the inform dictionary of the last solve.

    If TRS's step could not be certified and ours was returned instead, ``status``, ``obj``,
    ``x_norm``, ``multiplier`` and ``hard_case`` describe ours. Only then is there a further key,
    ``"replaced"``, whose dictionary holds TRS's own values of those five.

    Returns
    -------
    dict
        The keys are those of the official binding.

    See Also
    --------
    solve_problem : The call that it reports on.

    Examples
    --------
    >>> from galahad_trs import trs
    >>> options = trs.initialize()
    >>> trs.load(2, "diagonal", 2, None, None, None, options)
    >>> trs.solve_problem(2, 10.0, 0.0, [1.0, 1.0], 2, [2.0, 4.0])
    array([-0.5 , -0.25])
    >>> trs.information()["obj"]
    -0.375
    """
    state = _state(loaded=False)
    return _options.to_dictionary(state.trs.information()) | state.corrections


@_in_turn
def terminate() -> None:
    """Free this thread's state.

    See Also
    --------
    initialize : Starts afresh.

    Examples
    --------
    >>> from galahad_trs import trs
    >>> options = trs.initialize()
    >>> trs.terminate()
    """
    give_back(_state(loaded=False).pipeline)
    _local.state = None
