cimport cython

from galahad_trs._galahad.library cimport SLS
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.factors.band cimport Band
from galahad_trs._linalg.factors.elimination cimport Tree
from galahad_trs._linalg.factors.supernodal cimport Supernodal
from galahad_trs._linalg.rows cimport Rows


cdef enum Waiting:  # of each constraint for its variables, in the order of elimination
    FOR_ALL
    FOR_SOME  # an eager order; see constraint_order.pyx
    FOR_NONE  # the constraints have negative diagonal entries, so every order has pivots


cdef double time_to_order(double entries) noexcept nogil
cdef double expected_analysis_time(const Rows* pattern) noexcept nogil


@cython.final
cdef class SparseFactor:
    cdef int width  # of the band, or -1
    cdef double size  # of the factor
    cdef double factor_time, solve_time  # expected, in nanoseconds
    cdef bint is_too_large  # for the memory; then it takes forever, and must not be made
    cdef bint is_bordered  # then K need not be definite, even without A

    cdef Arena arena, scratch
    cdef SparseFactor sibling
    cdef Supernodal supernodal
    cdef SLS sls
    cdef Rows pattern  # that was analysed
    cdef int variables
    cdef int* order
    cdef int* position
    cdef double flops
    cdef bint analysed, as_given, pivoted
    cdef Waiting waiting
    cdef Band band
    cdef double* work
    cdef double* sls_values  # NULL until SLS is needed
    cdef double* sls_scale

    cdef void forget(self) noexcept nogil
    cdef void expect_border(self, bint is_bordered) noexcept nogil
    cdef bint fits(self, const Rows* pattern, int variables) noexcept nogil
    cdef int analyse(self, const Rows* matrix, int variables, Waiting waiting) except -1 nogil
    cdef int factorize(self, const Rows* matrix, const double* extra) except -1 nogil
    cdef bint has_right_inertia(self) noexcept nogil
    cdef bint has_early_constraint(self) noexcept nogil
    cdef int factorize_with_pivoting(self, const Rows* matrix,
                                     const double* extra) except -1 nogil
    cdef void heed_long_columns(self) noexcept nogil
    cdef bint ignores_long_column(self) noexcept nogil
    cdef double pivot(self, int i) noexcept nogil
    cdef int solve(self, const double* v, double* to) except -1 nogil
    # The parts of K = LDL', for a border. Vectors in between are in the order of elimination.
    cdef bint is_diagonal(self) noexcept nogil
    cdef int write_inverse_pivots(self, double* to) noexcept nogil
    cdef void solve_forward(self, const double* v, double* to) noexcept nogil
    cdef void solve_backward(self, double* v, double* to) noexcept nogil

    cdef void adopt(self, const int* order) noexcept nogil
    cdef int find_band(self) except -1 nogil
    cdef bint can_borrow(self, const Rows* matrix) noexcept nogil
    cdef int find_supernodes(self, const Rows* matrix) except -1 nogil
    cdef int choose_order(self, const Rows* matrix, Tree* best) except -1 nogil
    cdef int consider(self, const Rows* matrix, int most, int* order, Tree* best) except -1 nogil
    cdef int put_long_rows_last(self, const Rows* matrix, int* order, Tree* best) except -1 nogil
    cdef int start_sls(self) except -1 nogil
