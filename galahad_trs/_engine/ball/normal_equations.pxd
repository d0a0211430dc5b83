cimport cython

from galahad_trs._engine.ball.corrections cimport MOST_CORRECTIONS, Corrections
from galahad_trs._engine.ball.dense_squares cimport DenseSquares
from galahad_trs._engine.ball.dual cimport Corrector, Dual
from galahad_trs._engine.ball.gram cimport GramSolver
from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Outcome, Request, Step
from galahad_trs._galahad.runtime cimport Arena


@cython.final
cdef class NormalEquations(Corrector):
    cdef Problem problem
    cdef Metric metric
    cdef GramSolver gram
    cdef Dual dual
    cdef Corrections space
    cdef Arena arena
    cdef Step steps[MOST_CORRECTIONS + 1]
    cdef int count, factorizations
    cdef double* misfit  # of the step that was measured last
    cdef double* terms  # of Jx
    cdef double* long_sums  # |J|'|misfit|
    cdef double* correction

    cdef int solve(self, DenseSquares judge, const Request* scaled, double rtol,
                   Outcome* outcome) except -1 nogil

    cdef int refine(self, const Request* scaled, double rtol, double* y,
                    double* noise) except -1 nogil
    cdef int add_step(self, const Request* scaled, double shift) except -1 nogil
    cdef int measure(self, const Step* step) except -1 nogil
    cdef double noise(self, const Step* step, double shift, double change) except? -1 nogil
    cdef double misfit_of(self, const Step* step) except? -1 nogil
    cdef int drop_multiplier(self, Step* step) except -1 nogil
    cdef int submit(self, DenseSquares judge, const Request* scaled,
                    Outcome* outcome) except -1 nogil
    cdef int submit_in_turn(self, DenseSquares judge, const Request* scaled, double noise,
                            Outcome* outcome) except -1 nogil
