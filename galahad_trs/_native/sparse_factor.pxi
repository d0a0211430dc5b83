# Factorizes a sparse symmetric matrix that is already ordered: by LAPACK if it is a narrow band,
# and otherwise by GALAHAD's SLS.

cdef double VANISHING_PIVOT = 1e-150  # SLS's default, machine epsilon, would hide real pivots


@cython.final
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
        self.entries, self.constraints, self.width = entries, constraints, width
        self.values = self.arena.reals(entries.count)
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
            dpbtrf_("L", &n, &self.width, self.band, &stride, &status)
            return status == 0
        sls_factorize_matrix(&self.sls, &status, self.entries.count, self.values)
        raise_if_fatal(status)
        sls_information(&self.sls, &self.inform, &ignored)
        return (status == SOLVED and self.inform.rank == n
                and self.inform.negative_eigenvalues == self.constraints)

    cdef int solve(self, double* v) except -1 nogil:
        cdef int status, n = self.entries.order, stride = self.width + 1
        if self.width >= 0:
            dpbtrs_("L", &n, &self.width, &ONE, self.band, &stride, v, &n, &status)
            return 0
        sls_solve_system(&self.sls, &status, n, v)
        return raise_if_fatal(status)
