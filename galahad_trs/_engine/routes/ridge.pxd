cimport cython

from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.routes.inverse_space cimport InverseSpace
from galahad_trs._engine.secular cimport Secular, Solution
from galahad_trs._linalg.spectrum cimport Spectrum
from galahad_trs._linalg.symmetric cimport Symmetric


cdef class Ridge(Model):
    cdef int factorizations
    cdef Solution solution  # of the last `minimize`

    cdef Secular secular
    cdef InverseSpace space
    cdef Symmetric identity
    cdef double* x  # at the shift
    cdef double gradient_size, squares  # ||R'c|| and ||R||_F^2

    cdef int prepare(self, int n) except -1 nogil
    cdef int minimize(self, double radius, double* x) except -1 nogil

    cdef int move_to(self, double shift) except -1 nogil
    cdef int estimate(self) except -1 nogil
    cdef void eliminate(self, double root) noexcept nogil


@cython.final
cdef class Triangular(Ridge):
    cdef Spectrum spectrum
    cdef double* R  # by columns, with c as one more
    cdef double* T  # the same for the factor
    cdef double* W

    cdef int take(self, int n, double* R) except -1 nogil
    cdef int lengthen(self, double radius, double* x) except -1 nogil

    cdef void add_damping(self, double root) noexcept nogil


@cython.final
cdef class Bidiagonal(Ridge):
    cdef const double* alpha
    cdef const double* beta
    cdef double* diagonal  # of the factor
    cdef double* superdiagonal

    cdef int find(self, int n, const double* alpha, const double* beta, double radius,
                  double* x) except -1 nogil
