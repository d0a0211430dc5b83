from galahad_trs._engine.constraints.face_newton cimport FaceNewton
from galahad_trs._engine.constraints.polyhedron cimport Point
from galahad_trs._galahad.runtime cimport Arena


cdef int refine_faster(FaceNewton newton, Point* point, Arena scratch) except -1 nogil
