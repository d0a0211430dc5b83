cimport cython

from galahad_trs._engine.bounds.interior_point cimport Convex, InteriorPoint
from galahad_trs._engine.bounds.objective cimport Region
from galahad_trs._engine.constraints.exact_faces cimport ExactFaces
from galahad_trs._engine.constraints.penalty_faces cimport PenaltyFaces
from galahad_trs._engine.constraints.polyhedron cimport Guess, Polyhedron
from galahad_trs._engine.constraints.weighted cimport WeightedModel
from galahad_trs._engine.request cimport Request
from galahad_trs._galahad.runtime cimport Arena


@cython.final
cdef class DualMethod:
    cdef PenaltyFaces penalty
    cdef ExactFaces exact
    cdef bint has_used_interior_point

    cdef Polyhedron polyhedron
    cdef const Region* region
    cdef WeightedModel model
    cdef InteriorPoint interior_point
    cdef Request* request
    cdef Arena arena
    cdef Guess trial, wandering
    cdef signed char* earlier_sides
    cdef double tolerance  # on violations and on signs, relative to their terms
    cdef bint was_exact  # the solve of the last face
    cdef double force  # those of the multipliers, on the last face

    cdef int setup(self, Request* request) except -1 nogil
    cdef int guess_face(self, Convex* q, bint has_ball, Guess* guess) except -1000 nogil
    cdef int ascend(self, const Convex* q, bint is_strict, int most_faces,
                    Guess* guess) except -1000 nogil
    cdef int minimize_on_face(self, const Convex* q, const Guess* guess, bint may_fail,
                              Guess* to) except -1 nogil
    cdef bint has_right_signs(self, const Guess* guess) noexcept nogil
    cdef int release_wrong(self, Guess* guess) noexcept nogil

    cdef int exchange(self, const Convex* q, bint is_near, Guess* guess) except -1000 nogil
    cdef int run_interior_point(self, Convex* q, bint has_ball, Guess* guess) except -1 nogil
    cdef bint is_wrong(self, const Guess* guess, int k, double noise) noexcept nogil
    cdef double noise_of(self, int result) noexcept nogil
    cdef int release_against_ray(self, Guess* guess) noexcept nogil
    cdef int step_towards_trial(self, int result, Guess* guess) noexcept nogil
