"""The global minimizer on any face, by the solvers for a ball.

The face's point of least norm, its centre, is orthogonal to the directions along the face. So the
face meets the ball in a smaller ball around that centre, in which the rows have no right side.
"""

cimport cython
from libc.math cimport INFINITY, fabs, hypot, sqrt

from galahad_trs._engine.constraints.objectives.objective cimport Objective, Slope
from galahad_trs._engine.constraints.region.cuts cimport (
    Hessian, cut_out, gather, list_free, scatter
)
from galahad_trs._engine.constraints.region.polyhedron cimport ON_BOUNDARY, FacePoint, side_of
from galahad_trs._engine.models.metric cimport Projector
from galahad_trs._engine.request cimport Request, new_request, new_step
from galahad_trs._galahad.library cimport ILL_CONDITIONED, SOLVED
from galahad_trs._galahad.runtime cimport Arena, refuse
from galahad_trs._linalg.bases.rank cimport DEPENDENT, RowBasis
from galahad_trs._linalg.operands cimport absent
from galahad_trs._linalg.rounding cimport ELIMINATION_ROUNDING, ROUNDING, VANISHING_SHIFT
from galahad_trs._linalg.rows cimport Rows, allocate_rows
from galahad_trs._linalg.sorted_rows cimport add_sorted_row_with_magnitudes, sorted_row_dot
from galahad_trs._linalg.symmetric cimport ABSENT, SPARSE, multiply, multiply_with_terms
from galahad_trs._linalg.vectors cimport add, copy, dot, largest, scale, unless_cancelled, zero

cdef double LEAST_RADIUS_LEFT = 1e-9  # for a face; its square is lost in the norm


