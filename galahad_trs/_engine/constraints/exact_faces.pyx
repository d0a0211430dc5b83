"""The global minimizer on any face, by the solver for a ball.

The face's point of least norm, its centre, is orthogonal to the directions along the face. So the
face meets the ball in a smaller ball around that centre, in which the rows have no right side.
"""

cimport cython
from libc.math cimport fabs, hypot, isnan, sqrt

from galahad_trs._engine.ball.quadratic cimport QuadraticSolver
from galahad_trs._engine.bounds.cuts cimport cut_out, write_places
from galahad_trs._engine.bounds.interior_point cimport Convex
from galahad_trs._engine.bounds.objective cimport LEAST_ROOM, ON_BOUNDARY, gather, scatter
from galahad_trs._engine.constraints.face_method cimport (
    MINIMIZER, RAY, SETTLED, UNSETTLED, FaceMethod
)
from galahad_trs._engine.constraints.polyhedron cimport Guess, Polyhedron, side_of
from galahad_trs._engine.models.metric cimport Projector
from galahad_trs._engine.request cimport Outcome, Request, new_request, new_step
from galahad_trs._galahad.library cimport LIMIT_REACHED, SOLVED
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena, address, refuse
from galahad_trs._linalg.operands cimport WHOLE, OperandView, absent
from galahad_trs._linalg.rank cimport DEPENDENT
from galahad_trs._linalg.rounding cimport ELIMINATION_ROUNDING, ROUNDING
from galahad_trs._linalg.rows cimport Rows, add_row, allocate_rows, row_dot
from galahad_trs._linalg.symmetric cimport ABSENT, OPERATOR, SPARSE, multiply, norm_in
from galahad_trs._linalg.vectors cimport add, copy, dot, largest, scale, unless_cancelled, zero

import numpy as np

cdef double LONGEST_CORRECTION = 1e-3  # relative to x; a longer one shows that the face is singular


