cimport cython

from galahad_trs._engine.ball.dense_squares cimport DenseSquares
from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Outcome, Request, Step
from galahad_trs._galahad.runtime cimport Arena


cdef class Corrector:
    cdef int correct(self, const double* u, const double* gradient, double shift,
                     double* d) except -1 nogil


@cython.final
cdef class Dual:
    cdef double* u  # of the step that was submitted last
    cdef double* gradient  # of the Lagrangian without A, from `write_gradient`

    cdef Problem problem
    cdef Arena arena
    cdef const double* b
    cdef double* work  # three vectors of n, and one of the rows

    cdef int setup(self, const double* b) except -1 nogil
    cdef int write_misfit(self, const double* x, double* to) except -1 nogil
    cdef int write_gradient(self, const double* u, const double* x, double multiplier,
                            double* terms) except -1 nogil
    cdef double relative_residual(self, Metric metric, const Step* step, double* y) except? -1 nogil
    cdef int submit(self, DenseSquares judge, const Request* scaled, Outcome* outcome,
                    Corrector corrector) except -1 nogil
