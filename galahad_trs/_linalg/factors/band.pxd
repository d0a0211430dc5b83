cimport cython

from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rows cimport Rows


cdef int widest_band_within(double time, bint is_definite) noexcept nogil


@cython.final
cdef class Band:
    cdef double size, factor_time, solve_time  # as in a SparseFactor

    cdef int n, width
    cdef bint is_definite, is_tiled
    cdef size_t stride  # entry (i, j) is at j * stride + i
    cdef int padded  # the order, with the unknowns that fill the last tile
    cdef double* entries
    cdef double* work

    cdef int allocate(self, int n, int width, bint is_definite, Arena arena) except -1 nogil
    cdef bint factorize(self, const Rows* matrix, const double* extra, const int* order,
                        const int* position) noexcept nogil
    cdef double pivot(self, int j) noexcept nogil
    cdef void solve(self, double* v) noexcept nogil
    # Unless it must be definite:
    cdef double inverse_pivot(self, int j) noexcept nogil
    cdef void solve_forward(self, double* v) noexcept nogil
    cdef void solve_backward(self, double* v) noexcept nogil

    cdef void load(self, int first, int end, const Rows* matrix, const double* extra,
                   const int* order, const int* position) noexcept nogil
    cdef bint factorize_narrow(self) noexcept nogil
