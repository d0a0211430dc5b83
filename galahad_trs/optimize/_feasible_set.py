"""Linear constraints and bounds, as a minimization or a fit sees them from its current point."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import DIAGONAL, WHOLE, Box, Constraints, Operand, Reals
from galahad_trs._engine.answer import Answer
from galahad_trs._engine.pipeline import Pipeline
from galahad_trs._front.elastic import Limits, least_squares_within
from galahad_trs._front.errors import result_or_raise
from galahad_trs._linalg.rank import independent_rows
from galahad_trs._linalg.reductions import length_of

# Fractions of a row's terms. It is on a side within the first, at the largest x so far, and beyond
# the second, the rounding errors of the steps have added up enough to be removed.
_ON_SIDE, _DRIFTED = 1e-14, 1e-12


class Multipliers(NamedTuple):
    """Of the active sides, such that the gradient plus C'w less z is least."""

    w: Reals
    z: Reals
    slope: float  # the norm of what is left


class FeasibleSet:
    def __init__(self, rows: Constraints, box: Box | None, counts: Sequence[int] = ()) -> None:
        """The constraints that were given have so many rows each."""
        self._counts = counts
        self.rows, self.box, self._n = rows, box, rows.matrix.shape[1]
        self.is_equation = rows.lower == rows.upper
        self._magnitudes, self._span = abs(rows.matrix), np.zeros(self._n)
        self._pipeline = Pipeline()
        self._pipeline.load(Operand(DIAGONAL, WHOLE, self._n, np.ones(self._n)), None, None)

    def _project(self, v: Reals, box: Any, rows: Constraints) -> Answer:
        return self._pipeline.solve(-v, np.inf, box=box, constraints=rows)

    def nearest(self, x: Reals) -> Reals:
        """The feasible point nearest to x. It raises InfeasibleError if there is none."""
        values = self.rows.values(x)
        errors = abs(values - np.clip(values, self.rows.lower, self.rows.upper))
        is_in_box = self.box is None or np.array_equal(x, np.clip(x, *self.box))
        if is_in_box and np.all(errors <= _DRIFTED * _arguments.times(self._magnitudes, abs(x))):
            return x
        found = self._project(x, self.box, self.rows)
        result_or_raise(found, False, False, None)
        return found.x

    def for_step(self, x: Reals) -> Constraints:
        """The rows on a step from x. They allow 0, and a side that x is on is exactly 0."""
        self._span = np.maximum(self._span, abs(x))
        values, noise = (
            self.rows.values(x),
            _ON_SIDE * _arguments.times(self._magnitudes, self._span),
        )
        below, above = self.rows.lower - values, self.rows.upper - values
        lower = np.where(self.is_equation | (below > -noise), 0, below)
        upper = np.where(self.is_equation | (above < noise), 0, above)
        return Constraints(self.rows.matrix, lower, upper)

    def cone(self, x: Reals) -> tuple[Box | None, Constraints]:
        """The directions that are open at x, as the limits of a step."""
        C, lower, upper = self.for_step(x)
        rows = Constraints(C, np.where(lower < 0, -np.inf, 0), np.where(upper > 0, np.inf, 0))
        if self.box is None:
            return None, rows
        noise = _ON_SIDE * self._span
        lower = np.where(x - noise <= self.box.lower, 0, -np.inf)
        return Box(lower, np.where(x + noise >= self.box.upper, 0, np.inf)), rows

    def multipliers(self, x: Reals, g: Reals) -> Multipliers:
        size = length_of(g)
        if 0 < size < np.inf and (found := self._project(-g, *self.cone(x))).status == 0:
            assert found.w is not None
            return Multipliers(
                found.w, np.zeros(self._n) if found.z is None else found.z, found.x_norm
            )
        return Multipliers(np.zeros(len(self.is_equation)), np.zeros(self._n), size)

    def slope(self, x: Reals, g: Reals) -> float:
        """The norm of the part of the gradient that the constraints leave free."""
        return self.multipliers(x, g).slope

    def listed_multipliers(self, x: Reals, g: Reals, has_bounds: bool) -> list[Reals]:
        """As from `trust-constr`: an array for each constraint, and then one for the bounds."""
        w, z, _ = self.multipliers(x, g)
        return np.split(w, np.cumsum(self._counts)[:-1]) + [0 - z] * has_bounds

    def fit_step(
        self, x: Reals, J: Any, b: Reals, scales: Reals, radius: float, box: Box | None
    ) -> Answer:
        """The Levenberg-Marquardt step from x. It, J and the box are in units of these scales."""
        C, lower, upper = self.for_step(x)
        if _arguments.is_sparse(C):
            C = type(C)((C.data * scales[C.indices], C.indices, C.indptr), C.shape)
        else:
            C = C * scales
        limits = Limits(radius, None, None, box, Constraints(C, lower, upper))
        return least_squares_within(J, b, limits, 0.0, is_local=True)

    def _independent_equations(self) -> Reals:
        """As dense rows, with one for each parameter that equal bounds fix."""
        E = _arguments.real_array(self.rows.matrix[self.is_equation], "constraints")
        if self.box is not None:
            E = np.vstack([np.eye(self._n)[self.box.lower == self.box.upper], E])
        rows = _arguments.constraints(_arguments.sparse_copy(E, "constraints"), self._n, "x0")
        return np.asarray(E[independent_rows(rows, self._n)])

    def free_parameters(self) -> int:
        return int(self._n) - len(self._independent_equations())

    def free_directions(self, lengths: Reals) -> Reals:
        """As rows. They are orthogonal once each parameter is multiplied by its length."""
        lengths = np.where(lengths > 0, lengths, lengths.max() or 1)
        E = self._independent_equations() / lengths
        E /= abs(E).max(axis=1, initial=0, keepdims=True)
        directions = np.linalg.qr(E.T, mode="complete")[0].T[len(E) :] / lengths
        if self.box is not None:
            directions[:, self.box.lower == self.box.upper] = 0
        return np.ascontiguousarray(directions)


def read_feasible_set(constraints: Any, box: Box | None, n: int, source: str) -> FeasibleSet | None:
    """None if there are no rows."""
    if constraints is None or (type(constraints) is tuple and not constraints):
        return None
    rows, counts = _arguments.read_constraints(constraints, n, source)
    return FeasibleSet(rows, box, counts) if len(rows.lower) else None
