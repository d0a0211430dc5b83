cimport cython

from galahad_trs._engine.ball.dense_squares cimport DenseSquares
from galahad_trs._engine.ball.large cimport LargeSquares


@cython.final
cdef class SquaresSolver(DenseSquares):
    cdef bint has_A, is_large, by_products

    cdef LargeSquares large  # None until there is a J that is not dense
    cdef double rtol  # for such a J

    cdef int read_target(self, const double* b) except -1 nogil
