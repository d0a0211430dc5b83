"""Orders in which to eliminate the nodes of a graph. Each is a list of the nodes."""

from libc.limits cimport INT_MAX
from libc.string cimport memcpy

from galahad_trs._galahad.library cimport order_by_amd, order_by_metis
from galahad_trs._galahad.runtime cimport Arena, check_signals, too_large
from galahad_trs._linalg.rows cimport Rows, is_crowded


cdef enum:
    LEAF_SIZE = 16  # smaller parts have too little fill to repay a search
    MOST_VISITS = 60  # of each node on average; fair separators need fewer on any graph that fits
    FLOPS_PER_VISIT = 1000  # what a dissection spends on each node of a part, in flops of a front
    SEPARATED = INT_MAX  # the visit number of a node that has its place, which no search enters

cdef struct Levels:
    const Rows* graph
    int searches
    int* visit  # the last search to reach each node
    int* level  # in that search
    long long growth  # the most nodes that a search may find for each level, on average


cdef int start_levels(Levels* levels, const Rows* graph, Arena arena) except -1 nogil:
    levels[0] = Levels(graph, 0, arena.ints(graph.count), arena.ints(graph.count), INT_MAX)
    return 0


cdef int search(Levels* levels, int root, int* queue) noexcept nogil:
    """List the component of root breadth first, and return its size, or 0 if it grows too fast."""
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
        if size > 1 + levels.growth * (level[i] + 1):
            return 0
    return size


cdef int order_into_band(const Rows* graph, int width, int* order, Arena arena) except -1 nogil:
    """Cuthill-McKee order. Return False as soon as it is plain that no order gives that width."""
    cdef Levels levels
    cdef int i, size, done = 0
    start_levels(&levels, graph, arena)
    levels.growth = width
    for i in range(graph.count):
        if levels.visit[i] == 0:
            size = search(&levels, i, order + done)
            if size > 0:
                size = search(&levels, order[done + size - 1], order + done)
            if size == 0:
                return False
            done += size
    return True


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
    """Nested dissection by the levels of breadth-first searches. On a grid they are separators as
    good as those of METIS, and are found ten times sooner.

    Return False as soon as the separators, or finding them, would cost more flops than allowed,
    or they only peel the graph.
    """
    cdef Levels levels
    cdef int i, size, at, count, earlier, cut, n = graph.count, waiting = 1
    cdef double border, visits = <double>MOST_VISITS * n
    cdef int* queue = arena.ints(n)
    cdef int* members = arena.ints(n)
    cdef int* parts = arena.ints(2 * (<size_t>n // LEAF_SIZE + 1))  # start and size of each
    start_levels(&levels, graph, arena)
    for i in range(n):
        order[i] = i
    parts[0], parts[1] = 0, n
    while waiting > 0:
        check_signals()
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
                visits -= size
                if allowance < 0 or visits < 0:
                    return False
                if size - cut > LEAF_SIZE:
                    parts[2 * waiting], parts[2 * waiting + 1] = at, size - cut
                    waiting += 1
            at += size
    return True


cdef int build_graph(const Rows* pattern, int most, Rows* graph, Arena arena) except -1 nogil:
    """The graph of a symmetric pattern, without the links of nodes that have more entries."""
    cdef int i, j, k, at = 0, n = pattern.count
    cdef int* start = arena.ints(<size_t>n + 1)
    cdef int* neighbours = <int*>arena.take(pattern.start[n], sizeof(int))
    cdef char* crowded = <char*>arena.take(n, 1)
    for i in range(n):
        crowded[i] = is_crowded(pattern, i, most)
    for i in range(n):
        if not crowded[i]:
            for k in range(pattern.start[i], pattern.start[i + 1]):
                j = neighbours[at] = pattern.column[k]
                at += j != i and not crowded[j]
        start[i + 1] = at
    graph[0] = Rows(n, start, neighbours, NULL)
    return 0


cdef int order_by_degree(const Rows* graph, int* order, Arena arena) except -1 nogil:
    """Approximate minimum degree, by GALAHAD's AMD, which counts from 1."""
    cdef int i, n = graph.count, used = graph.start[n]
    cdef size_t room = <size_t>used + used // 2 + 2 * <size_t>n
    if room > INT_MAX:
        too_large()
    cdef int* start = arena.ints(n)
    cdef int* degree = arena.ints(n)
    cdef int* neighbours = <int*>arena.take(room, sizeof(int))
    for i in range(n):
        start[i], degree[i] = graph.start[i] + 1, graph.start[i + 1] - graph.start[i]
    for i in range(used):
        neighbours[i] = graph.column[i] + 1
    order_by_amd(n, start, degree, neighbours, used, <int>room, order, arena.ints(6 * <size_t>n))
    for i in range(n):
        order[i] -= 1
    return 0


cdef int dissect_by_metis(const Rows* graph, int* order, Arena arena) except -1 nogil:
    return order_by_metis(graph.count, graph.start, graph.column, order, arena.ints(graph.count))
