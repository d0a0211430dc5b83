"""Translates the caller's bounds, A and constraints to a Polyhedron, and a step back.

A row with one entry becomes a bound, so that the searches cannot tell how it was posed.
"""

cimport cython
from libc.math cimport INFINITY, exp, fabs, log
from libc.string cimport memcmp, memcpy

from galahad_trs._engine.constraints.region.polyhedron cimport VIOLATION_ROUNDING, Polyhedron
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Request, Step
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.operands cimport OperandView, absent
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.rows cimport Rows, allocate_rows, check_rows, transpose
from galahad_trs._linalg.sorted_rows cimport sorted_row_dot, sorted_row_magnitude
from galahad_trs._linalg.symmetric cimport ABSENT, SPARSE
from galahad_trs._linalg.vectors cimport copy, fill, safe_length, times_power, zero

# Callers write 1e20 for a missing bound. GALAHAD and IPOPT take any from this size on as infinite.
cdef double AS_INFINITY = 1e19


cdef size_t entries_of(const OperandView* given, int n) noexcept nogil:
    if given.layout == SPARSE:
        return given.rows.start[given.rows.count]
    return <size_t>given.rows.count * n


cdef int append_dense_row(int n, const double* row, Rows* to, int at) noexcept nogil:
    """Return the place after it. Unless zeros are most of its span, they stay."""
    cdef int j, first = 0, end = n, nonzeros = 0
    while first < n and row[first] == 0:
        first += 1
    while end > first and row[end - 1] == 0:
        end -= 1
    for j in range(first, end):
        nonzeros += row[j] != 0
    if 2 * nonzeros > end - first:
        copy(end - first, row + first, to.values + at)
        for j in range(end - first):
            to.column[at + j] = first + j
        return at + end - first
    for j in range(first, end):
        if row[j] != 0:
            to.column[at], to.values[at] = j, row[j]
            at += 1
    return at


cdef int append_sparse_row(const Rows* rows, int i, Rows* to, int at) noexcept nogil:
    """The same, for columns that do not descend. Duplicates add up."""
    cdef int k, end = rows.start[i + 1]
    cdef double total = 0
    for k in range(rows.start[i], end):
        total += rows.values[k]
        if k + 1 == end or rows.column[k + 1] != rows.column[k]:
            to.column[at], to.values[at] = rows.column[k], total
            at += total != 0
            total = 0
    return at


