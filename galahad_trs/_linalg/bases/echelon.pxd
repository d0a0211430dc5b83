cimport cython

from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rows cimport Rows

cdef double NOISE, SHORTENED


@cython.final
cdef class DenseEchelon:
    # As in a RowBasis:
    cdef int rank
    cdef int* kept
    cdef int* pivot_column
    cdef int* replaced
    cdef double* pivots

    cdef const Rows* A
    cdef int n, most  # columns, and the highest that the rank can be
    cdef const double* weights
    cdef double tolerance, wanted
    cdef int* decided
    # A slot holds a row of A that is being reduced. The first `rank` hold the reduced rows.
    cdef double* slots
    cdef int* source  # the row of A in each slot
    cdef double* lengths  # its largest weighted entry
    cdef double* factors  # for each slot, of the reduced rows that were taken from it
    cdef double* triangle  # packed: for each pivot's column, the entries of the rows before it
    cdef double* sizes  # the largest entry that each column has had in a reduced row
    cdef double growth  # the most that such a size is of the pivot in its column
    cdef double* terms
    cdef double* inherited

    cdef int start(self, const Rows* A, int n, const double* weights, double tolerance,
                   Arena arena) except -1 nogil
    cdef int absorb(self, int count, const int* rows, double wanted, int* decided) except -1 nogil
    cdef int write_rows(self, Rows* reduced, Rows* factors, Arena arena) except -1 nogil

    cdef double* row(self, int slot) noexcept nogil
    cdef double* factors_of(self, int slot) noexcept nogil
    cdef void load(self, int slot) noexcept nogil
    cdef int finish(self, int first, int count) except -1 nogil
    cdef void update(self, int first, int count, int applied) noexcept nogil
    cdef bint keep_if_clear(self, int slot) noexcept nogil
    cdef double reduce_with_terms(self, int slot) noexcept nogil
    cdef int choose_pivot(self, int slot) noexcept nogil
    cdef void keep(self, int slot, int pivot) noexcept nogil
