"""Minimizes ||Jx - b|| within bounds and a ball.

The normal equations find the face quickly, but only to the square root of rounding. So their
solution is only the start of an active-set method that works with J itself.
"""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, sqrt

from galahad_trs._engine.ball.quadratic cimport QuadraticSolver
from galahad_trs._engine.ball.squares cimport SquaresSolver
from galahad_trs._engine.bounds.active_set cimport ActiveSet
from galahad_trs._engine.bounds.bounded_quadratic cimport BoundedQuadraticSolver
from galahad_trs._engine.bounds.cauchy cimport sampled_cauchy_point
from galahad_trs._engine.bounds.objective cimport (
    GRADIENT_ROUNDING, ON_BOUNDARY, STATIONARY, FeasiblePoint, Region, fit_into, is_within,
    snap_to_bounds, touches
)
from galahad_trs._engine.bounds.squares_faces cimport SquaresFaces
from galahad_trs._engine.request cimport Outcome, Request, Step, new_request, new_step
from galahad_trs._galahad.library cimport SOLVED, gram_matrix
from galahad_trs._galahad.runtime cimport Arena, address
from galahad_trs._linalg.operands cimport UPPER, OperandView, absent
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.symmetric cimport DENSE, SPARSE
from galahad_trs._linalg.vectors cimport copy, dot, safe_length, times_power, zero

import numpy as np

from galahad_trs import _arguments

cdef int FEWEST_FOR_NORMAL = 6  # unknowns; with fewer, a face by QR costs as little as by Cholesky
cdef double RIDGE = 1e-12  # added to J'J, relative to its diagonal, to keep it safely definite
cdef int MOST_NORMAL_ROUNDS = 100
cdef double FOR_OPERATOR = 1e-12  # rtol, if the caller gives none
cdef int MOST_REFINEMENTS = 30  # each lowers the objective; ill-posed problems take about ten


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
        if is_tried:
            self.ball.to_our_units(step.x, self.start)
            fit_into(region, self.start)
        if not self.start_by_normal_equations(request):
            self.start_by_cauchy_point()
        if not is_tried and not touches_any(region, self.start):
            if self.solve_without_bounds(request, outcome):
                return 0

        self.active_set.run(self.start, request.most_rounds)
        cdef bint is_exact = not (self.faces.tolerance or request.most_rounds)
        cdef bint is_settled = is_exact and self.refine()
        copy(region.n, self.active_set.point.x, step.x)
        step.on_boundary = safe_length(region.n, step.x) >= region.radius * (1 - ON_BOUNDARY)
        step.multiplier = self.active_set.multiplier if step.on_boundary else 0
        step.hard_case = (step.on_boundary and self.active_set.is_face_minimizer
                          and self.active_set.last.hard_case)
        step.method, outcome.status = "active set", self.active_set.status
        cdef Request scaled = new_request(NULL, region.radius)
        scaled.lower, scaled.upper = region.lower, region.upper
        if not request.on_trust:
            self.ball.judge(&scaled, outcome)
        step.certified &= is_settled and outcome.status == SOLVED
        if not (step.certified or request.on_trust):
            self.ball.certificate.measure_in_norm(step)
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

    cdef bint has_faint_multiplier(self) noexcept nogil:
        """Whether that of some bound is too small for its sign to be sure."""
        cdef const Region* region = &self.faces.region
        cdef const FeasiblePoint* point = &self.active_set.point
        cdef double pull
        cdef int i
        for i in range(region.n):
            if region.lower[i] < region.upper[i] and touches(region, i, point.x[i]):
                pull = self.active_set.multiplier * point.x[i]
                if fabs(point.gradient[i] + pull) <= STATIONARY * (point.terms[i] + fabs(pull)):
                    return True
        return False

    cdef int refine(self) except -1 nogil:
        """Run the active-set method again for as long as a faint multiplier hides a descent.
        Return whether none is left."""
        cdef double before
        for _ in range(MOST_REFINEMENTS):
            if self.active_set.status != SOLVED or not self.has_faint_multiplier():
                return True
            if not self.find_hidden_descent():
                return True
            before = self.active_set.point.value
            copy(self.ball.n, self.active_set.point.x, self.candidate)
            self.active_set.run(self.start, 0)
            if not self.active_set.point.value < before:
                self.active_set.run(self.candidate, 0)
                break
        return False

    cdef int find_hidden_descent(self) except -1 with gil:
        """Write to `start` a point where the Lagrangian is lower by more than rounding, and return
        whether there is one.

        The multiplier of a bound may be lost in the rounding of Jx - b, and yet hold back a gain,
        if J is ill conditioned. A search for the change in x has only the misfit to round.
        """
        cdef const Region* region = &self.faces.region
        cdef const FeasiblePoint* point = &self.active_set.point
        cdef int i, n = region.n
        cdef double multiplier = self.active_set.multiplier
        cdef double allowed = (GRADIENT_ROUNDING * point.value_terms + STATIONARY * point.value
                               + ON_BOUNDARY * multiplier * dot(n, point.x, point.x))
        if point.value <= allowed:
            return False
        J, x, b = self.faces.J.for_python(), np.empty(n), np.empty(self.faces.J.count)
        copy(n, point.x, <double*>address(x))
        copy(len(b), self.faces.b, <double*>address(b))
        b -= _arguments.times(J, x)
        if multiplier:
            J, b = with_damping(J, sqrt(multiplier)), np.append(b, -sqrt(multiplier) * x)

        cdef BoundedSquaresSolver change = BoundedSquaresSolver(SquaresSolver())
        cdef Request request = new_request(NULL, 2 * region.radius)
        cdef Outcome outcome
        cdef double* lower = self.arena.reals(n)
        cdef double* upper = self.arena.reals(n)
        for i in range(n):
            lower[i], upper[i] = region.lower[i] - point.x[i], region.upper[i] - point.x[i]
        request.lower, request.upper = lower, upper
        change.ball.load_as_given(J, b, None, None)
        with nogil:
            change.pose(&request)
            change.active_set.run(change.start, 0)
            self.faces.factorizations += change.faces.factorizations
            outcome.step = new_step(self.start, NULL)
            copy(n, change.active_set.point.x, self.start)
            change.ball.restore_units(&outcome)
            snap_to_bounds(&change.faces.region, &change.active_set.point, &request, self.start)
        cdef double after = times_power(change.active_set.point.value, 2 * change.ball.b_exponent)
        for i in range(n):
            self.start[i] = (region.lower[i] if self.start[i] <= lower[i]
                             else region.upper[i] if self.start[i] >= upper[i]
                             else point.x[i] + self.start[i])
        fit_into(region, self.start)
        return dot(len(b), <double*>address(b), <double*>address(b)) / 2 - after > allowed


cdef bint touches_any(const Region* region, const double* x) noexcept nogil:
    cdef int i
    for i in range(region.n):
        if touches(region, i, x[i]):
            return True
    return False


cdef object with_damping(J, double root):
    """J above root * I."""
    if type(J) is np.ndarray:
        return np.vstack([J, root * np.eye(J.shape[1])])
    import scipy.sparse  # which the caller has imported

    return scipy.sparse.vstack([J, root * scipy.sparse.identity(J.shape[1])], "csr")