@cython.final
cdef class GivenLimits:
    def __cinit__(self, Problem problem, Polyhedron polyhedron):
        self.problem, self.polyhedron = problem, polyhedron
        self.arena, self.scratch = Arena(), Arena()

    cdef void forget_rows(self) noexcept nogil:
        self.is_kept = False

    cdef int read(self, const OperandView* A, const Request* request, bint keeps) except -1 nogil:
        """If it keeps the rows, a later call compares them, and need not read them again."""
        cdef OperandView C = absent()
        cdef int n = self.problem.n, first = n + A.rows.count
        if request.constraints != NULL:
            C = request.constraints.C
        if not self.is_unchanged(&C):
            self.read_rows(A, &C)
            if keeps:
                self.keep(&C)
        if request.lower == NULL:
            fill(n, -INFINITY, self.lower)
            fill(n, INFINITY, self.upper)
        else:
            copy(n, request.lower, self.lower)
            copy(n, request.upper, self.upper)
        zero(self.C.count, self.tolerated)
        zero(self.of_A, self.lower + n)
        zero(self.of_A, self.upper + n)
        if request.constraints != NULL:
            copy(C.rows.count, request.constraints.lower, self.lower + first)
            copy(C.rows.count, request.constraints.upper, self.upper + first)
        self.gather_bounds(True)
        return 0

    cdef int read_rows(self, const OperandView* A, const OperandView* C) except -1 nogil:
        cdef size_t n = self.problem.n, m = <size_t>A.rows.count + C.rows.count
        self.arena.clear()
        self.is_kept, self.of_A = False, A.rows.count
        allocate_rows(&self.C, m, entries_of(A, n) + entries_of(C, n), self.arena)
        self.exponents, self.coefficients = self.arena.ints(m), self.arena.reals(m)
        self.lower, self.upper = self.arena.reals(n + m), self.arena.reals(n + m)
        self.bounds, self.owners = self.arena.reals(2 * n), self.arena.ints(2 * n)
        self.tolerated = self.arena.reals(m)
        self.is_bound, self.C.count = <char*>self.arena.take(m, 1), 0
        self.append(A, "A")
        self.append(C, "constraints")
        self.polyhedron.M = &self.problem.M
        return self.polyhedron.take_rows(n, self.C)

    cdef int append(self, const OperandView* given, const char* name) except -1 nogil:
        cdef Rows rows = given.rows, columns
        cdef Rows* C = &self.C
        cdef int i, first, end, n = self.problem.n
        if given.layout == SPARSE and not check_rows(&rows, n, name):
            transpose(rows, n, &columns, self.scratch)
            transpose(columns, rows.count, &rows, self.scratch)
        for i in range(rows.count):
            first = C.start[C.count]
            if given.layout == SPARSE:
                end = append_sparse_row(&rows, i, C, first)
            else:
                end = append_dense_row(n, rows.values + <size_t>i * n, C, first)
            self.coefficients[C.count] = C.values[first] if end == first + 1 else 0
            self.exponents[C.count] = self.problem.to_unit_size(
                end - first, C.values + first, C.column + first, name)
            C.count += 1
            C.start[C.count] = end
        self.scratch.clear()
        return 0

    cdef int keep(self, const OperandView* C) except -1 nogil:
        cdef size_t m = C.rows.count, entries = entries_of(C, self.problem.n)
        self.kept = C[0]
        if C.layout == SPARSE:
            allocate_rows(&self.kept.rows, m, entries, self.arena)
            memcpy(self.kept.rows.start, C.rows.start, (m + 1) * sizeof(int))
            memcpy(self.kept.rows.column, C.rows.column, entries * sizeof(int))
        else:
            self.kept.rows.values = self.arena.reals(entries)
        if entries > 0:
            copy(entries, C.rows.values, self.kept.rows.values)
        self.is_kept = True
        return 0

    cdef bint is_unchanged(self, const OperandView* C) noexcept nogil:
        """The caller may have changed an array in place, so its contents are compared."""
        cdef const Rows* kept = &self.kept.rows
        cdef size_t m = C.rows.count, entries = entries_of(C, self.problem.n)
        if not (self.is_kept and self.kept.layout == C.layout and kept.count == C.rows.count
                and self.polyhedron.n == self.problem.n):
            return False
        if C.layout == SPARSE and (memcmp(kept.start, C.rows.start, (m + 1) * sizeof(int))
                                   or memcmp(kept.column, C.rows.column, entries * sizeof(int))):
            return False
        return entries == 0 or memcmp(kept.values, C.rows.values, entries * sizeof(double)) == 0

    cdef void gather_bounds(self, bint from_rows) noexcept nogil:
        """After any change of the sides. A row that would make the bounds cross stays a row."""
        cdef int i, j, n = self.problem.n
        cdef double* lower = self.bounds
        cdef double* upper = self.bounds + n
        cdef double low, high, coefficient
        copy(n, self.lower, lower)
        copy(n, self.upper, upper)
        for j in range(2 * n):
            self.owners[j] = -1
        for i in range(self.C.count):
            coefficient, self.is_bound[i] = self.coefficients[i], False
            if coefficient == 0 or not from_rows:
                continue
            j = self.C.column[self.C.start[i]]
            low, high = self.lower[n + i] / coefficient, self.upper[n + i] / coefficient
            if coefficient < 0:
                low, high = high, low
            low, high = max(low, lower[j]), min(high, upper[j])
            if are_in_order(1, &low, &high):
                self.is_bound[i] = True
                if low > lower[j]:
                    lower[j], self.owners[j] = low, i
                if high < upper[j]:
                    upper[j], self.owners[n + j] = high, i

    cdef bint are_bounds_met(self, const double* x) noexcept nogil:
        return is_within(self.problem.n, self.bounds, self.bounds + self.problem.n, x)

    cdef bint are_rows_met(self, const double* x) noexcept nogil:
        """But for those of A. This leaves the problem in other units."""
        cdef double* ours = self.polyhedron.work
        cdef double value
        cdef int i, n = self.problem.n
        if self.C.count == self.of_A:
            return True
        self.problem.set_units(0, 0)
        self.problem.to_our_units(x, ours)
        for i in range(self.of_A, self.C.count):
            value = times_power(sorted_row_dot(&self.C, i, ours), self.exponents[i])
            if not (self.is_bound[i] or self.lower[n + i] <= value <= self.upper[n + i]):
                return False
        return True

    cdef double distance(self, int k, double side) noexcept nogil:
        """About the norm that x needs to give constraint k this value, in the caller's units."""
        cdef int n = self.problem.n
        if k >= n:
            return times_power(fabs(side), -self.exponents[k - n])
        if self.problem.column_scale != NULL:
            side /= self.problem.column_scale[k]
        return times_power(fabs(side), self.problem.M_exponent // 2)

    cdef double excluded_length(self) noexcept nogil:
        """About the norm that x needs to satisfy any one constraint. A zero row does not count."""
        cdef double side, most = 0
        cdef int k, n = self.problem.n
        for k in range(self.polyhedron.count):
            side = max(self.lower[k], -self.upper[k])
            if side > 0 and (k < n or self.C.start[k - n + 1] > self.C.start[k - n]):
                most = max(most, self.distance(k, side))
        return most

    cdef double corner(self) noexcept nogil:
        """At least the norm of any x within the bounds."""
        cdef int j, n = self.problem.n
        cdef double* sizes = self.polyhedron.work
        cdef double total = 0
        for j in range(n):
            sizes[j] = self.farthest_bound(j)
            total += sizes[j]
            if total == INFINITY:
                return total
        return safe_length(n, sizes) if self.problem.M.layout == ABSENT else total

    cdef double typical_side(self) noexcept nogil:
        """The geometric mean of the distances to the sides; 0 if none is finite and not 0."""
        cdef double side, total = 0
        cdef int k, count = 0
        for k in range(self.polyhedron.count):
            for side in (self.distance(k, self.lower[k]), self.distance(k, self.upper[k])):
                if 0 < side < INFINITY:
                    total, count = total + log(side), count + 1
        return exp(total / count) if count > 0 else 0

    cdef void pose(self) noexcept nogil:
        """Write the polyhedron's sides, in the problem's present units."""
        cdef double* lower = self.polyhedron.lower
        cdef double* upper = self.polyhedron.upper
        cdef int i, n = self.problem.n
        self.problem.to_our_units(self.bounds, lower)
        self.problem.to_our_units(self.bounds + n, upper)
        for i in range(self.C.count):
            lower[n + i], upper[n + i] = -INFINITY, INFINITY
            if not self.is_bound[i]:
                lower[n + i] = self.problem.scaled_side(self.lower[n + i], self.exponents[i])
                upper[n + i] = self.problem.scaled_side(self.upper[n + i], self.exponents[i])
        self.polyhedron.take_sides()

    cdef double nearest_bound(self, int j) noexcept nogil:
        """The distance to it, leaving out any that is 0 or stands for infinity; or 0."""
        cdef double side, nearest = INFINITY
        for side in (fabs(self.bounds[j]), fabs(self.bounds[self.problem.n + j])):
            if 0 < side < AS_INFINITY:
                nearest = min(nearest, side)
        return self.distance(j, nearest) if nearest < INFINITY else 0

    cdef double farthest_bound(self, int j) noexcept nogil:
        """The distance to it."""
        return self.distance(j, max(fabs(self.bounds[j]), fabs(self.bounds[self.problem.n + j])))

    cdef void write_rounding(self, double norm, const double* sizes, double* to) noexcept nogil:
        """That each row's sides may hold, if they are differences of values at points that exceed
        neither this norm nor these sizes. A zero row has no unit, so the nearer sides of the others
        stand in."""
        cdef const int* start = self.C.start
        cdef int i, n = self.problem.n
        cdef double by_norm, by_sizes, size, side, typical = 0
        for i in range(self.C.count):
            by_norm = norm * safe_length(start[i + 1] - start[i], self.C.values + start[i])
            by_sizes = sorted_row_magnitude(&self.C, i, sizes)
            side = min(fabs(self.lower[n + i]), fabs(self.upper[n + i]))
            size = min(times_power(by_norm, self.exponents[i]),
                       times_power(by_sizes, self.exponents[i]) + side)
            typical, to[i] = max(typical, min(side, size)), ROUNDING * size + self.tolerated[i]
        for i in range(self.C.count):
            if start[i + 1] == start[i]:
                to[i] = ROUNDING * typical
        zero(self.of_A, to)

    cdef void admit(self, const double* x, bint moves_equations) noexcept nogil:
        """Move each side that x violates just far enough to admit it. x is in the caller's units,
        and the problem must be in units that suit it."""
        cdef double* ours = self.polyhedron.work
        cdef double value, rounding, unit
        cdef int k, n = self.problem.n
        self.problem.to_our_units(x, ours)
        self.polyhedron.write_values(ours)
        self.polyhedron.write_sizes(ours)
        for k in range(n + self.of_A, self.polyhedron.count):
            unit = self.problem.scaled_side(1, self.exponents[k - n])
            value = self.polyhedron.values[k] / unit
            rounding = VIOLATION_ROUNDING * self.polyhedron.magnitude(k) / unit
            self.tolerated[k - n] = rounding
            if self.lower[k] - rounding <= value <= self.upper[k] + rounding:
                continue
            if moves_equations and self.lower[k] == self.upper[k]:
                self.lower[k] = self.upper[k] = value
            self.lower[k], self.upper[k] = min(self.lower[k], value), max(self.upper[k], value)
        self.gather_bounds(True)

    cdef double deliver(self, const Step* found, Step* step) noexcept nogil:
        """Write a step in the caller's units, exactly on the bounds that it touches, and return its
        objective. The z of the step that was found is spoiled."""
        cdef int i, j, owner, n = self.problem.n
        cdef Step given = step[0]
        cdef const double* ours = found.x
        cdef double* z = found.z
        cdef double* w = self.polyhedron.values
        step[0] = found[0]
        step.x = given.x
        copy(n, ours, step.x)
        cdef double objective = self.problem.restore_units(step, False, True)
        step.y, step.z, step.w = given.y, given.z, given.w
        for i in range(self.C.count):
            w[i] = 0
            if found.w[i] != 0:
                w[i] = self.problem.given_multiplier(found.w[i], self.exponents[i])
        for j in range(n):
            step.x[j] = min(max(step.x[j], self.bounds[j]), self.bounds[n + j])
            if ours[j] >= self.polyhedron.upper[j]:
                step.x[j] = self.bounds[n + j]
            if ours[j] <= self.polyhedron.lower[j] and not z[j] < 0:  # both may have underflowed
                step.x[j] = self.bounds[j]
            owner = self.owners[j if z[j] > 0 else n + j]
            if owner >= 0 and z[j] != 0:
                w[owner], z[j] = -z[j] / self.coefficients[owner], 0
        if step.z != NULL:
            copy(n, z, step.z)
        if self.of_A > 0:
            copy(self.of_A, w, step.y)
        if self.C.count > self.of_A:
            copy(self.C.count - self.of_A, w + self.of_A, step.w)
        return objective
