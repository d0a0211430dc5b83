cimport cython

from galahad_trs._engine.models.model cimport Model
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rows cimport Rows


cdef struct NullSpace:
    # Pivoted QR of the transpose of m rows, each first divided by its length. The last n - m
    # columns of Q span their null space.
    int n, m, room
    double* qr
    double* tau
    double* lengths
    double* work
    int* pivots


cdef int start_null_space(NullSpace* space, const Rows* rows, int n, Arena arena) except -1 nogil
cdef void find_null_space(NullSpace* space, double* K) noexcept nogil
cdef void rotate(const NullSpace* space, double* v) noexcept nogil
cdef void rotate_back(const NullSpace* space, double* v) noexcept nogil


@cython.final
cdef class DenseModel(Model):
    cdef Arena scratch
    cdef NullSpace space
    cdef double* factor  # if the matrix has no room for it, allocated when first needed
