cimport cython

from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.proof.lagrangian cimport Claim, Lagrangian
from galahad_trs._galahad.runtime cimport Arena

cdef double LONGER


cdef class Evidence:
    # H + shift M + E is at least a semidefinite F on the null space of A. E stands for rounding,
    # and is about `slack` times the diagonal.
    cdef double shift, slack
    cdef const char* name

    cdef Problem problem
    cdef Arena arena
    cdef double* work  # two vectors

    cdef int setup(self) except -1 nogil
    cdef double decrease(self, const double* r, const double* x) except? -1 nogil
    cdef int accounts_for(self, const Claim* claim, Lagrangian lagrangian) except -1 nogil


@cython.final
cdef class FactorEvidence(Evidence):
    cdef void* model

    cdef void take(self, Model model) noexcept nogil

    cdef int is_as_long(self, const double* g, const double* x,
                        Lagrangian lagrangian) except -1 nogil


@cython.final
cdef class Dominance(Evidence):
    cdef double* margins  # F is this diagonal; NULL until it is needed

    cdef int establish(self, double shift) except -1 nogil


@cython.final
cdef class EigenvalueBound(Evidence):
    cdef double least  # F is this multiple of the identity

    cdef void take(self, double shift, double least) noexcept nogil


@cython.final
cdef class Convexity(Evidence):
    cdef Metric metric

    cdef void take(self, double multiplier) noexcept nogil
