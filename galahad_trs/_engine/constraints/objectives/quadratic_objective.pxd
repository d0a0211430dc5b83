cimport cython

from galahad_trs._engine.ball.quadratic cimport QuadraticSolver
from galahad_trs._engine.constraints.convex.face_newton cimport Convex
from galahad_trs._engine.constraints.objectives.objective cimport Objective
from galahad_trs._engine.constraints.objectives.quadratic_prover cimport QuadraticProver
from galahad_trs._engine.constraints.region.cuts cimport Face

cdef double VAST


@cython.final
cdef class QuadraticObjective(Objective):
    cdef QuadraticSolver ball, with_A
    cdef QuadraticSolver solver  # for the faces
    cdef QuadraticProver proof
    cdef long long starts  # the ball's count of them when H was last seen
    cdef long long version  # of H
    cdef long long products  # that had been made at the beginning
    cdef bint has_solved_face
    cdef Convex majorant  # whose version is 0 until it is needed
    cdef double* work  # three vectors
    cdef Face face  # and its shift, for an operator's products
    cdef double shift

    cdef long long all_products(self) noexcept nogil
    cdef Convex whole(self, bint is_definite) noexcept nogil
    cdef int find_majorant(self) except -1 nogil
    cdef int is_definite_with(self, double weight, const double* deficits,
                              const double* ridge) except -1 nogil
    cdef int has_converged(self) except -1 nogil
