cimport cython

from galahad_trs._engine.problem cimport Problem
from galahad_trs._galahad.runtime cimport Arena


cdef struct Column:
    double size
    int number


cdef int remove_range(int rows, int n, const double* J, double* u, Arena arena) except -1 nogil


@cython.final
cdef class Reduction:
    cdef int rank, free  # the orders of R, and of the null space of A
    cdef double* R  # by columns, with c as one more

    cdef Arena arena
    cdef int n, m, rows, stride
    cdef int longest  # of the sums that have been rounded
    cdef double* W  # J above the basis of A, in the unknowns so far, and b as one more column
    cdef double* sizes  # of what was added up in each column
    cdef Column* order  # of the caller's unknowns, from the lightest; NULL if they stay as they are
    cdef double* root  # of M; NULL for the identity
    cdef double* turns  # a cosine and a sine for each rotation
    cdef Column* kept  # the order of the free unknowns in `reflectors`; NULL if R has them all
    cdef double* reflectors
    cdef double* tau
    cdef int* pivots

    cdef int reduce(self, Problem problem, int rows, const double* J, const double* b,
                    const double* sizes) except -1 nogil
    cdef void expand(self, double* u, double* x) noexcept nogil
    cdef void contract(self, double* v, double* work) noexcept nogil

    cdef int whiten(self, Problem problem) except -1 nogil
    cdef void rotate_out(self, int constraint) noexcept nogil
    cdef int triangularize(self, bint is_triangular) except -1 nogil
    cdef int reveal_rank(self) except -1 nogil
    cdef int compress(self, bint if_safe) except -1 nogil
