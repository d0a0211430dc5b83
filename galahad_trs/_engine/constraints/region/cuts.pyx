"""The rows and columns of a Hessian that belong to the free unknowns of a face."""

from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.low_rank cimport LowRank, new_update, rank_of, update_column
from galahad_trs._linalg.operands cimport UPPER, WHOLE, OperandView
from galahad_trs._linalg.rows cimport Rows, allocate_rows
from galahad_trs._linalg.symmetric cimport ABSENT, DENSE, SPARSE, Symmetric, column_of
from galahad_trs._linalg.vectors cimport zero


cdef void list_free(int n, const signed char* sides, Face* face) noexcept nogil:
    cdef int j
    face.count = 0
    for j in range(n):
        face.free[face.count] = j
        face.place[j] = face.count if sides[j] == 0 else -1
        face.count += sides[j] == 0


cdef inline void add_column(const Symmetric* S, double factor, const Face* face, int j,
                            double* to) noexcept nogil:
    """From the diagonal down."""
    cdef int i, k, unknown = face.free[j]
    cdef const double* column
    cdef double multiple
    for k in range(rank_of(S.update)):
        column = update_column(S.update, k)
        multiple = factor * S.update.weights[k] * column[unknown]
        for i in range(j, face.count):
            to[i] += multiple * column[face.free[i]]
    if S.layout == ABSENT:
        to[j] += factor
    elif S.layout == DENSE:
        column = column_of(S, unknown)
        for i in range(j, face.count):
            to[i] += factor * column[face.free[i]]
    else:
        for k in range(S.rows.start[unknown], S.rows.start[unknown + 1]):
            if face.place[S.rows.column[k]] >= j:
                to[face.place[S.rows.column[k]]] += factor * S.rows.values[k]


cdef void write_dense_part(const Hessian* K, const Face* face, double* to) noexcept nogil:
    """The lower triangle, by columns."""
    cdef int j
    zero(<size_t>face.count * face.count, to)
    for j in range(face.count):
        if K.H != NULL:
            add_column(K.H, 1, face, j, to)
        if K.shift != 0:
            add_column(K.M, K.shift, face, j, to)
        if K.diagonal != NULL:
            to[j] += K.diagonal[face.free[j]]
        to += face.count


cdef inline int append_row(const Rows* rows, int i, double factor, double added, const int* place,
                           Rows* to, int at) noexcept nogil:
    """With this added to its diagonal entry. Return the place after it."""
    cdef int k
    for k in range(rows.start[i], rows.start[i + 1]):
        if place[rows.column[k]] >= 0:
            to.column[at] = place[rows.column[k]]
            to.values[at] = factor * rows.values[k] + added * (rows.column[k] == i)
            at += 1
    return at


cdef void append_update(const LowRank* update, double factor, const Face* face,
                        LowRank* to) noexcept nogil:
    cdef int j
    for j in range(rank_of(update)):
        gather(face, update_column(update, j), update_column(to, to.rank))
        to.weights[to.rank] = factor * update.weights[j]
        to.rank += 1


cdef LowRank* cut_updates(const Hessian* K, const Face* face, Arena arena) except NULL nogil:
    """Those of H and of M, as one."""
    cdef LowRank* joined = new_update(face.count, update_rank(K), arena)
    joined.rank = 0
    append_update(update_of(K.H), 1, face, joined)
    append_update(update_of(K.M), K.shift, face, joined)
    return joined


cdef int cut_out(const Hessian* K, const Face* face, OperandView* to, Arena arena) except -1 nogil:
    """As a caller would give it. H must be a matrix, and there must be no diagonal."""
    cdef int i, j, at = 0, count = face.count, n = K.H.rows.count
    cdef bint has_M = K.shift != 0 and K.M.layout != ABSENT
    to[0] = OperandView(SPARSE, WHOLE, Rows(count, NULL, NULL, NULL), NULL)
    if K.H.layout == DENSE or has_M and K.M.layout == DENSE:
        to.layout, to.triangle = DENSE, UPPER  # which is the lower triangle by columns
        to.rows.values = arena.reals(<size_t>count * count)
        write_dense_part(K, face, to.rows.values)
        return 0
    if update_rank(K) > 0:
        to.update = cut_updates(K, face, arena)
    allocate_rows(&to.rows, count,
                  <size_t>K.H.rows.start[n] + (K.M.rows.start[n] if has_M else 0), arena)
    for i in range(count):
        j = face.free[i]
        at = append_row(&K.H.rows, j, 1, 0 if has_M else K.shift, face.place, &to.rows, at)
        if has_M:  # duplicates add up
            at = append_row(&K.M.rows, j, K.shift, 0, face.place, &to.rows, at)
        to.rows.start[i + 1] = at
    return 0
