cimport cython

from galahad_trs._engine.models.reduction cimport Reduction
from galahad_trs._engine.proof.evidence cimport Evidence
from galahad_trs._engine.routes.ridge cimport Triangular


@cython.final
cdef class TriangleEvidence(Evidence):
    cdef Reduction reduction
    cdef Triangular ridge
    cdef double fraction  # F is this times T'T

    cdef void take(self, double uncertainty) noexcept nogil

    cdef double* in_reduced_unknowns(self, const double* x) noexcept nogil
