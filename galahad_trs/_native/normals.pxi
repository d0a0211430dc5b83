# Projects on the null space of a few independent rows of A, through A' = QR with a dense Q.

@cython.final
@cython.internal
cdef class Normals:
    cdef int n, m
    cdef double* Q
    cdef double* R
    cdef double* weights
    cdef double* pass_weights

    cdef int setup(self, const Rows* A, const int* kept, int m, int n,
                   Arena arena) except -1 nogil:
        """Return False if the rows turn out to be dependent."""
        cdef double* column
        cdef double size
        self.n, self.m, self.Q, self.R = n, 0, arena.reals(<size_t>n * m), arena.reals(m * m)
        self.weights, self.pass_weights = arena.reals(m), arena.reals(m)
        while self.m < m:
            column = self.Q + <size_t>self.m * n
            zero(n, column)
            add_row(A, kept[self.m], 1, column)
            self.remove(column)
            size = length(n, column)
            if size < DBL_EPSILON:
                return False
            scale(n, 1 / size, column)
            copy(self.m, self.weights, self.R + self.m * m)
            self.R[self.m * (m + 1)] = size
            self.m += 1
        return True

    cdef void remove(self, double* v) noexcept nogil:
        """Take Q weights from v, to leave Q'v = 0. Gram-Schmidt needs two passes for that."""
        zero(self.m, self.weights)
        for _ in range(2 if self.m > 0 else 0):
            correlate(self.n, self.m, self.Q, v, self.pass_weights)
            combine(self.n, self.m, self.Q, self.pass_weights, -1, v)
            add(self.m, 1, self.pass_weights, self.weights)

    cdef double* coefficients(self, const double* v) noexcept nogil:
        """The w that brings A'w nearest to v."""
        correlate(self.n, self.m, self.Q, v, self.weights)
        dtrsv_("U", "N", "N", &self.m, self.R, &self.m, self.weights, &ONE)
        return self.weights
