from galahad_trs._engine.models.metric cimport Metric
from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Step
from galahad_trs._galahad.runtime cimport Arena


cdef bint is_blurred(const Step* step, double residual, double precision) noexcept nogil
cdef int has_objective_converged(Metric metric, const Step* step, const double* g, const double* r,
                                 double residual, double* work) except -1 nogil
cdef int has_hidden_curvature(Problem problem, const Step* step, Arena arena) except -1 nogil
