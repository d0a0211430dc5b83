from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.low_rank cimport LowRank
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.symmetric cimport Layout, Symmetric


cdef enum Triangle:  # of the array read by rows
    WHOLE
    LOWER
    UPPER
    PACKED  # the lower one, with nothing between its rows

cdef struct OperandView:
    # A caller's matrix, in borrowed memory. Only the sparse layout has `start` and `column`.
    Layout layout
    Triangle triangle
    Rows rows
    const LowRank* update  # which is added to an H or an M; or NULL


cdef OperandView borrow(operand) except *
cdef OperandView absent() noexcept nogil
cdef OperandView view_of(const Symmetric* S) noexcept nogil
cdef bint is_given_diagonal(const OperandView* given) noexcept nogil
cdef int refuse_not_finite(const char* name) except -1 nogil
cdef int read_symmetric(const OperandView* given, size_t few, const char* name, Symmetric* S,
                        int* exponent, Arena arena, Arena scratch) except -1 nogil
