"""The problem in the units that every route works in.

M has a unit diagonal, the rows of A have unit length, the largest entry of H is about 1, and so is
the radius. Rescaling the unknowns in H, M, g and A together therefore changes only rounding errors.
"""

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, fabs, isnan, sqrt
from libc.string cimport memcpy, memmove

from galahad_trs._engine.request cimport Step
from galahad_trs._galahad.runtime cimport NOT_FINITE, Arena, address, refuse
from galahad_trs._linalg.bases.rank cimport DEPENDENT, RowBasis
from galahad_trs._linalg.jacobian cimport Jacobian
from galahad_trs._linalg.low_rank cimport rank_of
from galahad_trs._linalg.operands cimport (
    WHOLE, OperandView, absent, read_symmetric, refuse_not_finite
)
from galahad_trs._linalg.rows cimport (
    Rows, add_row, allocate_rows, append_nonzeros, check_rows, compress, is_consecutive
)
from galahad_trs._linalg.symmetric cimport (
    ABSENT, DIAGONAL, OPERATOR, SPARSE, get_diagonal, identity, largest_entry, multiply,
    multiply_with_terms, scale_both_sides, write_diagonal_sizes, write_units
)
from galahad_trs._linalg.vectors cimport (
    copy, copy_scaled, exponent_of, has_zero_entry, largest, length, power_of_two, scale,
    scale_by_power, scale_each, scatter_randomly, times_power, zero
)

import numpy as np

cdef object empty = np.empty

# Once g is 2**400 times larger or smaller than H, more changes only the units of the answer.
# Stopping there keeps squares from overflowing.
cdef int GRADIENT_RANGE = 400
# An infinite radius stands for one 2**200 times the size of g over that of H.
cdef int UNBOUNDED_RANGE = 200


