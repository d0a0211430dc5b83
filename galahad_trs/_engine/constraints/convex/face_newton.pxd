cimport cython

from galahad_trs._engine.constraints.region.cuts cimport Hessian
from galahad_trs._engine.constraints.region.polyhedron cimport FacePoint, Polyhedron
from galahad_trs._engine.request cimport Request
from galahad_trs._galahad.runtime cimport Arena

cdef double SETTLED, FIRST_RIDGE


cdef struct Convex:
    # g'x + x'Kx / 2, where K is semidefinite on the null space of the equations
    Hessian K
    const double* g
    const double* curvatures  # the diagonal of H, or NULL if there is no H
    const double* root  # the dense Cholesky factor of K, if it is at hand; or NULL
    bint is_definite
    long long version  # which changes whenever K does

cdef struct Regularized:
    # K + multiplier M + a small diagonal, as it is factorized
    Hessian K
    const double* root
    long long version, pattern  # the second is that of the Convex


cdef class FaceSystem:
    cdef Polyhedron polyhedron
    cdef Request* request  # which counts the factorizations
    cdef Arena arena

    cdef int factorize(self, const Regularized* K, FacePoint* point) except -1 nogil
    cdef int solve(self, const double* r, const double* violations, double* d,
                   double* dw) except -1 nogil


@cython.final
cdef class FaceNewton:
    cdef Convex q
    cdef Regularized matrix
    cdef double error  # the largest relative residual of the point that was measured last
    cdef double row_error  # the same for the rows of its face alone
    cdef double* r  # the gradient of the Lagrangian there, which is 0 at the face's bounds
    cdef double* magnitudes  # of that gradient
    cdef double* violations  # of each constraint of the face
    cdef double* d  # the last correction of x
    cdef double* dw  # and of w

    cdef Polyhedron polyhedron
    cdef Arena arena, scratch
    cdef double* least_curvatures  # that give each unknown a unit, unless K is definite
    cdef void* system
    cdef long long rows, scalings  # the polyhedron's counts when the matrix was made
    cdef double multiplier, ridge  # of the matrix
    cdef double least_magnitude  # of an entry of r, in its unit
    cdef double* diagonal
    cdef double* inward  # the derivatives of x and w by the multiplier
    cdef double* work

    cdef int take(self, const Convex* q) except -1 nogil
    cdef void forget(self) noexcept nogil
    cdef void regularize(self, double multiplier) noexcept nogil
    cdef bint lower_ridge(self) noexcept nogil
    cdef int factorize(self, FaceSystem system, FacePoint* point) except -1 nogil
    cdef void write_gradient(self, const double* x, double multiplier) noexcept nogil
    cdef void measure(self, FacePoint* point) noexcept nogil
    cdef int correct(self, FacePoint* point, bint to_sphere) except -1 nogil
    cdef bint is_converged(self) noexcept nogil
    cdef int refine(self, FacePoint* point, bint to_sphere) except -1 nogil
    cdef double secular_root(self, const FacePoint* point) except? -1 nogil
    cdef bint is_near(self, double multiplier) noexcept nogil
    cdef int release_wrong(self, FacePoint* point) noexcept nogil
    cdef bint is_endless(self, double* d) noexcept nogil

    cdef int move_to_sphere(self, FacePoint* point) except -1 nogil
    cdef int write_derivatives(self, const double* x) except -1 nogil
