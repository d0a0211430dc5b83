cimport cython

from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.factors.elimination cimport Tree


cdef extern from "supernode_kernels.h" nogil:
    ctypedef struct Supernode:
        int first, width, height, reached, next, entries
        int* rows
        double* L

cdef struct Move:  # of an entry
    int source, target  # its places in the matrix, and in its supernode


@cython.final
cdef class Supernodal:
    cdef double* D  # the pivots
    cdef double size  # of L as stored

    cdef Arena arena
    cdef int n, count, tallest
    cdef Supernode* nodes
    cdef int* rows  # of all the supernodes
    cdef size_t row_count, move_count
    cdef Move* moves
    cdef int* owner  # the supernode of each column
    cdef int* waiting  # the first supernode that is to update each
    cdef int* place  # of each row in the supernode being factorized
    cdef int* places
    cdef double* scaled
    cdef double* buffer

    cdef int analyse(self, const Tree* tree) except -1 nogil
    cdef int copy_analysis(self, Supernodal other) except -1 nogil
    cdef int factorize(self, const double* values, const double* extra, const int* order,
                       bint definite) except -1 nogil
    cdef void solve(self, double* v) noexcept nogil
    cdef void solve_forward(self, double* v) noexcept nogil
    cdef void solve_backward(self, double* v) noexcept nogil

    cdef void group_columns(self, const Tree* tree) noexcept nogil
    cdef int list_rows(self, const Tree* tree) except -1 nogil
    cdef int list_moves(self, const Tree* tree) except -1 nogil
    cdef int allocate(self) except -1 nogil
    cdef void enlist(self, int s) noexcept nogil
    cdef void update(self, Supernode* source, Supernode* target) noexcept nogil
    cdef bint eliminate(self, Supernode* node, int begin, int end, bint definite) noexcept nogil
