cimport cython

from galahad_trs._engine.models.dense cimport DenseModel
from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.models.sparse cimport SparseModel
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.proof.lagrangian cimport Lagrangian
from galahad_trs._engine.proof.prover cimport Prover
from galahad_trs._engine.request cimport Outcome, Request, Step
from galahad_trs._engine.routes.unproven cimport Unproven
from galahad_trs._engine.ties cimport Ties
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.operands cimport OperandView


@cython.final
cdef class QuadraticSolver:
    cdef Arena arena, route_arena
    cdef Problem problem  # without the unknowns that `ties` removes, if it is tied
    cdef Ties ties  # None until there is an A
    cdef bint is_tied
    cdef Lagrangian whole_lagrangian  # for another solver's step, if it is tied
    cdef int n, rows  # of the caller's A
    cdef Prover prover
    cdef Metric metric
    cdef DenseModel dense
    cdef SparseModel sparse
    cdef Model operator
    cdef Unproven unproven
    cdef list routes
    cdef void** route_list  # the same, for use without the GIL
    cdef int route_count
    cdef void* model  # the one in use
    cdef void* last_model  # that the routes were tried with
    cdef double* last_g  # as the caller gave it
    cdef double* spare  # room for two vectors of n, and a y
    cdef long long starts  # how often it has forgotten its earlier solves
    cdef bint is_calibrated, has_solved  # with these matrices
    cdef long long gradients  # how many different ones there have been

    cdef int read(self, const OperandView* H, const OperandView* M, const OperandView* A,
                  bint keep_analysis) except -1 nogil
    cdef void set_operator(self, operator) noexcept
    cdef int calibrate(self, const Request* request) except -1 nogil
    cdef bint restart(self) noexcept nogil
    cdef int answer(self, Request* request, Outcome* outcome) except -1 nogil
    cdef int is_minimizer(self, const double* g, double radius, bint equality, Step* step,
                          bint has_y) except -1 nogil
    cdef int precondition(self, const double* v, double shift, double* x, double* y) except -1 nogil
    cdef double factor_time(self) except -1 nogil
    cdef bint has_pivots_above(self, double least) noexcept nogil

    cdef int use_routes(self, list routes) except -1
    cdef int untie(self, OperandView H, OperandView M, OperandView A) except -1 nogil
    cdef void forget_routes(self) noexcept nogil
    cdef bint is_dense(self) noexcept nogil
    cdef long long products(self) noexcept nogil
    cdef double pose(self, const double* g, double radius, double multiplier) except? -1 nogil
    cdef double deliver(self, Step* step) except? -1 nogil
    cdef int find_step(self, Model model, Request* request, Step* step) except -1 nogil
    cdef int try_routes(self, Model model, Request* request, Step* step) except -1 nogil
    cdef int try_afresh(self, Model model, const Request* first, Request* request,
                        Step* step) except -1 nogil
    cdef bint is_flat(self, const Step* step) noexcept nogil
    cdef int is_unbounded(self, bint done, Request* request, const Step* step) except -1 nogil
    cdef int prefer_short_step(self, Model model, Request* request, Step* step) except -1 nogil
    cdef int judge_whole(self, Problem whole, Lagrangian lagrangian, Step* step, bint equality,
                         bint has_y) except -1 nogil
    cdef int judge(self, Step* step) except -1 nogil
    cdef int stay_at_zero(self, const Request* request, Step* step) except -1 nogil
