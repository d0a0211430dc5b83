from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rows cimport Rows


cdef struct Tree:
    # An elimination order, with its tree. Columns are numbered by their place in it.
    int* order
    int* position
    int* parent  # n for a root
    int* count  # of entries in each column of L
    double size, flops
    # Row turn[j] of these lists the neighbours of column j: those before it, and the rest.
    Rows earlier, later
    int* turn
    int* entry  # the place in the matrix of each entry of `later`


cdef inline int find_root(int* link, int i) noexcept nogil:
    while link[i] != i:
        link[i] = link[link[i]]
        i = link[i]
    return i


cdef int grow_tree(const Rows* pattern, const int* order, Tree* tree, Arena arena) except -1 nogil
