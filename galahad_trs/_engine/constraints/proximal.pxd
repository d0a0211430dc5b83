cimport cython

from galahad_trs._engine.bounds.interior_point cimport Convex
from galahad_trs._engine.constraints.dual_method cimport DualMethod
from galahad_trs._engine.constraints.face_descent cimport FaceDescent
from galahad_trs._engine.constraints.polyhedron cimport Guess, Polyhedron
from galahad_trs._engine.constraints.row_prover cimport RowProver
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Request
from galahad_trs._galahad.runtime cimport Arena


cdef enum:
    UNDECIDED_FEASIBILITY = -104  # a status, for which the nearest feasible point is needed

cdef enum Care:  # with which a step is solved
    QUICKLY
    AFRESH  # by the dual method alone, from no multipliers
    EXACTLY  # and with every face solved exactly


@cython.final
cdef class ProximalSearch:
    cdef Guess point
    cdef bint has_point  # whether the prover's step is feasible

    cdef Problem problem
    cdef Polyhedron polyhedron
    cdef RowProver prover
    cdef DualMethod dual
    cdef FaceDescent descent
    cdef Request* request
    cdef Arena arena
    cdef Guess best  # if it has a point
    cdef bint has_answer  # whether that one will do, though it has no proof
    cdef Care care
    cdef double* before  # the last step
    cdef Guess cleared
    cdef double last_value
    cdef Convex q
    cdef double* g
    cdef double* diagonal
    cdef double extent
    cdef bint has_ball, may_be_infeasible

    cdef int setup(self, Request* request, bint has_ball, double extent,
                   bint may_be_infeasible) except -1 nogil
    cdef int run(self) except -1000 nogil

    cdef int solve_on_equations(self) except -1000 nogil
    cdef int solve_convex(self, bint is_definite) except -1000 nogil
    cdef int solve_indefinite(self, double least_shift) except -1000 nogil
    cdef int has_found_ray(self) except -1 nogil
    cdef bint is_stopped_by_rounding(self) noexcept nogil
    cdef int has_gained(self) except -1 nogil
    cdef int submit_point(self, double least_multiplier, double noise) except -1 nogil
    cdef int is_kkt_point(self) except -1 nogil
    cdef void centre_on_point(self, double weight) noexcept nogil
    cdef int take_step(self) except -1000 nogil
    cdef void keep_point(self) noexcept nogil
    cdef int settle_for_best(self, int status) except -1000 nogil
