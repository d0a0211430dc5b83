"""Runs TRS, and replaces its step by ours if only ours can be certified."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from galahad_trs._arguments import Reals
from galahad_trs._engine.answer import ILL_CONDITIONED, LIMIT_REACHED, Answer
from galahad_trs._engine.pipeline import Pipeline
from galahad_trs._errors import BadValue, Unbounded
from galahad_trs.trs._tuned import Question, TunedTRS, Values

UNSUITABLE_M = -15
_ERRORS = {
    -1: (RuntimeError, "an allocation error occurred; see inform['bad_alloc']"),
    -2: (RuntimeError, "a deallocation error occurred; see inform['bad_alloc']"),
    -3: (ValueError, "a restriction was violated: radius must be positive, and x feasible"),
}


@dataclass
class State:
    trs: TunedTRS
    pipeline: Pipeline
    corrections: dict[str, Any] = field(default_factory=dict)  # to the inform of TRS
    carried: set[str] = field(default_factory=set)  # over a later `load`, so optional


def _our_step(state: State, question: Question, values: Values) -> Answer | BadValue:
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


def _certify(state: State, question: Question, ours: Answer, x: Reals, y: Reals) -> int:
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


def solve_and_certify(state: State, question: Question, values: Values) -> tuple[int, Reals, Reals]:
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
    if is_cut_short or (status == UNSUITABLE_M and isinstance(ours, BadValue)):
        return status, x, y
    if not isinstance(ours, BadValue):
        return _certify(state, question, ours, x, y), x, y
    if ours.argument != "M":
        raise ours
    state.corrections = {"status": UNSUITABLE_M}  # TRS lets one pass that is singular to rounding
    return UNSUITABLE_M, x, y
