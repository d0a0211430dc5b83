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
    cdef int width = order_into_band(&graph, order, position, scratch)
    if band_is_best(n, given) and given <= width:
        for i in range(n):
            order[i] = i
    elif not band_is_best(n, width):
        check_signals()
        if not dissect_by_levels(&graph, flops_worth_metis(n, graph.start[n]), order, scratch):
            raise_if_fatal(nested_dissection(n, graph.start, graph.column, order, position))
    for last in range(2):
        for i in range(n):
            if crowded[order[i]] == last:
                position[order[i]] = at
                at += 1
    scratch.clear()
    return bandwidth(entries, position)
