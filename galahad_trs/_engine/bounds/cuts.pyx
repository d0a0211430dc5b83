"""The rows and columns of H + shift M + diag(diagonal) that belong to the free unknowns of a face.

The diagonal may be NULL. Cutting them out takes less time than padding a face to the pattern of H
would save in analysis: 0.6 to 0.9 of the whole, on grids, bands and random graphs.
"""

from galahad_trs._engine.bounds.objective cimport Face
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.operands cimport UPPER, WHOLE, OperandView
from galahad_trs._linalg.rows cimport Rows, allocate_rows
from galahad_trs._linalg.symmetric cimport ABSENT, DENSE, SPARSE, Symmetric, column_of
from galahad_trs._linalg.vectors cimport zero


cdef void write_places(const Face* face, int n, int* place) noexcept nogil:
    """Of each unknown in the face, or -1."""
    cdef int i
    for i in range(n):
        place[i] = -1
    for i in range(face.count):
        place[face.free[i]] = i


cdef inline void add_column(const Symmetric* S, double factor, const Face* face, const int* place,
                            int j, double* to) noexcept nogil:
    """From the diagonal down."""
    cdef int i, k, unknown = face.free[j]
    cdef const double* column
    if S.layout == ABSENT:
        to[j] += factor
    elif S.layout == DENSE:
        column = column_of(S, unknown)
        for i in range(j, face.count):
            to[i] += factor * column[face.free[i]]
    else:
        for k in range(S.rows.start[unknown], S.rows.start[unknown + 1]):
            if place[S.rows.column[k]] >= j:
                to[place[S.rows.column[k]]] += factor * S.rows.values[k]


cdef void write_dense_part(const Symmetric* H, const Symmetric* M, double shift,
                           const double* diagonal, const Face* face, const int* place,
                           double* to) noexcept nogil:
    """The lower triangle, by columns."""
    cdef int j
    zero(<size_t>face.count * face.count, to)
    for j in range(face.count):
        add_column(H, 1, face, place, j, to)
        if shift != 0:
            add_column(M, shift, face, place, j, to)
        if diagonal != NULL:
            to[j] += diagonal[face.free[j]]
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


cdef int cut_out(const Symmetric* H, const Symmetric* M, double shift, const double* diagonal,
                 const Face* face, int* place, OperandView* to, Arena arena) except -1 nogil:
    """As a caller would give it, and with the places written. H must be a matrix."""
    cdef int i, j, at = 0, count = face.count, n = H.rows.count
    cdef bint has_M = shift != 0 and M.layout != ABSENT
    cdef double added
    write_places(face, n, place)
    to[0] = OperandView(SPARSE, WHOLE, Rows(count, NULL, NULL, NULL))
    if H.layout == DENSE or has_M and M.layout == DENSE:
        to.layout, to.triangle = DENSE, UPPER  # which is the lower triangle by columns
        to.rows.values = arena.reals(<size_t>count * count)
        write_dense_part(H, M, shift, diagonal, face, place, to.rows.values)
        return 0
    allocate_rows(&to.rows, count, <size_t>H.rows.start[n] + (M.rows.start[n] if has_M else 0),
                  arena)
    for i in range(count):
        j, added = face.free[i], 0 if has_M else shift
        if diagonal != NULL:
            added += diagonal[j]
        at = append_row(&H.rows, j, 1, added, place, &to.rows, at)
        if has_M:  # duplicates add up
            at = append_row(&M.rows, j, shift, 0, place, &to.rows, at)
        to.rows.start[i + 1] = at
    return 0
