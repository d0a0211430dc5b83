cimport cython

from galahad_trs._engine.models.model cimport Model
from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.bases.null_space cimport NullSpace


@cython.final
cdef class DenseModel(Model):
    cdef double* K  # if the matrix has no room for it, allocated when first needed
    cdef double* factor  # of Z'KZ; without A, it overwrites K

    cdef Arena scratch
    cdef NullSpace space
    cdef bint has_space
    cdef double* coupling  # the basic rows of KZ
    cdef double* reduced_scales  # the squared ones of the free unknowns in Z'KZ
    cdef double* w  # of the free unknowns
    cdef double* basic_part

    cdef int reduce(self, double shift, double slack) except -1 nogil
    cdef void reduce_vector(self, const double* v) noexcept nogil
