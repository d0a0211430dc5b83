"""Minimizes ||Jx - b|| in a ball: by QR for a dense J, and through large.pyx for any other."""

cimport cython
from libc.math cimport INFINITY

from galahad_trs._engine.ball.dense_squares cimport DenseSquares
from galahad_trs._engine.ball.large cimport LargeSquares
from galahad_trs._engine.problem cimport LAST_RESORT
from galahad_trs._engine.request cimport (
    RADIUS_TOO_SMALL, Outcome, Request, Step, answer_of, new_request, new_step
)
from galahad_trs._galahad.library cimport ILL_CONDITIONED
from galahad_trs._galahad.runtime cimport address
from galahad_trs._linalg.jacobian cimport normalize
from galahad_trs._linalg.operands cimport OperandView, borrow
from galahad_trs._linalg.symmetric cimport DENSE, OPERATOR
from galahad_trs._linalg.vectors cimport copy, scale_by_power, zero

import numpy as np

from galahad_trs import _arguments
from galahad_trs._engine.limits import LARGEST_TO_FORM, MOST_TO_DENSIFY, MOST_TO_FORM, time_by_qr
from galahad_trs._linalg.operands import is_diagonal_operand

cdef object empty = np.empty
# Measured times of a step by products, in nanoseconds: to begin, and for each entry and row of J.
cdef double TIME_TO_BEGIN = 300_000, TIME_OF_PRODUCTS = 50


@cython.final
cdef class SquaresSolver(DenseSquares):
    """A second step with the same J reuses its factor or Krylov space. Not for two threads."""

    def load(self, J, b, M, A, double rtol, bint is_ball=False):
        """J is as `read_jacobian` gives it. M and A are Operands or None. An `rtol` of 0 asks for
        a proof. `is_ball` tells that there will be no bounds, constraints or `equality`, so that a
        small sparse J can wait to be made dense until it proves singular."""
        rows, n = J.shape
        cdef int formed = 0
        cdef bint is_small, has_M_or_A = M is not None or A is not None
        if type(J) is _arguments.Operator:
            if not rtol and min(rows, n) <= LARGEST_TO_FORM and rows * n <= MOST_TO_FORM:
                J, formed = J.formed(), min(rows, n)
        elif type(J) is not np.ndarray:
            is_small = n * (rows + n * has_M_or_A) <= MOST_TO_DENSIFY
            time = TIME_TO_BEGIN + TIME_OF_PRODUCTS * (J.nnz + rows) if is_ball else INFINITY
            if is_small and time_by_qr(rows, n, has_M_or_A) <= time:
                J = _arguments.real_array(J, "J")
            else:
                J = _arguments.sparse_copy(J, "J")
        elif n > max(LAST_RESORT, 10 * rows) and M is not None and M[0] != DENSE and (
                not is_diagonal_operand(M)):
            J = _arguments.sparse_copy(J, "J")  # QR would make M dense
        self.load_as_given(J, b, M, A)
        self.formed, self.rtol = formed, rtol

    def load_as_given(self, J, b, M, A):
        """Without a change of layout."""
        laid_out = _arguments.jacobian(J)
        cdef OperandView j = borrow(laid_out), m = borrow(M), a = borrow(A)
        cdef const double* right = <double*>address(b)
        cdef int n = J.shape[1]
        self.has_A = A is not None
        self.J.given = None if j.layout == DENSE else J if j.layout == OPERATOR else laid_out
        with nogil:
            self.read(&j, n, right, &m, &a)

    cdef int read(self, const OperandView* J, int n, const double* b, const OperandView* M,
                  const OperandView* A) except -1 nogil:
        """A sparse J must have no duplicates, and its indices must outlast its use."""
        self.is_large, self.by_products, self.rtol = J.layout != DENSE, J.layout == OPERATOR, 0
        if self.is_large and self.large is None:
            with gil:
                self.large = LargeSquares(self.problem, self.metric)
        if self.large is not None:
            self.large.forget()
            self.large.needs_factor &= self.is_large
        return DenseSquares.read(self, J, n, b, M, A)

    cdef int read_target(self, const double* b) except -1 nogil:
        """A new b for the same dense J, which is too expensive to read again."""
        copy(self.J.count, b, self.b)
        self.b_exponent, self.is_reduced = normalize(self.J.count, self.b, "b"), False
        self.problem.set_units(self.x_exponent(), 2 * self.J_exponent)
        return 0

    def check(self, found, double radius, bint equality, u):
        """Submit the step of an Answer to the certificate, with the misfit at the exact
        minimizer unless that is None."""
        cdef Request scaled = new_request(NULL, self.scaled_radius(radius, equality))
        cdef Outcome outcome
        cdef Step* step = &outcome.step
        x, y = empty(self.n), empty(self.problem.A.count) if self.has_A else None
        step[0] = new_step(<double*>address(x), <double*>address(y))
        self.problem.to_our_units(<double*>address(found.x), step.x)
        step.multiplier = self.problem.scaled_multiplier(found.multiplier)
        step.on_boundary, step.hard_case = found.on_boundary, found.hard_case
        outcome.status, outcome.factorizations = found.status, found.factorizations
        outcome.products, scaled.equality = 0, equality
        u = None if u is None else np.ldexp(u, -self.b_exponent)
        cdef const double* dual = <double*>address(u)
        with nogil:
            self.judge_by_convexity(&scaled, &outcome, dual)
            self.restore_units(&outcome, False)
        if not step.certified:
            outcome.status = ILL_CONDITIONED
        return answer_of(&outcome, x, y, None)

    cdef int answer(self, const Request* request, Outcome* outcome) except -1 nogil:
        if not self.is_large:
            return DenseSquares.answer(self, request, outcome)
        cdef long long products = self.J.products
        cdef Request scaled = request[0]
        scaled.radius, scaled.lower = self.scaled_radius(request.radius, request.equality), NULL
        if scaled.radius == 0:
            zero(self.n, outcome.step.x)
            outcome.status, outcome.factorizations, outcome.products = RADIUS_TOO_SMALL, 0, 0
            return 0
        self.large.answer(self, &scaled, self.rtol, outcome)
        outcome.products = self.J.products - products
        self.restore_units(outcome, False)
        return 0

    cdef int write_least_misfit(self, double* u) except -1 nogil:
        if not self.is_large:
            return DenseSquares.write_least_misfit(self, u)
        cdef Request request = new_request(NULL, INFINITY)
        cdef Outcome outcome
        outcome.step = new_step(self.arena.reals(self.n), self.arena.reals(self.problem.A.count))
        self.answer(&request, &outcome)
        copy(self.J.count, self.large.dual.u, u)
        scale_by_power(self.J.count, self.b_exponent, u)
        return 0
