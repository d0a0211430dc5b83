"""Runs TRS on the whole problem, with the options that the caller left alone set for speed.

A proof needs the multiplier and an order of elimination, so we find those first. TRS then starts at
that multiplier, in that order, and with the solver that suits it, and seldom factorizes twice.
"""

import copy
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from galahad_trs._arguments import Indices, Reals
from galahad_trs._engine.answer import Answer
from galahad_trs._engine.pipeline import Pipeline
from galahad_trs._galahad.structs import Control, Inform
from galahad_trs.capi._instance import Instance, check_control, dumps
from galahad_trs.capi._storage import Pattern
from galahad_trs.trs import _options

_KEY_SPELLING = "options['{}']"
# If the caller changes one of these, TRS starts as it would by itself.
_STARTING_OPTIONS = (
    "initial_multiplier", "use_initial_multiplier", "lower", "upper", "max_factorizations",
    "force_Newton",
)  # fmt: skip
# TRS looks for the multiplier this near to ours. That is within its stop_hard, so near the pole,
# where rounding hides the root, it goes straight to its step along the eigenvector.
_BRACKET = 5e-13
_BELOW_ROOT = 1e-15  # of the multiplier
_AGREEMENT = 1e-11  # of two results; a few times TRS's stop_normal
_AMD, _AS_GIVEN = 7, 8  # SLS's orderings. METIS, the default, costs several factorizations.
_WIDEST_BAND = 16  # for pbtr, as in our own factor

Values = dict[str, Reals]  # of H, and of M and A if they are given


@functools.cache
def defaults() -> tuple[Control, dict[str, Any]]:
    return Control(), _options.to_dictionary(Control())


class Question(NamedTuple):
    """What one call asks of the loaded matrices."""

    g: Reals
    radius: float
    f: float
    equality: bool


class _Analysis(NamedTuple):
    """Of the factor of H + multiplier M."""

    seconds: float  # that a factorization is expected to take
    is_dense: bool
    position: Indices | None  # of each unknown in a sparse one; None if A does not allow it


class _Setup(NamedTuple):
    """What TRS was last set up for, and how."""

    names: tuple[str, ...]
    is_guided: bool
    position: Indices | None  # of each unknown in the problem that TRS has
    is_diagonal: bool


class TunedTRS:
    def __init__(self) -> None:
        self.control, self._options = defaults()  # as the caller set them; never changed in place
        self.patterns: dict[str, Pattern] = {}
        self._instance = Instance(False, _KEY_SPELLING)
        self._setup: _Setup | None = None

    def information(self) -> Inform:
        return self._instance.information()

    def confirms(self, ours: Answer, inform: Inform) -> bool:
        """Whether TRS's last step is our certified one, but for rounding. Only if H is diagonal,
        and away from the hard case, do its multiplier and its norm tell that."""
        if not (self._setup and self._setup.is_diagonal and ours.certified):
            return False
        return (
            not (inform.status or inform.hard_case or ours.hard_case)
            and math.isclose(inform.multiplier, ours.multiplier, rel_tol=_AGREEMENT)
            and math.isclose(inform.x_norm, ours.x_norm, rel_tol=_AGREEMENT)
        )

    def apply(self, options: dict[str, Any] | None) -> None:
        """If one option is refused, all stay as they were."""
        control = copy.copy(self.control)
        applied = _options.apply(control, self._options, options, "options")
        if applied is not self._options:
            check_control(control, _KEY_SPELLING)
            self.control, self._options, self._setup = control, applied, None

    def take(self, pattern: Pattern) -> None:
        """M and A stay with a new H of the same order."""
        if pattern.name == "H" and self.patterns and self.patterns["H"].rows != pattern.rows:
            self.patterns = {}
        self.patterns[pattern.name], self._setup = pattern, None

    def _is_default(self, *keys: str) -> bool:
        """A solver's name counts as chosen unless it has the very blanks that we gave it."""
        options, usual = self._options, defaults()[1]
        return options is usual or all(options[key] == usual[key] for key in keys)

    def _choose_solver(
        self, control: Control, patterns: dict[str, Pattern], pipeline: Pipeline
    ) -> Indices | None:
        """Set the solver and its ordering. If that is to be ours, renumber the patterns."""
        key = "symmetric_linear_solver" if "A" in patterns else "definite_linear_solver"
        analysis, may_choose = _Analysis(*pipeline.quadratic.analysis()), self._is_default(key)
        if math.isinf(analysis.seconds):
            raise MemoryError("TRS's factor would not fit in memory; use galahad_trs.solve")
        if may_choose and analysis.is_dense:
            setattr(control, key, "sytr" if "A" in patterns else "potr")
        is_ordered = control.sls_control.ordering != defaults()[0].sls_control.ordering
        if is_ordered or getattr(control, key).lower() != "slblt" or dumps(control):
            return None
        if analysis.position is None:
            control.sls_control.ordering = _AMD
            return None
        width = 0
        for name, pattern in patterns.items():
            patterns[name] = pattern.renumbered(analysis.position)
            width = max(width, np.subtract(*patterns[name].coordinates()).max(initial=0))
        control.sls_control.ordering = _AS_GIVEN
        if may_choose and "A" not in patterns and width <= _WIDEST_BAND:
            control.definite_linear_solver = "pbtr"
        return analysis.position

    def _set_up(self, names: tuple[str, ...], guide: Pipeline | None) -> _Setup:
        control, position = copy.copy(self.control), None
        patterns = {name: self.patterns[name] for name in names}
        is_diagonal = names == ("H",) and patterns["H"].imported_as == b"diagonal"
        if guide is not None and not is_diagonal:
            position = self._choose_solver(control, patterns, guide)
        self._setup, self._may_start = None, self._is_default(*_STARTING_OPTIONS)
        self._instance.reset(control)
        for pattern in patterns.values():
            self._instance.take(pattern)
        return _Setup(names, guide is not None, position, is_diagonal)

    def _start_at(self, ours: Answer, is_diagonal: bool) -> None:
        control, margin = self._instance.control, _BRACKET * abs(ours.multiplier)
        if is_diagonal:  # TRS then only ever raises the multiplier, and knows the pole itself
            control.initial_multiplier = ours.multiplier - _BELOW_ROOT * abs(ours.multiplier)
            control.use_initial_multiplier = not ours.hard_case
            return
        control.lower, control.upper = ours.multiplier - margin, ours.multiplier + margin
        control.initial_multiplier = control.upper if ours.hard_case else ours.multiplier
        control.use_initial_multiplier = True

    def solve(
        self, question: Question, values: Values, pipeline: Pipeline, ours: Answer | None
    ) -> tuple[int, Reals, Reals]:
        """TRS's status, x and y. `ours` is the pipeline's certified step, if it has one."""
        if self._setup is None or self._setup[:2] != (tuple(values), ours is not None):
            self._setup = self._set_up(tuple(values), None if ours is None else pipeline)
        if ours is not None and self._may_start:
            self._start_at(ours, self._setup.is_diagonal)
        g, position = question.g, self._setup.position
        x, y = np.zeros(len(g)), np.zeros(self.patterns["A"].rows if "A" in values else 0)
        if position is not None:
            g = np.empty(len(g))
            g[position] = question.g
        M, A = values.get("M"), values.get("A")
        status = self._instance.solve(question.radius, question.f, g, values["H"], x, M, A, y)
        return status, x if position is None else x[position], y
