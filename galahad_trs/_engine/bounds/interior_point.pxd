cimport cython

from galahad_trs._engine.bounds.objective cimport Region
from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.problem cimport Problem
from galahad_trs._galahad.runtime cimport Arena


cdef struct Barrier:
    # An inequality. Its slack is a variable of its own, which need not yet match x.
    int unknown  # that it bounds; -1 for the ball
    double sign, bound  # sign * (x - bound) >= 0
    double slack, dual, slack_step, dual_step
    double violation  # its value at x, less the slack
    double aim  # for slack * dual, in the next step
    bint is_active


@cython.final
cdef class InteriorPoint:
    cdef int factorizations

    cdef Arena arena
    cdef Problem problem
    cdef const Region* region
    cdef Barrier* barriers
    cdef int count
    cdef bint has_ball  # whose barrier is then the last
    cdef double shift, push
    cdef const double* first  # the starting point
    cdef double* x
    cdef double* gradient
    cdef double* added
    cdef double* right
    cdef double* step
    cdef double* outward  # K^-1 x

    cdef int find_face(self, Model model, const Region* region, bint has_ball, double shift,
                       double push, int most, double* x) except -1 nogil

    cdef int start(self, const double* x) except -1 nogil
    cdef double measure(self) except? -1 nogil
    cdef int factorize(self, Model model) except -1 nogil
    cdef int find_step(self, Model model) except -1 nogil
    cdef double longest_step(self) noexcept nogil
    cdef double gap_after(self, double length) noexcept nogil
    cdef int guess_face(self) noexcept nogil
    cdef void advance(self, double length) noexcept nogil
