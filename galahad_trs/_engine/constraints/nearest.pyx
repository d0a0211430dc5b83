"""The feasible point of least norm: a start for the descent, or evidence that the ball has none.

Sides are often differences, so they hold rounding from numbers that we never see. A contradiction
that is no larger than that is not infeasibility. The sides are then moved to admit the nearest
point that meets them all to within their rounding.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, fabs

from galahad_trs._engine.constraints.convex.face_newton cimport Convex
from galahad_trs._engine.constraints.objectives.objective cimport Objective
from galahad_trs._engine.constraints.region.cuts cimport Hessian
from galahad_trs._engine.constraints.region.given_limits cimport GivenLimits
from galahad_trs._engine.constraints.region.polyhedron cimport (
    AT_MINIMIZER, CONTRADICTION, ON_BOUNDARY, TOO_HIGH, FacePoint, side_of
)
from galahad_trs._engine.request cimport Step, new_step
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.vectors cimport add, copy, copy_scaled, exponent_of, times_power, zero


@cython.final
cdef class NearestPoint:
    def __cinit__(self, Objective objective, GivenLimits limits):
        self.objective, self.polyhedron, self.limits = objective, objective.polyhedron, limits
        self.arena = Arena()

    cdef int start(self) except -1 nogil:
        cdef size_t n = self.polyhedron.n
        self.arena.clear()
        self.x, self.zeros, self.z = self.arena.reals(n), self.arena.reals(n), self.arena.reals(n)
        self.rounding, self.has_moved_sides = self.arena.reals(self.polyhedron.C.count), False
        self.polyhedron.new_point(&self.point, self.arena)
        zero(n, self.zeros)
        return self.estimate_rounding()

    cdef int estimate_rounding(self) except -1 nogil:
        """From the size of the points at which the sides may have been computed. The objective
        suggests that, or else the bounds do. Neither the ball nor the box is exceeded, and no huge
        one enlarges it."""
        cdef double* sizes = self.x
        cdef double norm = self.objective.natural_size()
        cdef int j
        if norm == INFINITY:
            norm = self.limits.typical_side()
        self.objective.write_natural_sizes(sizes)
        for j in range(self.polyhedron.n):
            if sizes[j] == 0:
                sizes[j] = self.limits.nearest_bound(j)
            sizes[j] = min(sizes[j], self.limits.farthest_bound(j))
        self.limits.write_rounding(min(norm, self.objective.request.radius), sizes, self.rounding)
        return 0

    cdef bint is_beyond_rounding(self, const double* w) noexcept nogil:
        """Of a contradiction, in the present units. A bound may have come from a row."""
        cdef int i, k, n = self.polyhedron.n
        cdef double rounding, total = 0
        for k in range(self.polyhedron.count):
            if w[k] == 0:
                continue
            total += w[k] * side_of(self.polyhedron, k, w[k])
            i = k - n if k >= n else self.limits.owners[k + n * (w[k] > 0)]
            if i >= 0:
                rounding = self.objective.problem.scaled_side(
                    self.rounding[i], self.limits.exponents[i])
                if k < n:
                    rounding /= fabs(self.polyhedron.C.values[self.polyhedron.C.start[i]])
                total += fabs(w[k]) * rounding
        return total < 0

    cdef int solve(self, double radius) except -1 nogil:
        """In units of its own, and whatever the caller's limit on factorizations."""
        cdef int exponent = exponent_of(self.limits.excluded_length())
        cdef int most = self.objective.request.most_factorizations
        self.objective.problem.set_units(exponent, 0)
        self.limits.pose()
        self.polyhedron.radius, self.polyhedron.extent = INFINITY, 1
        self.polyhedron.reset(&self.point)
        self.objective.versions += 1
        cdef Convex q = Convex(Hessian(NULL, self.polyhedron.M, 1, NULL), self.zeros, NULL, NULL,
                               True, self.objective.versions)
        cdef int arrival = AT_MINIMIZER
        if not self.polyhedron.holds_origin:
            self.objective.request.most_factorizations = INT_MAX
            arrival = self.objective.convex.find_nearest(
                &q, times_power(radius, -exponent), &self.point)
            self.objective.request.most_factorizations = most
        self.polyhedron.clip_to_bounds(self.point.x)
        self.objective.problem.to_given_units(self.point.x, self.x)
        self.norm = times_power(self.polyhedron.norm(self.point.x), exponent)
        return arrival

    cdef int find(self, double radius) except -1 nogil:
        """Unless it is beyond this radius. Return an Arrival. This changes the problem's units."""
        cdef int n = self.polyhedron.n, m = self.polyhedron.C.count
        cdef double* lower = self.limits.lower + n
        cdef double* upper = self.limits.upper + n
        note("Looking for the nearest feasible point")
        cdef int arrival = self.solve(radius)
        if arrival in (AT_MINIMIZER, TOO_HIGH) or (
                arrival == CONTRADICTION and self.is_beyond_rounding(self.point.w)):
            return arrival
        note("The sides may contradict each other by their rounding, so allowing for that")
        cdef double* given = self.arena.reals(2 * <size_t>m)
        copy(m, lower, given)
        copy(m, upper, given + m)
        add(m, -1, self.rounding, lower)
        add(m, 1, self.rounding, upper)
        self.limits.gather_bounds(True)
        arrival = self.solve(radius)
        if arrival != CONTRADICTION:
            copy(m, given, lower)
            copy(m, given + m, upper)
            self.limits.gather_bounds(True)
        if arrival == AT_MINIMIZER:
            self.limits.admit(self.x, True)
            self.has_moved_sides = True
        return arrival

    cdef int is_within(self, double radius) except -1 nogil:
        """Whether any feasible point is."""
        return self.find(radius) == AT_MINIMIZER and self.norm <= radius

    cdef bint is_outside(self, double radius) noexcept nogil:
        """The multipliers tell how much the rounding of the rows could move the norm."""
        cdef double magnitude = 0
        cdef int k
        self.polyhedron.write_sizes(self.point.x)
        for k in range(self.polyhedron.n, self.polyhedron.count):
            if self.point.w[k] != 0:
                magnitude += fabs(self.point.w[k]) * self.polyhedron.magnitude(k)
        cdef double rounding = ROUNDING * magnitude / self.polyhedron.norm(self.point.x) ** 2
        return self.norm * (1 - rounding) > radius * (1 + ON_BOUNDARY)

    cdef void write_evidence(self, const FacePoint* point, Step* step) noexcept nogil:
        """The point and its multipliers, from the present units to the caller's."""
        cdef Step found = new_step(point.x, NULL)
        copy_scaled(self.polyhedron.n, -1, point.w, self.z)
        found.z, found.w = self.z, point.w + self.polyhedron.n
        found.norm = self.polyhedron.norm(point.x)
        self.limits.deliver(&found, step)
