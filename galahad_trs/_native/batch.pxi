# Loops the pipeline over stacked dense problems without the GIL.

cdef struct Record:  # one element of an array of _batch.RECORD
    double fun, multiplier, x_norm, residual
    int64_t factorizations
    char on_boundary, hard_case, success

cdef struct Choice:  # which of each stack a problem takes: a row of the array `choices`
    int64_t H, M, A, g


@cython.final
cdef class Batch:
    """Borrows the arrays of one solve_batch call. Threads may run disjoint ranges at once."""

    cdef object arrays
    cdef Operand H, M, A
    cdef const Choice* choices
    cdef const double* g
    cdef const double* radius
    cdef const double* f
    cdef double* x
    cdef double* y
    cdef Record* records
    cdef bint equality
    cdef public bint cancelled

    def __cinit__(self, H, M, A, g, choices, radius, f, bint equality, x, y, records):
        self.arrays = H, M, A, g, choices, radius, f, x, y, records
        self.H, self.M, self.A, self.equality = borrow(H), borrow(M), borrow(A), equality
        self.choices, self.records = <Choice*>address(choices), <Record*>address(records)
        self.g, self.radius = <double*>address(g), <double*>address(radius)
        self.f, self.x, self.y = <double*>address(f), <double*>address(x), <double*>address(y)

    def run(self, Py_ssize_t start, Py_ssize_t stop):
        """Solve these problems. One that is refused keeps the record that it had."""
        cdef Pipeline pipeline = Pipeline()
        while start < stop and not self.cancelled:
            try:
                with nogil:
                    while start < stop and not self.cancelled:
                        check_signals()
                        start += 1
                        self.solve(pipeline, start - 1)
            except ValueError:
                continue

    cdef int solve(self, Pipeline pipeline, size_t k) except -1 nogil:
        cdef size_t n = self.H.rows.count, m = self.A.rows.count
        cdef Operand H = self.H, M = self.M, A = self.A
        cdef const Choice* choice = self.choices + k
        # Keep only an eigendecomposition, which gives the same bits as a fresh solve.
        if not (pipeline.layout == DENSE and n <= LARGEST_TO_DIAGONALIZE
                and memcmp(choice, choice - 1, 3 * sizeof(int64_t)) == 0):
            H.rows.values += choice.H * n * n
            M.rows.values += choice.M * n * n
            A.rows.values += choice.A * m * n
            pipeline.read(&H, &M, &A)
        cdef Request request = Request(
            self.g + choice.g * n, self.radius[k], self.f[k], self.equality, NAN, INT_MAX)
        cdef Answer answer
        answer.step.x, answer.step.y = self.x + k * n, self.y + k * m
        pipeline.answer(&request, &answer)
        self.records[k] = Record(
            answer.objective, answer.step.multiplier, answer.step.norm, answer.step.residual,
            answer.factorizations, answer.step.on_boundary, answer.step.hard_case,
            answer.status == SOLVED)
        return 0
