cimport cython

from galahad_trs._engine.bounds.objective cimport Region
from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.problem cimport Problem
from galahad_trs._galahad.runtime cimport Arena

cdef double SMALL_GAP


cdef struct Barrier:
    # An inequality. Its slack is a variable of its own, which need not yet match x.
    int constraint  # of the region; -1 for the ball
    double sign, side  # sign * (value - side) >= 0
    double slack, dual, slack_step, dual_step
    double violation  # its value at x, less the slack
    double aim  # for slack * dual, in the next step
    double give  # the compliance of its row, times the dual; 0 for a bound or the ball
    bint is_active

cdef struct Convex:
    # g'x + x'(H + shift M)x / 2 + (x - centre)' diag(diagonal) (x - centre) / 2
    const double* g
    double shift
    const double* diagonal  # or NULL
    double* centre


@cython.final
cdef class InteriorPoint:
    cdef int factorizations
    cdef double* x

    cdef Arena arena
    cdef Problem problem
    cdef const Region* region
    cdef Convex objective
    cdef Barrier* barriers
    cdef int count
    cdef bint has_ball  # whose barrier is then the last
    cdef double* gradient
    cdef double* Mx
    cdef double* outward  # K^-1 Mx
    # Of each constraint, so the first n entries are those of the unknowns:
    cdef double* values
    cdef double* step
    cdef double* added
    cdef double* forces
    # Of each row:
    cdef double* compliances
    cdef double* duals  # of an equation

    cdef int find_face_of_box(self, Model model, const Region* region, bint has_ball, double shift,
                              double push, int most, double* x) except -1 nogil
    cdef int start(self, const Region* region, const Convex* objective, bint has_ball,
                   const double* x) except -1 nogil
    cdef int place_barriers(self, const double* margins, double worth) except -1 nogil
    cdef int iterate(self, Model model, double trusted_gap, int most) except -1 nogil
    cdef double write_face(self, signed char* sides, double* w) noexcept nogil

    cdef double measure(self) except? -1 nogil
    cdef int factorize(self, Model model) except -1 nogil
    cdef double force_of_equation(self, int i, double change) noexcept nogil
    cdef int find_step(self, Model model) except -1 nogil
    cdef double longest_step(self) noexcept nogil
    cdef double gap_after(self, double length) noexcept nogil
    cdef int guess_face(self) noexcept nogil
    cdef void advance(self, double length) noexcept nogil