@cython.final
cdef class ExactFaces(FaceMethod):
    """For an operator, whose faces fix no unknown, this is also the operator of the face."""

    def __cinit__(self, Polyhedron polyhedron):
        self.solver = QuadraticSolver(polyhedron.problem.spelling.decode())
        self.projector, self.scratch = Projector(), Arena()

    cdef int setup(self, Request* request) except -1 nogil:
        FaceMethod.setup(self, request)
        self.centre = NULL
        return 0

    cdef int minimize(self, const Convex* q, Guess* guess) except -1 nogil:
        cdef int i, n = self.region.n
        self.cut(guess, NULL)
        self.find_centre(guess)
        cdef double used = norm_in(&self.problem.M, self.centre, self.work)
        if not used <= 1 + ON_BOUNDARY:
            return self.write_ray_from_centre(guess)
        guess.multiplier, guess.hard_case, self.status = 0, False, SOLVED
        self.last = new_step(self.part + n, self.sides)
        if self.face.count > 0:
            self.measure(q, guess)
            self.load(q, 0)
        cdef bint is_point = self.face.count == 0 or self.solver.problem.rank() == (
            self.solver.problem.n)
        if self.request.equality and is_point and used < 1 - ON_BOUNDARY:
            refuse("constraints", "leave only one point, which is inside the trust region, so "
                                  "equality=True cannot be met")
        if self.face.count > 0:
            self.solve(sqrt(max((1 - used) * (1 + used), LEAST_ROOM * LEAST_ROOM)),
                       self.request.equality and not is_point)
            if self.status == LIMIT_REACHED:
                return UNSETTLED
            guess.multiplier, guess.hard_case = self.last.multiplier, self.last.hard_case
            if self.last.on_boundary:
                self.fit_to_sphere()
            for i in range(n):
                guess.x[i] = unless_cancelled(guess.x[i] + self.d[i], ROUNDING * fabs(self.d[i]))
            for i in range(self.region.C.count):
                guess.w[n + i] += self.dw[i] + guess.multiplier * self.u[i]

        self.repair_radius = LONGEST_CORRECTION * (used + self.last.norm)
        cdef bint is_on_sphere = self.last.on_boundary
        cdef bint is_exact = self.problem.H.layout != OPERATOR and self.request.rtol == 0
        cdef double error = 0
        if is_exact and not is_on_sphere:
            self.refine(q, guess)
        else:
            error = self.measure(q, guess)
        if self.write_contradiction(guess):
            return RAY
        if is_exact and is_on_sphere and error > SETTLED:
            self.refine_on_sphere(q, guess)
        return MINIMIZER

    cdef int refine_on_sphere(self, const Convex* q, Guess* guess) except -1 nogil:
        """One step of Newton's method, for the digits that adding the centre has cancelled."""
        cdef int n = self.region.n, status = self.status
        cdef double* d = self.spare
        note("Refining the step on the sphere")
        self.write_tangent_step(q, guess, self.repair_radius, d)
        if not self.last.on_boundary:
            add(n, 1, d, guess.x)
        self.status = status
        self.measure(q, guess)
        return 0

    cdef void fit_to_sphere(self) noexcept nogil:
        """Scale d, which is not quite orthogonal to the centre if the rows are nearly dependent."""
        cdef int n = self.region.n
        cdef double size = norm_in(&self.problem.M, self.d, self.work)
        cdef double along = dot(n, self.work, self.centre)
        if fabs(along) > ELIMINATION_ROUNDING:
            scale(n, (hypot(along, size * size) - along) / (size * size), self.d)

    cdef int correct(self, const Convex* q, Guess* guess) except -1 nogil:
        cdef int n = self.region.n
        cdef int status = self.status
        if self.face.count == 0:
            return False
        if self.row_error > 0:
            zero(n, self.work)
            self.project(self.work, self.d, self.dw)
            add(n, 1, self.d, guess.x)
            self.measure(q, guess)
        self.solve(self.repair_radius if self.repair_radius > 0 else 1, False)
        self.status = status
        copy(n, guess.x, self.spare)
        add(n, 1, self.d, self.spare)
        return not self.last.on_boundary and norm_in(
            &self.problem.M, self.spare, self.work) <= 1 + ON_BOUNDARY

    cdef double least_shift(self, const Convex* q) except -1 nogil:
        """That makes H semidefinite on the face that was solved last."""
        if self.face.count == 0:
            return 0
        if self.has_normal:
            self.B.rows.count, self.has_normal = self.B.rows.count - 1, False
            self.load(q, 0)
        zero(self.region.n, self.r)
        self.solve(1, False)
        return self.last.multiplier

    cdef int write_tangent_step(self, const Convex* q, Guess* guess, double radius,
                                double* d) except -1 nogil:
        """For a point on the sphere, and on the face that was solved last: the step along both
        that minimizes the Lagrangian within this radius. Also correct the multipliers."""
        cdef int i, n = self.region.n
        for i in range(n):
            d[i] = guess.x[i] - self.centre[i]
        multiply(&self.problem.M, d, self.d)
        self.cut(guess, self.d)
        self.measure(q, guess)
        self.load(q, guess.multiplier)
        self.solve(radius, False)
        copy(n, self.d, d)
        cdef double change = self.last.y[self.B.rows.count - 1]
        if not self.last.on_boundary and fabs(change) < fabs(guess.multiplier):
            guess.multiplier += change
            add(self.region.C.count, change, self.u, guess.w + n)
            add(self.region.C.count, 1, self.dw, guess.w + n)
        return 0

    cdef int cut(self, const Guess* guess, const double* normal) except -1 nogil:
        """Write M and B, which gets the normal as one more row unless that is NULL."""
        cdef const Rows* C = &self.region.C
        cdef Rows* B = &self.B.rows
        cdef int i, k, at = 0, n = self.region.n
        if self.centre == NULL:
            self.centre, self.u = self.arena.reals(n), self.arena.reals(C.count)
            self.part, self.sides = self.arena.reals(2 * <size_t>n), self.arena.reals(
                2 * (<size_t>C.count + 1))
            self.face.free, self.place = self.arena.ints(n), self.arena.ints(n)
            self.active, self.spare = self.arena.ints(C.count + 1), self.arena.reals(n)
        self.scratch.clear()
        self.face.count, self.is_projector_read, self.has_normal = 0, False, normal != NULL
        for i in range(n):
            self.face.free[self.face.count] = i
            self.face.count += guess.sides[i] == 0
        write_places(&self.face, n, self.place)
        self.M, self.B.layout = absent(), SPARSE
        if self.problem.M.layout != ABSENT:
            cut_out(&self.problem.M, &self.problem.M, 0, NULL, &self.face, self.place, &self.M,
                    self.scratch)
        allocate_rows(B, C.count + 1, <size_t>C.start[C.count] + n, self.scratch)
        B.count = 0
        for i in range(C.count):
            if guess.sides[n + i] != 0:
                for k in range(C.start[i], C.start[i + 1]):
                    if self.place[C.column[k]] >= 0:
                        B.column[at], B.values[at] = self.place[C.column[k]], C.values[k]
                        at += 1
                self.active[B.count], B.start[B.count + 1] = i, at
                B.count += 1
        if normal != NULL:
            for i in range(self.face.count):
                B.column[at + i], B.values[at + i] = i, normal[self.face.free[i]]
            self.active[B.count], B.start[B.count + 1] = -1, at + self.face.count
            B.count += 1
        return 0

    cdef int load(self, const Convex* q, double multiplier) except -1 nogil:
        cdef OperandView H = OperandView(OPERATOR, WHOLE, Rows(self.face.count, NULL, NULL, NULL))
        if self.problem.H.layout != OPERATOR:
            cut_out(&self.problem.H, &self.problem.M, q.shift + multiplier, q.diagonal, &self.face,
                    self.place, &H, self.scratch)
        self.solver.read(&H, &self.M, &self.B, True)
        if H.layout == OPERATOR:
            with gil:
                self.solver.set_operator(self)
        return 0

    cdef int solve(self, double radius, bint equality) except -1 nogil:
        """For the gradient r. Write d, dw, `last` and `status`."""
        cdef Request request = new_request(self.part, radius)
        cdef Outcome outcome
        cdef int i
        request.equality, request.rtol = equality, self.request.rtol
        request.most_factorizations = max(
            self.request.most_factorizations - self.request.factorizations, 0)
        gather(&self.face, self.r, self.part)
        outcome.step = new_step(self.part + self.region.n, self.sides)
        self.solver.answer(&request, &outcome)
        self.request.factorizations += outcome.factorizations
        self.last, self.status = outcome.step, outcome.status
        zero(self.region.n, self.d)
        zero(self.region.C.count, self.dw)
        scatter(&self.face, self.last.x, self.d)
        for i in range(self.B.rows.count):
            if self.active[i] >= 0:
                self.dw[self.active[i]] = self.last.y[i]
        return 0

    cdef int project(self, const double* force, double* x, double* y) except -1 nogil:
        """Solve Mx = force + C'y on the free unknowns, for the x that removes the violations."""
        cdef int i, rows = self.B.rows.count
        cdef double* found = self.part + self.region.n
        if not self.is_projector_read:
            self.projector.read(self.face.count, &self.M, &self.B)
            self.is_projector_read = True
        for i in range(rows):
            self.sides[i] = -self.violations[self.active[i]]
        gather(&self.face, force, self.part)
        self.projector.solve_with_sides(self.part, self.sides, found, self.sides + rows)
        zero(self.region.n, x)
        zero(self.region.C.count, y)
        scatter(&self.face, found, x)
        for i in range(rows):
            y[self.active[i]] = self.sides[rows + i]
        return 0

    cdef int find_centre(self, Guess* guess) except -1 nogil:
        """And move the guess there. On the free unknowns, M centre + C'u = 0."""
        cdef const Rows* C = &self.region.C
        cdef double* force = self.work
        cdef int i, k, n = self.region.n
        for i in range(n):
            self.centre[i] = 0 if guess.sides[i] == 0 else side_of(self.region, guess, i)
        zero(C.count, self.u)
        zero(C.count, self.violations)
        for _ in range(2):  # the second removes the rounding of the first
            multiply(&self.problem.M, self.centre, force)
            for k in range(self.B.rows.count):
                i = self.active[k]
                self.violations[i] = row_dot(C, i, self.centre) - side_of(self.region, guess, n + i)
                add_row(C, i, self.u[i], force)
            gather(&self.face, force, self.part)
            if self.face.count == 0 or largest(C.count, self.violations) == 0 == largest(
                    self.face.count, self.part):
                break
            scale(n, -1, force)
            self.project(force, self.d, self.dw)
            add(n, 1, self.d, self.centre)
            add(C.count, -1, self.dw, self.u)
        copy(n, self.centre, guess.x)
        return 0

    cdef int write_ray_from_centre(self, Guess* guess) except -1 nogil:
        """The centre is outside the ball, and its multipliers tell which sides hold it there."""
        cdef int j, n = self.region.n
        if isnan(largest(n, self.centre)):
            return UNSETTLED
        copy(self.region.C.count, self.u, guess.w + n)
        self.polyhedron.complete_ray(guess, self.work)
        multiply(&self.problem.M, self.centre, self.work)
        for j in range(n):
            if guess.sides[j] != 0:
                guess.w[j] -= self.work[j]
        return RAY

    cdef int write_contradiction(self, Guess* guess) except -1 nogil:
        """The rows that depend on others have been ignored. If the one that x violates most
        contradicts them beyond rounding, write the combination that shows it, and return True."""
        cdef const Rows* kept = &self.projector.problem.independent
        cdef const double* terms = self.polyhedron.terms + self.region.n
        cdef int i, k, worst = -1, n = self.region.n, rows = self.B.rows.count
        cdef double error, most = DEPENDENT, value = 0, size = 0
        if self.row_error <= DEPENDENT or self.face.count > 0 and not self.is_projector_read:
            return False
        for k in range(rows):
            i = self.active[k]
            error = min(fabs(self.violations[i]) / terms[i], 1)
            if error > most and (self.face.count == 0 or kept.start[k] == kept.start[k + 1]):
                worst, most = k, error
        if worst < 0:
            return False
        zero(rows, self.sides)
        self.sides[worst] = 1
        if self.face.count > 0:
            self.projector.write_dependence(worst, self.sides)
        for k in range(rows):
            value += self.sides[k] * self.violations[self.active[k]]
            size += fabs(self.sides[k]) * terms[self.active[k]]
        if not fabs(value) > DEPENDENT * size:
            return False
        zero(self.polyhedron.count, guess.w)
        for k in range(rows):
            guess.w[n + self.active[k]] = self.sides[k] if value > 0 else -self.sides[k]
        self.polyhedron.complete_ray(guess, self.work)
        return True

    @property
    def precision(self):
        return self.problem.precision

    def __call__(self, v):
        product = np.empty(self.region.n)
        self.problem.product(<double*>address(v), <double*>address(product))
        return product
