cimport cython

from galahad_trs._engine.constraints.polyhedron cimport Guess, Polyhedron
from galahad_trs._engine.models.dense cimport DenseModel
from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.models.sparse cimport SparseModel
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.proof.evidence cimport Evidence, FactorEvidence
from galahad_trs._engine.proof.prover cimport Prover
from galahad_trs._engine.request cimport Request, Step
from galahad_trs._galahad.runtime cimport Arena


cdef enum Curvature:  # of H on the whole space
    UNKNOWN
    DEFINITE
    SEMIDEFINITE
    INDEFINITE


@cython.final
cdef class RowProver:
    cdef Prover prover
    cdef Step step  # that was submitted last

    cdef Problem problem
    cdef Polyhedron polyhedron
    cdef Request* request
    cdef Arena arena
    cdef Curvature curvature
    cdef Evidence no_evidence
    cdef DenseModel dense
    cdef SparseModel sparse
    cdef void* model  # of H + shift M, on the whole space
    # On the null space of the equations; each is None until it is needed:
    cdef Problem plane
    cdef DenseModel dense_on_plane
    cdef SparseModel sparse_on_plane
    cdef FactorEvidence on_plane
    cdef void* plane_model  # NULL until it is needed for the present rows

    cdef int read(self, bint keep_analysis) except -1 nogil
    cdef int setup(self, Request* request) except -1 nogil
    cdef int find_curvature(self) except -1 nogil
    cdef int submit(self, const Guess* guess, double least_multiplier,
                    bint is_thorough) except -1 nogil
    cdef int measure(self, const Guess* guess) except -1 nogil
    cdef bint is_kkt_point(self) noexcept nogil

    cdef void take(self, const Guess* guess) noexcept nogil
    cdef int factorize(self, Model model, double shift, double slack) except -1 nogil
    cdef int by_new_factor(self, Model model, FactorEvidence evidence) except -1 nogil
    cdef int set_up_plane(self) except -1 nogil
