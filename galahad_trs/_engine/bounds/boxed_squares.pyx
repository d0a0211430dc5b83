"""A sum of squares within bounds: its units, its start and its proof.

The normal equations find the face quickly, but only to the square root of rounding. So their
solution is only the start of an active-set method that works with J itself.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from galahad_trs._engine.ball.quadratic cimport QuadraticSolver
from galahad_trs._engine.ball.squares cimport SquaresSolver
from galahad_trs._engine.bounds.box_driver cimport BoundedSolver
from galahad_trs._engine.bounds.boxed_quadratic cimport BoxedQuadratic
from galahad_trs._engine.bounds.cauchy cimport sampled_cauchy_point
from galahad_trs._engine.bounds.objective cimport Face, FeasiblePoint, snap_to_bounds, touches
from galahad_trs._engine.bounds.squares_faces cimport SquaresFaces
from galahad_trs._engine.request cimport (
    RADIUS_TOO_SMALL, Outcome, Request, Step, new_request, new_step
)
from galahad_trs._galahad.library cimport SOLVED, gram_matrix
from galahad_trs._galahad.log cimport note
from galahad_trs._linalg.operands cimport UPPER, OperandView, absent
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.symmetric cimport DENSE, SPARSE
from galahad_trs._linalg.vectors cimport copy, zero

cdef int FEWEST_FOR_NORMAL = 6  # unknowns; with fewer, a face by QR costs as little as by Cholesky
cdef double RIDGE = 1e-12  # added to J'J, relative to its diagonal, to keep it safely definite
cdef int MOST_NORMAL_ROUNDS = 100
cdef double JACOBIAN_RTOL = 1e-12  # for an operator, if the caller gives none


@cython.final
cdef class BoxedSquares(SquaresFaces):
    """It works on the J and b that a solver for the ball has read."""

    def __cinit__(self, SquaresSolver ball):
        self.ball = ball

    cdef int begin(self, const Request* request) except -1 nogil:
        """In a finite ball the bounds are often inactive, so that is tried first."""
        self.allocate(request, self.ball.n)
        self.products, self.u = self.ball.formed - self.whole.products, NULL
        self.face_products = 0
        return request.radius < INFINITY or self.ball.by_products

    cdef int answer_in_ball(self, Request* request, Outcome* outcome) except -1 nogil:
        cdef long long counted = self.whole.products
        self.ball.answer(request, outcome)
        self.factorizations += outcome.factorizations
        self.products += outcome.products - self.ball.formed - (self.whole.products - counted)
        return self.take_hint(outcome)

    cdef int pose(self) except? -1 nogil:
        self.take(self.ball.b, self.ball.scaled_radius(self.request.radius, False))
        self.ball.problem.to_our_units(self.request.lower, self.region.lower)
        self.ball.problem.to_our_units(self.request.upper, self.region.upper)
        self.scaled = new_request(NULL, self.region.radius)
        self.scaled.lower, self.scaled.upper = self.region.lower, self.region.upper
        if self.ball.is_large and self.request.rtol or self.ball.by_products:
            self.allow(self.request.rtol if self.request.rtol else JACOBIAN_RTOL)
        return SOLVED if self.region.radius > 0 else RADIUS_TOO_SMALL

    cdef int find_starts(self) except -1 nogil:
        cdef int i
        if not self.solve_normal_equations():
            if self.has_hint:
                self.ball.problem.to_our_units(self.hint, self.candidate)
                self.offer_start()
            sampled_cauchy_point(self, self.candidate, self.scratch)
        self.offer_start()
        for i in range(self.region.n):
            if touches(&self.region, i, self.starts[0][i]):
                return False
        return True

    cdef int read_normal_equations(self) except -1 nogil:
        """Return whether J'J is worth forming, and is formed."""
        cdef int j, n = self.ball.n, rows = self.whole.count
        cdef OperandView H = OperandView(DENSE, UPPER, Rows(n, NULL, NULL, NULL)), none = absent()
        if n < FEWEST_FOR_NORMAL or not self.is_exact or rows == 0:
            return False
        if self.whole.layout == DENSE and n > 2 * rows:  # then J'J is far larger than J
            return False
        if self.normal is None:
            with gil:
                self.normal_ball = QuadraticSolver("J'J")
                self.normal = BoundedSolver(BoxedQuadratic(self.normal_ball))
        if self.whole.layout == SPARSE:
            return self.read_sparse_normal_equations()
        self.scratch.clear()
        H.rows.values = self.scratch.reals(<size_t>n * n)
        zero(<size_t>n * n, H.rows.values)
        gram_matrix(rows, n, self.whole.column(0), H.rows.values)
        for j in range(n):
            H.rows.values[j * (<size_t>n + 1)] += RIDGE * self.ball.problem.diagonal[j]
        self.normal_ball.read(&H, &none, &none, False)
        return True

    cdef int read_sparse_normal_equations(self) except -1 with gil:
        from galahad_trs._engine.ball.gram import ridged_gram_matrix  # slow to import

        H = ridged_gram_matrix(self.whole.for_python(), RIDGE)
        if H is not None:
            self.normal_ball.load(H, None, None, True)
        return H is not None

    cdef int solve_normal_equations(self) except -1 nogil:
        """Return whether they have given a candidate."""
        cdef Request asked = self.scaled
        cdef Outcome outcome
        if not self.read_normal_equations():
            return False
        note("Starting from the solution of the normal equations")
        asked.g, asked.is_local = self.g, True
        asked.most_rounds = min(self.request.most_rounds, MOST_NORMAL_ROUNDS)
        outcome.step = new_step(self.candidate, NULL)
        outcome.step.z = self.arena.reals(self.region.n)
        self.normal.answer(&asked, &outcome)
        self.factorizations += outcome.factorizations
        return outcome.status == SOLVED

    cdef int submit(self, const FeasiblePoint* point, bint wants_proof,
                    Outcome* outcome) except -1 nogil:
        cdef Step* step = &outcome.step
        copy(self.region.n, point.x, step.x)
        step.method = self.method
        if wants_proof and not self.ball.judge_by_convexity(&self.scaled, outcome, NULL):
            self.prove_by_exact_misfit(point, outcome)
        if not (wants_proof or self.request.unchecked):
            self.ball.judge(&self.scaled, outcome, None, NULL)
        if self.ball.by_products:
            step.residual = self.projected_gradient(point, step.multiplier, self.work) / max(
                self.first_slope(), DBL_MIN)
        self.ball.restore_units(outcome, True)
        snap_to_bounds(&self.region, &self.request, point.x, point.gradient, step.x)
        return 0

    cdef int prove_by_exact_misfit(self, const FeasiblePoint* point,
                                   Outcome* outcome) except -1 nogil:
        """If J is ill conditioned, rounding in Jx - b can hide the sign of a bound's multiplier,
        and a large gain with it. The misfit at the exact minimizer on the face has no such error.
        It either proves the step, or shows which bounds to release."""
        cdef int n = self.region.n
        if self.u == NULL:
            self.u, self.least = self.arena.reals(<size_t>self.whole.count + n), INFINITY
            self.face.free, self.is_released = self.arena.ints(n), self.arena.ints(n)
        self.has_stalled = not point.value < self.least
        if not self.has_stalled:
            self.least = point.value
            memset(self.is_released, 0, n * sizeof(int))
        self.list_free(point.x)
        self.write_least_misfit(&self.face, self.ball.b, point.x, outcome.step.multiplier, self.u)
        return self.ball.judge_by_convexity(&self.scaled, outcome, self.u)

    cdef const Face* face_to_try(self, const FeasiblePoint* point) except? NULL nogil:
        cdef const double* r = self.ball.prover.lagrangian.r
        cdef int i, before = self.face.count
        for i in range(self.region.n):
            self.is_released[i] |= fabs(r[i]) > ROUNDING * self.ball.prover.lagrangian.terms[i]
        self.list_free(point.x)
        note("The exact misfit on the face releases %d bounds", self.face.count - before)
        return NULL if self.has_stalled and self.face.count == before else &self.face

    cdef void list_free(self, const double* x) noexcept nogil:
        cdef int i
        self.face.count = 0
        for i in range(self.region.n):
            self.face.free[self.face.count] = i
            if self.is_released[i] or not touches(&self.region, i, x[i]):
                self.face.count += 1

    cdef int finish(self, Outcome* outcome) except -1 nogil:
        outcome.factorizations = self.factorizations
        outcome.products = self.products + self.whole.products + self.face_products
        return 0
