from galahad_trs._engine.constraints.convex.face_newton cimport FaceNewton
from galahad_trs._engine.constraints.region.polyhedron cimport FacePoint
from galahad_trs._galahad.runtime cimport Arena


cdef int refine_faster(FaceNewton newton, FacePoint* point, Arena scratch) except -1 nogil
