# Orders the variables of a sparse matrix: into a band if there is one, else by nested dissection.

cdef struct Entries:
    # Coordinates of one triangle of a symmetric matrix. Duplicates add up.
    int order, count
    int* row
    int* column


cdef int bandwidth(const Entries* entries, const int* position) noexcept nogil:
    cdef int k, width = 0
    for k in range(entries.count):
        width = max(width, abs(position[entries.row[k]] - position[entries.column[k]]))
    return width


cdef int build_graph(const Entries* entries, int* crowded, Rows* graph,
                     Arena arena) except -1 nogil:
    """Mark the nodes with very many neighbours in `crowded`, and link up the others."""
    cdef int i, j, k, end, at = 0, n = entries.order
    cdef int* start = arena.ints(<size_t>n + 1)
    cdef int* seen = arena.ints(n, -1)
    if entries.count > INT_MAX // 2:
        too_large()
    for k in range(entries.count):
        if entries.row[k] != entries.column[k]:
            start[entries.row[k]] += 1
            start[entries.column[k]] += 1
    for i in range(n):
        crowded[i] = start[i] > dense_degree(n)
    for i in range(n):
        start[i + 1] += start[i]
    cdef int* neighbours = <int*>arena.take(start[n], sizeof(int))
    for k in range(entries.count):
        i, j = entries.row[k], entries.column[k]
        if i != j:
            start[i], start[j] = start[i] - 1, start[j] - 1
            neighbours[start[i]], neighbours[start[j]] = j, i
    for i in range(n):
        k, end, start[i] = start[i], start[i + 1], at
        for k in range(k, end):
            j = neighbours[k]
            if seen[j] != i and not crowded[i] and not crowded[j]:
                seen[j], neighbours[at] = i, j
                at += 1
    start[n] = at
    graph[0] = Rows(n, start, neighbours, NULL)
    return 0


cdef int search(const Rows* graph, int root, int* visits, int* queue) noexcept nogil:
    """List the component of root breadth first, count a visit to each node, and return its size."""
    cdef int k, head = 0, size = 1, mark = visits[root] + 1
    queue[0], visits[root] = root, mark
    while head < size:
        for k in range(graph.start[queue[head]], graph.start[queue[head] + 1]):
            if visits[graph.column[k]] != mark:
                visits[graph.column[k]], queue[size] = mark, graph.column[k]
                size += 1
        head += 1
    return size


cdef int order_by_levels(const Rows* graph, int* order, int* position,
                         Arena arena) except -1 nogil:
    """Cuthill-McKee order, from the far end of each component. Returns the bandwidth."""
    cdef int i, k, size, done = 0, width = 0
    cdef int* visits = arena.ints(graph.count)
    for i in range(graph.count):
        if visits[i] == 0:
            size = search(graph, i, visits, order + done)
            done += search(graph, order[done + size - 1], visits, order + done)
    for i in range(graph.count):
        position[order[i]] = i
    for i in range(graph.count):
        for k in range(graph.start[i], graph.start[i + 1]):
            width = max(width, position[i] - position[graph.column[k]])
    return width


cdef int choose_order(const Entries* entries, int* position, Arena scratch) except -1 nogil:
    """Write each node's place in the elimination order, and return the bandwidth in that order."""
    cdef int i, last, at = 0, n = entries.order
    for i in range(n):
        position[i] = i
    cdef int given = bandwidth(entries, position)
    if <size_t>given * n <= <size_t>entries.count and band_is_best(n, given):
        return given  # the band is full enough that no order would be much narrower

    cdef Rows graph
    cdef int* crowded = scratch.ints(n)
    cdef int* order = scratch.ints(n)
    build_graph(entries, crowded, &graph, scratch)
    cdef int width = order_by_levels(&graph, order, position, scratch)
    if band_is_best(n, given) and given <= width:
        for i in range(n):
            order[i] = i
    elif not band_is_best(n, width):
        check_signals()
        raise_if_fatal(nested_dissection(n, graph.start, graph.column, order, position))
    for last in range(2):
        for i in range(n):
            if crowded[order[i]] == last:
                position[order[i]] = at
                at += 1
    scratch.clear()
    return bandwidth(entries, position)
