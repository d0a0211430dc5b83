"""The arithmetic of finite differences: the points for a given step, and the columns from them."""

from libc.math cimport INFINITY, NAN, copysign, fabs, hypot, isnan
from libc.string cimport memset

from galahad_trs._galahad.runtime cimport Arena, address
from galahad_trs._linalg.rows cimport Rows, add_row_terms, row_dot_with_terms
from galahad_trs._linalg.vectors cimport (
    add, add_with_terms, copy, copy_scaled, dot_of_sizes, fill, safe_length, zero
)

import numpy as np

cdef int PIECE = 2048  # entries of a long column that are worked on at a time, in the cache


cdef class DifferenceColumns:
    def __cinit__(self):
        self.arena = Arena()

    cdef int allocate(self, int n, int rows, Scheme scheme, const double* lower,
                      const double* upper) except -1:
        cdef int j
        self.arena.clear()
        self.n, self.rows, self.scheme, self.parts = n, rows, scheme, 1 + (scheme == CENTRAL)
        self.lower, self.upper, self.count = lower, upper, 0
        self.other = self.arena.reals(min(rows, PIECE))
        self.probes = <Probe*>self.arena.take(n, sizeof(Probe))
        memset(self.probes, 0, n * sizeof(Probe))
        self.pending, self.pattern.start = self.arena.ints(n), NULL
        self.terms, self.work = self.arena.reals(rows), self.arena.reals(min(rows, PIECE))
        self.groups = Rows(n, self.arena.ints(<size_t>n + 1), NULL, NULL)
        self.groups.column = self.groups.start
        for j in range(n + 1):
            self.groups.start[j] = j
        return 0

    def use_pattern(self, pattern, groups):
        """A CSC pattern, and in CSR form the groups of its columns that share no row. The entries
        of the Jacobian are then those of the pattern."""
        arrays = [np.ascontiguousarray(each, np.intc) for each in (
            pattern.indptr, pattern.indices, groups.indptr, groups.indices)]
        self.arrays = arrays
        self.pattern = Rows(self.n, <int*>address(arrays[0]), <int*>address(arrays[1]), NULL)
        self.groups = Rows(groups.shape[0], <int*>address(arrays[2]), <int*>address(arrays[3]),
                           NULL)

    cdef double* entries_of(self, int j, int* count) noexcept:
        if self.pattern.start == NULL:
            count[0] = self.rows
            return self.J + <size_t>j * self.rows
        count[0] = self.pattern.start[j + 1] - self.pattern.start[j]
        return self.J + self.pattern.start[j]

    cdef double point_at(self, int j, double step) noexcept:
        cdef double point = <float>(self.x[j] + step) if self.is_single else self.x[j] + step
        return point if self.lower == NULL else min(max(point, self.lower[j]), self.upper[j])

    cdef void place_points(self, int j) noexcept:
        """And clear the column. A step that would leave the box is turned round, or shortened."""
        cdef Probe* probe = self.probes + j
        cdef double x = self.x[j], step = probe.step, ahead = INFINITY, behind = INFINITY, a, b
        cdef int count
        cdef double* entries = self.entries_of(j, &count)
        zero(count, entries)
        probe.change = probe.bend = 0
        if self.scheme == COMPLEX_STEP:
            probe.points[0], probe.weights[0] = step, 1 / step
            return
        if self.lower != NULL:
            ahead, behind = self.upper[j] - x, x - self.lower[j]
            if probe.direction < 0:
                ahead, behind = behind, ahead
        cdef bint is_centred = self.parts == 2 and step <= min(ahead, behind) and (
            fabs(probe.direction) == 1)
        if not is_centred:
            ahead, behind = min(step, ahead / self.parts), min(step, behind / self.parts)
            step = ahead if ahead >= behind else -behind
        step *= copysign(1, probe.direction)
        probe.points[0] = self.point_at(j, step)
        probe.points[1] = self.point_at(j, -step if is_centred else 2 * step)
        a, b = probe.points[0] - x, probe.points[1] - x
        if a == 0:  # the box is too narrow to move in, or no step has given finite values
            probe.stage, probe.error = SETTLED, 1
            if probe.attempts > 0 and isnan(probe.last_slope):
                fill(count, NAN, entries)
        elif self.parts == 1 or b == a or b == 0:
            probe.weights[0], probe.weights[1] = 1 / a, 0
        else:
            probe.weights[0], probe.weights[1] = b / (b - a) / a, a / (a - b) / b

    cdef void list_pending(self) noexcept:
        cdef int group, k, count = 0
        for group in range(self.groups.count):
            for k in range(self.groups.start[group], self.groups.start[group + 1]):
                if self.probes[self.groups.column[k]].stage != SETTLED:
                    self.pending[count], count = group, count + 1
                    break
        self.count = count * self.parts

    cdef void write_point(self, int k, double* to, size_t stride) noexcept:
        """Of the points that are wanted. For a complex step, this is the imaginary part."""
        cdef int i, j, group = self.pending[k // self.parts]
        for j in range(self.n):
            to[j * stride] = 0 if self.scheme == COMPLEX_STEP else self.x[j]
        for i in range(self.groups.start[group], self.groups.start[group + 1]):
            j = self.groups.column[i]
            if self.probes[j].stage != SETTLED:
                to[j * stride] = self.probes[j].points[k % self.parts]

    cdef void tell(self, int k, const double* values, const double* data) noexcept:
        """The function is the values less the data, unless those are NULL."""
        cdef int t, j, group = self.pending[k // self.parts]
        for t in range(self.groups.start[group], self.groups.start[group + 1]):
            j = self.groups.column[t]
            if self.probes[j].stage != SETTLED:
                self.add_to_column(j, k % self.parts, values, data)

    cdef void add_to_column(self, int j, int part, const double* values,
                            const double* data) noexcept:
        """Add the difference at the first or second point of unknown j, as `part` says."""
        cdef Probe* probe = self.probes + j
        cdef int count, piece, first = 0
        cdef double* entries = self.entries_of(j, &count)
        cdef double change = 0
        while first < count:
            piece = min(PIECE, count - first)
            self.write_change(j, first, piece, values, data)
            if part == 1 and probe.weights[1] != 0:
                probe.bend = hypot(probe.bend, self.bend_of(j, piece, entries + first))
            add(piece, probe.weights[part], self.work, entries + first)
            change = hypot(change, safe_length(piece, self.work))
            first += piece
        probe.change = max(probe.change, change)

    cdef void write_change(self, int j, int first, int count, const double* values,
                           const double* data) noexcept:
        """To `work`, for these entries of column j."""
        cdef double kept = self.scheme != COMPLEX_STEP
        cdef int i, row
        if self.pattern.start == NULL:
            copy(count, values + first, self.work)
            if data != NULL:
                add(count, -1, data + first, self.work)
            add(count, -kept, self.base + first, self.work)
            return
        for i in range(count):
            row = self.pattern.column[self.pattern.start[j] + first + i]
            self.work[i] = values[row] - (0 if data == NULL else data[row]) - kept * self.base[row]

    cdef double bend_of(self, int j, int count, const double* entries) noexcept:
        """The entries hold the first point's part of the column, and `work` the second's change."""
        cdef const Probe* probe = self.probes + j
        copy_scaled(count, 1 / (probe.points[1] - self.x[j]), self.work, self.other)
        add(count, -1 / (probe.weights[0] * (probe.points[0] - self.x[j])), entries, self.other)
        return safe_length(count, self.other)

    cdef void measure_columns(self) noexcept:
        """Write the `slope` and the `terms` of each."""
        cdef int j, count, first = 0
        cdef const double* entries
        for j in range(self.n):
            entries = self.entries_of(j, &count)
            self.probes[j].slope, self.probes[j].terms = safe_length(count, entries), 0
        if self.pattern.start != NULL:
            self.add_sparse_terms()
        else:
            while first < self.rows:
                count = min(PIECE, self.rows - first)
                self.add_dense_terms(first, count)
                first += count

    cdef void add_dense_terms(self, int first, int count) noexcept:
        """Of these rows. |values| + |J||x| stands for the magnitude of what is added up in each."""
        cdef const double* J = self.J + first
        cdef size_t j, rows = self.rows
        cdef int i
        for i in range(count):
            self.terms[i] = fabs(self.base[first + i])
        for j in range(<size_t>self.n):
            if self.x[j] != 0 and not isnan(self.probes[j].slope):
                add_with_terms(count, self.x[j], J + j * rows, self.work, self.terms)
        for j in range(<size_t>self.n):
            self.probes[j].terms += dot_of_sizes(count, J + j * rows, self.terms)

    cdef void add_sparse_terms(self) noexcept:
        cdef Rows columns = Rows(self.n, self.pattern.start, self.pattern.column, self.J)
        cdef int i, j
        for i in range(self.rows):
            self.terms[i] = fabs(self.base[i])
        for j in range(self.n):
            if self.x[j] != 0 and not isnan(self.probes[j].slope):
                add_row_terms(&columns, j, self.x[j], self.terms)
        for j in range(self.n):
            row_dot_with_terms(&columns, j, self.terms, &self.probes[j].terms)
