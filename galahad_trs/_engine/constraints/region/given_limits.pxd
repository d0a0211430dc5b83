cimport cython
from libc.math cimport INFINITY

from galahad_trs._engine.constraints.region.polyhedron cimport Polyhedron
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Request, Step
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.operands cimport OperandView
from galahad_trs._linalg.rows cimport Rows


@cython.final
cdef class GivenLimits:
    cdef int of_A  # the rows of A, which come first
    cdef int* exponents  # of each row: the caller's is ours times 2**exponent
    # In the caller's units, for each constraint:
    cdef double* lower
    cdef double* upper

    cdef Problem problem
    cdef Polyhedron polyhedron
    cdef Arena arena, scratch
    cdef Rows C
    cdef OperandView kept  # a copy of the caller's rows, if `is_kept`
    cdef bint is_kept
    cdef double* coefficients  # of each row with one entry, in the caller's units; otherwise 0
    cdef double* bounds  # the lower and then the upper ones, once those rows have joined them
    cdef int* owners  # the row that each of these comes from, or -1
    cdef char* is_bound  # of each row
    cdef double* tolerated  # by `admit` as rounding, in each row

    cdef void forget_rows(self) noexcept nogil
    cdef int read(self, const OperandView* A, const Request* request, bint keeps) except -1 nogil
    cdef void gather_bounds(self, bint from_rows) noexcept nogil
    cdef bint are_bounds_met(self, const double* x) noexcept nogil
    cdef bint are_rows_met(self, const double* x) noexcept nogil
    cdef double excluded_length(self) noexcept nogil
    cdef double corner(self) noexcept nogil
    cdef double typical_side(self) noexcept nogil
    cdef void pose(self) noexcept nogil
    cdef double nearest_bound(self, int j) noexcept nogil
    cdef double farthest_bound(self, int j) noexcept nogil
    cdef void write_rounding(self, double norm, const double* sizes, double* to) noexcept nogil
    cdef void admit(self, const double* x, bint moves_equations) noexcept nogil
    cdef double deliver(self, const Step* found, Step* step) noexcept nogil

    cdef int read_rows(self, const OperandView* A, const OperandView* C) except -1 nogil
    cdef int append(self, const OperandView* given, const char* name) except -1 nogil
    cdef int keep(self, const OperandView* C) except -1 nogil
    cdef bint is_unchanged(self, const OperandView* C) noexcept nogil
    cdef double distance(self, int k, double side) noexcept nogil


cdef inline bint are_in_order(int n, const double* lower, const double* upper) noexcept nogil:
    """Whether each pair of sides holds a finite number."""
    cdef int i
    for i in range(n):
        if not (lower[i] <= upper[i] and lower[i] < INFINITY and upper[i] > -INFINITY):
            return False
    return True


cdef inline bint is_within(int n, const double* lower, const double* upper,
                           const double* x) noexcept nogil:
    cdef int i
    for i in range(n):
        if not lower[i] <= x[i] <= upper[i]:
            return False
    return True