cdef inline size_t most_nonzeros_to_compress(int n) noexcept nogil:
    """A dense array with no more nonzeros than this is faster as a sparse one."""
    return 0 if n <= LARGEST_TO_DIAGONALIZE else <size_t>n * min(n // 8, 16)


cdef inline double follow_gradient(double value, int exponent) noexcept nogil:
    cdef bint is_tiny = fabs(value) < power_of_two(-3 * GRADIENT_RANGE // 4)
    return times_power(value, exponent) if is_tiny else value


@cython.final
cdef class Problem:
    def __cinit__(self, bytes name=b"H", Jacobian J=None):
        self.arena, self.scratch, self.basis = Arena(), Arena(), RowBasis()
        self.name, self.spelling, self.J = name, name, J

    cdef void set_operator(self, operator) noexcept:
        """A function that gives Hv as a contiguous float64 array, and whose
        `precision` is that of its products so far."""
        self.operator = operator

    cdef int set_inverse(self, inverse) except -1:
        """After `read`, for an M that is an operator. One product finds its size."""
        self.inverse = inverse
        if inverse is not None:
            scatter_randomly(self.n, 0, self.g)
            self.divide_by_M(self.g, self.g)
            if largest(self.n, self.g) == 0:
                refuse("M_inverse", "must be positive definite")
            self.M_exponent = -2 * (exponent_of(largest(self.n, self.g)) // 2)
            self.H_exponent = -self.M_exponent
        return 0

    cdef int read(self, const OperandView* H, const OperandView* M,
                  const OperandView* A) except -1 nogil:
        self.read_matrices(H, M, A)
        return self.find_basis()

    cdef int read_again(self, const OperandView* H, const OperandView* M, const OperandView* A,
                        RowBasis basis) except -1 nogil:
        """Read the same matrices as another problem, and take over its basis of the rows of A."""
        self.read_matrices(H, M, A)
        self.basis.take(basis, &self.A)
        return self.list_independent_rows()

    cdef int read_matrices(self, const OperandView* H, const OperandView* M,
                           const OperandView* A) except -1 nogil:
        cdef int n = H.rows.count
        self.start(n)
        if H.layout == OPERATOR:
            self.H.layout, self.H.is_diagonal = OPERATOR, False
        else:
            read_symmetric(H, most_nonzeros_to_compress(n), self.name, &self.H, &self.H_exponent,
                           self.arena, self.scratch)
        if M.layout == OPERATOR:
            self.M.layout, self.M.is_diagonal = OPERATOR, False
        elif M.layout != ABSENT:
            self.read_metric(M)
        self.is_zero = False
        if H.layout != OPERATOR:
            self.operator_exponent, self.calibrated, self.precision = 0, False, DBL_EPSILON
            self.diagonal = self.H.rows.values
            if H.layout != DIAGONAL or self.H.update != NULL:
                self.diagonal = self.arena.reals(n)
                get_diagonal(&self.H, self.diagonal)
            self.diagonal_sizes = self.diagonal
            if self.H.update != NULL:
                self.diagonal_sizes = self.arena.reals(n)
                write_diagonal_sizes(&self.H, self.diagonal_sizes)
            self.is_zero = self.H.is_diagonal and largest(n, self.diagonal) == 0
        return self.read_constraints(A)

    cdef int read_region(self, int n, int rows, const OperandView* M,
                         const OperandView* A) except -1 nogil:
        """For a sum of so many squares, or for no objective."""
        self.start(n)
        self.diagonal, self.b = self.arena.reals(n), self.arena.reals(rows)
        self.diagonal_sizes = self.diagonal
        if M.layout != ABSENT:
            self.read_metric(M)
        self.read_constraints(A)
        return self.find_basis()

    cdef int start(self, int n) except -1 nogil:
        self.arena.clear()
        self.scratch.clear()
        self.n, self.g = n, self.arena.reals(n)
        self.H = self.M = identity(n)
        self.H_exponent, self.M_exponent, self.column_scale = 0, 0, NULL
        return 0

    cdef int read_metric(self, const OperandView* M) except -1 nogil:
        cdef int i, exponent, n = self.n
        read_symmetric(M, most_nonzeros_to_compress(n), "M", &self.M, &self.M_exponent,
                       self.arena, self.scratch)
        cdef double* factors = self.arena.reals(n)
        get_diagonal(&self.M, factors)
        for i in range(n):
            if factors[i] < DBL_MIN:
                refuse("M", "must be positive definite, but a diagonal entry is not positive")
            factors[i] = 1 / sqrt(factors[i])
        self.column_scale = factors
        scale_both_sides(&self.M, factors)
        if self.M.is_diagonal:
            self.M = identity(n)

        # The columns of H are scaled too; bring its size back to about 1.
        self.scale_exponent = exponent_of(largest(n, factors))
        self.H_exponent += 2 * self.scale_exponent - self.M_exponent
        if self.H.layout in (OPERATOR, ABSENT):
            return 0
        copy(n, factors, self.g)
        scale_by_power(n, -self.scale_exponent, self.g)
        scale_both_sides(&self.H, self.g)
        exponent = max(exponent_of(largest_entry(&self.H)), -1000) // 2
        for i in range(n):
            self.g[i] = power_of_two(-exponent)
        scale_both_sides(&self.H, self.g)
        self.H_exponent += 2 * exponent
        return 0

    cdef int read_constraints(self, const OperandView* given) except -1 nogil:
        cdef int i, k, count, m = given.rows.count
        cdef Rows* A = &self.A
        A.count = self.independent.count = 0
        if m == 0:
            return 0
        cdef Rows rows = given.rows
        cdef bint is_sparse = given.layout == SPARSE
        if is_sparse:
            check_rows(&rows, self.n, "A")
        allocate_rows(A, m, rows.start[m] if is_sparse else <size_t>m * self.n, self.arena)
        self.row_length, self.row_exponent = self.arena.reals(m), self.arena.ints(m)
        A.count = 0
        if is_sparse:
            self.append_rows(&rows, "A", A, self.row_exponent)
        for i in range(m):
            if not is_sparse:  # one at a time, so that each is scaled while it is in the cache
                append_nonzeros(self.n, rows.values + <size_t>i * self.n, A)
            k, count = A.start[i], A.start[i + 1] - A.start[i]
            if not is_sparse:
                self.row_exponent[i] = self.to_unit_size(count, A.values + k, A.column + k, "A")
            self.row_length[i] = length(count, A.values + k) if count > 0 else 1
            scale(count, 1 / self.row_length[i], A.values + k)
        return 0

    cdef int find_basis(self) except -1 nogil:
        if self.A.count == 0:
            return 0
        self.basis.select(&self.A, self.n, NULL, DEPENDENT)
        return self.list_independent_rows()

    cdef int check_given_rows(self, const OperandView* given, const char* name,
                              Rows* to) except -1 nogil:
        """Write them as a sparse matrix, which lasts until the scratch is cleared."""
        cdef int m = given.rows.count
        if given.layout != SPARSE:
            return compress(m, self.n, given.rows.values, <size_t>m * self.n, to, self.scratch)
        to[0] = given.rows
        return check_rows(to, self.n, name)

    cdef int append_rows(self, const Rows* rows, const char* name, Rows* to,
                         int* exponents) except -1 nogil:
        """In our variables, each with the exponent that `to_unit_size` gives it."""
        cdef int i, k, count, first, at = to.start[to.count]
        zero(self.n, self.g)
        for i in range(rows.count):
            first, k, count = at, rows.start[i], rows.start[i + 1] - rows.start[i]
            if is_consecutive(rows, i) and not has_zero_entry(count, rows.values + k):
                memcpy(to.column + at, rows.column + k, count * sizeof(int))
                copy(count, rows.values + k, to.values + at)
                at += count
            else:
                add_row(rows, i, 1, self.g)  # adds up duplicates
                for k in range(rows.start[i], rows.start[i + 1]):
                    if self.g[rows.column[k]] != 0:
                        to.column[at], to.values[at] = rows.column[k], self.g[rows.column[k]]
                        self.g[rows.column[k]] = 0
                        at += 1
            exponents[to.count] = self.to_unit_size(
                at - first, to.values + first, to.column + first, name)
            to.count += 1
            to.start[to.count] = at
        return 0

    cdef int share(self, Problem other, const Rows* A) except -1 nogil:
        """Be the other problem, with these rows in its units. It must outlast this use."""
        self.start(other.n)
        self.H, self.M, self.g, self.diagonal = other.H, other.M, other.g, other.diagonal
        self.diagonal_sizes, self.A = other.diagonal_sizes, A[0]
        return self.find_basis()

    cdef int list_independent_rows(self) except -1 nogil:
        cdef const Rows* A = &self.A
        cdef Rows* to = &self.independent
        cdef int i, k, at = 0
        to[0] = A[0]
        if self.basis.rows.count == A.count:
            return 0
        cdef int* is_kept = self.arena.ints(A.count)
        for i in range(self.basis.rows.count):
            is_kept[self.basis.kept[i]] = True
        allocate_rows(to, A.count, A.start[A.count], self.arena)
        for i in range(A.count):
            if is_kept[i]:
                for k in range(A.start[i], A.start[i + 1]):
                    to.column[at], to.values[at] = A.column[k], A.values[k]
                    at += 1
            to.start[i + 1] = at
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
            return exponent - self.M_exponent // 2
        for k in range(count):
            values[k] *= self.column_scale[k if columns == NULL else columns[k]]
        more = exponent_of(largest(count, values))
        scale_by_power(count, -more, values)
        return exponent + more - self.M_exponent // 2

    cdef int calibrate(self, bint afresh) except -1 nogil:
        """Find an operator's size by one product, unless that of the one before it will do."""
        cdef double* v
        if self.H.layout == OPERATOR and (afresh or not self.calibrated):
            v, self.calibrated = self.scratch.reals(self.n), False
            scatter_randomly(self.n, 0, v)
            self.product(v, self.g)
            self.scratch.clear()
        return 0

    cdef int read_gradient(self, const double* g, double radius) except -1 nogil:
        cdef double size = largest(self.n, g)
        cdef int exponent, pending = 0  # by which g is yet to be divided
        if self.column_scale == NULL and 1e-100 < size < 1e100:  # then one more pass is enough
            pending = exponent_of(size)
            exponent = pending - self.M_exponent // 2
        else:
            copy(self.n, g, self.g)
            exponent, g = self.to_unit_size(self.n, self.g, NULL, "g"), self.g
        self.curvature = self.H_exponent + self.operator_exponent
        if radius == INFINITY:
            self.radius_mantissa = 1
            self.radius_exponent = exponent - self.curvature + UNBOUNDED_RANGE
        else:
            self.radius_exponent = exponent_of(radius)
            self.radius_mantissa = times_power(radius, -self.radius_exponent)
        exponent -= self.radius_exponent
        if self.is_zero:
            self.curvature = exponent
        exponent = exponent - self.curvature if size > 0 else 0
        cdef int kept = max(-GRADIENT_RANGE, min(GRADIENT_RANGE, exponent))
        self.excess = exponent - kept
        copy_scaled(self.n, power_of_two(kept - pending) / self.radius_mantissa, g, self.g)
        return 0

    cdef void keep_small_gradient(self) noexcept nogil:
        """Undo the enlarging of g, which changes the problem if there are sides to compare."""
        if self.excess < 0:
            scale_by_power(self.n, self.excess, self.g)
            self.excess = 0

    cdef int read_force(self, const double* g) except -1 nogil:
        """As `read_gradient`, with M in the place of H."""
        copy(self.n, g, self.g)
        self.set_units(self.to_unit_size(self.n, self.g, NULL, "g"), 0)
        return 0

    cdef void set_units(self, int norm, int curvature) noexcept nogil:
        """The exponents of the caller's norm and multiplier over ours."""
        self.radius_mantissa, self.excess = 1, 0
        self.radius_exponent, self.curvature = norm, curvature

    cdef void measure_columns(self) noexcept nogil:
        """Of J'J only the diagonal is kept, for the units of the unknowns. One that J does not
        involve takes the least unit of the others."""
        cdef const double* lengths = self.J.lengths
        cdef double least = 1
        cdef int j
        self.J.measure_columns()
        for j in range(self.n):
            if lengths[j] > 0:
                least = min(least, lengths[j])
        for j in range(self.n):
            self.diagonal[j] = max(lengths[j], least) ** 2 + DBL_MIN

    cdef void read_target(self, const double* b, double radius) noexcept nogil:
        """As `read_gradient`, for a sum of squares whose J and b are in our units already."""
        copy_scaled(self.J.count, 1 / radius, b, self.b)

    cdef double natural_radius(self, const double* g) except -1 nogil:
        """The size of g over that of H. A new gradient must be read after this."""
        copy(self.n, g, self.g)
        return times_power(1, self.to_unit_size(self.n, self.g, NULL, "g") - self.H_exponent
                           - self.operator_exponent)

    cdef double scaled_multiplier(self, double multiplier) noexcept nogil:
        return times_power(multiplier, -self.curvature - max(self.excess, 0))

    cdef double scaled_objective(self, double value) noexcept nogil:
        return self.scaled_multiplier(times_power(value, -2 * self.radius_exponent)) / (
            self.radius_mantissa * self.radius_mantissa)

    cdef double scaled_side(self, double side, int exponent) noexcept nogil:
        """Of a row with this exponent."""
        return times_power(side, -exponent - self.radius_exponent) / self.radius_mantissa

    cdef double given_multiplier(self, double multiplier, int exponent) noexcept nogil:
        """The same."""
        return times_power(multiplier * self.radius_mantissa,
                           self.radius_exponent + self.curvature + max(self.excess, 0) - exponent)

    cdef void to_our_units(self, const double* x, double* to) noexcept nogil:
        """Of a step or a bound. `to` may be x."""
        cdef int i
        memmove(to, x, self.n * sizeof(double))
        scale_by_power(self.n, self.M_exponent // 2 - self.radius_exponent, to)
        for i in range(self.n):
            to[i] /= self.radius_mantissa * (
                1 if self.column_scale == NULL else self.column_scale[i])

    cdef void to_given_units(self, const double* x, double* to) noexcept nogil:
        copy_scaled(self.n, self.radius_mantissa, x, to)
        if self.column_scale != NULL:
            scale_each(self.n, self.column_scale, to)
        scale_by_power(self.n, self.radius_exponent - self.M_exponent // 2, to)

    cdef bint read_step(self, Step* step) noexcept nogil:
        """Convert a caller's x, y and multiplier to our units in place; return whether they fit."""
        cdef int i
        self.to_our_units(step.x, step.x)
        for i in range(self.A.count):
            step.y[i] = self.row_length[i] / self.radius_mantissa * times_power(
                step.y[i], self.row_exponent[i] - self.radius_exponent - self.curvature)
        step.multiplier = self.scaled_multiplier(step.multiplier)
        return self.excess == 0 and not isnan(largest(self.n, step.x) + 0 * step.multiplier)

    cdef double restore_units(self, Step* step, bint is_newton_step, bint has_z) noexcept nogil:
        """Convert the step to the caller's units in place, and return g'x + x'Hx/2."""
        cdef double mantissa = self.radius_mantissa
        # Newton's step is proportional to g; for a huge g, it is the multipliers that are.
        cdef int shrink = min(self.excess, 0) if is_newton_step else 0
        cdef int i, grow = max(self.excess, 0), x_exponent = self.radius_exponent + shrink
        if self.excess < 0 and not is_newton_step:  # what is this small is proportional to g
            for i in range(self.n):
                step.x[i] = follow_gradient(step.x[i], self.excess)
            for i in range(self.A.count):
                step.y[i] = follow_gradient(step.y[i], self.excess)
            step.multiplier = follow_gradient(step.multiplier, self.excess)
            step.curvature = follow_gradient(step.curvature, 2 * self.excess)
        scale(self.n, mantissa, step.x)
        if self.column_scale != NULL:
            scale_each(self.n, self.column_scale, step.x)
        scale_by_power(self.n, x_exponent - self.M_exponent // 2, step.x)
        for i in range(self.A.count):
            step.y[i] = times_power(step.y[i] * mantissa / self.row_length[i],
                                    x_exponent + self.curvature + grow - self.row_exponent[i])
        if has_z:
            for i in range(self.n):
                step.z[i] *= mantissa / (1 if self.column_scale == NULL else self.column_scale[i])
            scale_by_power(self.n, x_exponent + self.curvature + grow + self.M_exponent // 2,
                           step.z)
        step.multiplier = times_power(step.multiplier, self.curvature + grow)
        step.norm = times_power(step.norm * mantissa, x_exponent)
        cdef double value = (times_power(step.slope, self.excess - shrink - grow)
                             + times_power(step.curvature / 2, -grow))
        return times_power(value * mantissa * mantissa, 2 * x_exponent + self.curvature + grow)

    cdef int product(self, const double* v, double* to) except -1 nogil:
        if self.H.layout != OPERATOR:
            multiply(&self.H, v, to)
        elif v[0] != 0 or largest(self.n, v) != 0:
            self.call_operator(v, to)
        else:  # a product by differences may divide by the length of v
            zero(self.n, to)
            return 0
        self.products += 1
        return 0

    cdef int call_operator(self, const double* v, double* to) except -1 with gil:
        """The first product sets the operator's unit, after which g must be read again."""
        argument = empty(self.n)  # a fresh one, since the operator may keep or change it
        cdef double* data = <double*>address(argument)
        cdef int exponent = self.operator_exponent if self.calibrated else 0
        copy(self.n, v, data)
        if self.column_scale != NULL:
            scale_each(self.n, self.column_scale, data)
            scale_by_power(self.n, -self.scale_exponent, data)
            exponent += self.scale_exponent
        product = self.operator(argument)
        self.precision = max(self.operator.precision, getattr(self.inverse, "precision", 0))
        cdef int part = max(-1000, min(1000, -exponent))
        if not copy_scaled(self.n, power_of_two(part), <double*>address(product), to):
            refuse(self.name, "must be finite, but a product with it holds NaN or infinity",
                   NOT_FINITE)
        scale_by_power(self.n, -exponent - part, to)
        if self.column_scale != NULL:
            scale_each(self.n, self.column_scale, to)
        if not self.calibrated:
            self.operator_exponent, self.calibrated = exponent_of(largest(self.n, to)), True
            scale_by_power(self.n, -self.operator_exponent, to)
        return 0

    cdef int divide_by_M(self, const double* v, double* to) except -1 with gil:
        argument = empty(self.n)
        copy(self.n, v, <double*>address(argument))
        product = self.inverse(argument)
        copy(self.n, <double*>address(product), to)
        scale_by_power(self.n, self.M_exponent, to)
        if isnan(largest(self.n, to)):
            refuse_not_finite("a product with M_inverse")
        return 0

    cdef void product_with_terms(self, const double* v, double* to, double* terms) noexcept nogil:
        self.products += 1
        multiply_with_terms(&self.H, v, to, terms)

    cdef OperandView view_of_rows(self) noexcept nogil:
        """A in our units, for another problem to read."""
        return OperandView(SPARSE, WHOLE, self.A, NULL) if self.A.count > 0 else absent()

    cdef int rank(self) noexcept nogil:
        """Of A."""
        return self.basis.rows.count if self.A.count > 0 else 0

    cdef int update_rank(self) noexcept nogil:
        """The columns in the updates of H and M together."""
        return rank_of(self.H.update) + rank_of(self.M.update)

    cdef void write_scales(self, double shift, double* to) noexcept nogil:
        """The unit s of each unknown in K = H + shift M, such that |K_ij| is at most s_i s_j.

        The diagonal tells it if K is semidefinite. With A, K need not be, so look further.
        """
        write_units(&self.H if self.A.count > 0 else NULL, self.n, self.diagonal_sizes,
                    fabs(shift), to)
