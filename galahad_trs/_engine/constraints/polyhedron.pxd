cimport cython

from galahad_trs._engine.bounds.objective cimport Region
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Request, RowSides
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.operands cimport OperandView


cdef struct Guess:
    # A point on a face, with multipliers. Constraint k is a bound if k < n, and otherwise a row.
    double* x
    double* w  # of each constraint: positive only at an upper side, and negative only at a lower
    signed char* sides  # that are in the face: 1 for the upper, -1 for the lower, 0 for neither
    double multiplier  # of the ball
    bint hard_case


@cython.final
cdef class Polyhedron:
    cdef Region region  # whose radius is 1
    cdef int count  # of the constraints
    cdef int* exponents  # of the rows
    cdef bint has_inequalities
    cdef double* units  # of each constraint's value, in which the objective has a curvature near 1
    # Of the point that was evaluated last:
    cdef double* values
    cdef double* terms  # what the rounding of each value is a fraction of

    cdef Problem problem
    cdef Arena arena
    cdef double* weights  # of the unknowns in the rows
    cdef int homogeneous  # the rows of A, which come first

    cdef int read(self, const OperandView* A, const RowSides* constraints) except -1 nogil
    cdef void pose(self, const Request* request) noexcept nogil
    cdef double excluded_length(self) noexcept nogil
    cdef double farthest_side(self) noexcept nogil
    cdef void choose_units(self, double extent, double shift, bint is_definite) noexcept nogil
    cdef double scaled_size(self, const double* x) noexcept nogil
    cdef void evaluate(self, const double* x) noexcept nogil
    cdef int add_violated(self, Guess* guess, double tolerance, double fraction) noexcept nogil
    cdef double first_block(self, const Guess* guess, const double* end, double* work,
                            int* blocking) noexcept nogil
    cdef bint is_open_along(self, const double* d, double tolerance) noexcept nogil
    cdef bint complete_ray(self, Guess* ray, double* work) noexcept nogil
    cdef int clear_noise(self, Guess* guess, const double* before, double fraction) noexcept nogil
    cdef int new_guess(self, Guess* guess, Arena arena) except -1 nogil
    cdef void reset(self, Guess* guess) noexcept nogil
    cdef void copy_guess(self, const Guess* guess, Guess* to) noexcept nogil

    cdef void spread_units(self) noexcept nogil
    cdef void write_row_units(self) noexcept nogil
    cdef double violation(self, int k) noexcept nogil


cdef inline bint is_equation(const Region* region, int k) noexcept nogil:
    return region.lower[k] == region.upper[k]


cdef inline double side_of(const Region* region, const Guess* guess, int k) noexcept nogil:
    return region.upper[k] if guess.sides[k] > 0 else region.lower[k]
