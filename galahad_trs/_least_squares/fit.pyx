"""Holds J, b, M and A in scaled units. It solves with a dense J, and has any step certified."""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, isnan, sqrt

from galahad_trs._engine.certificate cimport Certificate
from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.pipeline cimport Answer, fields_of, new_step
from galahad_trs._engine.problem cimport Problem, Step
from galahad_trs._engine.routes.route cimport HARD_CASE_WIDTH
from galahad_trs._galahad.library cimport ILL_CONDITIONED, SOLVED
from galahad_trs._galahad.runtime cimport Arena, address, refuse
from galahad_trs._least_squares.reduction cimport Reduction
from galahad_trs._least_squares.ridge cimport Triangular
from galahad_trs._linalg.matrices cimport (
    DENSE, DIAGONAL, UPPER, WHOLE, Operand, Rows, add_row, add_row_terms, borrow, check_rows,
    norm_in, refuse_not_finite
)
from galahad_trs._linalg.vectors cimport (
    copy, dot, dot_of_sizes, exponent_of, largest, safe_length, scale, scale_by_power, scale_each,
    times_power, zero
)

import numpy as np

cdef object empty = np.empty
cdef double FLOOR = 0.01  # of a column's length times b's, as the least that its terms count for
cdef double LEAST_RADIUS = 1e-290  # beside b over J; the multiplier is about its reciprocal


