# Our own copy of H or M.

cdef struct Symmetric:
    # ABSENT is the identity. DENSE keeps the lower triangle of an n x n array, by columns.
    # SPARSE keeps both triangles, with ascending columns and every diagonal entry.
    Layout layout
    int n
    Rows rows
    bint diagonal
    double norm  # the largest absolute row sum, which bounds the eigenvalues


cdef inline Symmetric identity(int n) noexcept nogil:
    return Symmetric(ABSENT, n, Rows(0, NULL, NULL, NULL), True, 1)


cdef inline double* column_of(const Symmetric* S, int j) noexcept nogil:
    return S.rows.values + <size_t>j * S.n


cdef void multiply(const Symmetric* S, const double* x, double* to) noexcept nogil:
    cdef int i, n = S.n
    cdef double one = 1, nothing = 0
    cdef Rows rows = S.rows
    if S.layout == ABSENT:
        copy(n, x, to)
    elif S.layout == DENSE:
        dsymv_("L", &n, &one, S.rows.values, &n, x, &ONE, &nothing, to, &ONE)
    else:
        for i in range(n):
            to[i] = row_dot(&rows, i, x)


cdef void get_diagonal(const Symmetric* S, double* to) noexcept nogil:
    cdef int i, k
    for i in range(S.n):
        if S.layout == DENSE:
            to[i] = column_of(S, i)[i]
        else:
            k = S.rows.start[i]
            while S.rows.column[k] != i:
                k += 1
            to[i] = S.rows.values[k]


cdef void scale_both_sides(Symmetric* S, const double* factors) noexcept nogil:
    cdef int i, k
    for i in range(S.n):
        if S.layout == DENSE:
            for k in range(i, S.n):
                column_of(S, i)[k] *= factors[i] * factors[k]
        else:
            for k in range(S.rows.start[i], S.rows.start[i + 1]):
                S.rows.values[k] *= factors[i] * factors[S.rows.column[k]]


cdef void measure(Symmetric* S, double* work) noexcept nogil:
    """Set S.norm and S.diagonal."""
    cdef int i, k
    cdef double* column
    cdef double total, beside = 0
    S.norm = 0
    zero(S.n, work)
    for i in range(S.n):
        total = 0
        if S.layout == DENSE:
            column = column_of(S, i)
            for k in range(i + 1, S.n):
                work[k] += fabs(column[k])
            total = absolute_sum(S.n - i - 1, column + i + 1)
            work[i] += fabs(column[i])
        else:
            for k in range(S.rows.start[i], S.rows.start[i + 1]):
                if S.rows.column[k] == i:
                    work[i] = fabs(S.rows.values[k])
                else:
                    total += fabs(S.rows.values[k])
        beside += total
        S.norm = max(S.norm, work[i] + total)
    S.diagonal = beside == 0


cdef void copy_lower(int n, const double* source, size_t stride, double* to) noexcept nogil:
    """Copy the lower triangle, whose columns start `stride` apart, to an n x n array."""
    cdef size_t j
    for j in range(<size_t>n):
        copy(n - j, source + j * stride + j, to + j * n + j)


cdef void mirror_lower(int n, double* a) noexcept nogil:
    cdef size_t i, j
    for j in range(<size_t>n):
        for i in range(j):
            a[j * n + i] = a[i * n + j]


cdef int make_dense(Symmetric* S, Arena arena) except -1 nogil:
    """Point S at a dense copy if it is sparse."""
    cdef int i
    cdef Rows rows = S.rows
    if S.layout == SPARSE:
        S.layout, S.rows.values = DENSE, arena.reals(<size_t>S.n * S.n)
        zero(<size_t>S.n * S.n, S.rows.values)
        for i in range(S.n):
            add_row(&rows, i, 1, column_of(S, i))
    return 0


cdef int make_sparse(Symmetric* S, Arena arena) except -1 nogil:
    """Point S at a sparse copy if it is dense."""
    cdef int i, j, n = S.n
    cdef double* dense = S.rows.values
    if S.layout == DENSE:
        S.layout = SPARSE
        allocate_rows(&S.rows, n, <size_t>n * n, arena)
        for i in range(n):
            S.rows.start[i + 1] = (i + 1) * n
            for j in range(n):
                S.rows.column[i * n + j] = j
                S.rows.values[i * n + j] = dense[min(i, j) * n + max(i, j)]
    return 0
