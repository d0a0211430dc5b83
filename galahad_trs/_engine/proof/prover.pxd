cimport cython

from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.proof.certificate cimport Certificate, Verdict
from galahad_trs._engine.proof.evidence cimport Dominance, EigenvalueBound, Evidence, FactorEvidence
from galahad_trs._engine.proof.lagrangian cimport Claim, Lagrangian
from galahad_trs._engine.request cimport Step
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.bases.rank cimport RowBasis
from galahad_trs._linalg.rows cimport Rows

cdef double SHIFT_MARGIN


@cython.final
cdef class Prover:
    cdef Verdict verdict  # on the step that was submitted last
    cdef Lagrangian lagrangian  # of the step that was submitted or measured last

    cdef Problem problem
    cdef Metric metric
    cdef Certificate certificate
    cdef FactorEvidence factor
    cdef Dominance dominance
    cdef EigenvalueBound eigenvalue
    cdef Arena arena
    cdef RowBasis basis
    cdef Claim region  # of which only the region is filled in
    cdef double* r
    cdef double* work
    cdef double* best  # of the feasible steps that were refused
    cdef double best_objective

    cdef int setup(self) except -1 nogil
    cdef void start(self, bint equality, const double* lower, const double* upper) noexcept nogil
    cdef void add_rows(self, const Rows* C) noexcept nogil
    cdef int measure(self, Step* step, const double* g) except -1 nogil
    cdef int is_dominant(self, double shift) except -1 nogil
    cdef int by_eigenvalue(self, Step* step, double least, double objective) except -1 nogil
    cdef int by_dominance(self, Step* step, double shift) except -1 nogil
    cdef int by_diagonal(self, Step* step) except -1 nogil
    cdef int by_factor(self, Step* step, Model model) except -1 nogil
    cdef int by_evidence_at_hand(self, Step* step, Model model, double shift) except -1 nogil
    cdef int by_rank(self, Step* step) except -1 nogil
    cdef int with_any_y(self, Step* step, Evidence evidence, const double* u) except -1 nogil
    cdef void offer_best(self, Step* step) noexcept nogil

    cdef Claim claim(self, const Step* step) noexcept nogil
    cdef void report(self, Step* step) noexcept nogil
    cdef int submit(self, Step* step, Evidence evidence, const double* u) except -1 nogil
    cdef int with_repairs(self, Step* step, Evidence evidence, Model model) except -1 nogil
    cdef int with_y_from(self, Step* step, Evidence evidence, Model model) except -1 nogil
    cdef int measure_without_y(self, Step* step, const double* g, const double* u) except -1 nogil
    cdef int project_on_rows(self, Step* step) except -1 nogil
    cdef int with_eliminated_y(self, Step* step, Evidence evidence, const double* u) except -1 nogil
    cdef bint polish(self, double* x, Model model, double limit) noexcept nogil
    cdef int refine(self, Step* step, Model model) except -1 nogil
