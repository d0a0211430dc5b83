"""The route for H = cI + V S V', with no M or A, as in limited-memory quasi-Newton methods.

With [V g] = QR, the problem lies in the span of Q, whose last column has the eigenvalue c of all
the other directions. Q is never formed: from the small solution y, V'x = R'y, and then
x = -(g + V S V'x) / (c + multiplier). If that divisor is tiny, the other routes take over.
"""

cimport cython
from libc.math cimport fabs, sqrt

from galahad_trs._engine.models.model cimport Model
from galahad_trs._engine.request cimport Request, Step
from galahad_trs._engine.routes.route cimport Route, least_multiplier
from galahad_trs._engine.routes.spectral cimport USUAL_ERROR, WORST_ERROR, report
from galahad_trs._engine.secular cimport Solution
from galahad_trs._galahad.log cimport note
from galahad_trs._linalg.in_cache cimport is_narrow, write_triangle
from galahad_trs._linalg.low_rank cimport LowRank
from galahad_trs._linalg.rounding cimport LEAST_SLACK
from galahad_trs._linalg.spectrum cimport Spectrum
from galahad_trs._linalg.symmetric cimport ABSENT, is_base_scalar
from galahad_trs._linalg.vectors cimport (
    add, copy, copy_scaled, dot, length, scale, subtract_columns, zero
)

# The error of x is that of rounding times the size of H over the divisor, which is at most this.
cdef double LARGEST_QUOTIENT = 1e8


@cython.final
cdef class Subspace(Route):
    def __cinit__(self, *arguments):
        self.spectrum = Spectrum()

    cdef bint applies(self, Model model) noexcept nogil:
        cdef const LowRank* update = self.problem.H.update
        if update == NULL or model.m > 0 or self.problem.M.layout != ABSENT:
            return False
        return update.rank < model.n and is_narrow(update.rank + 1) and is_base_scalar(
            &self.problem.H)

    cdef int decompose(self) except -1 nogil:
        """Diagonalize Q'HQ."""
        cdef const LowRank* update = self.problem.H.update
        cdef size_t i, j, order = update.rank + 1
        cdef double c = self.problem.H.rows.values[0]
        cdef double* small = self.spectrum.room_for(order)
        cdef double* column
        self.R, self.size = self.arena.reals(order * order), fabs(c)
        write_triangle(update.n, order, update.columns, update.n, self.problem.g, self.R, order,
                       self.arena)
        zero(order * order, small)
        for j in range(order - 1):
            column = self.R + j * order
            for i in range(j + 1):
                add(j + 1, update.weights[j] * column[i], column, small + i * order)
            self.size += dot(j + 1, column, column)
        for i in range(order):
            small[i * (order + 1)] += c
        return self.spectrum.decompose()

    cdef void expand_step(self, const double* y, Step* step) noexcept nogil:
        cdef const LowRank* update = self.problem.H.update
        cdef size_t j, n = update.n, k = update.rank
        cdef double inverse = 1 / (self.problem.H.rows.values[0] + step.multiplier)
        for j in range(k):
            update.work[j] = inverse * update.weights[j] * dot(j + 1, self.R + j * (k + 1), y)
        copy_scaled(n, -inverse, self.problem.g, step.x)
        subtract_columns(n, k, update.columns, n, update.work, step.x)
        if step.on_boundary:
            scale(n, 1 / length(n, step.x), step.x)

    cdef int solve(self, Model model, Request* request, Step* step) except -1 nogil:
        cdef Solution solution
        if not self.applies(model) or request.factorizations >= request.most_factorizations:
            return False
        cdef size_t i, order = self.problem.H.update.rank + 1
        note("Route: H is a multiple of the identity outside %d dimensions", <int>order - 1)
        self.arena.clear()
        self.decompose()
        cdef const double* d = self.spectrum.values
        cdef double* c = self.arena.reals(order)
        cdef double* y = self.arena.reals(order)
        copy(order, self.R + (order - 1) * order, c)
        self.spectrum.to_eigenbasis(c)
        self.secular.minimize(order, d, c, least_multiplier(request.equality), y, &solution)
        if not LARGEST_QUOTIENT * (self.problem.H.rows.values[0] + solution.multiplier) > (
                self.size):
            return False
        cdef double objective = 0, error = WORST_ERROR * sqrt(model.n) * self.size
        for i in range(order):
            objective += y[i] * (c[i] + d[i] * y[i] / 2)
        report(&solution, USUAL_ERROR * self.size, step)
        step.method = "eigendecomposition in a subspace"
        self.spectrum.from_eigenbasis(y)
        self.expand_step(y, step)
        if self.prover.by_eigenvalue(step, d[self.spectrum.lowest] + step.multiplier - error,
                                     objective):
            request.factorizations += 1
            return True
        return self.prove(model, request, step, objective, LEAST_SLACK)
