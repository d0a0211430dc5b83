cimport cython

from galahad_trs._engine.constraints.objectives.objective cimport Objective
from galahad_trs._engine.constraints.region.given_limits cimport GivenLimits
from galahad_trs._engine.constraints.region.polyhedron cimport FacePoint, Polyhedron
from galahad_trs._engine.request cimport Step
from galahad_trs._galahad.runtime cimport Arena


@cython.final
cdef class NearestPoint:
    cdef double* x  # in the caller's units, as is its norm
    cdef double norm
    cdef bint has_moved_sides

    cdef Objective objective
    cdef Polyhedron polyhedron
    cdef GivenLimits limits
    cdef Arena arena
    cdef FacePoint point
    cdef double* rounding  # that the sides of each row may hold
    cdef double* zeros
    cdef double* z

    cdef int start(self) except -1 nogil
    cdef bint is_beyond_rounding(self, const double* w) noexcept nogil
    cdef int find(self, double radius) except -1 nogil
    cdef int is_within(self, double radius) except -1 nogil
    cdef bint is_outside(self, double radius) noexcept nogil
    cdef void write_evidence(self, const FacePoint* point, Step* step) noexcept nogil

    cdef int estimate_rounding(self) except -1 nogil
    cdef int solve(self, double radius) except -1 nogil
