# Gives TRS the whole sparse problem, for when the small ones that Lanczos makes do not settle it.

# The finish turns a multiplier this accurate into full accuracy with solves alone.
cdef double FULL_TRS_TOLERANCE = 1e-7


cdef int import_model(SparseModel model, trs_control_type* control, void** data,
                      Arena arena) except -1 nogil:
    cdef Entries entries = model.entries
    cdef int k, i, j, status, n = model.n, M_from = model.M_from, A_from = model.A_from
    cdef int* node
    if model.m == 0:
        control.sls_control.ordering = ORDER_AS_GIVEN
        if model.width >= 0:
            memcpy(control.definite_linear_solver, b"pbtr ", 5)
    else:
        # TRS numbers the constraints last, so undo our order and let it find its own.
        node = arena.ints(entries.order)
        for i in range(entries.order):
            node[model.position[i]] = i
        entries.row, entries.column = arena.ints(model.A_to), arena.ints(model.A_to)
        for k in range(model.A_to):
            i, j = node[model.entries.row[k]], node[model.entries.column[k]]
            entries.row[k], entries.column[k] = max(i, j) - n * (k >= A_from), min(i, j)
        control.sls_control.nodend_control.metis5_pfactor = 200  # long rows go last
        for i in range(model.m):
            if model.row_scale(i) < 1:  # TRS scales A up again; see LONG_ROW_SCALE
                control.sls_control.relative_pivot_tolerance = LONG_ROW_SCALE

    trs_import(control, data, &status, n, "coordinate", M_from, entries.row, entries.column, NULL)
    raise_if_fatal(status)
    if model.M.layout != ABSENT:
        trs_import_m(data, &status, n, "coordinate", A_from - M_from,
                     entries.row + M_from, entries.column + M_from, NULL)
        raise_if_fatal(status)
    if model.m > 0:
        trs_import_a(data, &status, model.m, "coordinate", model.A_to - A_from,
                     entries.row + A_from, entries.column + A_from, NULL)
    return raise_if_fatal(status)


cdef int solve_whole(SparseModel model, const double* g, bint equality, double lower, int limit,
                     Step* step) except -1 nogil:
    """Run TRS from step.multiplier, and return its factorizations. The step is only a guess."""
    cdef void* data
    cdef trs_control_type control
    cdef trs_inform_type inform
    cdef int i, status, n = model.n
    cdef bint ordered = model.m == 0
    cdef double* c = model.work
    model.scratch.clear()
    cdef double* x = model.scratch.reals(n)
    for i in range(n):
        c[model.position[i] if ordered else i] = g[i]

    trs_initialize(&data, &control, &status)
    control.equality_problem, control.max_factorizations = equality, limit
    control.use_initial_multiplier, control.initial_multiplier = True, step.multiplier
    control.lower = max(lower, control.lower)
    control.stop_normal = control.stop_hard = FULL_TRS_TOLERANCE
    control.ir_control.itref_max = not ordered
    try:
        import_model(model, &control, &data, model.scratch)
        trs_solve_problem(
            &data, &status, n, 1, 0, c, model.M_from, model.values, x,
            model.A_from - model.M_from,
            NULL if model.M.layout == ABSENT else model.values + model.M_from,
            model.m, model.A_to - model.A_from,
            NULL if ordered else model.values + model.A_from, NULL)
        raise_if_fatal(status)
        trs_information(&data, &inform, &i)
    finally:
        free_trs(&data, False)

    for i in range(n):
        step.x[i] = x[model.position[i] if ordered else i] if status == SOLVED else 0
    if status == SOLVED:
        step.multiplier = inform.multiplier
    model.scratch.clear()
    return inform.factorizations
