cimport cython

from galahad_trs._galahad.runtime cimport Arena


@cython.final
cdef class Secant:
    cdef double* L  # n x n, by columns; NULL while there is no estimate

    cdef Arena arena
    cdef int n

    cdef int start(self, int n, const double* scales, const double* s, const double* y) except -1
    cdef void update(self, const double* s, const double* y) noexcept
