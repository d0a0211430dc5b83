cimport cython

from galahad_trs._engine.bounds.objective cimport Face
from galahad_trs._engine.constraints.polyhedron cimport Polyhedron
from galahad_trs._engine.models.model cimport Model
from galahad_trs._linalg.factor cimport SparseFactor
from galahad_trs._linalg.rows cimport Rows


@cython.final
cdef class WeightedModel(Model):
    cdef bint is_dense
    cdef SparseFactor factor

    cdef Polyhedron polyhedron
    cdef double* raises  # of the diagonal, and for the sparse matrix, the diagonal of its rows
    cdef double* vector
    # If it is dense:
    cdef Face face
    cdef int* place
    cdef double* K
    # If it is sparse:
    cdef Rows matrix
    cdef double* without_shift  # its values
    cdef double* of_M  # in the same places; NULL if M is the identity

    cdef bint should_be_dense(self) noexcept nogil
    cdef int assemble(self) except -1 nogil
    cdef int decompose_dense(self, double shift) except -1 nogil
    cdef int decompose_sparse(self, double shift) except -1 nogil
