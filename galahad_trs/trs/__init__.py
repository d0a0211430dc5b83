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
from typing import Any, ParamSpec, TypeVar

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import Reals
from galahad_trs._engine.answer import ILL_CONDITIONED, LIMIT_REACHED
from galahad_trs._engine.pipeline import borrow_pipeline, give_back
from galahad_trs._galahad.runtime import Turn
from galahad_trs.trs import _options
from galahad_trs.trs._checked import UNSUITABLE_M, State, solve_and_certify
from galahad_trs.trs._inputs import check_size, read_matrix_pattern, read_values, read_vector
from galahad_trs.trs._tuned import Question, TunedTRS, defaults

__all__ = ["information", "initialize", "load", "load_a", "load_m", "solve_problem", "terminate"]

_WARNINGS = {
    -9: "the analysis phase of the factorization failed",
    -10: "the factorization failed",
    UNSUITABLE_M: "the provided preconditioner is flawed: M is not positive definite",
    ILL_CONDITIONED: "the problem is so ill-conditioned that no step could be certified",
    LIMIT_REACHED: "too many iterations have been performed; raise options['max_factorizations']",
}


class _Local(threading.local):
    def __init__(self) -> None:
        self.turn = Turn()
        self.state: State | None = None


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


def _state(loaded: bool = True) -> State:
    state = _local.state
    if state is None:
        raise RuntimeError("package has not been initialised: call initialize first")
    if loaded and not state.trs.patterns:
        raise RuntimeError("matrix structure has not been initialised: call load first")
    return state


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
    _local.state = State(TunedTRS(), borrow_pipeline())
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
    state.trs.take(read_matrix_pattern("H", H_type, (n, n), H_ne, H_row, H_col, H_ptr))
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
    check_size(n, "n", state.trs.patterns["H"].rows)
    state.trs.apply(options)
    state.trs.take(read_matrix_pattern("M", M_type, (int(n), int(n)), M_ne, M_row, M_col, M_ptr))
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
    state.trs.take(read_matrix_pattern("A", A_type, shape, A_ne, A_row, A_col, A_ptr))
    state.carried.discard("A")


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
    check_size(n, "n", state.trs.patterns["H"].rows)
    g, control = read_vector(g, "g", n, int(n)), state.trs.control
    given = {"H": (H_ne, H_val), "M": (M_ne, M_val), "A": (A_ne, A_val)}
    # As in the official binding, m may stay 0 after load_a. That leaves y empty, and A optional.
    wants_y = "A" in state.trs.patterns and "A" not in state.carried
    if wants_y and _arguments.count(m, "m", 0) == 0 and (A_val is None or np.size(A_val) == 0):
        del given["A"]
    values = read_values(state, given)
    if "A" in values and _arguments.count(m, "m", 0) > 0:
        check_size(m, "m", state.trs.patterns["A"].rows)
    if (radius := _arguments.number(radius, "radius")) != math.inf:
        _arguments.finite(radius, "radius")
    question = Question(g, radius, _arguments.finite(f, "f"), control.equality_problem)
    state.corrections = {}
    status, x, y = solve_and_certify(state, question, values)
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
