cimport cython

from galahad_trs._engine.constraints.convex.face_newton cimport FaceSystem, Regularized
from galahad_trs._engine.constraints.region.cuts cimport Face


@cython.final
cdef class UpdatedFactor(FaceSystem):
    cdef bint fixes_bounds  # whether the next factor leaves out the unknowns on the face's bounds
    cdef int count  # of the members: the constraints that Q and R stand for
    cdef int* members
    # Of the constraint that was resolved last, which is a combination of the members and a rest:
    cdef double* combination
    cdef double* rest  # in the units of L
    cdef double rest_size  # 0 if it depends on the members

    cdef Face face  # the unknowns of L
    cdef long long rows, version  # of the polyhedron, and of the matrix
    cdef int capacity
    cdef signed char* fixed
    cdef char* is_member
    cdef double* L
    cdef double* inverses  # of its diagonal
    cdef double* Q
    cdef double* R
    cdef double* along  # the next column of R
    cdef double* work

    cdef void resolve(self, int k) noexcept nogil
    cdef void add_resolved(self, int k) noexcept nogil
    cdef void remove(self, int position) noexcept nogil
    cdef void write_move(self, double* v, double* d) noexcept nogil

    cdef int allocate(self) except -1 nogil
    cdef int decompose(self, const Regularized* K) except -1 nogil
    cdef void divide_by_L(self, double* v) noexcept nogil
    cdef void divide_by_R(self, double* v) noexcept nogil
    cdef double project(self, const double* normal, double* along) noexcept nogil
    cdef bint write_remainder(self, int k, double* remainder) noexcept nogil
