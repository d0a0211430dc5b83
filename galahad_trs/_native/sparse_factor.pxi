# Factorizes a sparse symmetric matrix that is already ordered: directly if it is a band,
# and otherwise by GALAHAD's SLS.

cdef inline int last_of_component(int* later, int i) noexcept nogil:
    while later[i] != i:
        later[i] = later[later[i]]
        i = later[i]
    return i


cdef int chain_components(Entries* entries, Arena arena) except -1 nogil:
    """Append entries that join the last node of each component to that of the next.

    Their values are zero, and they cause no fill. Without them SLS spends microseconds on each
    small component in every solve, and time quadratic in their number to analyse.
    """
    cdef int i, j, k, last = -1, n = entries.order, count = entries.count
    cdef int* later = arena.ints(n)
    cdef int* degree = arena.ints(n)
    cdef int* row = <int*>arena.take(<size_t>count + n, sizeof(int))
    cdef int* column = <int*>arena.take(<size_t>count + n, sizeof(int))
    for i in range(n):
        later[i] = i
    for k in range(count):
        row[k], column[k] = entries.row[k], entries.column[k]
        degree[row[k]] += 1
    cdef int crowded = dense_degree(n)  # such rows come last, and would hide the components
    for k in range(count):
        if degree[row[k]] <= crowded:
            i, j = last_of_component(later, row[k]), last_of_component(later, column[k])
            later[min(i, j)] = max(i, j)
    for i in range(n):
        if later[i] == i:
            if last >= 0:
                row[count], column[count], count = i, last, count + 1
            last = i
    entries[0] = Entries(n, count, row, column)
    return 0


@cython.final
@cython.internal
cdef class SparseFactor:
    cdef Arena arena
    cdef Entries entries
    cdef int constraints
    cdef int width  # of the band, or -1
    cdef double* band
    cdef double* values  # of the entries; the owner sets them before each factorization
    cdef void* sls
    cdef sls_control_type control
    cdef sls_inform_type inform
    cdef double size, flops  # of the factor

    def __cinit__(self):
        self.arena = Arena()

    def __dealloc__(self):
        self.release()

    cdef void release(self) noexcept nogil:
        cdef int status
        if self.sls != NULL:
            sls_information(&self.sls, &self.inform, &status)
            sls_terminate(&self.sls, &self.control, &self.inform)
            self.sls = NULL

    cdef int analyse(self, Entries entries, int constraints, int width) except -1 nogil:
        cdef int status
        self.release()
        self.arena.clear()
        cdef int given = entries.count
        if width < 0:
            chain_components(&entries, self.arena)
        self.entries, self.constraints, self.width = entries, constraints, width
        self.values = self.arena.reals(entries.count)
        zero(entries.count - given, self.values + given)
        if width >= 0:
            self.band = self.arena.reals(<size_t>entries.order * (width + 1))
            self.size = <double>entries.order * (width + 1)
            self.flops = self.size * (width + 1)
            return 0
        sls_initialize("slblt", &self.sls, &self.control, &status)
        self.control.ordering = ORDER_AS_GIVEN
        self.control.pivot_control = 1 if constraints else 2  # threshold pivoting, or Cholesky
        self.control.absolute_pivot_tolerance = VANISHING_PIVOT
        # Pivoting by threshold is not quite stable, so always refine once.
        self.control.max_iterative_refinements = constraints > 0
        self.control.acceptable_residual_relative = self.control.acceptable_residual_absolute = 0
        sls_analyse_matrix(&self.control, &self.sls, &status, entries.order, "coordinate",
                           entries.count, entries.row, entries.column, NULL)
        if status != SOLVED:  # the pattern is valid, so only memory can be lacking
            out_of_memory()
        sls_information(&self.sls, &self.inform, &status)
        self.size, self.flops = self.inform.entries_in_factors, self.inform.flops_elimination
        return 0

    cdef int factorize(self) except -1 nogil:
        """Return whether the matrix has one negative eigenvalue a constraint, and no zero one."""
        cdef int k, i, j, status, ignored, n = self.entries.order, stride = self.width + 1
        if self.width >= 0:
            zero(<size_t>n * stride, self.band)
            for k in range(self.entries.count):
                i, j = self.entries.row[k], self.entries.column[k]
                self.band[<size_t>j * stride + i - j] += self.values[k]
            if self.width <= NARROW_BAND:
                return factorize_narrow(n, self.width, self.band)
            dpbtrf_("L", &n, &self.width, self.band, &stride, &status)
            return status == 0
        sls_factorize_matrix(&self.sls, &status, self.entries.count, self.values)
        raise_if_fatal(status)
        sls_information(&self.sls, &self.inform, &ignored)
        return (status == SOLVED and self.inform.rank == n
                and self.inform.negative_eigenvalues == self.constraints)

    cdef int solve(self, double* v) except -1 nogil:
        cdef int status, n = self.entries.order, stride = self.width + 1
        if self.width > NARROW_BAND:
            dpbtrs_("L", &n, &self.width, &ONE, self.band, &stride, v, &n, &status)
        elif self.width >= 0:
            solve_narrow(n, self.width, self.band, v)
        else:
            sls_solve_system(&self.sls, &status, n, v)
            raise_if_fatal(status)
        return 0
