"""Starts for the descent. If H is not convex, a worse one may yet lead further than the best."""

cimport cython
from libc.math cimport INFINITY, isnan, sqrt
from libc.string cimport memcmp

from galahad_trs._engine.constraints.descent.cauchy cimport exact_cauchy_point, sampled_cauchy_point
from galahad_trs._engine.constraints.descent.face_descent cimport FaceDescent
from galahad_trs._engine.constraints.descent.separable cimport separable_point
from galahad_trs._engine.constraints.region.polyhedron cimport FacePoint, clip, is_equation
from galahad_trs._engine.problem cimport LARGEST_TO_DIAGONALIZE
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.symmetric cimport Symmetric, multiply
from galahad_trs._linalg.vectors cimport add, copy, copy_scaled, dot, largest, length, scale

cdef double NORM_ROUNDING = 1e-12  # of a long sum; shrinking by that would only lose the bounds


@cython.final
cdef class Starts:
    def __cinit__(self, FaceDescent descent):
        self.descent, self.objective = descent, descent.objective
        self.polyhedron = descent.polyhedron
        self.arena, self.scratch = Arena(), Arena()

    cdef int find(self, const double* anchor, const double* hint) except -1 nogil:
        """The anchor is feasible. The hint is a step without the limits or from an earlier solve,
        or NULL."""
        cdef const Symmetric* H = self.objective.H
        cdef const double* g = self.objective.g
        cdef const double* scales = self.objective.problem.column_scale
        cdef double sign, radius = self.descent.radius
        cdef int k, n = self.polyhedron.n
        self.arena.clear()
        self.count, self.candidate = 0, self.arena.reals(n)
        for k in range(MOST_STARTS):
            self.points[k] = self.arena.reals(n)
        self.polyhedron.new_point(&self.anchor, self.arena)
        self.polyhedron.reset(&self.anchor)
        copy(n, anchor, self.anchor.x)
        if self.polyhedron.count_rows(&self.anchor) > 0:  # no other start meets the equations
            copy(n, anchor, self.candidate)
            return self.offer()
        for sign in (1.0, -1.0):
            if hint != NULL and (sign > 0 or not self.objective.is_convex):
                copy_scaled(n, sign, hint, self.candidate)
                self.offer()
        if H != NULL and H.is_diagonal and radius == 1:
            separable_point(self.polyhedron, self.objective.problem.diagonal, g,
                            self.polyhedron.radius < INFINITY, self.candidate, self.scratch)
            self.offer()
        if largest(n, anchor) > 0:
            copy(n, anchor, self.candidate)
        elif H == NULL:
            sampled_cauchy_point(self.objective, radius, self.candidate, self.scratch)
        else:
            if scales != NULL:  # the caller's path
                exact_cauchy_point(self.polyhedron, radius, H, g, scales, self.candidate,
                                   self.scratch)
                self.offer()
            exact_cauchy_point(self.polyhedron, radius, H, g, NULL, self.candidate, self.scratch)
        self.offer()
        self.scratch.clear()
        if H != NULL and H.is_diagonal and n > LARGEST_TO_DIAGONALIZE:
            self.count = 1  # the others would take O(n) rounds to catch up
        if self.descent.first_slope == 0 and not self.objective.is_convex and (
                self.polyhedron.holds_origin and not self.values[0] < 0 and self.leave_saddle()):
            self.offer()
        return 0

    cdef void release(self) noexcept nogil:
        """The memory of the starts, which a large descent can use."""
        self.arena.clear()

    cdef int offer(self) except -1 nogil:
        """Clip the candidate, draw it towards the anchor until it is feasible, and insert it among
        the starts unless it is one of them."""
        cdef const double* anchor = self.anchor.x
        cdef double* x = self.candidate
        cdef double* Md = self.descent.d
        cdef double radius = self.descent.radius, along, squares, left
        cdef int k, n = self.polyhedron.n
        for k in range(n):
            x[k] = anchor[k] if isnan(x[k]) else clip(
                self.polyhedron, k, min(max(x[k], -1e100 * radius), 1e100 * radius))
        cdef double fraction = min(self.descent.path.first_block(&self.anchor, x), 1)
        cdef bint is_outside = self.polyhedron.norm(x) > radius * (1 + NORM_ROUNDING)
        if is_outside or fraction < 1:
            add(n, -1, anchor, x)
            if is_outside:
                multiply(self.polyhedron.M, x, Md)
                along, squares = dot(n, Md, anchor), dot(n, Md, x)
                left = max(radius * radius - self.polyhedron.norm(anchor) ** 2, 0)
                fraction = min(fraction, (sqrt(along * along + squares * left) - along) / squares)
            scale(n, fraction if fraction > 0 else 0, x)
            add(n, 1, anchor, x)
            self.polyhedron.clip_to_bounds(x)
        for k in range(self.count):
            if memcmp(x, self.points[k], n * sizeof(double)) == 0:
                return 0
        cdef double value = self.objective.value(x)
        self.candidate, k = self.points[self.count], self.count
        while k > 0 and value < self.values[k - 1]:
            self.points[k], self.values[k] = self.points[k - 1], self.values[k - 1]
            k -= 1
        self.points[k], self.values[k] = x, value
        self.count += 1
        return 0

    cdef int leave_saddle(self) except -1 nogil:
        """Where 0 is stationary, look for negative curvature that leaves a bound whose multiplier
        is zero. To be sure of finding it is NP-hard, so this only fixes, one face after another,
        the unknowns that stand in its way. Write the candidate, and return whether it descends."""
        cdef FacePoint* face = &self.descent.point
        cdef FacePoint* lowest = &self.descent.target
        cdef double* x = self.candidate
        cdef int j, fixed = 1, n = self.polyhedron.n
        cdef double sign, size, longest, way = 1
        self.polyhedron.reset(face)
        for j in range(n):
            if self.objective.g[j] != 0 and not is_equation(self.polyhedron, j):
                face.sides[j] = -1 if self.objective.g[j] > 0 else 1
        while fixed > 0:
            self.descent.faces.minimize(face, self.descent.radius, lowest)
            if not (self.descent.faces.last.on_boundary and lowest.multiplier > 0):
                break
            longest = fixed = 0
            for sign in (1.0, -1.0):
                copy_scaled(n, sign, lowest.x, x)
                self.polyhedron.clip_to_bounds(x)
                if self.objective.value(x) < 0:
                    return True
                size = length(n, x)
                if size > longest:
                    longest, way = size, sign
            for j in range(n):
                if way * lowest.x[j] < 0 == self.polyhedron.lower[j]:
                    face.sides[j], fixed = -1, fixed + 1
                if way * lowest.x[j] > 0 == self.polyhedron.upper[j]:
                    face.sides[j], fixed = 1, fixed + 1
        return False
