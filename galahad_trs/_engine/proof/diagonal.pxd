from galahad_trs._engine.problem cimport Problem
from galahad_trs._engine.request cimport Step


cdef bint is_plainly_minimal(Problem problem, bint equality, Step* step) noexcept nogil
