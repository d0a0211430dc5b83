"""The way from a feasible point towards one that may not be: clipped to the bounds, which can add
many at once, and stopped by the first row."""

cimport cython
from libc.math cimport INFINITY, fabs

from galahad_trs._engine.constraints.objectives.objective cimport Objective, Slope
from galahad_trs._engine.constraints.region.polyhedron cimport (
    ON_BOUNDARY, VIOLATION_ROUNDING, FacePoint, clip, side_of, violation
)
from galahad_trs._engine.constraints.region.rays cimport Line
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.vectors cimport add, copy, dot

cdef int HALVINGS = 12  # of a clipped way; then it stops at the first side instead


@cython.final
cdef class FeasiblePath:
    def __cinit__(self, Objective objective):
        self.objective, self.polyhedron, self.arena = objective, objective.polyhedron, Arena()

    cdef int allocate(self) except -1 nogil:
        cdef size_t n = self.polyhedron.n, count = self.polyhedron.count
        self.arena.clear()
        self.fractions, self.met = self.arena.reals(count), <signed char*>self.arena.take(count, 1)
        self.best, self.trial = self.arena.reals(n), self.arena.reals(n)
        self.move_to_trial = self.arena.reals(n)
        return 0

    cdef double first_block(self, const FacePoint* point, const double* end) noexcept nogil:
        """The ratio test: the fraction of the way at which x meets a side that is not in its face,
        or INFINITY. Rows bring rounding, so with any in the face, the bounds allow for it too."""
        cdef const double* values = self.polyhedron.values
        cdef double* fractions = self.fractions
        cdef double start, side, first = INFINITY
        cdef int k, n = self.polyhedron.n
        cdef int first_inexact = 0 if self.polyhedron.count_rows(point) > 0 else n
        self.polyhedron.write_values(point.x)
        copy(self.polyhedron.count, values, fractions)
        self.polyhedron.write_values(end)
        if self.polyhedron.C.count > 0:
            self.polyhedron.write_sizes(end)
        for k in range(self.polyhedron.count):
            start, fractions[k] = fractions[k], INFINITY
            if point.sides[k] != 0 or not violation(self.polyhedron, k) > 0:
                continue
            if k < first_inexact or self.polyhedron.is_violated(k, VIOLATION_ROUNDING):
                self.met[k] = 1 if values[k] > self.polyhedron.upper[k] else -1
                side, fractions[k] = side_of(self.polyhedron, k, self.met[k]), 0
                if self.met[k] * (side - start) > 0:
                    fractions[k] = (side - start) / (values[k] - start)
                first = min(first, fractions[k])
        return first

    cdef int search(self, const FacePoint* point, const Slope* slope, const double* end,
                    double radius, bint is_lower) except -1 nogil:
        """Halve the way for as long as its clipped end is feasible and gets better. Failing that,
        stop at the first side, which on a convex face is no worse than x. A feasible end may be
        known to be lower. Return a Progress."""
        cdef const double* x = point.x
        cdef double first = self.first_block(point, end), fraction = 1, least = INFINITY, change
        cdef int j, halvings = 0, n = self.polyhedron.n
        cdef Line line
        self.is_blocked = first <= 1
        if is_lower and not self.is_blocked:
            copy(n, end, self.best)
            self.fraction = 1
            return LOWERED
        # Of the objective, and of the norm of a step on the sphere. Many sides may be degenerate.
        cdef double noise = ROUNDING * slope.value_magnitude
        if self.polyhedron.norm(x) >= radius * (1 - ON_BOUNDARY):
            noise += ON_BOUNDARY * fabs(dot(n, slope.gradient, x))
        if self.polyhedron.count_rows(point) > 0:  # which clipping would leave
            halvings = HALVINGS
        while True:
            if halvings == HALVINGS or fraction < first:
                fraction = min(first, 1)
            for j in range(n):
                self.trial[j] = x[j] + fraction * (end[j] - x[j])
                if self.fractions[j] <= fraction or fraction == 1:
                    self.trial[j] = end[j]
                self.trial[j] = clip(self.polyhedron, j, self.trial[j])
                self.move_to_trial[j] = self.trial[j] - x[j]
            if fraction <= first or self.polyhedron.admits(self.trial, 0) and (
                    self.polyhedron.norm(self.trial) <= radius * (1 + ROUNDING)):
                self.objective.measure_curvature(self.move_to_trial, &line)
                change = dot(n, slope.gradient, self.move_to_trial) + line.curvature / 2
                if least < INFINITY and not change < least - noise:
                    break
                if change <= noise:
                    least, self.fraction = change, fraction
                    copy(n, self.trial, self.best)
            if fraction <= first:
                break
            fraction, halvings = fraction / 2, halvings + 1
        if least == INFINITY:
            return STUCK
        if first == 0 and not (least < -noise or self.objective.is_convex):
            # Negative curvature may lead out through a side that should be left, and was released.
            copy(n, end, self.move_to_trial)
            add(n, -1, x, self.move_to_trial)
            if dot(n, slope.gradient, self.move_to_trial) > noise:
                return STUCK
        for j in range(n, self.polyhedron.count):
            if self.fraction > first:  # the clipped point has met no row
                self.fractions[j] = INFINITY
        return LOWERED if least < -noise else LEVEL

    cdef void move(self, FacePoint* point) noexcept nogil:
        """To the best point of the last search, with the sides that it has met."""
        cdef int k
        copy(self.polyhedron.n, self.best, point.x)
        self.polyhedron.clip_to_bounds(point.x)
        for k in range(self.polyhedron.count):
            if self.fractions[k] <= self.fraction:
                point.sides[k] = self.met[k]
