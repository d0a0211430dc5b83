"""Linear constraints and bounds, as a minimization or a fit sees them from its current point."""

cimport cython
from libc.math cimport fabs

from galahad_trs._engine.constraints.region.given_limits cimport is_within
from galahad_trs._engine.pipeline cimport borrow_pipeline, give_back
from galahad_trs._engine.request cimport RowSides
from galahad_trs._galahad.runtime cimport address
from galahad_trs._linalg.operands cimport borrow
from galahad_trs._linalg.rows cimport row_dot_with_terms
from galahad_trs._linalg.symmetric cimport SPARSE
from galahad_trs._linalg.vectors cimport safe_length

from collections import namedtuple

import numpy as np

from galahad_trs import _arguments
from galahad_trs._arguments import Box, Constraints, Operand
from galahad_trs._front.errors import result_or_raise
from galahad_trs._linalg.bases.rank import independent_rows
from galahad_trs._linalg.reductions import length_of

# Fractions of a row's magnitude at x. It is on a side within the first, and beyond the second, the
# rounding errors of the steps have added up enough to be removed.
cdef double ON_SIDE = 1e-14, DRIFTED = 1e-12

# Of the active sides, such that the gradient plus C'w less z is least; and the norm of the rest.
Multipliers = namedtuple("Multipliers", "w z slope")


