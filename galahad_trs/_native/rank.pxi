# Finds independent rows of a sparse matrix, by Gaussian elimination one row at a time.

cdef double PIVOT_THRESHOLD = 0.25  # a pivot may be this much smaller than the best, to save fill
# A row that is nearly dependent on those before it waits for a later pass, in case a better one
# makes it needless. Each pass asks at most this share of the independence that the last did.
cdef double PATIENCE = 0.2


cdef void heap_push(int* heap, int* size, int value) noexcept nogil:
    cdef int at = size[0]
    size[0] += 1
    while at > 0 and heap[(at - 1) // 2] > value:
        heap[at] = heap[(at - 1) // 2]
        at = (at - 1) // 2
    heap[at] = value


cdef int heap_pop(int* heap, int* size) noexcept nogil:
    size[0] -= 1
    cdef int least = heap[0], value = heap[size[0]], at = 0, child = 1
    while child < size[0]:
        child += child + 1 < size[0] and heap[child + 1] < heap[child]
        if heap[child] >= value:
            break
        heap[at] = heap[child]
        at, child = child, 2 * child + 1
    heap[at] = value
    return least


@cython.final
@cython.internal
cdef class Echelon:
    cdef Arena arena
    cdef Rows rows  # reduced rows, each divided by its pivot, which is left out
    cdef size_t capacity
    cdef int* pivot_column
    cdef int* pivot_row  # of each column, or -1
    cdef int* uses  # of each column, in rows still to come
    # The row being reduced: its values, its columns, and the pivot rows that it has yet to meet.
    cdef double* work
    cdef int* pattern
    cdef int* present
    cdef int* pending
    cdef int filled, waiting

    def __cinit__(self):
        self.arena = Arena()

    cdef int select(self, Rows* A, int n, double tolerance, int* kept) except -1 nogil:
        """List rows that span the row space of A in `kept`, and return their number."""
        cdef int i, k, long_rows
        cdef double wanted
        cdef bint undecided
        self.arena.clear()
        self.capacity = A.start[A.count]
        allocate_rows(&self.rows, A.count, self.capacity, self.arena)
        self.rows.count = 0
        self.pivot_column, self.pending = self.arena.ints(A.count), self.arena.ints(A.count)
        self.pivot_row, self.uses = self.arena.ints(n, -1), self.arena.ints(n)
        self.pattern, self.present = self.arena.ints(n), self.arena.ints(n)
        self.work = self.arena.reals(n)
        for k in range(A.start[A.count]):
            self.uses[A.column[k]] += 1
        cdef int* decided = self.arena.ints(A.count)
        for long_rows in range(2):  # last, because they would fill in every row after them
            wanted, undecided = 1, True
            while undecided:
                wanted, undecided = wanted * min(wanted**0.5, PATIENCE), False
                for i in range(A.count):
                    if not decided[i] and long_rows == (
                            A.start[i + 1] - A.start[i] > dense_degree(n)):
                        check_signals()
                        kept[self.rows.count] = i
                        decided[i] = self.absorb(A, i, wanted, tolerance)
                        undecided |= not decided[i]
        self.arena.clear()
        return self.rows.count

    cdef void accumulate(self, Rows* rows, int i, double factor) noexcept nogil:
        cdef int j, k
        for k in range(rows.start[i], rows.start[i + 1]):
            j = rows.column[k]
            if not self.present[j]:
                self.present[j], self.work[j], self.pattern[self.filled] = True, 0, j
                self.filled += 1
                if self.pivot_row[j] >= 0:
                    heap_push(self.pending, &self.waiting, self.pivot_row[j])
            self.work[j] += factor * rows.values[k]

    cdef int absorb(self, Rows* A, int i, double wanted, double tolerance) except -1 nogil:
        """Keep row i or drop it as dependent, or return False if it must wait."""
        cdef int j, k, pivot = -1
        cdef double factor, left = 0
        cdef double size = largest(A.start[i + 1] - A.start[i], A.values + A.start[i])
        self.filled = self.waiting = 0
        self.accumulate(A, i, 1)
        while self.waiting > 0:
            k = heap_pop(self.pending, &self.waiting)
            factor, self.work[self.pivot_column[k]] = self.work[self.pivot_column[k]], 0
            size = max(size, fabs(factor))
            if factor != 0:
                self.accumulate(&self.rows, k, -factor)
        for k in range(self.filled):
            self.present[self.pattern[k]] = False
            left = max(left, fabs(self.work[self.pattern[k]]))
        if tolerance * size < left < wanted * size:
            return False
        for k in range(A.start[i], A.start[i + 1]):
            self.uses[A.column[k]] -= 1
        if left <= tolerance * size:
            return True
        for k in range(self.filled):
            j = self.pattern[k]
            if fabs(self.work[j]) >= PIVOT_THRESHOLD * left and (
                    pivot < 0 or self.uses[j] < self.uses[pivot]):
                pivot = j
        self.append(pivot)
        return True

    cdef int append(self, int pivot) except -1 nogil:
        cdef Rows old = self.rows
        cdef int j, k, at = old.start[old.count]
        if <size_t>at + self.filled > self.capacity:
            self.capacity = 2 * (<size_t>at + self.filled)
            if self.capacity > INT_MAX:
                too_large()
            self.rows.column = <int*>self.arena.take(self.capacity, sizeof(int))
            self.rows.values = self.arena.reals(self.capacity)
            memcpy(self.rows.column, old.column, at * sizeof(int))
            copy(at, old.values, self.rows.values)
        for k in range(self.filled):
            j = self.pattern[k]
            if j != pivot and self.work[j] != 0:
                self.rows.column[at], self.rows.values[at] = j, self.work[j] / self.work[pivot]
                at += 1
        self.pivot_column[old.count], self.pivot_row[pivot] = pivot, old.count
        self.rows.count += 1
        self.rows.start[self.rows.count] = at
        return 0


def independent_rows(operand, int n, double tolerance):
    """The numbers of rows that span the row space of a valid sparse _operands.Operand."""
    cdef Operand A = borrow(operand)
    cdef Echelon echelon = Echelon()
    kept = np.empty(A.rows.count, np.intc)
    cdef int* numbers = <int*>address(kept)
    with nogil:
        rank = echelon.select(&A.rows, n, tolerance, numbers)
    return np.sort(kept[:rank])
