"""Least squares as the quadratic with H = J'J, for a J that is sparse or an operator.

The dense rows D of a sparse J become constraints t = Dx on new unknowns, which add t't to x'Hx and
nearly nothing to the norm. So they end up as the border of the factor.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.string cimport memcpy

from galahad_trs._engine.ball.quadratic cimport QuadraticSolver
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport (
    Outcome, Request, Step, new_request, new_step, refuse_radius
)
from galahad_trs._galahad.runtime cimport Arena, address
from galahad_trs._linalg.gram_matrix cimport form_gram_matrix, gram_cost, longest_sparse_row
from galahad_trs._linalg.jacobian cimport Jacobian
from galahad_trs._linalg.low_rank cimport padded_update
from galahad_trs._linalg.operands cimport UPPER, WHOLE, OperandView, borrow, view_of
from galahad_trs._linalg.rows cimport Rows, allocate_rows, is_crowded, row_dot
from galahad_trs._linalg.symmetric cimport ABSENT, DENSE, OPERATOR, SPARSE, Symmetric, column_of
from galahad_trs._linalg.vectors cimport copy, dot, scale, zero

import numpy as np

from galahad_trs import _arguments

cdef double LEAST_SQUARES_OF_ROW = 1e-200  # keeps the weight of a row of zeros finite
cdef double NEGLIGIBLE = 1e-8  # a multiplier or a pivot, where J has entries of about 1


cdef void append_row(const Rows* rows, int i, Rows* to) noexcept nogil:
    cdef int at = to.start[to.count], count = rows.start[i + 1] - rows.start[i]
    memcpy(to.column + at, rows.column + rows.start[i], count * sizeof(int))
    copy(count, rows.values + rows.start[i], to.values + at)
    to.count += 1
    to.start[to.count] = at + count


cdef void append_entry(int column, double value, bint starts_row, Rows* to) noexcept nogil:
    cdef int at = to.start[to.count]
    to.column[at], to.values[at] = column, value
    to.count += starts_row
    to.start[to.count] = at + 1


cdef int write_upper_rows(const Symmetric* S, int more, Rows* to, Arena arena) except -1 nogil:
    """At least the upper triangle of S, with room for so many more rows of one entry."""
    cdef int i, j, n = S.rows.count
    cdef size_t entries = n
    if S.layout != ABSENT:
        entries = <size_t>n * (n + 1) // 2 if S.layout == DENSE else S.rows.start[n]
    allocate_rows(to, n + more, entries + more, arena)
    to.count = 0
    for i in range(n):
        if S.layout == ABSENT:
            append_entry(i, 1, True, to)
        elif S.layout == SPARSE:
            append_row(&S.rows, i, to)
        else:
            for j in range(i, n):
                append_entry(j, column_of(S, i)[j], j == i, to)
    return 0


@cython.final
cdef class GramOperator:
    cdef Jacobian J

    def __cinit__(self, Jacobian J):
        self.J = J

    def __call__(self, v):
        product, image = np.empty(self.J.n), np.empty(self.J.count)
        self.J.multiply(<double*>address(v), <double*>address(image))
        self.J.multiply_transposed(<double*>address(image), <double*>address(product), NULL)
        return product

    @property
    def precision(self):
        return self.J.precision


@cython.final
cdef class GramSolver:
    """All is in the units of the problem. An analysis serves the next J too, if it can."""

    def __cinit__(self, Problem problem):
        self.problem, self.solver = problem, QuadraticSolver("J'J")
        self.arena, self.scratch = Arena(), Arena()

    cdef int form(self) except -1 nogil:
        cdef int n = self.problem.n, more = 0
        cdef OperandView H = OperandView(OPERATOR, WHOLE, Rows(n, NULL, NULL, NULL), NULL)
        cdef OperandView M = view_of(&self.problem.M), A = self.problem.view_of_rows()
        if self.is_formed:
            return 0
        self.arena.clear()
        self.scratch.clear()
        if self.problem.J.layout == SPARSE:
            more = gram_cost(&self.problem.J.stored, n).dense_rows
            form_gram_matrix(&self.problem.J.stored, n, more, &H, self.scratch)
        self.order = n + more
        if more > 0:
            self.extend_region(&M, &A)
        self.solver.read(&H, &M, &A, True)
        self.scratch.clear()
        if H.layout == OPERATOR:
            with gil:
                self.solver.set_operator(GramOperator(self.problem.J))
        self.g, self.x = self.arena.reals(self.order), self.arena.reals(self.order)
        self.y, self.is_formed = self.arena.reals(A.rows.count), True
        return 0

    cdef int extend_region(self, OperandView* M, OperandView* A) except -1 nogil:
        """To the new unknowns."""
        cdef const Rows* J = &self.problem.J.stored
        cdef const Rows* given = &self.problem.A
        cdef int i, n = self.problem.n, more = self.order - n, most = longest_sparse_row(J, n)
        cdef size_t entries = <size_t>J.start[J.count] + more
        cdef const double* row
        cdef double squares
        if given.count > 0:
            entries += given.start[given.count]
        M.layout, M.triangle, A.layout = SPARSE, UPPER, SPARSE
        write_upper_rows(&self.problem.M, more, &M.rows, self.scratch)
        M.update = padded_update(self.problem.M.update, self.order, self.scratch)
        allocate_rows(&A.rows, more + given.count, entries, self.scratch)
        A.rows.count = 0
        for i in range(J.count):
            if is_crowded(J, i, most):
                append_row(J, i, &A.rows)
                append_entry(M.rows.count, -1, False, &A.rows)
                row = J.values + J.start[i]
                squares = max(dot(J.start[i + 1] - J.start[i], row, row), LEAST_SQUARES_OF_ROW)
                append_entry(M.rows.count, DBL_EPSILON / squares, True, &M.rows)
        for i in range(given.count):
            append_row(given, i, &A.rows)
        return 0

    cdef double factor_time(self) except -1 nogil:
        """In nanoseconds. It is infinite if the factor would not fit in memory."""
        self.form()
        return self.solver.factor_time()

    cdef int write_gradient(self, const double* b) except -1 nogil:
        zero(self.order, self.g)
        self.problem.J.multiply_transposed(b, self.g, NULL)
        scale(self.problem.n, -1, self.g)
        return 0

    cdef int minimize(self, const double* b, double radius, bint equality,
                      Outcome* outcome) except -1 nogil:
        """The step gets no y."""
        cdef Step given = outcome.step
        self.form()
        self.write_gradient(b)
        cdef Request request = new_request(self.g, radius)
        request.equality, outcome.step = equality, new_step(self.x, self.y)
        self.solver.answer(&request, outcome)
        outcome.step.x, outcome.step.y, outcome.step.z = given.x, given.y, given.z
        outcome.step.w = given.w
        copy(self.problem.n, self.x, given.x)
        return refuse_radius(outcome.status, False)

    cdef bint may_be_singular(self, double multiplier) noexcept nogil:
        """Whether J'J + multiplier M may be, after a step with that multiplier."""
        return multiplier < NEGLIGIBLE and not self.solver.has_pivots_above(NEGLIGIBLE)

    cdef int certifies(self, const double* b, double radius, const Step* step) except -1 nogil:
        """Whether the step is a global minimizer on the sphere."""
        cdef const Rows* J = &self.problem.J.stored
        cdef int i, at = self.problem.n, most = longest_sparse_row(J, self.problem.n)
        cdef Step whole = new_step(self.x, self.y)
        self.write_gradient(b)
        copy(at, step.x, self.x)
        for i in range(J.count):
            if is_crowded(J, i, most):
                self.x[at], at = row_dot(J, i, step.x), at + 1
        whole.multiplier = step.multiplier
        return self.solver.is_minimizer(self.g, radius, True, &whole, False)

    cdef int precondition(self, const double* v, double shift, double* to) except -1 nogil:
        """Return whether that took a new factor."""
        zero(self.order, self.g)
        copy(self.problem.n, v, self.g)
        cdef bint is_new = self.solver.precondition(self.g, shift, self.x, self.y)
        copy(self.problem.n, self.x, to)
        return is_new


def ridged_gram_matrix(J, ridge):
    """J'J with this vector added to its diagonal, as an Operand, or None if the CSR array J has a
    dense row."""
    operand = _arguments.jacobian(J)
    cdef OperandView H, given = borrow(operand)
    cdef Arena arena = Arena()
    cdef int n = J.shape[1]
    if gram_cost(&given.rows, n).dense_rows > 0:
        return None
    with nogil:
        form_gram_matrix(&given.rows, n, 0, &H, arena)
    cdef size_t entries = H.rows.start[n]
    values, start, column = np.empty(entries), np.empty(n + 1, np.intc), np.empty(entries, np.intc)
    copy(entries, H.rows.values, <double*>address(values))
    memcpy(address(start), H.rows.start, (<size_t>n + 1) * sizeof(int))
    memcpy(address(column), H.rows.column, entries * sizeof(int))
    places = np.flatnonzero(column == np.repeat(np.arange(n), np.diff(start)))
    values[places] += ridge
    return _arguments.Operand(SPARSE, WHOLE, n, values, start, column)
