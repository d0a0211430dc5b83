cimport cython

from galahad_trs._engine.ball.quadratic cimport QuadraticSolver
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Outcome, Step
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.operands cimport OperandView


@cython.final
cdef class GramSolver:
    cdef bint is_formed

    cdef Problem problem
    cdef QuadraticSolver solver
    cdef Arena arena, scratch
    cdef int order  # of the unknowns, with one more for each dense row
    cdef double* g
    cdef double* x
    cdef double* y

    cdef int form(self) except -1 nogil
    cdef double factor_time(self) except -1 nogil
    cdef int minimize(self, const double* b, double radius, bint equality,
                      Outcome* outcome) except -1 nogil
    cdef bint may_be_singular(self, double multiplier) noexcept nogil
    cdef int certifies(self, const double* b, double radius, const Step* step) except -1 nogil
    cdef int precondition(self, const double* v, double shift, double* to) except -1 nogil

    cdef int extend_region(self, OperandView* M, OperandView* A) except -1 nogil
    cdef int write_gradient(self, const double* b) except -1 nogil
