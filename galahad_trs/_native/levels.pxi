# Orders a graph by the levels of breadth-first searches: into a band, or by nested dissection.
# On a mesh, levels are separators as good as those of METIS, and are found ten times sooner.

cdef enum:
    LEAF_SIZE = 16  # SLS merges smaller parts into one front anyway
    SEPARATED = INT_MAX  # the visit number of a node that has its place, which no search enters

cdef struct Levels:
    const Rows* graph
    int searches
    int* visit  # the last search to reach each node
    int* level  # in that search


cdef int start_levels(Levels* levels, const Rows* graph, Arena arena) except -1 nogil:
    levels[0] = Levels(graph, 0, arena.ints(graph.count), arena.ints(graph.count))
    return 0


cdef int search(Levels* levels, int root, int* queue) noexcept nogil:
    """List the component of root breadth first, and return its size."""
    cdef const int* start = levels.graph.start
    cdef const int* neighbours = levels.graph.column
    cdef int* visit = levels.visit
    cdef int* level = levels.level
    cdef int i, j, k, head = 0, size = 1, mark = levels.searches + 1
    queue[0], visit[root], level[root], levels.searches = root, mark, 0, mark
    while head < size:
        i, head = queue[head], head + 1
        for k in range(start[i], start[i + 1]):
            j = neighbours[k]
            if visit[j] < mark:
                visit[j], level[j], queue[size] = mark, level[i] + 1, j
                size += 1
    return size


cdef int search_from_far_end(Levels* levels, int root, int* queue) noexcept nogil:
    cdef int size = search(levels, root, queue)
    return search(levels, queue[size - 1], queue)


cdef int order_into_band(const Rows* graph, int* order, int* position,
                         Arena arena) except -1 nogil:
    """Cuthill-McKee order. Returns the bandwidth."""
    cdef Levels levels
    cdef int i, k, done = 0, width = 0
    start_levels(&levels, graph, arena)
    for i in range(graph.count):
        if levels.visit[i] == 0:
            done += search_from_far_end(&levels, i, order + done)
    for i in range(graph.count):
        position[order[i]] = i
    for i in range(graph.count):
        for k in range(graph.start[i], graph.start[i + 1]):
            width = max(width, position[i] - position[graph.column[k]])
    return width


cdef int separate(Levels* levels, int size, const int* queue, int* order) noexcept nogil:
    """Copy a searched component to `order` with a separating level last; return that one's size."""
    cdef int i, end, begin = 0, best_begin = 0, best_end = size
    cdef double merit, best = 0
    for end in range(1, size):
        if levels.level[queue[end]] != levels.level[queue[begin]]:
            merit = <double>begin * (size - end) / (end - begin)  # short, and near the middle
            if merit > best:
                best, best_begin, best_end = merit, begin, end
            begin = end
    memcpy(order, queue, best_begin * sizeof(int))
    memcpy(order + best_begin, queue + best_end, (size - best_end) * sizeof(int))
    for i in range(best_begin, best_end):
        order[size - best_end + i], levels.visit[queue[i]] = queue[i], SEPARATED
    return best_end - best_begin


cdef int count_border(Levels* levels, int size, const int* part) noexcept nogil:
    """Count the separated neighbours of the part last searched. Their levels serve as marks."""
    cdef int i, j, k, count = 0
    for i in range(size):
        for k in range(levels.graph.start[part[i]], levels.graph.start[part[i] + 1]):
            j = levels.graph.column[k]
            if levels.visit[j] == SEPARATED and levels.level[j] != -levels.searches:
                levels.level[j], count = -levels.searches, count + 1
    return count


cdef int dissect_by_levels(const Rows* graph, double allowance, int* order,
                           Arena arena) except -1 nogil:
    """Return False as soon as the separators, or finding them, would cost more flops than this."""
    cdef Levels levels
    cdef int i, size, at, count, earlier, cut, n = graph.count, waiting = 1
    cdef double border
    cdef int* queue = arena.ints(n)
    cdef int* members = arena.ints(n)
    cdef int* parts = arena.ints(2 * (<size_t>n // LEAF_SIZE + 1))  # start and size of each
    start_levels(&levels, graph, arena)
    for i in range(n):
        order[i] = i
    parts[0], parts[1] = 0, n
    while waiting > 0:
        waiting -= 1
        at, count, earlier = parts[2 * waiting], parts[2 * waiting + 1], levels.searches
        memcpy(members, order + at, count * sizeof(int))
        for i in range(count):
            if levels.visit[members[i]] > earlier:
                continue
            size = search(&levels, members[i], order + at)
            if size > LEAF_SIZE:
                search(&levels, order[at + size - 1], queue)
                border = count_border(&levels, size, queue)
                cut = separate(&levels, size, queue, order + at)
                allowance -= cut * (cut * (cut / 3.0 + border) + border**2) + size * FLOPS_PER_VISIT
                if allowance < 0:
                    return False
                if size - cut > LEAF_SIZE:
                    parts[2 * waiting], parts[2 * waiting + 1] = at, size - cut
                    waiting += 1
            at += size
    return True
