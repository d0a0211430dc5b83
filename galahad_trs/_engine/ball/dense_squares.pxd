from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.models.reduction cimport Reduction
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.proof.evidence cimport Convexity, Evidence
from galahad_trs._engine.proof.prover cimport Prover
from galahad_trs._engine.request cimport Outcome, Request, Step
from galahad_trs._engine.routes.ridge cimport Triangular
from galahad_trs._engine.routes.triangle_evidence cimport TriangleEvidence
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.jacobian cimport Jacobian
from galahad_trs._linalg.operands cimport OperandView


cdef class DenseSquares:
    cdef int n
    cdef Jacobian J  # in the unknowns in which M has a unit diagonal, with entries of about 1
    cdef double* b  # of about 1 too
    cdef Problem problem  # for M and A
    cdef Prover prover
    cdef Convexity convexity
    cdef int formed  # the products that it took to form an operator

    cdef Arena arena
    cdef Metric metric
    cdef Reduction reduction
    cdef Triangular ridge
    cdef TriangleEvidence triangle
    cdef bint is_reduced, can_judge
    cdef int J_exponent, b_exponent  # the caller's over ours
    cdef double* work  # three vectors of n, and one of the rows

    cdef int read(self, const OperandView* J, int n, const double* b, const OperandView* M,
                  const OperandView* A) except -1 nogil
    cdef int answer(self, const Request* request, Outcome* outcome) except -1 nogil
    cdef double scaled_radius(self, double radius, bint equality) noexcept nogil
    cdef int judge(self, const Request* scaled, Outcome* outcome, Evidence evidence,
                   const double* u) except -1 nogil
    cdef int judge_by_convexity(self, const Request* scaled, Outcome* outcome,
                                const double* u) except -1 nogil
    cdef int write_least_misfit(self, double* u) except -1 nogil
    cdef void restore_units(self, Outcome* outcome, bint has_z) noexcept nogil

    cdef int prepare_to_judge(self) except -1 nogil
    cdef int judge_by_triangle(self, const Request* scaled, Outcome* outcome) except -1 nogil
    cdef int x_exponent(self) noexcept nogil
    cdef int find_step(self, double radius, bint equality, Step* step) except -1 nogil
