cimport cython

from galahad_trs._engine.ball.dense_squares cimport DenseSquares
from galahad_trs._engine.ball.dual cimport Corrector, Dual
from galahad_trs._engine.ball.gram cimport GramSolver
from galahad_trs._engine.ball.normal_equations cimport NormalEquations
from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Outcome, Request
from galahad_trs._engine.routes.golub_kahan cimport GolubKahan


@cython.final
cdef class LargeSquares(Corrector):
    cdef bint needs_factor  # as the last J did, which was much like this one
    cdef Dual dual

    cdef Problem problem
    cdef Metric metric
    cdef GolubKahan krylov, corrections
    cdef GramSolver gram  # None until it is needed, as is the next
    cdef NormalEquations normal
    cdef bint is_set_up, is_started
    cdef int b_exponent  # for which it is set up

    cdef void forget(self) noexcept nogil
    cdef int answer(self, DenseSquares owner, const Request* scaled, double rtol,
                    Outcome* outcome) except -1 nogil

    cdef int make_gram(self) except -1 nogil
    cdef int run_products(self, double radius, double rtol, double time) except -1 nogil
    cdef int run_while_cheaper(self, double radius, double rtol) except -1 nogil
    cdef int finish_products(self, DenseSquares owner, const Request* scaled, double rtol,
                             bint converged, Outcome* outcome) except -1 nogil
    cdef int by_factor(self, DenseSquares owner, const Request* scaled, double rtol,
                       Outcome* outcome) except -1 nogil
    cdef bint needs_dense_copy(self, const Outcome* outcome) noexcept nogil
    cdef int by_dense_copy(self, DenseSquares owner, const Request* scaled,
                           Outcome* outcome) except -1
    cdef int measure(self, DenseSquares owner, Outcome* outcome) except -1 nogil
