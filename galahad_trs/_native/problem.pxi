# The problem in the units that every route works in: M has a unit diagonal, the rows of A have
# unit length, the entries of H are about 1, and the radius is 1. Scaling by powers of two
# changes no digit, so other units for the objective or x give the same answer.

# Once g is 2**400 times larger or smaller than H, more changes only the units of the answer.
# Stopping there keeps squares from overflowing.
cdef int GRADIENT_RANGE = 400

cdef struct Units:
    double radius_mantissa
    int radius_exponent
    int curvature  # the exponent of the caller's multiplier over ours
    int excess  # the exponent by which g was moved to keep it within GRADIENT_RANGE

cdef struct Step:
    double* x
    double* y
    double multiplier
    double gap  # no feasible point has an objective lower than that of x by more than this
    bint on_boundary, hard_case
    # What the certificate measures:
    double slope, curvature, norm, residual  # g'x, x'Hx, ||x||_M, and as in Result


@cython.final
@cython.internal
cdef class Problem:
    cdef Arena arena, scratch
    cdef int n, H_exponent, M_exponent
    cdef Symmetric H, M
    cdef Rows A
    cdef double* column_scale  # NULL without M
    cdef double* row_length
    cdef int* row_exponent
    cdef double* g

    def __cinit__(self):
        self.arena, self.scratch = Arena(), Arena()

    cdef int read(self, Operand* H, Operand* M, Operand* A) except -1 nogil:
        self.arena.clear()
        self.scratch.clear()
        self.n = H.rows.count
        self.g = self.arena.reals(self.n)
        self.H = self.M = identity(self.n)
        self.M_exponent, self.column_scale = 0, NULL
        read_symmetric(H, "H", &self.H, &self.H_exponent, self.arena, self.scratch)
        if M.layout != ABSENT:
            self.read_metric(M)
        measure(&self.H, self.g)
        return self.read_constraints(A)

    cdef int read_metric(self, Operand* M) except -1 nogil:
        cdef int i, exponent, n = self.n
        read_symmetric(M, "M", &self.M, &self.M_exponent, self.arena, self.scratch)
        cdef double* factors = self.arena.reals(n)
        get_diagonal(&self.M, factors)
        for i in range(n):
            if factors[i] < DBL_MIN:
                refuse("M", "must be positive definite, but a diagonal entry is not positive")
            factors[i] = 1 / sqrt(factors[i])
        self.column_scale = factors
        scale_both_sides(&self.M, factors)
        measure(&self.M, self.g)
        if self.M.diagonal:
            self.M = identity(n)

        # The columns of H are scaled too; bring its size back to about 1.
        exponent = exponent_of(largest(n, factors))
        copy(n, factors, self.g)
        scale_by_power(n, -exponent, self.g)
        scale_both_sides(&self.H, self.g)
        self.H_exponent += 2 * exponent - self.M_exponent
        measure(&self.H, self.g)
        exponent = even_exponent(self.H.norm)
        for i in range(n):
            self.g[i] = ldexp(1, -exponent // 2)
        scale_both_sides(&self.H, self.g)
        self.H_exponent += exponent
        return 0

    cdef int read_constraints(self, Operand* given) except -1 nogil:
        cdef int i, k, at = 0, m = given.rows.count
        cdef Rows rows = given.rows
        cdef Rows* A = &self.A
        A.count = 0
        if m == 0:
            return 0
        if given.layout == DENSE:
            compress(m, self.n, given.rows.values, <size_t>m * self.n, &rows, self.scratch)
        check_rows(&rows, self.n, "A")
        allocate_rows(A, m, rows.start[m], self.arena)
        self.row_length, self.row_exponent = self.arena.reals(m), self.arena.ints(m)
        zero(self.n, self.g)
        for i in range(m):
            add_row(&rows, i, 1, self.g)  # adds up duplicates
            for k in range(rows.start[i], rows.start[i + 1]):
                if self.g[rows.column[k]] != 0:
                    A.column[at], A.values[at] = rows.column[k], self.g[rows.column[k]]
                    self.g[rows.column[k]] = 0
                    at += 1
            A.start[i + 1] = at
            k = A.start[i]
            self.row_exponent[i] = self.to_unit_size(at - k, A.values + k, A.column + k, "A")
            self.row_length[i] = length(at - k, A.values + k) if at > k else 1
            scale(at - k, 1 / self.row_length[i], A.values + k)
        self.scratch.clear()
        return 0

    cdef int to_unit_size(self, int count, double* values, const int* columns,
                          const char* name) except? -1 nogil:
        """Write a linear form in our variables as values * 2**exponent; return the exponent."""
        cdef double size = largest(count, values)
        cdef int k, more, exponent = exponent_of(size)
        if isnan(size):
            refuse_not_finite(name)
        scale_by_power(count, -exponent, values)
        if self.column_scale == NULL:
            return exponent
        for k in range(count):
            values[k] *= self.column_scale[k if columns == NULL else columns[k]]
        more = exponent_of(largest(count, values))
        scale_by_power(count, -more, values)
        return exponent + more - self.M_exponent // 2

    cdef int read_gradient(self, const double* g, double radius, Units* units) except -1 nogil:
        if not 0 < radius < INFINITY:
            refuse("radius", "must be positive and finite")
        copy(self.n, g, self.g)
        units.radius_mantissa = frexp(radius, &units.radius_exponent)
        cdef int exponent = self.to_unit_size(self.n, self.g, NULL, "g") - units.radius_exponent
        units.curvature = self.H_exponent if self.H.norm > 0 else exponent
        exponent = exponent - units.curvature if largest(self.n, self.g) > 0 else 0
        cdef int kept = max(-GRADIENT_RANGE, min(GRADIENT_RANGE, exponent))
        units.excess = exponent - kept
        scale(self.n, ldexp(1 / units.radius_mantissa, kept), self.g)
        return 0

    cdef double restore_units(self, Step* step, const Units* units) noexcept nogil:
        """Convert the step to the caller's units in place, and return g'x + x'Hx/2."""
        cdef double mantissa = units.radius_mantissa
        # An interior x is proportional to g; beside a huge g, it is the multipliers that are.
        cdef int shrink = 0 if step.on_boundary else min(units.excess, 0)
        cdef int i, grow = max(units.excess, 0), reach = units.radius_exponent + shrink
        scale(self.n, mantissa, step.x)
        if self.column_scale != NULL:
            for i in range(self.n):
                step.x[i] *= self.column_scale[i]
        scale_by_power(self.n, reach - self.M_exponent // 2, step.x)
        for i in range(self.A.count):
            step.y[i] = ldexp(step.y[i] * mantissa / self.row_length[i],
                              reach + units.curvature + grow - self.row_exponent[i])
        step.multiplier = ldexp(step.multiplier, units.curvature + grow)
        step.norm = ldexp(step.norm * mantissa, reach)
        cdef double value = (ldexp(step.slope, units.excess - shrink - grow)
                             + ldexp(step.curvature / 2, -grow))
        return ldexp(value * mantissa * mantissa, 2 * reach + units.curvature + grow)
