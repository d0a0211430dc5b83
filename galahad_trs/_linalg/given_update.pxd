cimport cython

from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.low_rank cimport LowRank


@cython.final
cdef class GivenUpdate:
    cdef readonly object U, weights
    cdef LowRank view  # of those


cdef GivenUpdate copy_update(const LowRank* update)
cdef LowRank* read_update(const LowRank* given, const char* name, int* exponent, Arena arena,
                          Arena scratch) except? NULL nogil
