cimport cython

from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Step
from galahad_trs._engine.routes.ridge cimport Bidiagonal
from galahad_trs._galahad.runtime cimport Arena

cdef double COLUMN_ERROR


cdef enum RunEnd:
    FINISHED  # it has converged
    TOO_SLOW  # and can go on
    SPENT  # it cannot


cdef struct Vectors:  # from which the next ones follow
    double* u
    double* v
    double* Mv  # v itself if there is no M
    double alpha, beta


@cython.final
cdef class GolubKahan:
    cdef int steps  # the vectors so far

    cdef Problem problem
    cdef Metric metric
    cdef Bidiagonal ridge
    cdef Arena arena, scratch
    cdef double error  # that a column of J may have
    cdef double norm  # of J, about
    cdef int most_steps, most_kept
    cdef bint is_orthogonal
    cdef Vectors latest
    cdef Vectors saved  # at the last v that is kept, once there are others
    cdef double** kept
    cdef double* alpha
    cdef double* beta
    cdef double* z  # the step, in terms of the vectors
    cdef double* misfit  # the same for Jx - b
    cdef double* distances  # the logarithm of the residual over the one wanted, after each step
    cdef double* weights  # the reciprocals of the lengths of the columns
    cdef double* w
    cdef double* work  # for a vector of the rows, or two of the unknowns
    cdef double* y

    cdef int start(self, const double* b, double error) except -1 nogil
    cdef int run(self, double radius, double rtol, int most_steps, double patience) except -1 nogil
    cdef int write_step(self, double radius, Step* step) except -1 nogil
    cdef double step_time(self) except -1 nogil

    cdef int copy_vectors(self, const Vectors* source, Vectors* to, Arena arena) except -1 nogil
    cdef int next_vectors(self, Vectors* vectors, bint is_first) except -1 nogil
    cdef double next_v(self, Vectors* vectors) except? -1 nogil
    cdef double orthogonalize(self) noexcept nogil
    cdef int advance(self) except -1 nogil
    cdef double distance(self, double rtol) noexcept nogil
    cdef bint is_too_slow(self, double patience) noexcept nogil