@cython.final
cdef class Fit:
    """Not for two threads at once."""

    cdef Arena arena
    cdef Problem problem  # for M and A
    cdef Metric metric
    cdef Certificate certificate
    cdef Reduction reduction
    cdef Triangular ridge
    cdef bint has_A, is_dense, is_reduced
    cdef int n, rows
    cdef int J_exponent, b_exponent  # the caller's over ours
    cdef Rows J  # a dense one has only `values`, by columns
    cdef object given  # whose indices a sparse J refers to
    cdef double* b
    cdef double* sizes  # of the columns
    cdef double* work  # three vectors of n, and two of `rows`

    def __cinit__(self):
        self.arena, self.problem, self.reduction = Arena(), Problem(), Reduction()
        self.metric, self.certificate = Metric(self.problem), Certificate(self.problem)
        self.ridge = Triangular()

    def load(self, J, int n, b, M, A):
        """Read _arguments.Operand tuples. A dense J is UPPER if it is stored by columns. J may be
        None, to have only the rest checked."""
        cdef Operand j = borrow(J), m = borrow(M), a = borrow(A)
        cdef const double* right = <double*>address(b)
        cdef Operand unit = Operand(DIAGONAL, WHOLE, Rows(n, NULL, NULL, NULL))
        self.n, self.rows, self.has_A, self.is_reduced = n, len(b), A is not None, False
        self.is_dense = j.layout == DENSE
        self.given = None if self.is_dense else J
        with nogil:
            self.arena.clear()
            self.work = self.arena.reals(3 * <size_t>n + 2 * <size_t>self.rows)
            self.sizes = unit.rows.values = self.arena.reals(n)
            zero(n, self.sizes)
            if j.rows.values != NULL:
                self.read_J(&j)
            self.b = self.arena.reals(self.rows)
            copy(self.rows, right, self.b)
            self.b_exponent = normalize(self.rows, self.b, "b")
            self.problem.read(&unit, &m, &a)
            self.metric.setup(False)
            if j.rows.values != NULL:
                self.scale_J()

    cdef int read_J(self, const Operand* given) except -1 nogil:
        cdef size_t i, j, n = self.n, rows = self.rows
        self.J = given.rows
        if not self.is_dense:
            check_rows(&self.J, n, "J")
        self.J.values = self.arena.reals(self.entries())
        if self.is_dense and given.triangle != UPPER:
            for i in range(rows):
                for j in range(n):
                    self.J.values[j * rows + i] = given.rows.values[i * n + j]
        else:
            copy(self.entries(), given.rows.values, self.J.values)
        self.J_exponent = normalize(self.entries(), self.J.values, "J")
        return 0

    cdef size_t entries(self) noexcept nogil:
        return <size_t>self.rows * self.n if self.is_dense else self.J.start[self.rows]

    cdef int scale_J(self) except -1 nogil:
        """To the unknowns in which M has a unit diagonal. Then measure its columns."""
        cdef const double* factors = self.problem.column_scale
        cdef size_t j, k, n = self.n, rows = self.rows
        cdef double least = 1
        if factors != NULL:
            for j in range(n if self.is_dense else 0):
                scale(rows, factors[j], self.J.values + j * rows)
            for k in range(0 if self.is_dense else self.entries()):
                self.J.values[k] *= factors[self.J.column[k]]
            self.J_exponent += normalize(self.entries(), self.J.values, "J")
            self.J_exponent -= self.problem.M_exponent // 2
        for k in range(0 if self.is_dense else self.entries()):
            self.sizes[self.J.column[k]] += self.J.values[k] ** 2
        for j in range(n):
            self.sizes[j] = (safe_length(rows, self.J.values + j * rows) if self.is_dense
                             else sqrt(self.sizes[j]))
            least = min(least, self.sizes[j] or 1)
        for j in range(n):  # an unknown that J does not involve takes the least unit of the others
            self.work[j] = max(self.sizes[j], least) ** 2 + DBL_MIN
        self.problem.set_diagonal(self.work)
        return self.certificate.setup()

    def solve(self, double radius, bint equality):
        """With a dense J. Return the status, and the fields of a Result."""
        cdef Answer answer
        cdef bint converged
        cdef int factorizations = not self.is_reduced
        x, y = empty(self.n), empty(self.problem.A.count) if self.has_A else None
        answer.step = new_step(x, y, 0)
        with nogil:
            radius = self.scaled_radius(radius, equality)
            converged = self.find_step(radius, equality, &answer.step)
            self.finish(radius, equality, converged, &answer)
        return answer.status, fields_of(&answer, x, y, factorizations + self.ridge.factorizations)

    def check(self, x, double multiplier, bint on_boundary, double radius, bint equality):
        """The same for a step from elsewhere."""
        cdef Answer answer
        cdef Step* step = &answer.step
        cdef int j
        x, y = x.copy(), empty(self.problem.A.count) if self.has_A else None
        step[0] = new_step(x, y, times_power(multiplier, -2 * self.J_exponent))
        step.on_boundary = on_boundary
        with nogil:
            for j in range(self.n if self.problem.column_scale != NULL else 0):
                step.x[j] /= self.problem.column_scale[j]
            scale_by_power(self.n, self.problem.M_exponent // 2 - self.reach(), step.x)
            self.finish(self.scaled_radius(radius, equality), equality, True, &answer)
        return answer.status, fields_of(&answer, x, y, 0)

    cdef int reach(self) noexcept nogil:
        """The exponent of the caller's lengths over ours."""
        return self.b_exponent - self.J_exponent

    cdef double scaled_radius(self, double radius, bint equality) except -1 nogil:
        cdef int more = exponent_of(radius) - self.reach()
        if radius < INFINITY and (equality and more > 0 or largest(self.rows, self.b) == 0):
            scale_by_power(self.rows, -more, self.b)  # for x may be far longer than b over J
            self.b_exponent, self.is_reduced = self.b_exponent + more, self.is_reduced and more == 0
        radius = times_power(radius, -self.reach())
        if radius < LEAST_RADIUS:
            refuse("radius", "is too small to be told from zero, beside b and J")
        return radius

    cdef int find_step(self, double radius, bint equality, Step* step) except -1 nogil:
        cdef double* u = self.work
        if not self.is_reduced:
            self.reduction.reduce(self.problem, self.rows, self.J.values, self.b, self.sizes)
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

    cdef double measure(self, const double* x, double unit, double* gradient,
                        double* terms) noexcept nogil:
        """Write J'(Jx - b/unit) and its terms. Return the length of that misfit."""
        cdef size_t i, j, k, n = self.n, rows = self.rows
        cdef double* misfit = self.work + 3 * n
        cdef double* sizes = misfit + rows
        cdef const double* column
        cdef double total, floor = FLOOR * safe_length(rows, self.b) / unit
        for i in range(rows):
            misfit[i], sizes[i] = -self.b[i] / unit, fabs(self.b[i]) / unit
        for j in range(n):
            gradient[j], terms[j] = 0, floor * sqrt(self.problem.diagonal[j])
        if self.is_dense:
            for j in range(n):
                column = self.J.values + j * rows
                for i in range(rows):
                    misfit[i] += column[i] * x[j]
                    sizes[i] += fabs(column[i] * x[j])
            for j in range(n):
                column = self.J.values + j * rows
                gradient[j] = dot(rows, column, misfit)
                terms[j] += dot_of_sizes(rows, column, sizes)
        for i in range(0 if self.is_dense else rows):
            for k in range(<size_t>self.J.start[i], <size_t>self.J.start[i + 1]):
                total = self.J.values[k] * x[self.J.column[k]]
                misfit[i], sizes[i] = misfit[i] + total, sizes[i] + fabs(total)
            add_row(&self.J, i, misfit[i], gradient)
            add_row_terms(&self.J, i, sizes[i], terms)
        return safe_length(rows, misfit)

    cdef int finish(self, double radius, bint equality, bint converged,
                    Answer* answer) except -1 nogil:
        """Have the step certified, and convert it to the caller's units. The certificate wants a
        radius of 1, and for a step inside, any region that holds it will do."""
        cdef Step* step = &answer.step
        cdef int i, n = self.n
        cdef double size = largest(n, step.x), unit = min(radius, 1)
        if step.on_boundary:
            unit = radius
        elif size > 0:
            copy(n, step.x, self.work)
            scale(n, 1 / size, self.work)
            unit = min(radius, 2 * size * norm_in(&self.problem.M, self.work, self.work + n))
        scale(n, 1 / unit, step.x)
        cdef double misfit = self.measure(step.x, unit, self.work, self.work + n)
        self.certificate.start()
        self.certificate.by_convexity(step, equality, self.work, self.work + n)
        answer.status = SOLVED if converged and step.certified else ILL_CONDITIONED
        answer.objective, answer.products = times_power(misfit * unit, self.b_exponent) ** 2 / 2, 0
        scale(n, unit, step.x)
        if self.problem.column_scale != NULL:
            scale_each(n, self.problem.column_scale, step.x)
        scale_by_power(n, self.reach() - self.problem.M_exponent // 2, step.x)
        for i in range(self.problem.A.count):
            step.y[i] = times_power(
                step.y[i] * unit / self.problem.row_length[i],
                self.J_exponent + self.b_exponent - self.problem.row_exponent[i])
        step.multiplier = times_power(step.multiplier, 2 * self.J_exponent)
        step.norm = times_power(step.norm * unit, self.reach())
        if isnan(largest(n, step.x)):
            answer.status = ILL_CONDITIONED
        return 0


cdef int normalize(size_t count, double* values, const char* name) except? -1 nogil:
    """Scale by a power of two to about 1, and return the exponent that was taken out."""
    cdef double size = largest(count, values)
    if isnan(size):
        refuse_not_finite(name)
    scale_by_power(count, -exponent_of(size), values)
    return exponent_of(size)
