from galahad_trs._engine.ball.squares cimport SquaresSolver
from galahad_trs._engine.bounds.objective cimport Face, Objective
from galahad_trs._linalg.jacobian cimport Jacobian


cdef class SquaresFaces(Objective):
    cdef Jacobian J
    cdef const double* b
    cdef long long face_products  # with a sparse J or an operator, by the solver of faces

    cdef Jacobian whole, triangle
    cdef SquaresSolver solver
    cdef object matrix  # a sparse J, for SciPy to cut; None until it is needed
    cdef int solved  # faces
    cdef double* product
    cdef double* work
    cdef double least_terms  # of each entry of an operator's gradient

    cdef int take(self, const double* b, double radius) except -1 nogil
    cdef int write_least_misfit(self, const Face* face, const double* b, const double* x,
                                double multiplier, double* u) except -1 nogil

    cdef int reduce_to_triangle(self) except -1 nogil
    cdef int load(self, Jacobian J, const Face* face, double damping, const double* b,
                  double rtol) except -1 nogil
    cdef int load_large(self, const Face* face, double damping, const double* b,
                        double rtol) except -1 with gil
