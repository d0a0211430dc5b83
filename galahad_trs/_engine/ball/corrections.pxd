cimport cython

from galahad_trs._engine.ball.dense_squares cimport DenseSquares
from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Step
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.spectrum cimport Spectrum


cdef enum:
    MOST_CORRECTIONS = 40  # a condition of 1e7 needs about 10


@cython.final
cdef class Corrections:
    cdef Problem problem
    cdef Metric metric
    cdef DenseSquares small
    cdef Spectrum spectrum
    cdef Arena arena, scratch
    cdef const double* b
    cdef double radius
    cdef bint equality
    cdef int count
    cdef double* V  # the basis, by columns
    cdef double* MV  # V itself if there is no M
    cdef double* JV
    cdef double* work
    cdef double* terms  # of a product with J
    cdef double* y

    cdef int start(self, const double* b, double radius, bint equality) except -1 nogil
    cdef int extend(self, const double* given, double shift) except -1 nogil
    cdef int minimize(self, Step* step) except -1 nogil
    cdef bint is_mostly_null(self, const double* v) noexcept nogil

    cdef double times_J(self, const double* v, double* to) noexcept nogil
    cdef double* root_of_norm(self) except NULL nogil
