cimport cython

from galahad_trs._engine.ball.quadratic cimport QuadraticSolver
from galahad_trs._engine.constraints.region.polyhedron cimport Polyhedron
from galahad_trs._engine.models.dense cimport DenseModel
from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.models.sparse cimport SparseModel
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.proof.evidence cimport Evidence, FactorEvidence
from galahad_trs._engine.request cimport Request, Step
from galahad_trs._galahad.runtime cimport Arena


@cython.final
cdef class QuadraticProver:
    cdef QuadraticSolver ball
    cdef Polyhedron polyhedron
    cdef Request* request
    cdef Arena arena
    cdef int curvature  # of H, or -1 until it is known
    cdef Evidence no_evidence
    # On the null space of the equations; each is None until it is needed:
    cdef Problem plane
    cdef DenseModel dense_on_plane
    cdef SparseModel sparse_on_plane
    cdef FactorEvidence on_plane

    cdef void forget(self) noexcept nogil
    cdef int find_curvature(self) except -1 nogil
    cdef const double* root(self) noexcept nogil
    cdef int submit(self, Step* step, bint wants_proof) except -1 nogil

    cdef int factorize(self, Model model, double shift, double slack) except -1 nogil
    cdef int by_new_factor(self, Step* step, Model model, FactorEvidence evidence) except -1 nogil
    cdef void* model_on_plane(self) except? NULL nogil
