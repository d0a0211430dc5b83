cimport cython

from galahad_trs._engine.bounds.interior_point cimport Convex
from galahad_trs._engine.constraints.dual_method cimport DualMethod
from galahad_trs._engine.constraints.polyhedron cimport Guess, Polyhedron
from galahad_trs._engine.problem cimport Problem
from galahad_trs._galahad.runtime cimport Arena


cdef enum Arrival:
    AT_MINIMIZER  # of its face, or a local one on the sphere
    UNDER_WAY
    WITHOUT_END  # along a ray

cdef struct Line:
    double slope, curvature  # of the objective
    double slope_terms, curvature_terms


@cython.final
cdef class FaceDescent:
    cdef Problem problem
    cdef Polyhedron polyhedron
    cdef DualMethod dual
    cdef Arena arena
    cdef Convex objective
    cdef Guess target
    cdef bint has_ball
    cdef double* d
    cdef double* end
    cdef double* gradient
    cdef double* terms
    cdef double* work

    cdef int setup(self, bint has_ball) except -1 nogil
    cdef int descend(self, Guess* guess, int most_faces) except -1 nogil
    cdef int is_endless(self, const double* start, const double* end,
                        bint is_convex) except -1 nogil
    cdef double value(self, const double* x, double* terms) except? -1 nogil

    cdef int measure_line(self, const double* x, const double* end, Line* line) except -1 nogil
    cdef void move(self, Guess* guess, const double* end, double fraction,
                   int blocking) noexcept nogil
    cdef int leave_by_line(self, Guess* guess, double ahead, int blocking) except -1 nogil
    cdef int slide(self, Guess* guess) except -1 nogil
    cdef double write_multiplier(self, Guess* guess) except -1 nogil
