from galahad_trs._galahad.runtime cimport Arena
from galahad_trs._linalg.rows cimport Rows


cdef int build_graph(const Rows* pattern, int most, Rows* graph, Arena arena) except -1 nogil
cdef int order_into_band(const Rows* graph, int width, int* order, Arena arena) except -1 nogil
cdef int order_by_degree(const Rows* graph, int* order, Arena arena) except -1 nogil
cdef int dissect_by_levels(const Rows* graph, double allowance, int* order,
                           Arena arena) except -1 nogil
cdef int dissect_by_metis(const Rows* graph, int* order, Arena arena) except -1 nogil
