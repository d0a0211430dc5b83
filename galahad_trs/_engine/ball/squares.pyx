"""Minimizes ||Jx - b|| in a ball: by QR for a dense J, and through large.py for any other."""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, isnan, sqrt

from galahad_trs._engine.certificate cimport Certificate
from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.models.reduction cimport Reduction
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Outcome, Request, Step, answer_of, new_request, new_step
from galahad_trs._engine.routes.ridge cimport Triangular
from galahad_trs._engine.routes.route cimport HARD_CASE_WIDTH
from galahad_trs._galahad.library cimport ILL_CONDITIONED, SOLVED
from galahad_trs._galahad.runtime cimport Arena, address, refuse
from galahad_trs._linalg.jacobian cimport Jacobian, Misfit, normalize
from galahad_trs._linalg.operands cimport OperandView, borrow
from galahad_trs._linalg.symmetric cimport DENSE, OPERATOR, norm_in
from galahad_trs._linalg.vectors cimport (
    copy, copy_scaled, exponent_of, largest, safe_length, scale, scale_by_power, scale_each,
    times_power, zero
)

import numpy as np

from galahad_trs import _arguments

cdef object empty = np.empty
cdef double FLOOR = 0.01  # of a column's length times b's, as the least that its terms count for
cdef double LEAST_RADIUS = 1e-290  # relative to b over J; the multiplier is about its reciprocal
# The entries of a sparse J, and of an operator, up to which it is made dense. That takes a few
# milliseconds, and QR is the only method that is right however ill-conditioned J is.
cdef double MOST_TO_DENSIFY = 250_000, MOST_TO_FORM = 10_000_000


