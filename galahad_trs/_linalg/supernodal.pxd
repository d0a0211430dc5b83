cimport cython

from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rows cimport Rows


cdef struct Tree:
    # An elimination order, with its tree. Columns are numbered by their place in it.
    int* order
    int* position
    int* parent  # n for a root
    int* count  # of entries in each column of L
    double size, flops

cdef struct Supernode:
    int first, width, height
    int* rows  # ascending, from its own columns on
    double* L  # height x width, by columns
    int reached  # how many of its rows have been used to update later supernodes
    int next  # in the list of those waiting to update the same one


cdef inline int find_root(int* link, int i) noexcept nogil:
    while link[i] != i:
        link[i] = link[link[i]]
        i = link[i]
    return i


cdef int grow_tree(const Rows* pattern, const int* order, Tree* tree, Arena arena) except -1 nogil


@cython.final
cdef class Supernodal:
    cdef double* D  # the pivots
    cdef double size  # of L as stored

    cdef Arena arena
    cdef int n, count, tallest
    cdef Supernode* nodes
    cdef int* owner  # the supernode of each column
    cdef int* waiting  # the first supernode that is to update each
    cdef int* place  # of each row in the supernode being factorized
    cdef int* places
    cdef double* scaled
    cdef double* buffer

    cdef int analyse(self, const Rows* pattern, const Tree* tree) except -1 nogil
    cdef int factorize(self, const Rows* matrix, const double* extra, const int* order,
                       const int* position, bint definite) except -1 nogil
    cdef void solve(self, double* v) noexcept nogil

    cdef void group_columns(self, const Tree* tree) noexcept nogil
    cdef int allocate(self) except -1 nogil
    cdef void enlist(self, int s) noexcept nogil
    cdef void update(self, Supernode* source, Supernode* target) noexcept nogil
    cdef bint eliminate(self, Supernode* node, int begin, int end, bint definite) noexcept nogil
