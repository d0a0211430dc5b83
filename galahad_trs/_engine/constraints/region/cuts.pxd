from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.low_rank cimport LowRank, rank_of
from galahad_trs._linalg.operands cimport OperandView
from galahad_trs._linalg.symmetric cimport Symmetric


cdef struct Face:
    int count
    int* free  # the unknowns that no bound fixes, in ascending order
    int* place  # of each unknown in that list, or -1

cdef struct Hessian:
    # H + shift M + diag(diagonal)
    const Symmetric* H  # NULL for zero
    const Symmetric* M
    double shift
    const double* diagonal  # NULL for zero


cdef void list_free(int n, const signed char* sides, Face* face) noexcept nogil
cdef void write_dense_part(const Hessian* K, const Face* face, double* to) noexcept nogil
cdef int cut_out(const Hessian* K, const Face* face, OperandView* to, Arena arena) except -1 nogil


cdef inline const LowRank* update_of(const Symmetric* S) noexcept nogil:
    return NULL if S == NULL else S.update


cdef inline int update_rank(const Hessian* K) noexcept nogil:
    """The columns in the updates of H and M together."""
    return rank_of(update_of(K.H)) + rank_of(update_of(K.M))


cdef inline void gather(const Face* face, const double* whole, double* part) noexcept nogil:
    cdef int k
    for k in range(face.count):
        part[k] = whole[face.free[k]]


cdef inline void scatter(const Face* face, const double* part, double* whole) noexcept nogil:
    cdef int k
    for k in range(face.count):
        whole[face.free[k]] = part[k]
