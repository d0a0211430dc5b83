"""Adapts an order of elimination to a matrix [K, A'; A, 0], so that it needs no pivoting.

The pivot of a constraint starts as zero. It has filled in if the rows of A that are eliminated so
far are independent on the variables that are eliminated so far. That is sure if each constraint
waits for all its variables, but the wait can double the separators of a grid.

An eager order waits less. Suppose that y'A = 0 on the eliminated variables. A column with two
entries then makes one entry of y a multiple of another. So the constraints fall into groups, in
which each y is a known multiple of that of the group's root. While the root waits, its y is 0, and
so the others may go. This is Gaussian elimination with partial pivoting on the columns that cause
no fill. It suits flows and networks, which de Niet and Wubs (2009) call F-type matrices.
"""

from libc.math cimport fabs
from libc.string cimport memcpy

from galahad_trs._galahad.runtime cimport Arena, address
from galahad_trs._linalg.rows cimport Rows, dense_degree, is_crowded

# The largest entry of each row of A is 1. The square of a smaller pivot would cost too many digits.
cdef double LEAST_PIVOT = 0.1

cdef struct Constraint:
    int parent  # in its group; itself at the root
    double ratio  # of its y to its parent's
    int awaited  # at a root: the entries of the group's rows whose variables are yet to come
    bint is_due, is_released  # it goes once its turn has come, and it need not wait

cdef struct Schedule:
    int variables
    int ground  # an extra root, of the constraints whose y is known to be 0
    Constraint* constraints
    int* order
    int placed


cdef inline void place(Schedule* schedule, int node) noexcept nogil:
    schedule.order[schedule.placed] = node
    schedule.placed += 1


cdef inline void release(Schedule* schedule, int i) noexcept nogil:
    cdef Constraint* constraint = schedule.constraints + i
    if constraint.is_due and not constraint.is_released:
        place(schedule, schedule.variables + i)
    constraint.is_released = True


cdef inline int find_group(Constraint* constraints, int i, double* entry) noexcept nogil:
    """Return the root of constraint i, and multiply the entry by the ratio of i's y to that one's.
    The path is halved on the way."""
    cdef Constraint* own = constraints + i
    while own.parent != i:
        own.ratio *= constraints[own.parent].ratio
        own.parent = constraints[own.parent].parent
        entry[0] *= own.ratio
        i = own.parent
        own = constraints + i
    return i


cdef void join_groups(Schedule* schedule, const Rows* matrix, int variable) noexcept nogil:
    """If the variable's column meets no more than two groups, pivot on the root of one."""
    cdef Constraint* constraints = schedule.constraints
    cdef int k, root, side, ground = schedule.ground
    cdef int[2] roots = [ground, ground]
    cdef double[2] totals = [0, 0]
    cdef double entry
    for k in range(matrix.start[variable + 1] - 1, matrix.start[variable] - 1, -1):
        if matrix.column[k] < schedule.variables:
            break
        entry = matrix.values[k]
        root = find_group(constraints, matrix.column[k] - schedule.variables, &entry)
        if root == ground:
            continue
        side = roots[0] != ground and roots[0] != root
        if roots[side] != ground and roots[side] != root:
            return
        roots[side] = root
        totals[side] += entry
    side = fabs(totals[1]) > fabs(totals[0])
    if fabs(totals[side]) >= LEAST_PIVOT:
        root = roots[side]
        constraints[root].parent = roots[1 - side]
        constraints[root].ratio = -totals[1 - side] / totals[side]
        constraints[roots[1 - side]].awaited += constraints[root].awaited
        release(schedule, root)


cdef void count_off(Schedule* schedule, const Rows* matrix, int variable) noexcept nogil:
    """Release the root of each group that was waiting for this variable alone."""
    cdef int k, root
    cdef double ignored = 0
    for k in range(matrix.start[variable], matrix.start[variable + 1]):
        if matrix.column[k] >= schedule.variables:
            root = find_group(schedule.constraints, matrix.column[k] - schedule.variables, &ignored)
            schedule.constraints[root].awaited -= 1
            if schedule.constraints[root].awaited == 0:
                release(schedule, root)


cdef int postpone(const Rows* matrix, int variables, int most, bint eager, int* order,
                  Arena arena) except -1 nogil:
    """Move the nodes with over `most` entries to the end, and each constraint to where its pivot
    has filled in.

    The constraints are the nodes from `variables` on, and come last in each row of a variable.
    None waits for a crowded variable if it has others: all might have to.
    """
    cdef int i, k, node, awaited, n = matrix.count, m = n - variables
    cdef int* given = <int*>arena.take(n, sizeof(int))
    cdef char* goes_last = <char*>arena.take(n, 1)
    cdef Constraint* constraints = <Constraint*>arena.take(<size_t>m + 1, sizeof(Constraint))
    cdef Schedule schedule = Schedule(variables, m, constraints, order, 0)
    memcpy(given, order, n * sizeof(int))
    for node in range(n):
        goes_last[node] = is_crowded(matrix, node, most)
    for i in range(m):
        node = variables + i
        awaited = 0
        for k in range(matrix.start[node], matrix.start[node + 1] - 1):  # all but the diagonal
            awaited += not goes_last[matrix.column[k]]
        goes_last[node] |= awaited == 0
        constraints[i] = Constraint(m if goes_last[node] else i, 1, awaited, False, False)
    constraints[m] = Constraint(m, 1, 0, False, True)

    for i in range(n):
        node = given[i]
        if goes_last[node]:
            continue
        if node >= variables:
            constraints[node - variables].is_due = True
            if constraints[node - variables].is_released:
                place(&schedule, node)
            continue
        place(&schedule, node)
        if m > 0:
            if eager:
                join_groups(&schedule, matrix, node)
            count_off(&schedule, matrix, node)
    for node in range(n):
        if goes_last[node]:
            place(&schedule, node)
    return 0


def run_postpone(matrix, int variables, bint eager, order):
    """For tests: adapt the order in place. The matrix is a CSR array with 32-bit indices."""
    cdef Rows rows = Rows(len(order), <int*>address(matrix.indptr), <int*>address(matrix.indices),
                          <double*>address(matrix.data))
    postpone(&rows, variables, dense_degree(rows.count), eager, <int*>address(order), Arena())
