cimport cython

from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.bases.echelon cimport DenseEchelon
from galahad_trs._linalg.rows cimport Rows

cdef double DEPENDENT


cdef struct GrowingRows:
    Rows rows
    size_t capacity

cdef struct Entry:  # of the row being reduced
    double value
    double terms  # the largest of those that were added up to make it
    double inherited  # the same for the factors in those terms, which have rounding errors too
    bint present


@cython.final
cdef class RowBasis:
    cdef Rows rows  # the basis; if `is_all_of_A`, the very arrays of A
    cdef bint is_all_of_A
    cdef int* kept  # the row of A that each of them stands for
    cdef GrowingRows reduced  # an echelon form: each row over its pivot, which is absent or 0
    cdef int* pivot_column
    cdef const double* weights  # for which it was chosen, or NULL

    cdef Arena arena
    cdef DenseEchelon dense
    cdef double work_done
    cdef int* decided
    cdef int n
    cdef double tolerance
    cdef GrowingRows factors  # of the earlier reduced rows that were taken from each
    cdef double* pivots
    cdef int* pivot_row  # of each column, or -1
    cdef int* uses  # of each column, in rows still to come
    cdef int* replaced  # whether the basis holds the reduced row, in place of A's
    cdef double* carried
    # The row being reduced: its entries, their columns, and the pivot rows that it has yet to meet.
    cdef Entry* work
    cdef int* pattern
    cdef int* pending
    cdef int filled, waiting

    cdef int select(self, const Rows* A, int n, const double* weights,
                    double tolerance) except -1 nogil
    cdef int share(self, RowBasis other) noexcept nogil
    cdef void take(self, RowBasis other, const Rows* A) noexcept nogil
    cdef void balance(self, double* r, double tolerance, double* terms, double* y) noexcept nogil
    cdef void eliminate(self, double* r, double least, const double* weights, double tolerance,
                        double* terms, double* w) noexcept nogil
    cdef void satisfy(self, double* x) noexcept nogil
    cdef void write_sides(self, const double* b, double* to) noexcept nogil
    cdef void add_in_terms_of_A(self, double factor, const double* w, double* y) noexcept nogil

    cdef void unwind(self, double factor, double* y) noexcept nogil
    cdef void accumulate(self, const Rows* rows, int i, double factor, double terms) noexcept nogil
    cdef int absorb(self, const Rows* A, int i, double wanted) except -1 nogil
    cdef int select_dense(self, const Rows* A) except -1 nogil
    cdef int start(self, const Rows* A) except -1 nogil
    cdef int peel(self, const Rows* A, bint skips_long_rows) except -1 nogil
    cdef int absorb_all(self, const Rows* A, double allowed_work, bint is_dense) except -1 nogil
    cdef int choose_pivot(self, int i, int end, double original) except -1 nogil
    cdef int keep(self, int i, int end, int pivot, bint is_replaced) except -1 nogil
    cdef int collect(self, const Rows* A) except -1 nogil
