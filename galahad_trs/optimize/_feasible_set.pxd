cimport cython

from galahad_trs._engine.request cimport RowSides
from galahad_trs._linalg.operands cimport OperandView


@cython.final
cdef class FeasibleSet:
    cdef readonly object rows, box, is_equation
    cdef readonly bint has_equations

    cdef int n, m
    cdef object counts, operand
    cdef OperandView C
    cdef const double* lower  # of the rows
    cdef const double* upper
    cdef const double* below  # of the unknowns; NULL without bounds
    cdef const double* above

    cdef size_t entries(self) noexcept
    cdef bint write_step_sides(self, const double* x, double* lower, double* upper) noexcept
    cdef void write_scaled(self, const double* x, const double* scales, double* room,
                           RowSides* to) noexcept

    cdef double value(self, int i, const double* x, double* magnitude) noexcept
