"""Orders and factorizes a sparse symmetric matrix [K, A'; A, 0], in which A may have no rows.

A band is factorized as one if ordering it would not pay, and anything else by supernodes. Neither
pivots, which is stable if K is definite. SLS, which does, is for when it is not.
"""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcpy

from galahad_trs._galahad.library cimport SLS, expect_flops
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport Arena, check_signals, fits_in_memory
from galahad_trs._linalg.factors.band cimport Band, widest_band_within
from galahad_trs._linalg.factors.constraint_order cimport postpone
from galahad_trs._linalg.factors.elimination cimport Tree, find_root, grow_tree
from galahad_trs._linalg.factors.ordering cimport (
    build_graph, dissect_by_levels, dissect_by_metis, order_by_degree, order_into_band
)
from galahad_trs._linalg.factors.supernodal cimport Supernodal
from galahad_trs._linalg.rows cimport Rows, dense_degree, have_same_pattern, is_crowded
from galahad_trs._linalg.vectors cimport copy, scale_each, zero

# Measured times, in nanoseconds.
cdef double FLOP_TIME = 1 / 28.0  # within large supernodes
cdef double LEVELS_TIME = 40, DEGREE_TIME = 50, METIS_TIME = 350  # for each node and each link
cdef double ENTRY_TIME = 8  # of a factor, besides its arithmetic
cdef double NODE_TIME = 60  # the same for each column
cdef double SCAN_TIME = 3  # of minimum degree, for each pair of entries in a long row

cdef double LONG_ROW = 10  # a long row has this many times the mean number of entries
cdef double FACTORS_PER_ORDER = 3  # the factorizations that an order is expected to serve
# Given a long row, SLS would put off every small pivot of K to one dense front. Scaled down
# this far, the row never makes a pivot look small.
cdef double LONG_ROW_SCALE = 2.0 ** -60


cdef bint always_sls = False


def use_sls_alone(bint flag):
    """For the benchmark that sets our supernodal factorization against SLS's, in the same order."""
    global always_sls
    always_sls = flag


cdef int given_bandwidth(const Rows* pattern) noexcept nogil:
    """Of a pattern whose columns ascend."""
    cdef int i, width = 0
    for i in range(pattern.count):
        width = max(width, i - pattern.column[pattern.start[i]])
    return width


cdef bint has_hubs(const Rows* graph) noexcept nogil:
    """Then it has no small separators, and nothing beats minimum degree. No mesh has a node with
    anything like so many times the mean number of neighbours."""
    cdef int i, most = 0
    for i in range(graph.count):
        most = max(most, graph.start[i + 1] - graph.start[i])
    return <double>most * graph.count > 30.0 * graph.start[graph.count]


