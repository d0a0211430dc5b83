cimport cython

from galahad_trs._engine.many.task cimport Task
from galahad_trs._galahad.runtime cimport Arena


cdef enum:
    WIDEST_VECTOR = 8


@cython.final
cdef class Lanes:
    cdef int width
    cdef int n, m
    cdef bint has_M, equality
    cdef Arena arena
    cdef double* room

    cdef void solve(self, int count, Task* tasks) noexcept nogil