@cython.final
cdef class FeasibleSet:
    """The constraints that were given have so many rows each. It remembers no point, so many fits
    may share it."""

    def __cinit__(self, rows, box, counts=()):
        self.rows, self.box, self.counts, self.operand = rows, box, counts, rows.C
        (self.m, self.n), self.C = rows.matrix.shape, borrow(self.operand)
        self.lower, self.upper = <double*>address(rows.lower), <double*>address(rows.upper)
        if box is not None:
            self.below, self.above = <double*>address(box.lower), <double*>address(box.upper)
        self.is_equation = rows.lower == rows.upper
        self.has_equations = any([self.lower[i] == self.upper[i] for i in range(self.m)])

    cdef size_t entries(self) noexcept:
        return self.C.rows.start[self.m] if self.C.layout == SPARSE else <size_t>self.m * self.n

    cdef double value(self, int i, const double* x, double* magnitude) noexcept:
        cdef const double* row = self.C.rows.values + <size_t>i * self.n
        cdef double total = 0
        cdef int j
        if self.C.layout == SPARSE:
            return row_dot_with_terms(&self.C.rows, i, x, magnitude)
        magnitude[0] = 0
        for j in range(self.n):
            total += row[j] * x[j]
            magnitude[0] += fabs(row[j] * x[j])
        return total

    cdef bint write_step_sides(self, const double* x, double* lower, double* upper) noexcept:
        """They allow 0, and a side that x is on is exactly 0. Return whether it is on any."""
        cdef double value, magnitude = 0
        cdef bint is_on_side = False
        cdef int i
        for i in range(self.m):
            value = self.value(i, x, &magnitude)
            lower[i], upper[i] = self.lower[i] - value, self.upper[i] - value
            if self.lower[i] == self.upper[i] or lower[i] > -ON_SIDE * magnitude:
                lower[i] = 0
            if self.lower[i] == self.upper[i] or upper[i] < ON_SIDE * magnitude:
                upper[i] = 0
            is_on_side |= lower[i] == 0 or upper[i] == 0
        return is_on_side

    cdef void write_scaled(self, const double* x, const double* scales, double* room,
                           RowSides* to) noexcept:
        """The rows on a step from x, in units of these scales. The room is for the entries, and
        for two sides of each row."""
        cdef size_t k, entries = self.entries()
        to[0] = RowSides(self.C, room + entries, room + entries + self.m)
        to.C.rows.values = room
        for k in range(entries):
            room[k] = self.C.rows.values[k] * scales[
                self.C.rows.column[k] if self.C.layout == SPARSE else k % self.n]
        self.write_step_sides(x, room + entries, room + entries + self.m)

    def _project(self, v, box, rows):
        pipeline = borrow_pipeline()
        identity = Operand(_arguments.DIAGONAL, _arguments.WHOLE, self.n, np.ones(self.n))
        pipeline.load(identity, None, None, False)
        found = pipeline.solve(-v, np.inf, box=box, constraints=rows)
        give_back(pipeline)
        return found

    def holds(self, x):
        """Whether x is feasible, but for a little drift."""
        cdef const double* point = <double*>address(x)
        cdef double value, magnitude = 0
        cdef int i
        for i in range(self.m):
            value = self.value(i, point, &magnitude)
            if not max(self.lower[i] - value, value - self.upper[i]) <= DRIFTED * magnitude:
                return False
        return self.below == NULL or is_within(self.n, self.below, self.above, point)

    def nearest(self, x):
        """The feasible point nearest to x. It raises InfeasibleError if there is none."""
        if self.holds(x):
            return x
        found = self._project(x, self.box, self.rows)
        result_or_raise(found, False, False, None)
        return found.x

    def for_step(self, x):
        """The rows on a step from x."""
        lower, upper = np.empty(self.m), np.empty(self.m)
        self.write_step_sides(<double*>address(x), <double*>address(lower), <double*>address(upper))
        return Constraints(self.rows.matrix, lower, upper)

    def cone(self, x):
        """The directions that are open at x, as the limits of a step."""
        C, lower, upper = self.for_step(x)
        rows = Constraints(C, np.where(lower < 0, -np.inf, 0), np.where(upper > 0, np.inf, 0))
        if self.box is None:
            return None, rows
        noise = ON_SIDE * abs(x)
        lower = np.where(x - noise <= self.box.lower, 0, -np.inf)
        return Box(lower, np.where(x + noise >= self.box.upper, 0, np.inf)), rows

    def multipliers(self, x, g):
        size = length_of(g)
        if 0 < size < np.inf and (found := self._project(-g / size, *self.cone(x))).status == 0:
            z = np.zeros(self.n) if found.z is None else found.z
            return Multipliers(size * found.w, size * z, size * found.x_norm)
        return Multipliers(np.zeros(len(self.is_equation)), np.zeros(self.n), size)

    def slope(self, x, g):
        """The norm of the part of the gradient that the constraints leave free."""
        work = np.empty(max(2 * self.m, self.n))
        cdef const double* point = <double*>address(x)
        cdef const double* gradient = <double*>address(g)
        cdef double* free = <double*>address(work)
        cdef int j
        if self.write_step_sides(point, free, free + self.m):
            return self.multipliers(x, g).slope
        for j in range(self.n):
            free[j] = gradient[j]
            if self.below != NULL and point[j] == (self.below if free[j] > 0 else self.above)[j]:
                free[j] = 0
        return safe_length(self.n, free)

    def listed_multipliers(self, x, g, has_bounds):
        """As from `trust-constr`: an array for each constraint, and then one for the bounds."""
        w, z, _ = self.multipliers(x, g)
        return np.split(w, np.cumsum(self.counts))[:len(self.counts)] + [0 - z] * has_bounds

    def _independent_equations(self):
        """As dense rows, with one for each parameter that equal bounds fix."""
        E = _arguments.real_array(self.rows.matrix[self.is_equation], "constraints")
        if self.box is not None:
            E = np.vstack([np.eye(self.n)[self.box.lower == self.box.upper], E])
        rows = _arguments.constraints(_arguments.sparse_copy(E, "constraints"), self.n, "x0")
        return np.asarray(E[independent_rows(rows, self.n)])

    def free_parameters(self):
        cdef int j, fixed = 0
        if self.has_equations:
            return self.n - len(self._independent_equations())
        if self.below != NULL:
            for j in range(self.n):
                fixed += self.below[j] == self.above[j]
        return self.n - fixed

    def free_directions(self, lengths):
        """As rows. They are orthogonal once each parameter is multiplied by its length."""
        lengths = np.where(lengths > 0, lengths, lengths.max() or 1)
        E = self._independent_equations() / lengths
        E /= abs(E).max(axis=1, initial=0, keepdims=True)
        directions = np.linalg.qr(E.T, mode="complete")[0].T[len(E) :] / lengths
        if self.box is not None:
            directions[:, self.box.lower == self.box.upper] = 0
        return np.ascontiguousarray(directions)


def read_feasible_set(constraints, box, n, source):
    """None if there are no rows."""
    if constraints is None or (type(constraints) is tuple and not constraints):
        return None
    rows, counts = _arguments.read_constraints(constraints, n, source)
    return FeasibleSet(rows, box, counts) if len(rows.lower) else None