cdef bint is_hopeless(const Tree* tree, int n) except -1 nogil:
    """Whether no order would make the factor fit in memory. Dissection saves a small multiple on a
    mesh, and nothing on a graph that leaves much of itself in one dense front."""
    cdef int j, front = 0
    for j in range(n):
        front = max(front, tree.count[j])
    return not fits_in_memory(sizeof(double) * tree.size / (1 if front > n // 8 else 4))


cdef int widest_band(const Rows* pattern, bint is_definite) noexcept nogil:
    """Up to this width, a band takes less time than an order by degree and its factors would, even
    if those had no fill."""
    cdef double entries = <double>pattern.start[pattern.count] / pattern.count
    return widest_band_within(DEGREE_TIME * (entries + 1) / FACTORS_PER_ORDER + NODE_TIME
                              + (ENTRY_TIME + FLOP_TIME * entries / 2) * entries / 2, is_definite)


cdef double time_to_order(double entries) noexcept nogil:
    """A pattern that has so many, by minimum degree."""
    return DEGREE_TIME * entries


cdef double expected_analysis_time(const Rows* pattern) noexcept nogil:
    cdef double entries = pattern.start[pattern.count] + pattern.count
    return entries * (1 if given_bandwidth(pattern) <= widest_band(pattern, True) else DEGREE_TIME)


@cython.final
cdef class SparseFactor:
    """A sibling lends its analysis if it has the same pattern."""

    def __cinit__(self, SparseFactor sibling):
        self.arena, self.scratch, self.sibling = Arena(), Arena(), sibling
        self.band, self.supernodal, self.sls = Band(), Supernodal(), SLS()

    cdef void forget(self) noexcept nogil:
        self.analysed = False

    cdef void expect_border(self, bint is_bordered) noexcept nogil:
        """Before an analysis."""
        if is_bordered != self.is_bordered:
            self.forget()
        self.is_bordered = is_bordered

    cdef bint fits(self, const Rows* pattern, int variables) noexcept nogil:
        """Whether this is the pattern that was analysed."""
        return (self.analysed and self.variables == variables
                and have_same_pattern(&self.pattern, pattern))

    cdef int analyse(self, const Rows* matrix, int variables, Waiting waiting) except -1 nogil:
        """The matrix has both triangles and every diagonal entry. K is of order `variables`. Only
        an eager order (constraint_order.pyx) depends on any values, which are those of A."""
        cdef int n = matrix.count, entries = matrix.start[n]
        self.forget()
        self.sls.release()
        self.arena.clear()
        self.scratch.clear()
        self.variables, self.sls_values, self.work, self.is_too_large = variables, NULL, NULL, False
        self.waiting = waiting
        self.order, self.position = self.arena.ints(n), self.arena.ints(n)
        cdef Rows kept = Rows(n, <int*>self.arena.take(<size_t>n + 1, sizeof(int)),
                              <int*>self.arena.take(entries, sizeof(int)), NULL)
        memcpy(kept.start, matrix.start, (<size_t>n + 1) * sizeof(int))
        memcpy(kept.column, matrix.column, entries * sizeof(int))
        self.pattern = kept
        if variables == n and not self.can_borrow(matrix) and self.find_band():
            self.band.allocate(n, self.width, not self.is_bordered, self.arena)
            self.size, self.factor_time = self.band.size, self.band.factor_time
            self.solve_time = self.band.solve_time
        else:
            self.width = -1
            self.find_supernodes(matrix)
            self.is_too_large = not fits_in_memory(sizeof(double) * self.size)
            self.factor_time = INFINITY if self.is_too_large else (
                NODE_TIME * n + ENTRY_TIME * self.size + FLOP_TIME * self.flops)
            self.solve_time = 20.0 * n + 1.1 * self.size
        if not self.as_given:
            self.work = self.arena.reals(n)
        self.scratch.clear()
        self.analysed = True
        return 0

    cdef void adopt(self, const int* order) noexcept nogil:
        """NULL is the order given."""
        cdef int i
        self.as_given = order == NULL
        for i in range(self.pattern.count):
            self.order[i] = i if order == NULL else order[i]
            self.position[self.order[i]] = i

    cdef int find_band(self) except -1 nogil:
        """Return whether the matrix is best taken as a band, in some order, and adopt that."""
        cdef const Rows* pattern = &self.pattern
        cdef int i, k, width = 0, n = pattern.count
        cdef int widest = widest_band(pattern, not (self.is_bordered or always_sls))
        self.width = given_bandwidth(pattern)
        if self.width > widest or <size_t>self.width * n > <size_t>pattern.start[n]:
            for i in range(n):
                if pattern.start[i + 1] - pattern.start[i] > 2 * widest + 1:
                    return False
            if not order_into_band(pattern, widest, self.order, self.scratch):
                return False
            self.adopt(self.order)
            for i in range(n):
                for k in range(pattern.start[i], pattern.start[i + 1]):
                    width = max(width, self.position[i] - self.position[pattern.column[k]])
            if width < self.width:
                self.width = width
                return width <= widest
        self.adopt(NULL)
        return self.width <= widest

    cdef bint can_borrow(self, const Rows* matrix) noexcept nogil:
        return self.sibling is not None and self.sibling.fits(matrix, self.variables) and (
            self.sibling.width < 0 and not self.sibling.is_too_large)

    cdef int find_supernodes(self, const Rows* matrix) except -1 nogil:
        cdef Tree tree
        if self.can_borrow(matrix):
            self.adopt(self.sibling.order)
            self.size, self.flops = self.sibling.size, self.sibling.flops
            if self.is_bordered or not always_sls:
                self.supernodal.copy_analysis(self.sibling.supernodal)
            return 0
        self.choose_order(matrix, &tree)
        self.adopt(tree.order)
        self.size, self.flops = tree.size, tree.flops
        if fits_in_memory(sizeof(double) * self.size) and (self.is_bordered or not always_sls):
            self.supernodal.analyse(&tree)
            self.size = self.supernodal.size
        return 0

    cdef int consider(self, const Rows* matrix, int most, int* order, Tree* best) except -1 nogil:
        cdef Tree tree
        check_signals()
        cdef int variables = matrix.count if self.waiting == FOR_NONE else self.variables
        postpone(matrix, variables, most, self.waiting == FOR_SOME, order, self.scratch)
        grow_tree(matrix, order, &tree, self.scratch)
        if tree.flops < best.flops:
            best[0] = tree
        return 0

    cdef int choose_order(self, const Rows* matrix, Tree* best) except -1 nogil:
        """Try ever costlier orders, for as long as what they might save is more than they cost."""
        cdef Rows graph
        cdef int n = self.pattern.count, most = dense_degree(n)
        cdef int* order = self.scratch.ints(n)
        best.flops = INFINITY
        if self.put_long_rows_last(matrix, order, best):
            return 0
        build_graph(&self.pattern, most, &graph, self.scratch)
        order_by_degree(&graph, order, self.scratch)
        self.consider(matrix, most, order, best)
        if has_hubs(&graph) or is_hopeless(best, n):
            return 0
        cdef double size = 3.0 * n + graph.start[n]
        if FLOP_TIME * best.flops > 2 * LEVELS_TIME * size and dissect_by_levels(
                &graph, best.flops, order, self.scratch):
            self.consider(matrix, most, order, best)
        if FLOP_TIME * best.flops > METIS_TIME * size:
            dissect_by_metis(&graph, order, self.scratch)
            self.consider(matrix, most, order, best)
        return 0

    cdef int put_long_rows_last(self, const Rows* matrix, int* order, Tree* best) except -1 nogil:
        """Minimum degree takes time in the square of each row's length. Return whether an order
        that ignores the long rows of A is so good that the time would not be repaid."""
        cdef Rows graph
        cdef int i, entries, n = matrix.count
        cdef int most = <int>min(LONG_ROW * (<double>matrix.start[n] / n), n)
        cdef double time = 0
        for i in range(self.variables, n):
            entries = matrix.start[i + 1] - matrix.start[i]
            if most < entries <= dense_degree(n):
                time += SCAN_TIME * entries * entries
        if time < DEGREE_TIME * matrix.start[n]:
            return False
        note("Trying an order in which the rows with over %d entries come last", most)
        build_graph(&self.pattern, most, &graph, self.scratch)
        order_by_degree(&graph, order, self.scratch)
        self.consider(matrix, most, order, best)
        return FACTORS_PER_ORDER * (FLOP_TIME * best.flops + ENTRY_TIME * best.size) < time

    cdef int factorize(self, const Rows* matrix, const double* extra) except -1 nogil:
        """Factorize the matrix plus the diagonal `extra`, which may be NULL, with no pivoting.
        Return whether that could be done: without A, exactly if the matrix is positive definite."""
        cdef bint is_definite = self.variables == matrix.count and not self.is_bordered
        self.pivoted = False
        if self.width < 0 and always_sls and not self.is_bordered:
            return self.factorize_with_pivoting(matrix, extra)
        if self.width < 0:
            expect_flops(self.flops)
            try:
                return self.supernodal.factorize(matrix.values, extra, self.order, is_definite)
            finally:
                expect_flops(0)
        return self.band.factorize(
            matrix, extra, NULL if self.as_given else self.order, self.position)

    cdef bint ignores_long_column(self) noexcept nogil:
        """Whether SLS has chosen its pivots without regard to some unknown, which may be unsafe."""
        cdef int i
        for i in range(self.variables):
            if self.sls_scale[self.position[i]] != 1:
                return True
        return False

    cdef void heed_long_columns(self) noexcept nogil:
        cdef int i
        for i in range(self.variables):
            self.sls_scale[self.position[i]] = 1

    cdef double pivot(self, int i) noexcept nogil:
        """Of row i, after `factorize`. SLS does not tell."""
        if self.pivoted:
            return INFINITY
        if self.width < 0:
            return self.supernodal.D[self.position[i]]
        return self.band.pivot(self.position[i])

    cdef bint has_right_inertia(self) noexcept nogil:
        """Whether `factorize` found one negative pivot for each row of A."""
        cdef int i, negative = 0
        if self.width >= 0:
            return True
        for i in range(self.pattern.count):
            negative += self.supernodal.D[i] < 0
        return negative == self.pattern.count - self.variables

    cdef bint has_early_constraint(self) noexcept nogil:
        """Whether the order is eager, and has a constraint before one of its variables."""
        cdef int i, k
        if self.waiting == FOR_SOME:
            for i in range(self.variables, self.pattern.count):
                for k in range(self.pattern.start[i], self.pattern.start[i + 1]):
                    if self.position[self.pattern.column[k]] > self.position[i]:
                        return True
        return False

    cdef int start_sls(self) except -1 nogil:
        """Give SLS the lower triangle, and zeros that join the last node of each component to that
        of the next. They cause no fill. Without them SLS spends microseconds on each small
        component in every solve, and time quadratic in their number to analyse."""
        cdef const Rows* pattern = &self.pattern
        cdef int i, j, k, other, at = 0, last = -1, n = pattern.count, most = dense_degree(n)
        cdef size_t room = (<size_t>pattern.start[n] + n) // 2 + n
        cdef int* row = self.arena.ints(room)
        cdef int* column = self.arena.ints(room)
        cdef int* later = self.arena.ints(n)
        cdef bint crowded
        self.sls_scale = self.arena.reals(n)
        for i in range(n):
            later[i] = i
        for i in range(n):
            crowded = is_crowded(pattern, i, most)
            self.sls_scale[self.position[i]] = LONG_ROW_SCALE if crowded else 1
            for k in range(pattern.start[i], pattern.start[i + 1]):
                if self.position[pattern.column[k]] <= self.position[i]:
                    row[at], column[at] = self.position[i], self.position[pattern.column[k]]
                    if not crowded:  # such rows come last, and would hide the components
                        j = find_root(later, column[at])
                        other = find_root(later, row[at])
                        later[min(j, other)] = max(j, other)
                    at += 1
        for i in range(n):
            if later[i] == i:
                if last >= 0:
                    row[at], column[at], at = i, last, at + 1
                last = i
        self.sls.analyse(n, at, row, column)
        self.sls_values = self.arena.reals(at)
        zero(at, self.sls_values)
        return 0

    cdef int factorize_with_pivoting(self, const Rows* matrix,
                                     const double* extra) except -1 nogil:
        """Return whether K is positive definite on the null space of A."""
        cdef int i, j, k, row, at = 0, n = matrix.count
        if self.sls_values == NULL:
            self.start_sls()
        for row in range(n):
            for k in range(matrix.start[row], matrix.start[row + 1]):
                i, j = self.position[row], self.position[matrix.column[k]]
                if j <= i:
                    self.sls_values[at] = matrix.values[k] * self.sls_scale[i] * self.sls_scale[j]
                    if j == i and extra != NULL:
                        self.sls_values[at] += extra[row] * self.sls_scale[i] * self.sls_scale[i]
                    at += 1
        self.pivoted = True
        return self.sls.factorize(self.sls_values, n - self.variables)

    cdef int solve(self, const double* v, double* to) except -1 nogil:
        """v and `to` may be the same."""
        cdef int i, n = self.pattern.count
        cdef double* work = to if self.as_given else self.work
        if not self.as_given:
            for i in range(n):
                work[i] = v[self.order[i]]
        elif v != to:
            copy(n, v, to)
        if self.pivoted:
            scale_each(n, self.sls_scale, work)
            self.sls.solve(work)
            scale_each(n, self.sls_scale, work)
        elif self.width >= 0:
            self.band.solve(work)
        else:
            self.supernodal.solve(work)
        if not self.as_given:
            for i in range(n):
                to[i] = work[self.position[i]]
        return 0

    cdef bint is_diagonal(self) noexcept nogil:
        return self.width == 0 and self.as_given

    cdef int write_inverse_pivots(self, double* to) noexcept nogil:
        """Return how many are negative."""
        cdef int j, negative = 0
        for j in range(self.pattern.count):
            to[j] = self.band.inverse_pivot(j) if self.width >= 0 else 1 / self.supernodal.D[j]
            negative += to[j] < 0
        return negative

    cdef void solve_forward(self, const double* v, double* to) noexcept nogil:
        cdef int i, n = self.pattern.count
        if self.as_given:
            copy(n, v, to)
        else:
            for i in range(n):
                to[i] = v[self.order[i]]
        if self.width >= 0:
            self.band.solve_forward(to)
        else:
            self.supernodal.solve_forward(to)

    cdef void solve_backward(self, double* v, double* to) noexcept nogil:
        """This spoils v."""
        cdef int i, n = self.pattern.count
        if self.width >= 0:
            self.band.solve_backward(v)
        else:
            self.supernodal.solve_backward(v)
        if self.as_given:
            copy(n, v, to)
        else:
            for i in range(n):
                to[i] = v[self.position[i]]
