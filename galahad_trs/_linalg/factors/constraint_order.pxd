from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rows cimport Rows


cdef int postpone(const Rows* matrix, int variables, int most, bint eager, int* order,
                  Arena arena) except -1 nogil
