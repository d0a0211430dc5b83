"""Minimizes ||Jx - b|| within bounds and a ball.

The normal equations find the face quickly, but only to the square root of rounding. So their
solution is only the start of an active-set method that works with J itself.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from galahad_trs._engine.ball.quadratic cimport QuadraticSolver
from galahad_trs._engine.ball.squares cimport SquaresSolver
from galahad_trs._engine.bounds.active_set cimport ActiveSet
from galahad_trs._engine.bounds.bounded_quadratic cimport BoundedQuadraticSolver
from galahad_trs._engine.bounds.cauchy cimport sampled_cauchy_point
from galahad_trs._engine.bounds.objective cimport (
    ON_BOUNDARY, Face, FeasiblePoint, Region, fit_into, is_within, snap_to_bounds, touches
)
from galahad_trs._engine.bounds.squares_faces cimport SquaresFaces
from galahad_trs._engine.request cimport (
    RADIUS_TOO_SMALL, Outcome, Request, Step, new_request, new_step
)
from galahad_trs._galahad.library cimport SOLVED, gram_matrix
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.operands cimport UPPER, OperandView, absent
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.symmetric cimport DENSE, SPARSE
from galahad_trs._linalg.vectors cimport copy, safe_length, zero

cdef int FEWEST_FOR_NORMAL = 6  # unknowns; with fewer, a face by QR costs as little as by Cholesky
cdef double RIDGE = 1e-12  # added to J'J, relative to its diagonal, to keep it safely definite
cdef int MOST_NORMAL_ROUNDS = 100
cdef double FOR_OPERATOR = 1e-12  # rtol, if the caller gives none
cdef int MOST_REFINEMENTS = 60  # each releases a bound; ill-posed problems take about ten


@cython.final
cdef class BoundedSquaresSolver:
    """It works on the J and b that a solver for the ball has read. M must be diagonal."""

    def __cinit__(self, SquaresSolver ball):
        self.ball, self.faces = ball, SquaresFaces(ball.J)
        self.active_set, self.arena, self.scratch = ActiveSet(self.faces), Arena(), Arena()

    cdef int answer(self, Request* request, Outcome* outcome) except -1 nogil:
        cdef const Region* region = &self.faces.region
        cdef Step* step = &outcome.step
        # In a finite ball the bounds are often inactive, so that is tried first.
        cdef bint is_tried = request.radius < INFINITY or self.ball.by_products
        outcome.factorizations, outcome.products = 0, self.ball.formed
        if is_tried and self.solve_without_bounds(request, outcome):
            return 0
        if self.ball.is_large:
            self.ball.read_large()
        cdef long long products = self.ball.J.products
        self.pose(request)
        if region.radius == 0:
            outcome.status = RADIUS_TOO_SMALL
            return 0
        if is_tried:
            self.ball.to_our_units(step.x, self.start)
            fit_into(region, self.start)
        if not self.start_by_normal_equations(request):
            self.start_by_cauchy_point()
        if not is_tried and not touches_any(region, self.start):
            if self.solve_without_bounds(request, outcome):
                return 0

        note("Route: the active-set method on J")
        self.active_set.run(self.start, request.most_rounds)
        if self.faces.tolerance or request.most_rounds or self.active_set.status != SOLVED:
            self.write_step(outcome)
        else:
            self.prove(outcome)
        if not (step.certified or request.on_trust):
            self.ball.judge(&self.scaled, outcome, None, NULL)
        if self.ball.by_products:
            step.residual = self.active_set.projected_gradient() / (self.faces.first_slope() or 1)
        self.ball.restore_units(outcome)
        snap_to_bounds(region, &self.active_set.point, request, step.x)
        outcome.factorizations += self.faces.factorizations
        outcome.products += self.ball.J.products - products
        return 0

    cdef int solve_without_bounds(self, const Request* request, Outcome* outcome) except -1 nogil:
        """Return whether that is the answer."""
        cdef Step* step = &outcome.step
        cdef double* z = step.z
        step.z = NULL
        self.ball.answer(request, outcome)
        step.z = z
        zero(self.ball.n, z)
        return outcome.status == SOLVED and is_within(
            self.ball.n, request.lower, request.upper, step.x)

    cdef int pose(self, const Request* request) except -1 nogil:
        cdef int n = self.ball.n
        cdef double rtol = request.rtol if self.ball.is_large else 0
        self.faces.take(self.ball.b, self.ball.scaled_radius(request.radius, False))
        self.ball.to_our_units(request.lower, self.faces.region.lower)
        self.ball.to_our_units(request.upper, self.faces.region.upper)
        self.faces.rtol = rtol
        self.scaled = new_request(NULL, self.faces.region.radius)
        self.scaled.lower, self.scaled.upper = self.faces.region.lower, self.faces.region.upper
        if rtol or self.ball.by_products:
            self.faces.tolerance = (rtol or FOR_OPERATOR) * self.faces.first_slope() + DBL_MIN
        self.arena.clear()
        self.start, self.candidate = self.arena.reals(n), self.arena.reals(n)
        zero(n, self.start)
        return self.active_set.allocate(n)

    cdef int read_normal_equations(self) except -1 nogil:
        """Return whether J'J is worth forming, and is formed."""
        cdef int j, n = self.ball.n, rows = self.ball.J.count
        cdef OperandView H = OperandView(DENSE, UPPER, Rows(n, NULL, NULL, NULL)), none = absent()
        if n < FEWEST_FOR_NORMAL or self.faces.tolerance or rows == 0:
            return False
        if self.ball.J.layout == DENSE and n > 2 * rows:  # then J'J is far larger than J
            return False
        if self.normal is None:
            with gil:
                self.normal = BoundedQuadraticSolver(QuadraticSolver("J'J"))
        if self.ball.J.layout == SPARSE:
            return self.read_sparse_normal_equations()
        self.scratch.clear()
        H.rows.values = self.scratch.reals(<size_t>n * n)
        zero(<size_t>n * n, H.rows.values)
        gram_matrix(rows, n, self.ball.J.column(0), H.rows.values)
        for j in range(n):
            H.rows.values[j * (<size_t>n + 1)] += RIDGE * self.ball.problem.diagonal[j]
        self.normal.ball.read(&H, &none, &none, False)
        return True

    cdef int read_sparse_normal_equations(self) except -1 with gil:
        from galahad_trs._engine.ball.gram import ridged_gram_matrix  # slow to import

        H = ridged_gram_matrix(self.ball.J.for_python(), RIDGE)
        if H is None:
            return False
        self.normal.ball.load(H, None, None, True)
        return True

    cdef int start_by_normal_equations(self, const Request* request) except -1 nogil:
        """Return whether they have given a start."""
        cdef const Region* region = &self.faces.region
        cdef Request asked = new_request(self.faces.g, region.radius)
        cdef Outcome outcome
        if not self.read_normal_equations():
            return False
        note("Starting from the solution of the normal equations")
        asked.lower, asked.upper = region.lower, region.upper
        asked.most_rounds = request.most_rounds or MOST_NORMAL_ROUNDS
        outcome.step = new_step(self.candidate, NULL)
        outcome.step.z = self.arena.reals(region.n)
        self.normal.answer(&asked, &outcome)
        self.faces.factorizations += outcome.factorizations
        if outcome.status != SOLVED:
            return False
        copy(region.n, self.candidate, self.start)
        fit_into(region, self.start)
        return True

    cdef int start_by_cauchy_point(self) except -1 nogil:
        """Unless the start is better already."""
        sampled_cauchy_point(self.faces, self.candidate, self.scratch)
        if not self.faces.value(self.start) <= self.faces.value(self.candidate):
            copy(self.ball.n, self.candidate, self.start)
        return 0

    cdef void write_step(self, Outcome* outcome) noexcept nogil:
        cdef const Region* region = &self.faces.region
        cdef Step* step = &outcome.step
        copy(region.n, self.active_set.point.x, step.x)
        step.on_boundary = safe_length(region.n, step.x) >= region.radius * (1 - ON_BOUNDARY)
        step.multiplier = self.active_set.multiplier if step.on_boundary else 0
        step.hard_case = (step.on_boundary and self.active_set.is_face_minimizer
                          and self.active_set.last.hard_case)
        step.method, step.certified, outcome.status = "active set", False, self.active_set.status

    cdef int prove(self, Outcome* outcome) except -1 nogil:
        """If J is ill conditioned, the rounding of Jx - b can hide the sign of a bound's multiplier,
        and a large gain with it. The misfit at the exact minimizer on the face has no such error.
        It either proves the step, or shows which bounds to release."""
        cdef const Region* region = &self.faces.region
        cdef const FeasiblePoint* point = &self.active_set.point
        cdef Step* step = &outcome.step
        cdef int i, n = region.n, released = 0
        self.write_step(outcome)
        if self.ball.judge_by_convexity(&self.scaled, outcome, NULL):
            return True
        cdef double* u = self.arena.reals(<size_t>self.ball.J.count + n)
        cdef int* is_released = self.arena.ints(n)
        cdef Face face = Face(0, self.arena.ints(n))
        cdef double least = point.value
        cdef bint has_stalled = False
        for _ in range(MOST_REFINEMENTS):
            list_free(region, step.x, is_released, &face)
            self.faces.write_least_misfit(&face, self.ball.b, step.x, step.multiplier, u)
            if self.ball.judge_by_convexity(&self.scaled, outcome, u):
                return True
            released = 0
            for i in range(n):
                if touches(region, i, step.x[i]) and not is_released[i] and fabs(
                        self.ball.prover.lagrangian.r[i]) > (
                        ROUNDING * self.ball.prover.lagrangian.terms[i]):
                    is_released[i] = True
                    released += 1
            if has_stalled and released == 0:
                break
            note("The exact misfit on the face releases %d bounds", released)
            list_free(region, step.x, is_released, &face)
            self.active_set.resume(&face)
            has_stalled = self.active_set.status != SOLVED or not point.value < least
            if has_stalled:
                self.active_set.restart_at(step.x)
            else:
                least = point.value
                memset(is_released, 0, n * sizeof(int))
                self.write_step(outcome)
        return False


cdef void list_free(const Region* region, const double* x, const int* is_released,
                    Face* face) noexcept nogil:
    cdef int i
    face.count = 0
    for i in range(region.n):
        if is_released[i] or not touches(region, i, x[i]):
            face.free[face.count] = i
            face.count += 1


cdef bint touches_any(const Region* region, const double* x) noexcept nogil:
    cdef int i
    for i in range(region.n):
        if touches(region, i, x[i]):
            return True
    return False