@cython.final
cdef class SquaresSolver:
    """A second step with the same J reuses its factor or Krylov space. Not for two threads."""

    def __cinit__(self):
        self.arena, self.problem, self.reduction = Arena(), Problem(), Reduction()
        self.metric, self.certificate = Metric(self.problem), Certificate(self.problem)
        self.J, self.ridge = Jacobian(), Triangular()

    def load(self, J, b, M, A, double rtol):
        """J is as `read_jacobian` gives it. M and A are Operands or None. An `rtol` of 0 asks for
        a proof."""
        (rows, n), last, self.large, self.unread = J.shape, self.large, None, None
        cdef int formed = 0
        if type(J) is _arguments.Operator:
            if not rtol and min(rows, n) <= LARGEST_TO_FORM and rows * n <= MOST_TO_FORM:
                J, formed = J.formed(), min(rows, n)
        elif type(J) is not np.ndarray:
            if n * (rows + n * (M is not None or A is not None)) <= MOST_TO_DENSIFY:
                J = _arguments.real_array(J, "J")
            else:
                J = _arguments.sparse_copy(J, "J")
        if type(J) is np.ndarray:
            self.load_as_given(J, b, M, A)
        else:
            from galahad_trs._engine.ball.large import LargeSquaresSolver  # slow to import

            self.large = LargeSquaresSolver(J, b, M, A, rtol, last, SquaresSolver)
            self.n, self.has_A, self.unread, self.is_large = n, A is not None, (J, b, M, A), True
        self.formed, self.by_products = formed, type(J) is _arguments.Operator

    def load_as_given(self, J, b, M, A):
        """Without a change of layout. Unless J is dense, that serves only to judge steps."""
        laid_out = _arguments.jacobian(J)
        cdef OperandView j = borrow(laid_out), m = borrow(M), a = borrow(A)
        cdef const double* right = <double*>address(b)
        cdef int n = J.shape[1]
        self.has_A = A is not None
        self.J.given = None if j.layout == DENSE else J if j.layout == OPERATOR else laid_out
        with nogil:
            self.read(&j, n, right, &m, &a)

    cdef int read_large(self) except -1 with gil:
        """Bounds need products with J in native code too."""
        if self.unread is not None:
            self.load_as_given(*self.unread)
            self.unread = None
        return 0

    cdef int read(self, const OperandView* J, int n, const double* b, const OperandView* M,
                  const OperandView* A) except -1 nogil:
        cdef int j, rows = J.rows.count
        cdef double least = 1
        self.n, self.is_reduced, self.is_large, self.formed = n, False, J.layout != DENSE, 0
        self.arena.clear()
        self.work = self.arena.reals(5 * <size_t>n + rows)
        self.sizes, self.b = self.arena.reals(n), self.arena.reals(rows)
        self.J.read(J, n, self.arena)
        copy(rows, b, self.b)
        self.b_exponent = normalize(rows, self.b, "b")
        self.problem.read_region(n, M, A)
        self.metric.setup(False)
        if self.problem.column_scale != NULL:
            self.J.scale_columns(self.problem.column_scale)
        self.J_exponent = self.J.exponent - self.problem.M_exponent // 2
        self.J.measure_columns(self.sizes)
        for j in range(n):
            least = min(least, self.sizes[j] or 1)
        for j in range(n):  # an unknown that J does not involve takes the least unit of the others
            self.problem.diagonal[j] = max(self.sizes[j], least) ** 2 + DBL_MIN
        return self.certificate.setup()

    def solve(self, double radius, bint equality=False):
        """For the routes that are written in Python, and have checked their arguments."""
        cdef Request request = new_request(NULL, radius)
        cdef Outcome outcome
        x, y = empty(self.n), empty(self.problem.A.count) if self.has_A else None
        outcome.step = new_step(<double*>address(x), <double*>address(y))
        request.equality = equality
        with nogil:
            self.answer(&request, &outcome)
        return answer_of(&outcome, x, y, None)

    def check(self, found, double radius, bint equality):
        """Have the step of an Answer from another route certified."""
        cdef Request scaled = new_request(NULL, self.scaled_radius(radius, equality))
        cdef Outcome outcome
        cdef Step* step = &outcome.step
        x, y = empty(self.n), empty(self.problem.A.count) if self.has_A else None
        step[0] = new_step(<double*>address(x), <double*>address(y))
        self.to_our_units(<double*>address(found.x), step.x)
        step.multiplier = times_power(found.multiplier, -2 * self.J_exponent)
        step.on_boundary, step.hard_case = found.on_boundary, found.hard_case
        outcome.status, outcome.factorizations = found.status, found.factorizations
        outcome.products, scaled.equality = 0, equality
        with nogil:
            self.judge(&scaled, &outcome)
            self.restore_units(&outcome)
        if not step.certified:
            outcome.status = ILL_CONDITIONED
        return answer_of(&outcome, x, y, None)

    cdef int answer(self, const Request* request, Outcome* outcome) except -1 nogil:
        """Ignore the request's bounds. A step on trust is not judged, and has no objective."""
        if self.is_large:
            return self.answer_large(request, outcome)
        cdef Request scaled = request[0]
        scaled.radius = self.scaled_radius(request.radius, request.equality)
        outcome.factorizations, outcome.products = not self.is_reduced, self.formed
        cdef bint converged = self.find_step(scaled.radius, request.equality, &outcome.step)
        outcome.factorizations += self.ridge.factorizations
        if not request.on_trust:
            self.judge(&scaled, outcome)
            converged &= outcome.step.certified
        outcome.status = SOLVED if converged else ILL_CONDITIONED
        self.restore_units(outcome)
        return 0

    cdef int answer_large(self, const Request* request, Outcome* outcome) except -1 with gil:
        cdef Step* step = &outcome.step
        found = self.large.solve(request.radius, request.equality)
        copy(self.n, <double*>address(found.x), step.x)
        if found.y is not None:
            copy(len(found.y), <double*>address(found.y), step.y)
        step.multiplier, step.norm, step.residual = found.multiplier, found.x_norm, found.residual
        step.on_boundary, step.hard_case = found.on_boundary, found.hard_case
        step.certified, step.method = found.certified, <bytes>self.large.METHODS[found.method]
        outcome.objective, outcome.status = found.fun, found.status
        outcome.factorizations, outcome.products = found.factorizations, found.products
        return 0

    cdef int x_exponent(self) noexcept nogil:
        """The exponent of the caller's lengths over ours."""
        return self.b_exponent - self.J_exponent

    cdef double scaled_radius(self, double radius, bint equality) except -1 nogil:
        cdef int more = exponent_of(radius) - self.x_exponent()
        if radius < INFINITY and (equality and more > 0 or largest(self.J.count, self.b) == 0):
            scale_by_power(self.J.count, -more, self.b)  # for x may be far longer than b over J
            self.b_exponent, self.is_reduced = self.b_exponent + more, self.is_reduced and more == 0
        radius = times_power(radius, -self.x_exponent())
        if radius < LEAST_RADIUS:
            refuse("radius", "is too small, relative to b and J, to be distinguished from zero")
        return radius

    cdef int find_step(self, double radius, bint equality, Step* step) except -1 nogil:
        cdef double* u = self.work
        if not self.is_reduced:
            self.reduction.reduce(self.problem, self.J.count, self.J.column(0), self.b, self.sizes)
            self.ridge.take(self.reduction.rank, self.reduction.R)
            self.is_reduced = True
        if equality and self.reduction.free == 0:
            refuse("A", "leaves only x = 0 feasible, so equality=True cannot be met")
        zero(self.n, u)
        cdef int rank = self.reduction.rank
        cdef bint converged = self.ridge.minimize(radius, u)
        if equality and not self.ridge.solution.on_boundary and rank == self.reduction.free:
            self.ridge.lengthen(radius, u)
        step.multiplier, step.method = self.ridge.solution.multiplier, "QR"
        step.on_boundary = equality or self.ridge.solution.on_boundary
        step.hard_case = self.ridge.solution.least <= HARD_CASE_WIDTH * fabs(step.multiplier)
        if equality and not self.ridge.solution.on_boundary:  # fill up along the null space of J
            u[rank] = radius * sqrt(max(1 - (safe_length(rank, u) / radius) ** 2, 0))
            step.hard_case = True
        self.reduction.expand(u, step.x)
        return converged

    cdef void to_our_units(self, const double* x, double* to) noexcept nogil:
        """Of a step or a bound."""
        cdef int j
        copy(self.n, x, to)
        if self.problem.column_scale != NULL:
            for j in range(self.n):
                to[j] /= self.problem.column_scale[j]
        scale_by_power(self.n, self.problem.M_exponent // 2 - self.x_exponent(), to)

    cdef int judge(self, const Request* scaled, Outcome* outcome) except -1 nogil:
        """Have the step certified, and set its objective, norm, y and z, all in our units. The
        certificate wants a radius of 1, and for a step inside, any region that holds it will do."""
        cdef Step* step = &outcome.step
        cdef int j, n = self.n, rows = self.J.count
        cdef double* given = step.x
        cdef double* x = self.work
        cdef double* gradient = x + n
        cdef double* terms = x + 2 * <size_t>n
        cdef double* bounds = x + 3 * <size_t>n
        cdef double* b = x + 5 * <size_t>n
        cdef double size = largest(n, given), unit = min(scaled.radius, 1)
        cdef Misfit misfit
        if step.on_boundary:
            unit = scaled.radius
        elif size > 0:
            copy_scaled(n, 1 / size, given, x)
            unit = min(scaled.radius, 2 * size * norm_in(&self.problem.M, x, gradient))
        copy_scaled(n, 1 / unit, given, x)
        copy_scaled(rows, 1 / unit, self.b, b)
        if step.z != NULL:
            copy_scaled(n, 1 / unit, scaled.lower, bounds)
            copy_scaled(n, 1 / unit, scaled.upper, bounds + n)
            self.certificate.lower, self.certificate.upper = bounds, bounds + n
        self.J.gradient(x, b, gradient, terms, &misfit)
        size = FLOOR * safe_length(rows, b)
        for j in range(n):
            terms[j] += size * sqrt(self.problem.diagonal[j])

        step.x = x
        self.certificate.start()
        self.certificate.by_convexity(step, scaled.equality, gradient, terms)
        step.x = given
        step.norm *= unit
        scale(self.problem.A.count, unit, step.y)
        if step.z != NULL:
            scale(n, unit, step.z)
        outcome.objective = times_power(misfit.size * unit, self.b_exponent) ** 2 / 2
        return 0

    cdef void restore_units(self, Outcome* outcome) noexcept nogil:
        cdef Step* step = &outcome.step
        cdef const double* factors = self.problem.column_scale
        cdef int i, n = self.n, slope_exponent = self.J_exponent + self.b_exponent
        if factors != NULL:
            scale_each(n, factors, step.x)
        scale_by_power(n, self.x_exponent() - self.problem.M_exponent // 2, step.x)
        for i in range(self.problem.A.count):
            step.y[i] = times_power(step.y[i] / self.problem.row_length[i],
                                    slope_exponent - self.problem.row_exponent[i])
        if step.z != NULL:
            if factors != NULL:
                for i in range(n):
                    step.z[i] /= factors[i]
            scale_by_power(n, slope_exponent + self.problem.M_exponent // 2, step.z)
        step.multiplier = times_power(step.multiplier, 2 * self.J_exponent)
        step.norm = times_power(step.norm, self.x_exponent())
        if isnan(largest(n, step.x)):
            outcome.status = ILL_CONDITIONED
