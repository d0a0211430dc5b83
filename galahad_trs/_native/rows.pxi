# A caller's matrix, and sparse matrices stored by rows.

cdef enum Layout:  # in the order of _operands.Layout
    ABSENT
    DENSE
    SPARSE
    DIAGONAL

cdef enum Triangle:  # of the array read by rows, in the order of _operands.TRIANGLES
    WHOLE
    LOWER
    UPPER

cdef struct Rows:
    int count
    int* start
    int* column
    double* values

cdef struct Operand:
    # Borrowed memory. Dense and diagonal layouts use only rows.count and rows.values.
    Layout layout
    Triangle triangle
    Rows rows


cdef Operand borrow(operand) except *:
    """Point at the arrays of an _operands.Operand, or of None."""
    if operand is None:
        return Operand(ABSENT, WHOLE, Rows(0, NULL, NULL, NULL))
    layout, triangle, count, values, start, column = operand
    cdef Rows rows = Rows(
        count, <int*>address(start), <int*>address(column), <double*>address(values)
    )
    return Operand(layout, triangle, rows)


cdef int allocate_rows(Rows* rows, int count, size_t entries, Arena arena) except -1 nogil:
    if entries > INT_MAX:
        too_large()
    rows.count = count
    rows.start = arena.ints(<size_t>count + 1)
    rows.column = <int*>arena.take(entries, sizeof(int))
    rows.values = arena.reals(entries)
    return 0


cdef int check_rows(Rows* rows, int columns, const char* name) except -1 nogil:
    """Refuse a broken pattern, and return whether the columns of each row ascend."""
    cdef bint ascending = True
    cdef int i, k
    for i in range(rows.count):
        if not 0 <= rows.start[i] <= rows.start[i + 1] <= rows.start[rows.count]:
            refuse(name, "is a broken sparse matrix: its row pointers decrease")
        for k in range(rows.start[i], rows.start[i + 1]):
            if not 0 <= rows.column[k] < columns:
                refuse(name, "is a broken sparse matrix: an index is out of range")
            if k > rows.start[i] and rows.column[k] < rows.column[k - 1]:
                ascending = False
    return ascending


cdef int transpose(Rows rows, int columns, Rows* to, Arena arena) except -1 nogil:
    """The columns of each row of the result ascend."""
    cdef int i, k, at
    allocate_rows(to, columns, rows.start[rows.count], arena)
    for k in range(rows.start[0], rows.start[rows.count]):
        to.start[rows.column[k]] += 1
    for i in range(columns):
        to.start[i + 1] += to.start[i]
    for i in range(rows.count - 1, -1, -1):
        for k in range(rows.start[i], rows.start[i + 1]):
            to.start[rows.column[k]] -= 1
            at = to.start[rows.column[k]]
            to.column[at], to.values[at] = i, rows.values[k]
    return 0


cdef int compress(int count, int columns, const double* dense, size_t most, Rows* to,
                  Arena arena) except -1 nogil:
    """Store the nonzeros of a matrix laid out by rows, or return False if they exceed `most`."""
    cdef int i, j
    cdef size_t at = 0
    allocate_rows(to, count, min(most + columns, <size_t>count * columns), arena)
    for i in range(count):
        j = 0
        while j < columns:
            if j + 8 <= columns and absolute_sum(8, dense + j) == 0:
                j += 8
                continue
            for j in range(j, min(j + 8, columns)):
                if dense[j] != 0:
                    to.column[at], to.values[at] = j, dense[j]
                    at += 1
            j += 1
        if at > most:
            return False
        dense += columns
        to.start[i + 1] = <int>at
    return True


cdef inline double row_dot(const Rows* rows, int i, const double* x) noexcept nogil:
    cdef double total = 0
    cdef int k
    for k in range(rows.start[i], rows.start[i + 1]):
        total += rows.values[k] * x[rows.column[k]]
    return total


cdef inline void add_row(const Rows* rows, int i, double factor, double* to) noexcept nogil:
    cdef int k
    for k in range(rows.start[i], rows.start[i + 1]):
        to[rows.column[k]] += factor * rows.values[k]
