cimport cython

from galahad_trs._engine.problem cimport Problem
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rows cimport Rows


cdef struct Claim:
    # That x minimizes the problem's objective, in this region and with these multipliers.
    bint equality
    const double* lower  # NULL without bounds. The sides of the rows of C follow those of x.
    const double* upper
    const double* x
    double multiplier
    const double* y  # NULL for zeros
    const double* u  # of a sum of squares, the misfit at its minimizer; NULL to take Jx - b
    const Rows* C  # whose columns ascend; NULL without bounds and constraints
    const double* w


@cython.final
cdef class Lagrangian:
    # All is of the claim that was measured last.
    cdef double* r  # the gradient: Hx + g + multiplier Mx + A'y + C'w - z, or with J'u for Hx + g
    cdef double* terms  # its componentwise magnitude, which rounding is a fraction of
    cdef double* long_sums  # |J|'|u|, for a sum of squares; otherwise NULL
    cdef double* z  # the entries of the gradient that a bound balances
    cdef double* Mx
    cdef double* scales  # the unit of each unknown
    cdef double* pull  # g + A'y + C'w, of a quadratic
    cdef double* pull_terms
    cdef double* row_terms  # |C|'|w|
    cdef double largest_row_term
    cdef double slope, curvature  # the objective less that at 0 is slope + curvature / 2
    cdef double curvature_terms, norm_terms, magnitude  # |x|'|H||x|, |x|'|M||x| and |x|'terms
    cdef double norm, violation  # ||x||_M, and |y'Ax| + |w|'|Cx - side|
    cdef double misfit, dual_distance  # ||Jx - b|| and ||Jx - b - u||; 0 for a quadratic
    cdef double target_size, step_size  # ||b||, and the like for Jx; 0 for a quadratic

    cdef Problem problem
    cdef Arena arena
    cdef double* work
    cdef double* row_work
    cdef double* column_weights

    cdef int setup(self) except -1 nogil
    cdef int measure(self, const Claim* claim, const double* g, const Rows* A) except -1 nogil
    cdef double objective(self) noexcept nogil
    cdef double residual(self, const double* x) noexcept nogil
    cdef double residual_in_norm(self) noexcept nogil
    cdef bint is_feasible(self, const Claim* claim) noexcept nogil
    cdef bint is_in_null_space(self, const double* x) noexcept nogil

    cdef int measure_quadratic(self, const double* x) except -1 nogil
    cdef int measure_squares(self, const Claim* claim) except -1 nogil
    cdef double measure_rows(self, const Claim* claim) noexcept nogil
    cdef bint meets_rows(self, const Claim* claim) noexcept nogil
    cdef void write_sizes(self, const double* x) noexcept nogil
    cdef double tolerance_of_row(self, const Rows* rows, int i) noexcept nogil
    cdef double scaled_size(self, const double* x) noexcept nogil
