"""The step of Byrd and Omojokun, which exists even if the rows cannot be met.

Its first stage finds the point that violates them least, within a fraction of the radius. That is
least squares with two sides for each residual: minimize ||v|| subject to lower <= Cx + v <= upper.
Each side then moves just enough to admit that point, and the second stage is the ordinary solve.
"""

cimport cython
from libc.math cimport INFINITY

from galahad_trs._engine.ball.quadratic cimport QuadraticSolver
from galahad_trs._engine.constraints.constrained cimport ConstrainedSolver
from galahad_trs._engine.constraints.objectives.quadratic_objective cimport QuadraticObjective
from galahad_trs._engine.request cimport (
    OUT_OF_REACH, Outcome, Request, RowSides, new_request, new_step
)
from galahad_trs._galahad.library cimport ILL_CONDITIONED, SOLVED
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.low_rank cimport padded_update
from galahad_trs._linalg.operands cimport UPPER, WHOLE, OperandView, absent
from galahad_trs._linalg.rows cimport Rows, allocate_rows
from galahad_trs._linalg.symmetric cimport ABSENT, DENSE, DIAGONAL, SPARSE, Symmetric, column_of
from galahad_trs._linalg.vectors cimport copy, exponent_of, fill, times_power, zero

cdef double WEIGHTLESS = 1e-18  # the metric of v, whose part of the norm is then lost in rounding
cdef int LIGHTEST_ROW = -400  # the exponent of its scale, relative to that of the heaviest