@cython.final
cdef class FaceSolver:
    def __cinit__(self, Objective objective):
        self.objective, self.polyhedron = objective, objective.polyhedron
        self.projector, self.basis = Projector(), RowBasis()
        self.arena, self.scratch = Arena(), Arena()

    cdef int allocate(self) except -1 nogil:
        cdef size_t n = self.polyhedron.n, m = self.polyhedron.C.count + 1
        self.arena.clear()
        self.face.face.free, self.face.face.place = self.arena.ints(n), self.arena.ints(n)
        self.centre, self.active = self.arena.reals(n), self.arena.ints(m)
        self.r, self.magnitudes = self.arena.reals(n), self.arena.reals(n)
        self.part, self.sides = self.arena.reals(3 * n), self.arena.reals(3 * m)
        return 0

    cdef int cut(self, const signed char* sides, const double* normal) except -1 nogil:
        """B gets the normal as one more row, unless that is NULL."""
        cdef const Rows* C = &self.polyhedron.C
        cdef const int* place = self.face.face.place
        cdef Rows* B = &self.face.B.rows
        cdef Hessian M = Hessian(self.polyhedron.M, NULL, 0, NULL)
        cdef int i, k, at = 0, n = self.polyhedron.n
        cdef size_t entries = 0 if normal == NULL else n
        self.scratch.clear()
        list_free(n, sides, &self.face.face)
        self.face.M = self.face.B = absent()
        self.is_projector_read = False
        if M.H.layout != ABSENT:
            cut_out(&M, &self.face.face, &self.face.M, self.scratch)
        for i in range(C.count):
            if sides[n + i] != 0:
                entries += C.start[i + 1] - C.start[i]
        if entries == 0:
            return 0
        allocate_rows(B, C.count + 1, entries, self.scratch)
        self.face.B.layout, B.count = SPARSE, 0
        for i in range(C.count):
            if sides[n + i] != 0:
                for k in range(C.start[i], C.start[i + 1]):
                    if place[C.column[k]] >= 0 and C.values[k] != 0:
                        B.column[at], B.values[at] = place[C.column[k]], C.values[k]
                        at += 1
                self.active[B.count], B.start[B.count + 1] = i, at
                B.count += 1
        if normal != NULL:
            for i in range(self.face.face.count):
                B.column[at + i], B.values[at + i] = i, normal[self.face.face.free[i]]
            B.count += 1
            B.start[B.count] = at + self.face.face.count
        return 0

    cdef int project(self, const double* force, const double* x, const signed char* sides,
                     double* d) except -1 nogil:
        """Solve Md = force + B'y on the free unknowns, for the d that puts x + d on the rows.
        Return False if d is 0."""
        cdef int i, k, n = self.polyhedron.n, rows = self.face.B.rows.count
        cdef int count = self.face.face.count
        for i in range(rows):
            k = n + self.active[i]
            self.sides[i] = side_of(self.polyhedron, k, sides[k]) - sorted_row_dot(
                &self.polyhedron.C, k - n, x)
        gather(&self.face.face, force, self.part)
        if count == 0 or largest(rows, self.sides) == 0 == largest(count, self.part):
            return False
        if not self.is_projector_read:
            self.projector.read(count, &self.face.M, &self.face.B)
            self.is_projector_read = True
        self.projector.solve_with_sides(self.part, self.sides, self.part + n, self.sides + rows)
        zero(n, d)
        scatter(&self.face.face, self.part + n, d)
        return True

    cdef int find_centre(self, const FacePoint* point) except -1 nogil:
        """Cut the point's face too."""
        cdef int j, n = self.polyhedron.n
        cdef double* d = self.part + 2 * <size_t>n
        self.cut(point.sides, NULL)
        for j in range(n):
            self.centre[j] = 0
            if point.sides[j] != 0:
                self.centre[j] = side_of(self.polyhedron, j, point.sides[j])
        if self.face.B.rows.count == 0 and self.polyhedron.M.layout == ABSENT:
            return 0
        multiply(self.polyhedron.M, self.centre, d)
        scale(n, -1, d)
        if self.project(d, self.centre, point.sides, d):
            add(n, 1, d, self.centre)
            zero(n, d)
            if self.project(d, self.centre, point.sides, d):  # the rounding of the first
                add(n, 1, d, self.centre)
        return 0

    cdef int repair(self, FacePoint* point) except -1 nogil:
        """Put the point back on the rows of its face, by the shortest move."""
        cdef int j, n = self.polyhedron.n
        cdef double* d = self.part + 2 * <size_t>n
        self.cut(point.sides, NULL)
        zero(n, d)
        if self.project(d, point.x, point.sides, d):
            for j in range(n):
                point.x[j] = unless_cancelled(point.x[j] + d[j], DEPENDENT * fabs(d[j]))
            self.polyhedron.clip_to_bounds(point.x)
        return 0

    cdef int solve(self, const double* base, double shift, Request* request,
                   double* d) except? -1 nogil:
        """On the face that was cut last. Return the status."""
        cdef const Request* whole = self.objective.request
        cdef int n = self.polyhedron.n
        request.most_factorizations = max(whole.most_factorizations - whole.factorizations, 0)
        request.most_products, request.unchecked = whole.most_products, whole.unchecked
        if whole.rtol > 0:
            request.rtol = self.tolerance / 2
        self.last = new_step(self.part, self.sides)
        zero(n, d)
        if self.face.face.count == 0:
            return SOLVED
        cdef int status = self.objective.minimize(&self.face, base, shift, request, &self.last)
        if not largest(self.face.face.count, self.last.x) < INFINITY:
            return ILL_CONDITIONED
        scatter(&self.face.face, self.last.x, d)
        return status

    cdef int minimize(self, const FacePoint* point, double radius,
                      FacePoint* target) except? -1 nogil:
        """Write the target's x, face and multiplier of the ball. Return the status."""
        cdef int j, rank = 0, n = self.polyhedron.n
        cdef double* d = target.x
        self.polyhedron.copy_point(point, target)
        self.find_centre(point)
        cdef double used = self.polyhedron.norm(self.centre) / radius
        cdef Request request = new_request(NULL, radius * sqrt(max(
            (1 - used) * (1 + used), LEAST_RADIUS_LEFT * LEAST_RADIUS_LEFT)))
        if self.objective.request.equality:
            if self.face.B.rows.count > 0:
                rank = self.basis.select(&self.face.B.rows, self.face.face.count, NULL, DEPENDENT)
            request.equality = rank < self.face.face.count
            if not request.equality and used < 1 - ON_BOUNDARY:
                refuse("bounds" if self.objective.request.constraints == NULL else "constraints",
                       "leave only one point, which is inside the trust region, so equality=True "
                       "cannot be met")
        cdef int status = self.solve(self.centre, 0, &request, d)
        target.multiplier, target.hard_case = self.last.multiplier, self.last.hard_case
        cdef double size, along
        if self.last.on_boundary and self.face.B.rows.count > 0:
            # If the rows are nearly dependent, d is not quite orthogonal to the centre.
            multiply(self.polyhedron.M, d, self.r)
            size, along = dot(n, self.r, d), dot(n, self.r, self.centre)
            if fabs(along) > ELIMINATION_ROUNDING * radius * radius:
                scale(n, (hypot(along, size) - along) / size, d)
        for j in range(n):
            d[j] = unless_cancelled(self.centre[j] + d[j], ROUNDING * fabs(d[j]))
        return status

    cdef int write_local_step(self, const FacePoint* point, double radius,
                              double* d) except? -1 nogil:
        """Along the face, and if there is a multiplier, along the sphere: the step that minimizes
        the Lagrangian within this radius. The centre must be the face's."""
        cdef Request request = new_request(NULL, radius)
        cdef const double* normal = NULL
        if point.multiplier != 0:
            copy(self.polyhedron.n, point.x, d)
            add(self.polyhedron.n, -1, self.centre, d)
            multiply(self.polyhedron.M, d, self.r)
            normal = self.r
        self.cut(point.sides, normal)
        return self.solve(point.x, point.multiplier, &request, d)

    cdef double least_shift(self, const signed char* sides) except -1 nogil:
        """That makes H + shift M semidefinite on this face; 0 if that is not known."""
        cdef Request request = new_request(NULL, 1)
        self.cut(sides, NULL)
        if self.solve(NULL, 0, &request, self.r) != SOLVED:
            return 0
        return max(self.last.multiplier, 0)

    cdef double write_multipliers(self, FacePoint* point, const Slope* slope) except? -1 nogil:
        """Of the sides of its face, given that of the ball. Elimination clears the entries of least
        magnitude exactly, and leaves the rounding to the others. Return the largest relative
        residual of a free unknown."""
        cdef int i, j, n = self.polyhedron.n
        cdef double* work = self.part + n
        cdef double most, error = 0
        copy(n, slope.gradient, self.r)
        copy(n, slope.magnitudes, self.magnitudes)
        if point.multiplier != 0:
            multiply_with_terms(self.polyhedron.M, point.x, work, work + n)
            add(n, point.multiplier, work, self.r)
            add(n, fabs(point.multiplier), work + n, self.magnitudes)
        zero(self.polyhedron.count, point.w)
        if self.polyhedron.count_rows(point) > 0:
            self.cut(point.sides, NULL)
            gather(&self.face.face, self.magnitudes, work + n)
            most = largest(self.face.face.count, work + n)
            for j in range(self.face.face.count):
                work[n + j] = 1 / (work[n + j] / most + VANISHING_SHIFT) if most > 0 else 1
            if self.face.B.rows.count > 0 and self.face.face.count > 0:
                self.basis.select(&self.face.B.rows, self.face.face.count, work + n, DEPENDENT)
                for _ in range(2):  # the second removes the rounding of the first
                    gather(&self.face.face, self.r, self.part)
                    zero(self.face.B.rows.count, self.sides)
                    self.basis.balance(self.part, ROUNDING, work, self.sides)
                    for i in range(self.face.B.rows.count):
                        point.w[n + self.active[i]] += self.sides[i]
                        add_sorted_row_with_magnitudes(&self.polyhedron.C, self.active[i],
                                                       self.sides[i], self.r, self.magnitudes)
        for j in range(n):
            if point.sides[j] != 0:
                point.w[j] = -self.r[j]
            elif fabs(self.r[j]) > error * self.magnitudes[j]:
                error = fabs(self.r[j]) / self.magnitudes[j]
        return error
