from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.operands cimport OperandView
from galahad_trs._linalg.rows cimport Rows


cdef struct GramCost:
    int dense_rows  # that are left out
    double time, entries  # to form the rest, in nanoseconds, and the most that it can have


cdef int longest_sparse_row(const Rows* J, int n) noexcept nogil
cdef GramCost gram_cost(const Rows* J, int n) noexcept nogil
cdef int form_gram_matrix(const Rows* J, int n, int more, OperandView* to,
                          Arena arena) except -1 nogil