@cython.final
cdef class Relaxation:
    def __cinit__(self, ConstrainedSolver solver):
        self.solver, self.arena, self.ball = solver, Arena(), QuadraticSolver("H")
        self.first_stage = ConstrainedSolver(QuadraticObjective(self.ball, self.ball))

    cdef int answer(self, Outcome* outcome) except -1 nogil:
        """For the request that the solver has read."""
        if not self.move_sides(outcome):
            return self.solver.objective.finish(outcome)
        self.solver.answer(outcome)
        if outcome.status == ILL_CONDITIONED and self.solver.has_point():
            outcome.status = SOLVED  # it is feasible, and no worse than the first stage's point
        return 0

    cdef int move_sides(self, Outcome* outcome) except -1 nogil:
        """Unless the rows can be met. Return False, with the outcome, if the bounds cannot."""
        cdef double radius = self.solver.request.relax * self.solver.request.radius
        cdef int n = self.solver.polyhedron.n
        self.solver.nearest.start()
        if self.solver.limits.excluded_length() <= radius * n and self.solver.nearest.is_within(
                radius):
            note("The rows can be met, so no side moves")
            self.solver.feasible = self.solver.nearest.x
            return True
        note("First stage: the point that violates the rows least")
        self.arena.clear()
        cdef double* x = self.arena.reals(n)
        cdef int status = self.write_least_violation(radius, x, outcome)
        if status == OUT_OF_REACH and not outcome.step.norm <= self.solver.request.radius:
            outcome.status = status
            return False
        note("Second stage: the step within the sides that admit that point")
        self.solver.limits.admit(x, self.solver.request.equality)
        self.solver.feasible = x
        return True

    cdef int write_least_violation(self, double radius, double* x,
                                   Outcome* outcome) except? -1 nogil:
        """If the bounds and A leave no point within the radius, x is their nearest one, and the
        outcome has the evidence. Return the status."""
        cdef const Rows* C = &self.solver.polyhedron.C
        cdef const int* exponents = self.solver.limits.exponents
        cdef int i, k, at = 0, n = self.solver.polyhedron.n, of_A = self.solver.limits.of_A
        cdef int more = C.count - of_A, heaviest = -100_000, count = n + more
        cdef double excluded = self.solver.limits.excluded_length()
        cdef int exponent = exponent_of(min(excluded, radius))
        self.solver.objective.problem.set_units(exponent, 0)
        self.solver.limits.gather_bounds(False)
        self.solver.limits.pose()

        cdef double* vectors = self.arena.reals(6 * <size_t>count + C.count)
        cdef OperandView H = OperandView(DIAGONAL, WHOLE, Rows(count, NULL, NULL, vectors), NULL)
        cdef OperandView M, none = absent()
        cdef RowSides rows = RowSides(none, self.solver.polyhedron.lower + n,
                                      self.solver.polyhedron.upper + n)
        cdef Request request = new_request(vectors + count, times_power(radius, -exponent))
        cdef double* lower = vectors + 2 * <size_t>count
        cdef double* upper = lower + count
        zero(2 * <size_t>count, vectors)
        fill(count, -INFINITY, lower)
        fill(count, INFINITY, upper)
        copy(n, self.solver.polyhedron.lower, lower)
        copy(n, self.solver.polyhedron.upper, upper)
        rows.C.layout = SPARSE
        allocate_rows(&rows.C.rows, C.count, <size_t>C.start[C.count] + more, self.arena)
        for i in range(C.count):
            for k in range(C.start[i], C.start[i + 1]):
                rows.C.rows.column[at], rows.C.rows.values[at] = C.column[k], C.values[k]
                at += 1
            if i >= of_A:
                rows.C.rows.column[at], rows.C.rows.values[at] = n + i - of_A, 1
                at, heaviest = at + 1, max(heaviest, exponents[i])
            rows.C.rows.start[i + 1] = at
            if C.start[i + 1] == C.start[i]:  # no step changes its violation, which may be vast
                self.solver.polyhedron.lower[n + i] = -INFINITY
                self.solver.polyhedron.upper[n + i] = INFINITY
        for i in range(more):
            vectors[n + i] = times_power(1, 2 * max(exponents[of_A + i] - heaviest, LIGHTEST_ROW))
        self.widen_metric(self.solver.polyhedron.M, more,
                          WEIGHTLESS / (n + min(excluded / radius, 1e100) ** 2), &M)
        self.ball.read(&H, &M, &none, False)

        cdef Outcome found
        found.step = new_step(upper + count, NULL)
        found.step.z, found.step.w = upper + 2 * <size_t>count, upper + 3 * <size_t>count
        request.lower, request.upper, request.constraints = lower, upper, &rows
        request.is_local = True
        self.first_stage.read(&none, &request, False)
        self.first_stage.answer(&found)
        self.solver.request.factorizations += found.factorizations
        if found.status == OUT_OF_REACH:
            self.solver.limits.deliver(&found.step, &outcome.step)
        self.solver.objective.problem.to_given_units(found.step.x, x)
        return found.status

    cdef int widen_metric(self, const Symmetric* M, int more, double weight,
                          OperandView* to) except -1 nogil:
        """By so many unknowns of this weight."""
        cdef int i, j, at = 0, n = M.rows.count
        cdef Rows* rows = &to.rows
        cdef size_t entries = n
        if M.layout != ABSENT:
            entries = M.rows.start[n] if M.layout == SPARSE else <size_t>n * (n + 1) // 2
        to.layout, to.triangle = SPARSE, UPPER if M.layout == DENSE else WHOLE
        to.update = padded_update(M.update, n + more, self.arena)
        allocate_rows(rows, n + more, entries + more, self.arena)
        for i in range(n + more):
            if i >= n or M.layout == ABSENT:
                rows.column[at], rows.values[at] = i, 1 if i < n else weight
                at += 1
            elif M.layout == DENSE:
                for j in range(i, n):
                    rows.column[at], rows.values[at] = j, column_of(M, i)[j]
                    at += 1
            else:
                for j in range(M.rows.start[i], M.rows.start[i + 1]):
                    rows.column[at], rows.values[at] = M.rows.column[j], M.rows.values[j]
                    at += 1
            rows.start[i + 1] = at
        return 0
