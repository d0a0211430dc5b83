cimport cython

from galahad_trs._engine.ball.dense_squares cimport DenseSquares
from galahad_trs._engine.ball.large cimport LargeSquares


@cython.final
cdef class SquaresSolver(DenseSquares):
    cdef bint has_A, is_large, by_products

    cdef LargeSquares large  # None until there is a J that is not dense
    cdef double rtol  # for such a J

