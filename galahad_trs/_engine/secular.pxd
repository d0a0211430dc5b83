cimport cython

from galahad_trs._galahad.library cimport DiagonalTRS
from galahad_trs._galahad.runtime cimport Arena


cdef struct Solution:
    double multiplier
    double least  # eigenvalue of diag(d) + multiplier I, with all its digits
    bint on_boundary


@cython.final
cdef class Secular:
    cdef Arena arena
    cdef DiagonalTRS trs

    cdef int minimize(self, int n, const double* d, const double* g, double lower, double* x,
                      Solution* solution) except -1 nogil

    cdef double find_rest(self, int n, const double* d, double base, double rise,
                          double* x) except? -1 nogil
