"""The elimination tree of a symmetric pattern in a given order, and the size of its factor."""

from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.vectors cimport prefetch

cdef int ROWS_AHEAD = 8  # rows


cdef int split_pattern(const Rows* pattern, const int* order, Tree* tree,
                       Arena arena) except -1 nogil:
    """Copy the two triangles in this order. Then only this pass jumps about in the matrix, and
    none has to branch on the side of the diagonal that an entry is on."""
    cdef int i, j, k, before = 0, after = 0, n = pattern.count
    cdef const int* start = pattern.start
    cdef const int* column = pattern.column
    cdef size_t half = (start[n] - n) // 2
    cdef int* position = tree.position
    cdef int* earlier = <int*>arena.take(half + 1, sizeof(int))
    cdef int* later = <int*>arena.take(half + n + 1, sizeof(int))
    cdef int* entry = <int*>arena.take(half + n + 1, sizeof(int))
    tree.earlier = Rows(n, arena.ints(<size_t>n + 1), earlier, NULL)
    tree.later = Rows(n, arena.ints(<size_t>n + 1), later, NULL)
    tree.entry = entry
    for j in range(n):
        position[order[j]] = j
    for j in range(n):
        if j < n - 2 * ROWS_AHEAD:
            prefetch(start + order[j + 2 * ROWS_AHEAD])
            prefetch(column + start[order[j + ROWS_AHEAD]])
        for k in range(start[order[j]], start[order[j] + 1]):
            i = position[column[k]]
            earlier[before] = i
            later[after] = i
            entry[after] = k
            before += i < j
            after += i >= j
        tree.earlier.start[j + 1] = before
        tree.later.start[j + 1] = after
    return 0


cdef void find_parents(const Rows* earlier, int* parent, int* link) noexcept nogil:
    """By Liu's method. Both arrays start filled with n."""
    cdef int i, j, k, up, n = earlier.count
    for j in range(n):
        for k in range(earlier.start[j], earlier.start[j + 1]):
            i = earlier.column[k]
            while i < j:
                up = link[i]
                link[i] = j
                if up == n:
                    parent[i] = j
                i = up


cdef int renumber(Tree* tree, const int* order, const int* parent, int* first,
                  Arena arena) except -1 nogil:
    """Number the columns in postorder, so that the subtree of j is the range from first[j] to j."""
    cdef int i, j, k, n = tree.later.count
    cdef int* size = arena.ints(<size_t>n + 1, 1)
    cdef int* number = arena.ints(<size_t>n + 1, n)
    cdef int* end = arena.ints(<size_t>n + 1, n)  # of the next child of each column
    for j in range(n):
        size[parent[j]] += size[j]
    for j in range(n - 1, -1, -1):
        i = end[parent[j]] - 1
        end[parent[j]] -= size[j]
        end[j] = number[j] = i
        first[i] = i + 1 - size[j]
        tree.order[i] = order[j]
        tree.position[order[j]] = i
        tree.parent[i] = number[parent[j]]
        tree.turn[i] = j
    for k in range(tree.earlier.start[n]):
        tree.earlier.column[k] = number[tree.earlier.column[k]]
    for k in range(tree.later.start[n]):
        tree.later.column[k] = number[tree.later.column[k]]
    return 0


cdef int count_columns(Tree* tree, const int* first, int* link, Arena arena) except -1 nogil:
    """In nearly linear time, by the method of Gilbert, Ng and Peyton. Row i of L is a subtree. Add
    1 at each of its leaves, and take 1 where two branches meet."""
    cdef int i, j, k, n = tree.later.count
    cdef int* count = tree.count
    cdef int* last_leaf = arena.ints(n, -1)
    cdef int* last_seen = arena.ints(n, -1)
    for j in range(n + 1):
        link[j] = j
    for j in range(n):
        count[j] += first[j] == j
        count[tree.parent[j]] -= 1
        last_seen[j] = n  # so that the diagonal entry is not counted again
        for k in range(tree.later.start[tree.turn[j]], tree.later.start[tree.turn[j] + 1]):
            i = tree.later.column[k]
            if first[j] > last_seen[i]:
                count[j] += 1
                if last_leaf[i] >= 0:
                    count[find_root(link, last_leaf[i])] -= 1
                last_leaf[i] = j
            last_seen[i] = j
        link[j] = tree.parent[j]
    tree.size = tree.flops = 0
    for j in range(n):
        count[tree.parent[j]] += count[j]
        tree.size += count[j]
        tree.flops += <double>count[j] * count[j]
    return 0


cdef int grow_tree(const Rows* pattern, const int* order, Tree* tree, Arena arena) except -1 nogil:
    """The pattern has both triangles and every diagonal entry, each once."""
    cdef size_t n = pattern.count
    cdef int* parent = arena.ints(n, n)
    cdef int* link = arena.ints(n + 1, n)
    cdef int* first = arena.ints(n)
    tree.order, tree.position, tree.turn = arena.ints(n), arena.ints(n), arena.ints(n)
    tree.parent, tree.count = arena.ints(n), arena.ints(n + 1)
    split_pattern(pattern, order, tree, arena)
    find_parents(&tree.earlier, parent, link)
    renumber(tree, order, parent, first, arena)
    return count_columns(tree, first, link, arena)
