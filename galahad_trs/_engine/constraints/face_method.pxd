from galahad_trs._engine.bounds.interior_point cimport Convex
from galahad_trs._engine.bounds.objective cimport Region
from galahad_trs._engine.constraints.polyhedron cimport Guess, Polyhedron
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Request
from galahad_trs._galahad.runtime cimport Arena

cdef double SETTLED


cdef enum FaceResult:
    MINIMIZER
    RAY  # the face has no point in the ball, and w is a combination of its sides that shows it
    NEEDS_BALL  # this method cannot find its multiplier
    UNSETTLED


cdef class FaceMethod:
    # Of the guess that was measured last:
    cdef double* r  # the gradient of the Lagrangian, which is 0 at the face's bounds
    cdef double* terms
    cdef double* violations  # of the face's rows
    cdef double force  # the largest of the terms and of the unknowns, each in its unit
    cdef double row_error  # the largest violation, relative to its terms

    cdef Problem problem
    cdef Polyhedron polyhedron
    cdef const Region* region
    cdef Request* request  # which counts the factorizations
    cdef Arena arena
    cdef double* d  # a correction of x
    cdef double* dw  # and of the multipliers of the rows
    cdef double* work  # two vectors

    cdef int setup(self, Request* request) except -1 nogil
    cdef int minimize(self, const Convex* q, Guess* guess) except -1 nogil
    cdef double measure(self, const Convex* q, Guess* guess) except? -1 nogil

    cdef int correct(self, const Convex* q, Guess* guess) except -1 nogil
    cdef double refine(self, const Convex* q, Guess* guess) except? -1 nogil
    cdef int measure_gradient(self, const Convex* q, const Guess* guess) except -1 nogil
