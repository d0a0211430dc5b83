"""||Jx - b||^2 / 2 on the faces of a box, in the units of a SquaresSolver."""

from libc.float cimport DBL_MIN
from libc.math cimport sqrt
from libc.string cimport memcpy

from galahad_trs._engine.ball.squares cimport SquaresSolver
from galahad_trs._engine.bounds.objective cimport Face, FeasiblePoint, Objective, gather, scatter
from galahad_trs._engine.request cimport Outcome, Request, Step, new_request
from galahad_trs._galahad.library cimport qr
from galahad_trs._galahad.log cimport note
from galahad_trs._galahad.runtime cimport address
from galahad_trs._linalg.jacobian cimport Jacobian, Misfit
from galahad_trs._linalg.operands cimport UPPER, OperandView, absent
from galahad_trs._linalg.rounding cimport ROUNDING
from galahad_trs._linalg.rows cimport Rows
from galahad_trs._linalg.symmetric cimport DENSE, OPERATOR
from galahad_trs._linalg.vectors cimport (
    add, copy, dot, dot_of_sizes, fill, largest, safe_length, scale, zero
)

import sys
from types import SimpleNamespace

import numpy as np

from galahad_trs._arguments import Operator


cdef class SquaresFaces(Objective):
    def __cinit__(self, SquaresSolver ball):
        self.J = self.whole = ball.J
        self.triangle, self.solver = Jacobian(), SquaresSolver()

    cdef int take(self, const double* b, double radius) except -1 nogil:
        """After `allocate`, start on the present J."""
        cdef int n = self.whole.n
        cdef Misfit misfit
        if self.J is not self.whole or self.matrix is not None:
            with gil:
                self.J, self.matrix = self.whole, None
        self.region.radius = radius
        self.g, self.work = self.arena.reals(n), self.arena.reals(2 * <size_t>n)
        self.product = self.arena.reals(self.J.count)
        self.b = b
        self.solved = 0
        zero(n, self.work)
        self.J.gradient(self.work, b, self.g, self.work + n, &misfit)
        self.least_terms = largest(n, self.g) if self.J.layout == OPERATOR else 0
        return 0

    cdef int evaluate(self, FeasiblePoint* point) except -1 nogil:
        cdef Misfit misfit
        self.J.gradient(point.x, self.b, point.gradient, point.terms, &misfit)
        if self.least_terms:
            fill(self.region.n, self.least_terms, point.terms)
        point.value = misfit.size * misfit.size / 2
        point.value_terms = misfit.terms * (misfit.size + ROUNDING * misfit.terms)
        if self.region.radius < 1:  # then the changes are far smaller than the value
            point.value_terms = min(
                point.value_terms, dot_of_sizes(self.region.n, point.x, point.terms))
        return 0

    cdef double curvature(self, const double* d) except? -1 nogil:
        self.J.multiply(d, self.product)
        return dot(self.J.count, self.product, self.product)

    cdef int minimize(self, const Face* face, const double* fixed, double radius,
                      Step* step) except? -1 nogil:
        cdef Request request = new_request(NULL, radius)
        cdef Outcome outcome
        cdef Misfit misfit
        cdef double rtol = 0
        cdef int n = self.region.n
        if self.solved == 1 and self.J.layout == DENSE and self.J.count > 2 * n:
            self.reduce_to_triangle()
        self.solved += 1
        if self.request.rtol and not self.is_exact:
            self.J.gradient(fixed, self.b, self.work, self.work + n, &misfit)
            gather(face, self.work, self.work + n)
            rtol = self.face_rtol(safe_length(face.count, self.work + n))
        cdef int rows = self.J.count
        self.J.multiply(fixed, self.product)
        scale(rows, -1, self.product)
        add(rows, 1, self.b, self.product)
        self.load(self.J, face, 0, self.product, rtol)
        request.unchecked, outcome.step = True, step[0]
        self.solver.answer(&request, &outcome)
        self.factorizations += outcome.factorizations
        if self.J.layout != DENSE:
            self.face_products += outcome.products
        step[0] = outcome.step
        return outcome.status

    cdef int local_step(self, const Face* face, const double* gradient, double multiplier,
                        const double* x, double radius, double* d) except -1 nogil:
        """There is no negative curvature, so the least point along the gradient will do."""
        gather(face, gradient, self.work)
        cdef double slope = safe_length(face.count, self.work)
        if slope > DBL_MIN:
            scale(face.count, -1 / slope, self.work)
            scatter(face, self.work, d)
            scale(self.region.n, min(slope / (self.curvature(d) + multiplier), radius), d)
        return 0

    cdef int write_least_misfit(self, const Face* face, const double* b, const double* x,
                                double multiplier, double* u) except -1 nogil:
        """Of the whole J, at the minimizer of the Lagrangian on the face of x. u has room for the
        rows and the free unknowns."""
        cdef int k, rows = self.whole.count
        cdef double damping = sqrt(multiplier)
        note("Finding the exact misfit on the face, %s", <const char*>(
            "with the multiplier as its damping" if damping > 0 else "without damping"))
        self.whole.multiply(x, u)
        scale(rows, -1, u)
        add(rows, 1, b, u)
        if face.count == 0:
            scale(rows, -1, u)
            return 0
        for k in range(face.count):
            u[rows + k] = -damping * x[face.free[k]]
        self.load(self.whole, face, damping, u, 0)
        self.factorizations += 1
        return self.solver.write_least_misfit(u)

    cdef int load(self, Jacobian J, const Face* face, double damping, const double* b,
                  double rtol) except -1 nogil:
        """Give the solver these columns, above damping * I unless that is 0."""
        cdef size_t k, rows = J.count + (face.count if damping > 0 else 0)
        cdef OperandView none = absent()
        cdef OperandView cut = OperandView(DENSE, UPPER, Rows(rows, NULL, NULL, NULL))
        if J.layout != DENSE:
            return self.load_large(face, damping, b, rtol)
        self.scratch.clear()
        cut.rows.values = self.scratch.reals(rows * face.count)
        for k in range(<size_t>face.count):
            copy(J.count, J.column(face.free[k]), cut.rows.values + k * rows)
            if damping > 0:
                zero(face.count, cut.rows.values + k * rows + J.count)
                cut.rows.values[k * rows + J.count + k] = damping
        return self.solver.read(&cut, face.count, b, &none, &none)

    cdef int reduce_to_triangle(self) except -1 nogil:
        """A tall J needs more than one face, so cut the others from the R of [J b] = QR."""
        cdef int j, n = self.region.n, rows = self.J.count
        self.scratch.clear()
        cdef double* W = self.scratch.reals(<size_t>rows * (n + 1))
        cdef double* R = self.arena.reals((<size_t>n + 1) * (n + 1))
        copy(<size_t>rows * n, self.J.column(0), W)
        copy(rows, self.b, W + <size_t>rows * n)
        qr(rows, n + 1, W, rows, NULL, self.scratch.reals(n + 1), self.scratch)
        zero((<size_t>n + 1) * (n + 1), R)
        for j in range(n + 1):
            copy(j + 1, W + <size_t>j * rows, R + j * (<size_t>n + 1))
        self.triangle.view(n + 1, n, R, self.arena)
        self.b = self.triangle.column(n)
        self.factorizations += 1
        with gil:
            self.J = self.triangle
        return 0

    cdef int load_large(self, const Face* face, double damping, const double* b,
                        double rtol) except -1 with gil:
        free = np.empty(face.count, np.intc)
        memcpy(address(free), face.free, face.count * sizeof(int))
        if self.J.layout == OPERATOR:
            J = columns_of(self.J, free)
        else:
            if self.matrix is None:
                self.matrix = self.J.for_python()
            J = self.matrix[:, free]
        if damping > 0:
            sparse = sys.modules["scipy.sparse"]
            J = sparse.vstack([J, damping * sparse.identity(face.count)], "csr")
        right = np.empty(J.shape[0])
        copy(len(right), b, <double*>address(right))
        self.solver.load(J, right, None, None, rtol)
        return 0


def columns_of(Jacobian J, free):
    """Some columns of an operator, as an operator."""
    def matvec(v):
        whole = np.zeros(J.n)
        whole[free] = v
        return J.product(whole, False)

    def rmatvec(u):
        return J.product(np.ascontiguousarray(u, float), True)[free]

    parts = {"matvec": matvec, "rmatvec": rmatvec, "dtype": J.given.dtype}
    return Operator(SimpleNamespace(shape=(J.count, len(free)), **parts), "J")
