cimport cython

from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rows cimport Rows


@cython.final
cdef class NullSpace:
    cdef int n, m  # unknowns and rows
    cdef int* basic  # the m unknowns that follow from the others
    cdef int* free  # those others
    cdef double* W  # x[basic] = W x[free], by columns
    cdef double* corner  # the basic rows and columns of the matrix that was reduced last

    cdef Arena arena
    cdef double largest_entry  # that W may have
    cdef double* tableau  # by rows: G [B, I], where G inverts the basic columns of B
    cdef double* sizes  # of n + m
    cdef double* blocks  # three of the shape of W, and two of `corner`; NULL until needed
    cdef double* part  # of m, as is `part_terms`
    cdef double* part_terms

    cdef int find(self, const Rows* rows, int n, const double* weights) except -1 nogil
    cdef int reweigh(self, const double* weights) except -1 nogil
    cdef int reduce_matrix(self, const double* K, double tolerance, double* to, double* coupling,
                           double* diagonal_terms) except -1 nogil
    cdef void reduce_vector(self, const double* v, double tolerance, double* to) noexcept nogil
    cdef void expand(self, const double* w, double* x) noexcept nogil
    cdef void write_solution(self, const double* b, double* x) noexcept nogil
    cdef void write_violation(self, const double* x, double* to) noexcept nogil
    cdef void write_combination(self, const double* basic_part, double* to) noexcept nogil

    cdef double* row(self, int i) noexcept nogil
    cdef void pivot(self, int i, int j, int first, int end, int width) noexcept nogil
    cdef int exchange(self, int count, const double* weights, int first, int end,
                      int width) except -1 nogil
    cdef int eliminate(self, int first, int end, const double* weights,
                       double* factors) except -1 nogil
    cdef void update(self, int first, int end, int source, int count,
                     double* factors) noexcept nogil
    cdef void split(self, const double* K, double* across, double* to) noexcept nogil
    cdef void collect(self) noexcept nogil
